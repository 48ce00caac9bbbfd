"""The command that compares methods in a picture."""

from typing import Any

import click

from expcc.cli.options import PATH, Command, accuracy_options, option, parameter_options
from expcc.errors import UsageError
from expcc.options import Options
from expcc.schemes import METHODS

_EXAMPLES = """\
expcc plot -o methods.png
expcc plot --method log --method tower --method taylor -N 3 --kind error -o error.svg"""
_COMPARED, _RANGE = ("auto", "log", "taylor", "tower", "tangent"), (-3.0, 3.0)


@click.command(cls=Command, epilog=_EXAMPLES)
@option("Picture", "-o", "--output", type=PATH, required=True, metavar="FILE", help="A .png or .svg file.")
@option("Picture", "--kind", type=click.Choice(["error", "size"]), help="Only one of the two panels.")
@option(
    "Method",
    "--method",
    "methods",
    type=click.Choice(list(METHODS)),
    multiple=True,
    metavar="NAME",
    help=f"Repeatable (default: {', '.join(_COMPARED)}).",
)
@parameter_options
@accuracy_options
def plot(output: str, kind: str | None, methods: tuple[str, ...], **keywords: Any) -> None:
    """Draw each method's error, and the size that it needs.

    -N, -s and -a apply to the methods that take them. The range is -3:3 unless given.
    """
    from expcc.formats.sink import guard_outputs
    from expcc.inspection.plots import plot_methods

    parameters = {name: value for name in ("N", "s", "a") if (value := keywords.pop(name)) is not None}
    methods = methods or tuple(name for name in _COMPARED if keywords["side"] in (None, *METHODS[name].sides))
    if unused := [
        name for name in parameters if not any(name in METHODS[method].parameters for method in methods)
    ]:
        raise UsageError(f"-{unused[0]} applies to none of these methods")
    keywords["range"] = keywords["range"] or _RANGE
    chosen = [
        Options.parse(
            {
                "method": method,
                **keywords,
                **{k: v for k, v in parameters.items() if k in METHODS[method].parameters},
            }
        )
        for method in methods
    ]
    guard_outputs([output])
    plot_methods(output, chosen, [kind] if kind else ["error", "size"])
