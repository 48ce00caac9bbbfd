"""Results as labelled lines for people."""

from expcc.cli.screen import number
from expcc.compiler.guarantee import guarantee
from expcc.errors import counted
from expcc.results import CompileResult, Size, SolveResult

_STATUSES = {
    "optimal": "a verified point, and a bound within the gap",
    "feasible": "a verified point, not proven optimal",
    "infeasible": "proven",
    "unbounded": "proven",
    "unknown": "no verified point",
}


def size(name: str, size: Size) -> str:
    parts = [
        counted(size.variables, "variable") + (f" ({size.integers:,} integer)" if size.integers else ""),
        counted(size.rows, "row"),
        *(
            counted(n, f"{kind} cone")
            for n, kind in ((size.exp_cones, "EXP"), (size.soc_cones, "SOC"), (size.power_cones, "POW"))
            if n
        ),
        counted(size.nonzeros, "nonzero"),
    ]
    return f"{name}: {', '.join(parts)}"


def compiled(result: CompileResult, source: str, output: str) -> dict[str, str]:
    lines = {"read": size(source, result.read), "wrote": size(output, result.written), **guarantee(result)}
    if result.coefficients:
        least, most = result.coefficients
        lines["spread"] = f"coefficients from {least:.2g} to {most:.2g}"
    return lines


def solved(result: SolveResult) -> dict[str, str]:
    stop = f"; stopped by the {result.stopped_by}" if result.stopped_by else ""
    lines = {"status": f"{result.status} ({_STATUSES[result.status]}{stop})"}
    for label, value, style in (
        ("objective", result.objective, ".10g"),
        ("bound", result.bound, ".10g"),
        ("gap", result.gap, ".1e"),
        ("violation", result.max_violation, ".1e"),
    ):
        if value is not None:
            lines[label] = number(value, style)
    if result.approximate_objective is not None:
        lines["unchecked"] = (
            f"{number(result.approximate_objective)}, the solver's value for the model that it was given"
        )
    if result.approximation:
        lines |= {
            label: text for label, text in guarantee(result.approximation).items() if label != "objective"
        }
    lines["time"] = f"{result.seconds:.2f} s" + (f", on {result.solver}" if result.solver else "")
    return lines
