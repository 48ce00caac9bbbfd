"""The one place that writes output: a file appears whole or not at all."""

import gzip
import os
import secrets
import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, cast

from expcc.errors import OutputError, UsageError, printable
from expcc.formats.source import display_name

GZIP_LEVEL = 3


def identity(path: str) -> object:
    """Equal for two paths to one file, through links too."""
    try:
        status = os.stat(0 if path == "-" else path)
    except OSError:
        return os.path.realpath(path)
    return status.st_dev, status.st_ino


def guard_outputs(
    outputs: Iterable[str | None], inputs: Iterable[str] = (), needs_folders: bool = True
) -> None:
    """Refuse, before any work, outputs that would overwrite an input or each other, or cannot be made."""
    taken = {identity(path): f"the input {display_name(path)}" for path in inputs}
    for path in outputs:
        if path is None or path == "-":
            continue
        if (key := identity(path)) in taken and (os.path.isfile(path) or not os.path.exists(path)):
            raise UsageError(f"{printable(path)} would overwrite {taken[key]}")
        taken[key] = "another output"
        if os.path.isdir(path):
            raise OutputError(f"{printable(path)}: cannot write: it is a folder")
        if needs_folders and not os.path.isdir(os.path.dirname(path) or "."):
            raise OutputError(f"{printable(path)}: cannot write: its folder does not exist")


@contextmanager
def open_output(path: str) -> Iterator[IO[bytes]]:
    """A stream to `path`, gzipped if that ends in .gz; "-" is standard output."""
    try:
        with _destination(path) as stream:
            if path.lower().endswith(".gz"):
                with gzip.GzipFile("", "wb", GZIP_LEVEL, stream, mtime=0) as packed:
                    yield cast(IO[bytes], packed)
            else:
                yield stream
    except BrokenPipeError:
        raise
    except OSError as error:
        raise OutputError(f"{printable(path)}: cannot write: {error.strerror or error}") from error


def write_bytes(path: str, data: bytes) -> None:
    """Store bytes that are already in their final form."""
    try:
        with _destination(path) as stream:
            stream.write(data)
    except OSError as error:
        raise OutputError(f"{printable(path)}: cannot write: {error.strerror}") from error


@contextmanager
def _destination(path: str) -> Iterator[IO[bytes]]:
    if path == "-":
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    if os.path.exists(path) and not os.path.isfile(path):  # a pipe or device cannot be replaced
        with open(path, "wb") as stream:
            yield stream
        return
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".expcc-{secrets.token_hex(8)}.tmp")
    try:
        with open(draft, "xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)
