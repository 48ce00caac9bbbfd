"""The command that compares methods in a picture."""

from typing import Any

import click

from expcc.cli.command import PATH, Command, option
from expcc.cli.options import CONE_ACCURACY, PARAMETERS
from expcc.errors import UsageError
from expcc.options import Options
from expcc.schemes import METHODS

_EXAMPLES = """\
expcc plot -o methods.png
expcc plot --method log --method tower --method taylor -N 3 --kind error -o error.svg"""
_COMPARED, _RANGE = ("auto", "log", "taylor", "tower", "tangent"), (-3.0, 3.0)
_PANELS = ("error", "size")
_SECTIONS = {
    "Picture": [
        option("-o --output FILE", PATH, "A .png or .svg file.", required=True),
        option("--kind", _PANELS, "Only one of the two panels."),
    ],
    "Method": [
        option("--method NAME", [*METHODS], f"Repeatable (default: {', '.join(_COMPARED)}).", multiple=True),
        *PARAMETERS,
    ],
    "Accuracy": CONE_ACCURACY,
}


@click.command(cls=Command, sections=_SECTIONS, examples=_EXAMPLES)
def plot(output: str, kind: str | None, method: tuple[str, ...], **keywords: Any) -> None:
    """Draw each method's error, and the size that it needs.

    -N, -s and -a apply to the methods that take them. The range is -3:3 unless given.
    """
    from expcc.formats.sink import guard_outputs
    from expcc.inspection.plots import plot_methods

    parameters = {name: value for name in ("N", "s", "a") if (value := keywords.pop(name)) is not None}
    names = method or [name for name in _COMPARED if keywords["side"] in (None, *METHODS[name].sides)]
    taken = {name: {k: v for k, v in parameters.items() if k in METHODS[name].parameters} for name in names}
    if unused := [key for key in parameters if not any(key in own for own in taken.values())]:
        raise UsageError(f"-{unused[0]} applies to none of these methods")
    keywords["range"] = keywords["range"] or _RANGE
    chosen = [Options.parse({"method": name, **keywords, **taken[name]}) for name in names]
    guard_outputs([output])
    plot_methods(output, chosen, [kind] if kind else _PANELS)
