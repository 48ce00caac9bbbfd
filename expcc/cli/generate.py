"""The command that writes a model of one of the families."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from expcc.cli import screen
from expcc.cli.options import MESSAGES, PATH, Command, option
from expcc.errors import UsageError
from expcc.families import APPLIED
from expcc.options import flag

if TYPE_CHECKING:
    from expcc.model import Model

_EXAMPLES = """\
expcc generate packing -n 60 -p 10 --seed 7 -o packing.cbf
expcc generate covering --paper -p 10 -o covering.cbf
expcc generate logistic samples.csv --rows 100 -o logistic.cbf
expcc generate risk-score -n 6000 --seed 7 -o risk.cbf"""
_KNAPSACK, _LOGISTIC = "Packing and covering", "Logistic"
_COUNT, _POSITIVE = click.IntRange(1), click.FloatRange(0, 1e15, min_open=True)
_OWN_OPTIONS = {
    "logistic": ("rows", "k", "penalty", "products", "known_objective", "label", "ignore", "decimal"),
    "knapsack": ("n", "p", "m", "b", "seed", "paper"),
    "applied": ("n", "seed"),
}


@click.command(cls=Command, epilog=_EXAMPLES)
@click.argument("family", type=click.Choice(["packing", "covering", "logistic", *APPLIED]), metavar="FAMILY")
@click.argument("csv", type=PATH, required=False)
@option(
    "Model",
    "-o",
    "--output",
    type=PATH,
    default="-",
    metavar="FILE",
    help="A .cbf or .cbf.gz file (default: standard output).",
)
@option(
    "Model",
    "--kind",
    type=click.Choice(["binary", "mixed", "continuous"]),
    default="binary",
    metavar="KIND",
    help="binary (default), mixed (half binary) or continuous.",
)
@option("Model", "-n", type=_COUNT, metavar="INT", help="Variables, or an applied family's size.")
@option("Model", "--seed", type=click.IntRange(0, 2**32 - 1), metavar="INT", help="Default 0.")
@option(_KNAPSACK, "-p", type=_COUNT, metavar="INT", help="Exponential cones (default 10).")
@option(_KNAPSACK, "-m", type=_COUNT, metavar="INT", help="Rows (default 100).")
@option(
    _KNAPSACK,
    "-b",
    type=_POSITIVE,
    metavar="FLOAT",
    help="Their right-hand side (default 4n in binary packing, else 2n).",
)
@option(
    _KNAPSACK,
    "--paper",
    is_flag=True,
    default=None,
    help="Draw as the paper's tables do, to get its instance for -p.",
)
@option(_LOGISTIC, "--label", metavar="COLUMN", help="The labels' column, by name or number (default 1).")
@option(
    _LOGISTIC, "--ignore", multiple=True, metavar="COLUMN", help="A column that is no feature; repeatable."
)
@option(
    _LOGISTIC,
    "--decimal",
    type=click.Choice(["point", "comma"]),
    metavar="MARK",
    help="point or comma, where 1,234 could be either.",
)
@option(_LOGISTIC, "--rows", type=_COUNT, metavar="INT", help="Use only the first samples.")
@option(_LOGISTIC, "-k", type=_COUNT, metavar="INT", help="Features allowed (default 20).")
@option(_LOGISTIC, "--penalty", type=_POSITIVE, metavar="FLOAT", help="The weight of |theta| (default 0.01).")
@option(_LOGISTIC, "--products", is_flag=True, default=None, help="Use all products of two features.")
@option(
    _LOGISTIC,
    "--known-objective",
    type=_POSITIVE,
    metavar="FLOAT",
    help="A known solution's value, which tightens big-M.",
)
@option(MESSAGES, "-q", "--quiet", is_flag=True, help="Print errors only.")
def generate(family: str, csv: str | None, output: str, kind: str, quiet: bool, **keywords: Any) -> None:
    """Write a model as CBF.

    FAMILY is packing, covering or logistic, from Ye and Xie's experiments. logistic needs CSV: a file of
    samples, each with a 0/1 label and its features.

    The applied families are census-table, fair-cells, gate-chain, patrol-assignment, risk-score,
    search-effort, subset-logistic and subset-poisson.
    """
    from expcc import api
    from expcc.cli import summary
    from expcc.families import paper as families
    from expcc.families.applied import applied
    from expcc.formats.sink import guard_outputs
    from expcc.results import Size

    given = {name: value for name, value in keywords.items() if value not in (None, ())}
    own = _OWN_OPTIONS["applied" if family in APPLIED else "logistic" if family == "logistic" else "knapsack"]
    if foreign := [name for name in given if name not in own] + ["kind"] * (
        family in APPLIED and kind != "binary"
    ):
        raise UsageError(f"{flag(foreign[0])} does not apply to {family}")
    if (csv is None) == (family == "logistic"):
        raise UsageError("logistic needs a CSV file, and the other families take none")
    guard_outputs([output], [csv] if csv else [])
    if family in APPLIED:
        model = applied(family, **given)
    else:
        model = _logistic(csv, kind, **given) if csv else families.knapsack(family, kind, **given)
        model = replace(
            model, header=(f"The {kind} {family} model of Ye and Xie (2021), from expcc generate.",)
        )
    api.write(model, output, format="cbf")
    if not quiet:
        for note in model.notes:
            screen.tell(note)
        screen.facts({"wrote": summary.size("<stdout>" if output == "-" else output, Size.of(model))})


def _logistic(csv: str, kind: str, products: bool = False, **parameters: Any) -> "Model":
    from expcc.families import paper as families
    from expcc.formats.csv.samples import read_samples

    if kind == "mixed":
        raise UsageError("logistic is binary or continuous, not mixed")
    reading = {
        key: parameters.pop(key) for key in ("rows", "label", "ignore", "decimal") if key in parameters
    }
    features, labels, notes = read_samples(csv, **reading)
    model = families.logistic(
        families.with_products(features) if products else features, labels, **parameters
    )
    return replace(model, integer=model.integer & (kind == "binary"), notes=notes)
