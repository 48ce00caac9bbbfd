"""The command that writes a model of one of the families."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from expcc.cli import screen
from expcc.cli.command import PATH, Command, option
from expcc.cli.options import QUIET
from expcc.errors import UsageError
from expcc.families import APPLIED
from expcc.formats import FORMATS, suffix_of
from expcc.options import flag

if TYPE_CHECKING:
    from expcc.model import Model

_EXAMPLES = """\
expcc generate packing -n 60 -p 10 --seed 7 -o packing.cbf
expcc generate covering --paper -p 10 -o covering.cbf
expcc generate logistic samples.csv --rows 100 -o logistic.cbf
expcc generate risk-score -n 6000 --seed 7 -o risk.cbf"""
_COUNT, _POSITIVE = click.IntRange(1), click.FloatRange(0, 1e15, min_open=True)
_KINDS = ("binary", "mixed", "continuous")
_MODEL = [
    option("-o --output FILE", PATH, "A .cbf or .cbf.gz file (default: standard output).", default="-"),
    option("--kind KIND", _KINDS, "binary (default), mixed (half binary) or continuous.", default="binary"),
]
_RANDOM = [
    option("-n INT", _COUNT, "Variables, or an applied family's size."),
    option("--seed INT", click.IntRange(0, 2**32 - 1), "Default 0."),
]
_KNAPSACK = [
    option("-p INT", _COUNT, "Exponential cones (default 10)."),
    option("-m INT", _COUNT, "Rows (default 100)."),
    option("-b FLOAT", _POSITIVE, "Their right-hand side (default 4n in binary packing, else 2n)."),
    option("--paper", bool, "Draw as the paper's tables do, to get its instance for -p.", default=None),
]
_SAMPLES = [
    option("--label COLUMN", str, "The labels' column, by name or number (default 1)."),
    option("--ignore COLUMN", str, "A column that is no feature; repeatable.", multiple=True),
    option("--decimal MARK", ["point", "comma"], "point or comma, where 1,234 could be either."),
    option("--rows INT", _COUNT, "Use only the first samples."),
]
_LOGISTIC = [
    *_SAMPLES,
    option("-k INT", _COUNT, "Features allowed (default 20)."),
    option("--penalty FLOAT", _POSITIVE, "The weight of |theta| (default 0.01)."),
    option("--products", bool, "Use all products of two features.", default=None),
    option("--known-objective FLOAT", _POSITIVE, "A known solution's value, which tightens big-M."),
]
_SECTIONS = {
    "Model": _MODEL + _RANDOM,
    "Packing and covering": _KNAPSACK,
    "Logistic": _LOGISTIC,
    "Messages": [QUIET],
}
_OWN_OPTIONS = {"packing": _RANDOM + _KNAPSACK, "covering": _RANDOM + _KNAPSACK, "logistic": _LOGISTIC}


@click.command(cls=Command, sections=_SECTIONS, examples=_EXAMPLES)
@click.argument("family", type=click.Choice([*_OWN_OPTIONS, *APPLIED]), metavar="FAMILY")
@click.argument("csv", type=PATH, required=False)
def generate(family: str, csv: str | None, output: str, kind: str, quiet: bool, **keywords: Any) -> None:
    """Write a model as CBF.

    FAMILY is packing, covering or logistic, from Ye and Xie's experiments. logistic needs CSV: a file of
    samples, each with a 0/1 label and its features.

    The applied families are census-table, fair-cells, gate-chain, patrol-assignment, risk-score,
    search-effort, subset-logistic and subset-poisson.
    """
    from expcc import api
    from expcc.cli import summary
    from expcc.families.applied import applied
    from expcc.families.paper import knapsack
    from expcc.formats.sink import guard_outputs
    from expcc.results import Size

    given = {name: value for name, value in keywords.items() if value not in (None, ())}
    own = [option.name for option in _OWN_OPTIONS.get(family, _RANDOM)]
    foreign = [name for name in given if name not in own]
    if foreign or (family in APPLIED and kind != "binary"):
        raise UsageError(f"{flag(foreign[0] if foreign else 'kind')} does not apply to {family}")
    if (csv is None) == (family == "logistic"):
        raise UsageError("logistic needs a CSV file, and the other families take none")
    if suffix_of(output) in FORMATS.keys() - {"cbf"}:
        raise UsageError("generate writes CBF; to compile that, run: expcc model.cbf -o " + output)
    guard_outputs([output], [csv])
    if family in APPLIED:
        model = applied(family, **given)
    else:
        model = _logistic(csv, kind, **given) if csv else knapsack(family, kind, **given)
        header = f"The {kind} {family} model of Ye and Xie (2021), from expcc generate."
        model = replace(model, header=(header,))
    api.write(model, output, format="cbf")
    if not quiet:
        for note in model.notes:
            screen.tell(note)
        screen.facts(summary.written(output, Size.of(model)))


def _logistic(csv: str, kind: str, products: bool = False, **parameters: Any) -> "Model":
    from expcc.families.paper import logistic, with_products
    from expcc.formats.csv.samples import read_samples

    if kind == "mixed":
        raise UsageError("logistic is binary or continuous, not mixed")
    reading = {key: parameters.pop(key) for key in parameters.keys() & {option.name for option in _SAMPLES}}
    features, labels, notes = read_samples(csv, **reading)
    model = logistic(with_products(features) if products else features, labels, **parameters)
    return replace(model, integer=model.integer & (kind == "binary"), notes=notes)
