"""An approximation's guarantee, in words: for the summary and the head of a file."""

import decimal
import math

from expcc._version import __version__
from expcc.errors import counted
from expcc.results import CompileResult

_SIDES = {
    "outer": "no true point is cut off, so the optimum is a valid bound",
    "inner": "every point is truly feasible",
    "nearest": "neither a bound nor sure to be feasible",
}
_SCHEMES_NAMED = 3


def guarantee(result: CompileResult) -> dict[str, str]:
    lines = {"method": _method(result)}
    if result.structure:
        lines["found"] = "; ".join(result.structure)
    # The exact rewrites may leave out a point that has slack, in favour of the same one without it.
    is_restricted = result.structure and result.side == "outer"
    lines["side"] = (
        f"{result.side}: {'the optimum is a valid bound' if is_restricted else _SIDES[result.side]}"
    )
    lines |= _errors(result)
    if result.soc_error:
        lines["norms"] = f"the input's second-order cones hold to a relative {rounded_up(result.soc_error)}"
    if powers := result.read.power_cones:
        lines["powers"] = f"{counted(powers, 'power cone')} became second-order or exponential cones, exactly"
        lines["powers"] += "" if result.exact else "; each of those has the error above"
    lines |= _beyond_cones(result)
    if result.objective_scale != 1:
        scaled = "z" if result.objective_transform else "the model's"
        lines["scale"] = f"the file's objective is {result.objective_scale:g} times {scaled}"
    if result.objective_error_estimate is not None and not result.exact:
        lines["objective"] = (
            f"off by up to {result.objective_error_estimate:.2g} (an estimate, from duals at a solved point)"
        )
    return lines


def _errors(result: CompileResult) -> dict[str, str]:
    lines, label = {}, "exp" if result.relaxed_matrices else "error"
    if result.relaxed_matrices:
        cuts = counted(result.eigenvector_cuts, "eigenvector cut")
        cones = counted(result.relaxed_matrices, "semidefinite cone")
        lines["error"] = f"no error bound is known: 2 x 2 minors and {cuts} stand for {cones}"
    if result.exact and result.structure:
        lines[label] = "none: the file is exact"
    elif result.range is None:
        lines.setdefault("error", "none in z/y: the model has no exponential cone")
    else:
        error = result.ratio_error
        amount = f"at most {rounded_up(error)}" if math.isfinite(error) else "unlimited"
        lines[label] = f"{amount} in z/y, on each cone's range"
        lines["range"] = range_line(result.range, result.ranges_proven, result.ranges_assumed)
    if (count := result.read.psd_cones) and not result.relaxed_matrices:
        how = "passed through" if result.written.psd_cones else "stated by 2 x 2 minors"
        lines["matrices"] = f"{counted(count, 'semidefinite cone')}, {how}, which loses nothing"
    return lines


def _beyond_cones(result: CompileResult) -> dict[str, str]:
    lines, is_inner, eps = {}, result.side == "inner", result.options.accuracy
    if result.curves:
        error = f"at most {rounded_up(result.curve_error)} in the units of their rows"
        if not math.isfinite(result.curve_error):
            error = f"{eps:g} of their size, and by any amount next to a pole"
        lines["curves"] = (
            f"{'chords' if is_inner else 'tangents'} for {counted(result.curves, 'function')}, off by {error}"
        )
    if relaxed := result.relaxed:
        others = f", as do {len(relaxed) - 1:,} more" * (len(relaxed) > 1)
        lines["relaxed"] = (
            f"{relaxed[0]} holds on one side only{others}; `expcc check` tells if a point meets it"
        )
    if result.strict_conditions:
        how = f"with a margin of {eps:g}" if is_inner else "on its boundary too"
        lines["strict"] = f"each strict condition holds {how} ({result.strict_conditions:,} in all)"
    if result.objective_transform:
        lines["transform"] = (
            f"the file optimises z, where the model's objective is {result.objective_transform}"
        )
    return lines


def range_line(span: tuple[float, float], proven: int, assumed: int) -> str:
    return (
        f"within {span[0]:.4g}:{span[1]:.4g}; proven for {counted(proven, 'cone')}, assumed for {assumed:,}"
    )


def header(result: CompileResult) -> tuple[str, ...]:
    lines = (f"{label}: {text}" for label, text in guarantee(result).items())
    return f"Written by expcc {__version__}. The original variables come first, in order.", *lines


def rounded_up(error: float) -> str:
    """Two digits that never understate."""
    return f"{float(decimal.Context(2, decimal.ROUND_CEILING).create_decimal(repr(error))):.2g}"


def _method(result: CompileResult) -> str:
    def describe(scheme: dict[str, float]) -> str:
        if "planes" in scheme:
            return counted(int(scheme["planes"]), "plane")
        parameters = " ".join(f"{name}={value:g}" for name, value in scheme.items() if name != "cones")
        return parameters + (
            f" on {counted(int(scheme['cones']), 'cone')}" if len(result.schemes) > 1 else ""
        )

    parts = [describe(scheme) for scheme in result.schemes[-_SCHEMES_NAMED:][::-1]]
    parts += ["smaller ones on the rest"] * (len(result.schemes) > _SCHEMES_NAMED)
    sizes = f" ({', '.join(parts)})" if parts else ""
    center = "" if result.center == "none" else f", centers: {result.center}"
    return f"{result.method}{sizes}, target {result.target}{center}"
