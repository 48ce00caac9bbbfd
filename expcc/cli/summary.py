"""Results as labelled lines for people."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from expcc.batch import records
from expcc.cli.screen import number
from expcc.compiler.guarantee import guarantee, range_line, rounded_up
from expcc.errors import counted
from expcc.formats.source import display_name
from expcc.results import CheckResult, CompileResult, Size, SolveResult
from expcc.tolerances import FEASIBILITY

if TYPE_CHECKING:
    from expcc.inspection.survey import Survey

Lines = Iterator[tuple[str, str]]  # a label and a text

_LINES, _CHANGES = 20, 6  # of a list; and of the integers in which a point differs
_STATUSES = {
    "optimal": "a verified point, and a bound within the gap",
    "feasible": "a verified point, not proven optimal",
    "infeasible": "proven",
    "unbounded": "proven",
    "unknown": "no verified point",
}


def _size(name: str, size: Size) -> str:
    cones = {"EXP": size.exp_cones, "SOC": size.soc_cones, "POW": size.power_cones, "PSD": size.psd_cones}
    parts = [
        counted(size.variables, "variable") + (f" ({size.integers:,} integer)" if size.integers else ""),
        counted(size.rows, "row"),
        *(counted(count, f"{kind} cone") for kind, count in cones.items() if count),
        counted(size.nonzeros, "nonzero"),
    ]
    return f"{name}: {', '.join(parts)}"


def written(output: str, size: Size) -> Lines:
    yield "wrote", _size("<stdout>" if output == "-" else output, size)


def compiled(result: CompileResult, source: str, output: str, load: str | None) -> Lines:
    yield "read", _size(display_name(source), result.read)
    yield from written(output, result.written)
    yield from guarantee(result).items()
    if result.coefficients:
        yield "spread", "coefficients from {:.2g} to {:.2g}".format(*result.coefficients)
    if load:
        yield "load", load


def solved(result: SolveResult, with_duals: bool = False) -> Lines:
    stop = f"; stopped by the {result.stopped_by}" if result.stopped_by else ""
    yield "status", f"{result.status} ({_STATUSES[result.status]}{stop})"
    for label, value, style in (
        ("objective", result.objective, ".10g"),
        ("bound", result.bound, ".10g"),
        ("gap", result.gap, ".1e"),
        ("violation", result.max_violation, ".1e"),
    ):
        if value is not None:
            yield label, number(value, style)
    if result.bound_by:
        yield "bound by", result.bound_by
    if conflict := result.conflict:
        places = [member.where for member in conflict.members]
        yield from _listed("conflict", [*places, *["(some may not be needed)"] * (not conflict.minimal)])
    for rank, other in enumerate(result.alternatives, 2):
        changes = [f"{name} = {value}" for name, value in records.changes(result, other).items()]
        shown = ", ".join(changes[:_CHANGES]) + f", and {len(changes) - _CHANGES:,} more" * bool(
            changes[_CHANGES:]
        )
        doubt = "" if other.status == "optimal" else " (not proven next)"
        yield f"point {rank}", f"{number(other.objective)}{doubt}, with {shown}"
    if with_duals and (duals := records.duals(result)):
        largest = sorted(duals, key=lambda dual: -abs(dual["value"])) if duals[_LINES:] else duals
        yield from _listed("duals", [f"{dual['value']:<13.6g} {dual['where']}" for dual in largest])
    if (value := result.approximate_objective) is not None:
        yield "unchecked", f"{number(value)}, the solver's value for the model that it was given"
    if result.approximation:
        yield from (line for line in guarantee(result.approximation).items() if line[0] != "objective")
    yield "time", f"{result.seconds:.2f} s" + (f", on {result.solver}" if result.solver else "")


def _listed(label: str, texts: list[str]) -> Lines:
    more = [f"and {len(texts) - _LINES:,} more, which --json has"] * bool(texts[_LINES:])
    return (("" if at else label, text) for at, text in enumerate([*texts[:_LINES], *more]))


def checked(result: CheckResult, recompile: str | None, repaired_file: str | None) -> Lines:
    yield "feasible", f"{'yes' if result.feasible else 'no'}, on the true cones, within {FEASIBILITY:g}"
    yield "objective", number(result.objective)
    yield "violation", number(result.max_violation, ".1e")
    for violation in result.violations:
        if violation.amount > FEASIBILITY:
            kind = f"{violation.kind} " if violation.kind in ("bound", "integer") else ""
            yield "", f"{violation.amount:.1e}  {kind}{violation.where}"
    yield from (("note", note) for note in result.notes)
    if recompile:
        yield "range", f"{counted(result.outside_count, 'cone')} outside the assumed range"
        for stray in result.outside_range:
            span = "{:.4g}:{:.4g}".format(*stray.range)
            yield "", f"{stray.where} has z/y = {stray.ratio:.4g}, not in {span}"
        yield "recompile", recompile
    if fixed := result.repaired:
        done = f"objective {number(fixed.objective)}, verified" + f", written to {repaired_file}" * bool(
            repaired_file
        )
        yield "repaired", "no: found no verified point with these integers" if fixed.x is None else done
    if result.interval:
        yield "optimum", "from {} to {}, if the solver's bound holds".format(*map(number, result.interval))


def surveyed(survey: "Survey", source: str) -> Lines:
    yield "model", _size(display_name(source), survey.read)
    yield "sense", survey.sense
    yield from (("found", finding) for finding in survey.structure)
    if order := survey.largest_matrix:
        outer = ", and MPS and LP get an outer model with no error bound" * (order > 2)
        yield "matrices", f"of order up to {order:,}; CBF keeps them{outer}"
    if survey.range:
        yield "range", range_line(survey.range, survey.ranges_proven, survey.ranges_assumed)
        yield "face", f"y can be 0 in {counted(survey.cones_touching_face, 'cone')}"


def cost_table(survey: "Survey") -> Iterator[list[str]]:
    yield [f"added at --eps {survey.eps:g}", "side", "SOC cones", "rows", "nonzeros", "error"]
    for cost in survey.methods:
        sizes = [number(size, ",") for size in (cost.soc_cones, cost.rows, cost.nonzeros)]
        cells = ["cannot meet it"] if cost.max_error is None else [*sizes, rounded_up(cost.max_error)]
        yield [cost.method, cost.side, *cells]
