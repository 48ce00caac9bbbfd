"""The one place that writes output: a file appears whole or not at all."""

import gzip
import os
import secrets
import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, cast

from expcc.errors import OutputError, UsageError, printable
from expcc.formats.source import display_name

_GZIP_LEVEL = 3  # for speed: compressing is most of the time of such a write


def identity(path: str) -> object:
    """A key that is equal for two paths to one file, through links too."""
    try:
        status = os.stat(0 if path == "-" else path)
    except OSError:
        return os.path.realpath(path)
    return status.st_dev, status.st_ino


def guard_outputs(
    outputs: Iterable[str | None], inputs: Iterable[str | None] = (), needs_folders: bool = True
) -> None:
    """Refuse, before any work, outputs that would overwrite an input or each other, or cannot be made."""
    taken = {identity(path): f"the input {display_name(path)}" for path in inputs if path}
    tried: set[Path] = set()
    for path in outputs:
        if path == "-" and sys.__stdout__ is None:
            raise OutputError("<stdout>: cannot write: it is closed")
        if path is None or path == "-":
            continue
        if (key := identity(path)) in taken and (os.path.isfile(path) or not os.path.exists(path)):
            raise UsageError(f"{printable(path)} would overwrite {taken[key]}")
        taken[key] = "another output"
        if os.path.isdir(path):
            raise OutputError(f"{printable(path)}: cannot write: it is a folder")
        if needs_folders and not os.path.isdir(os.path.dirname(path) or "."):
            raise OutputError(f"{printable(path)}: cannot write: its folder does not exist")
        if needs_folders:
            _try_writing(path, tried)


def _try_writing(path: str, tried: set[Path]) -> None:
    """Only a trial tells: permissions say nothing of a read-only disk, nor to root."""
    try:
        with suppress(FileNotFoundError):
            os.lstat(path)
        if _standard_stream(path) or (os.path.exists(path) and not os.path.isfile(path)):
            return
        if (folder := Path(os.path.realpath(path)).parent) not in tried:
            tried.add(folder)
            (draft := _draft_in(folder)).touch(exist_ok=False)
            draft.unlink()
    except OSError as error:
        raise _cannot_write(path, error) from error


def _cannot_write(path: str, error: OSError) -> OutputError:
    return OutputError(f"{printable(path)}: cannot write: {error.strerror or error}")


def _draft_in(folder: Path) -> Path:
    return folder / f".expcc-{secrets.token_hex(8)}.tmp"


@contextmanager
def open_output(path: str, compress: bool = True) -> Iterator[IO[bytes]]:
    """A stream to `path`, which it may gzip if that ends in .gz; "-" is standard output."""
    try:
        with _destination(path) as stream:
            if compress and path.lower().endswith(".gz"):
                with gzip.GzipFile("", "wb", _GZIP_LEVEL, stream, mtime=0) as packed:
                    yield cast(IO[bytes], packed)
            else:
                yield stream
    except BrokenPipeError:
        raise
    except OSError as error:
        raise _cannot_write(path, error) from error


def _standard_stream(path: str) -> IO[bytes] | None:
    """The stream that a path such as /dev/stdout leads to. To replace its file would lose the rest of it."""
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, ValueError, AttributeError):  # no such file, or a stream that is none
            status = os.stat(path)  # on Windows, every device and pipe has the number 0
            if status.st_ino and os.path.samestat(status, os.fstat(stream.fileno())):
                stream.flush()
                return stream.buffer
    return None


@contextmanager
def _destination(path: str) -> Iterator[IO[bytes]]:
    if standard := sys.stdout.buffer if path == "-" else _standard_stream(path):
        yield standard
        standard.flush()
        return
    if os.path.exists(path) and not os.path.isfile(path):  # a pipe or device cannot be replaced
        with open(path, "wb") as stream:
            yield stream
        return
    target = Path(os.path.realpath(path))
    draft = _draft_in(target.parent)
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
