"""An approximation's guarantee and its caveats, in words: for the summary and the head of a file."""

import decimal
import math
from collections.abc import Iterator

import numpy as np

from expcc import tolerances
from expcc._version import __version__
from expcc.analysis.audit import audit
from expcc.analysis.ranges import Reach
from expcc.analysis.units import Units
from expcc.compiler.preparation import Prepared
from expcc.compiler.sizing import TIGHT_EPS, Plan, assumed_tolerance
from expcc.options import Options
from expcc.results import CompileResult
from expcc.rewrites.naming import name_arguments, name_norm_entries
from expcc.rewrites.scaling import Scaling

_SENSITIVE_OBJECTIVE = 1e-2  # an estimated error past this share of the objective gets a warning
_SIDES = {
    "outer": "no true point is cut off, so the optimum is a valid bound",
    "inner": "every point is truly feasible",
    "nearest": "neither a bound nor sure to be feasible",
}
_SCHEMES_NAMED = 3
_TINY, _HUGE = 1e-4, 1e8  # sizes at which a solver's tolerances, on values and on reduced costs, pass 1 %
_AUDITED_BELOW = 1_000_000  # nonzeros


def guarantee(result: CompileResult) -> dict[str, str]:
    lines = {"method": _method(result), "side": f"{result.side}: {_SIDES[result.side]}"}
    if result.range is None:
        lines["error"] = "none in z/y: the model has no exponential cone"
    else:
        error = f"at most {rounded_up(result.max_error)}" if math.isfinite(result.max_error) else "unlimited"
        lines["error"] = f"{error} in z/y, on each cone's range"
        lines["range"] = range_line(result.range, result.ranges_proven, result.ranges_assumed)
    if result.soc_error:
        lines["norms"] = f"the input's second-order cones hold to a relative {rounded_up(result.soc_error)}"
    if result.objective_error_estimate is not None:
        lines["objective"] = (
            f"off by up to {result.objective_error_estimate:.2g} (an estimate, from the relaxation's duals)"
        )
    return lines


def range_line(span: tuple[float, float], proven: int, assumed: int) -> str:
    return f"within {span[0]:.4g}:{span[1]:.4g}; proven for {count(proven, 'cone')}, assumed for {assumed:,}"


def header(result: CompileResult) -> tuple[str, ...]:
    lines = (f"{label}: {text}" for label, text in guarantee(result).items())
    return f"Written by expcc {__version__}. The original variables come first, in order.", *lines


def warnings(
    result: CompileResult, options: Options, reach: Reach, plan: Plan, relaxed: float | None
) -> Iterator[str]:
    promised = options.accuracy if options.N is None else result.max_error
    if plan.roots and result.tolerance_error > max(promised, TIGHT_EPS):
        yield (
            f"warning: {plan.roots} square roots magnify the solver's tolerance to about "
            f"{result.tolerance_error:.2g}, which dominates the error; use fewer, or --method auto"
        )
    if options.N is None and options.accuracy < TIGHT_EPS and result.range:
        yield (
            f"warning: --eps {options.accuracy:g} holds only if the solver's feasibility tolerance is "
            f"set to {assumed_tolerance(options.accuracy):g}"
        )
    is_loose = np.full(len(reach.low), result.target == "linear")
    for group in plan.groups:
        is_loose[group.cones] |= not group.scheme.exact_on_face
    if result.side != "inner" and (loose := int((is_loose & reach.touches_face & reach.x_unbounded).sum())):
        yield (
            f"warning: in {count(loose, 'cone')}, y can be 0 and x has no upper bound; these rows then "
            "let z be positive at y = 0, by any amount. Bound x, or use --method auto with --target soc"
        )
    if beyond := int(((reach.low > tolerances.RATIO_LIMIT) | (reach.high < -tolerances.RATIO_LIMIT)).sum()):
        yield (
            f"warning: in {count(beyond, 'cone')}, |z/y| is sure to pass {tolerances.RATIO_LIMIT:g}, "
            "where no approximation is accurate; rescale the model"
        )
    least, most = result.coefficients or (1.0, 1.0)
    if least <= tolerances.SMALLEST_COEFFICIENT or most >= tolerances.LARGEST_COEFFICIENT:
        yield (
            f"warning: coefficients run from {least:.2g} to {most:.2g}; solvers may drop those up to "
            f"{tolerances.SMALLEST_COEFFICIENT:g} and refuse those from {tolerances.LARGEST_COEFFICIENT:g}"
        )
    # The default accuracy is in z/y, and can be too little for an objective that is a small difference.
    estimate, is_default = result.objective_error_estimate, options.N is None and options.eps is None
    if is_default and estimate and relaxed and estimate > _SENSITIVE_OBJECTIVE * abs(relaxed):
        yield (
            f"warning: the objective may be off by {estimate:.2g}, and the relaxation's is only "
            f"{relaxed:.2g}; ask for more with --eps {TIGHT_EPS:g}"
        )


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def rounded_up(error: float) -> str:
    """Two digits that never understate."""
    return f"{float(decimal.Context(2, decimal.ROUND_CEILING).create_decimal(repr(error))):.2g}"


def _method(result: CompileResult) -> str:
    def describe(scheme: dict[str, float]) -> str:
        if "planes" in scheme:
            return count(int(scheme["planes"]), "plane")
        parameters = " ".join(f"{name}={value:g}" for name, value in scheme.items() if name != "cones")
        return parameters + (f" on {count(int(scheme['cones']), 'cone')}" if len(result.schemes) > 1 else "")

    parts = [describe(scheme) for scheme in result.schemes[-_SCHEMES_NAMED:][::-1]]
    parts += ["smaller ones on the rest"] * (len(result.schemes) > _SCHEMES_NAMED)
    sizes = f" ({', '.join(parts)})" if parts else ""
    center = "" if result.center == "none" else f", centers: {result.center}"
    return f"{result.method}{sizes}, target {result.target}{center}"


def unit_warnings(prepared: Prepared) -> Iterator[str]:
    """The user's variables and objective keep their units in the file, and a solver's tolerances are
    absolute.
    """
    model, sizes = prepared.model, prepared.sizes[: prepared.model.original]
    remedy = "the stated error may not hold. Choose other units, or use --solve"
    is_used = (model.lower < model.upper)[: model.original]
    for is_off, what in ((sizes < _TINY, "small"), (sizes > _HUGE, "large")):
        if (is_off & is_used).any():
            worst = int(np.where(is_off & is_used, abs(np.log(sizes)), 0.0).argmax())
            others = int((is_off & is_used).sum()) - 1
            also = f" (and {others:,} more)" if others else ""
            yield (
                f"warning: {model.name_of(worst)}{also} is of the order of {sizes[worst]:.0e}, "
                f"too {what} for a solver's tolerances; {remedy}"
            )
    if 0 < (size := float(abs(model.cost) @ prepared.sizes)) < _TINY:
        yield f"warning: the objective is of the order of {size:.0e}, too small for a solver; {remedy}"
    if model.nonzeros < _AUDITED_BELOW:
        natural = Scaling(model, Units.of(model, prepared.sizes)).model
        if doubt := audit(name_norm_entries(name_arguments(natural).model).model, model.name_of):
            yield f"warning: {doubt.reason}; a solver's tolerances may void the stated error"
