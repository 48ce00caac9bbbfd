"""From the paths on the command line to jobs, refusing before any work what would lose a file."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from expcc.batch.job import Job
from expcc.errors import InputError, OutputError, UsageError, printable
from expcc.formats import format_of
from expcc.formats.sink import guard_outputs, identity

_MODEL_NAME = re.compile(r"(?i)\.(cbf|nl)(\.gz)?$")
_SUFFIXES = re.compile(r"(?i)(\.cbf|\.nl)?(\.gz)?$")


def plan_batch(template: Job, inputs: Sequence[str], out_dir: str | None) -> list[Job]:
    """A job for each model among the inputs. A folder's layout is kept under `out_dir`."""
    found = [entry for path in inputs for entry in _models(path, out_dir)]
    if "-" in (*inputs, template.output, template.solution, template.start):
        raise UsageError("a batch cannot use standard input or output")
    if out_dir and (template.output or template.solution):
        raise UsageError("--out-dir names the outputs itself; leave out -o and --solution")
    if len(found) > 1 and (template.outputs or template.start):
        raise UsageError("-o, --solution, --start and --plot take one input; use --out-dir for several")
    jobs = []
    owners: dict[str, str] = {}
    for source, stem in found:
        job = replace(template, source=source)
        if out_dir:
            base, suffix = os.path.join(out_dir, stem), template.format or (None if template.solve else "mps")
            if (key := os.path.normcase(base)) in owners:
                raise UsageError(
                    f"{printable(owners[key])} and {printable(source)} would share the output "
                    f"{printable(base)}.{suffix or 'sol'}"
                )
            owners[key] = source
            output, solution = suffix and f"{base}.{suffix}", f"{base}.sol" if template.solve else None
            job = replace(job, output=output, format=None, solution=solution)
        jobs.append(job)
    guard(jobs, make_folders=bool(out_dir))
    return jobs


def guard(jobs: Sequence[Job], make_folders: bool = False) -> None:
    """Refuse outputs that have no known format, cannot be made, or would overwrite an input."""
    first, outputs = jobs[0], [path for job in jobs for path in job.outputs]
    if first.output:
        format_of(first.output, first.format)
    if first.plot:
        from expcc.inspection.plots import picture_format

        picture_format(first.plot)
    guard_outputs([first.output, first.plot], [first.start], not make_folders)
    guard_outputs(outputs, [path for job in jobs for path in job.inputs], not make_folders)
    for folder in dict.fromkeys(os.path.dirname(path) or os.curdir for path in outputs if make_folders):
        try:
            os.makedirs(folder, exist_ok=True)
        except OSError as error:
            raise OutputError(f"{printable(folder)}: cannot make the folder: {error.strerror}") from error
    guard_outputs(outputs if make_folders else ())


def _models(path: str, out_dir: str | None) -> Iterator[tuple[str, str]]:
    """Each model's path, and its name in the output folder, without a suffix."""
    if not os.path.isdir(path):
        yield path, _SUFFIXES.sub("", Path(path).name, count=1)
        return
    files, own = [], out_dir and identity(out_dir)
    for folder, children, names in os.walk(path, onerror=_unreadable):
        children[:] = [c for c in children if c[0] != "." and identity(os.path.join(folder, c)) != own]
        files += [os.path.join(folder, name) for name in names if name[0] != "." and _MODEL_NAME.search(name)]
    if not files:
        raise InputError(f"{printable(path)}: the folder has no .cbf or .nl file, plain or .gz")
    for file in sorted(files):
        yield file, _MODEL_NAME.sub("", os.path.relpath(file, path))


def _unreadable(error: OSError) -> None:
    raise InputError(f"{printable(error.filename)}: cannot read the folder: {error.strerror}") from error
