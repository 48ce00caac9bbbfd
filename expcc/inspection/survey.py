"""What each method would cost on a model, without building any of them."""

from dataclasses import dataclass, replace

from expcc.analysis.bounds import propagate
from expcc.compiler.centering import Centers
from expcc.compiler.completion import completed
from expcc.compiler.planner import Planner
from expcc.compiler.references import make_planner
from expcc.errors import LimitError
from expcc.model import Model
from expcc.options import Options
from expcc.preparation.chain import Prepared
from expcc.preparation.restatement import Restatement
from expcc.results import Record, Size
from expcc.runtime.context import Context
from expcc.schemes import METHODS
from expcc.smooth.separable import Separable, is_large
from expcc.smooth.suitability import Fit, fit_of, is_small_enough, usable_form


@dataclass(frozen=True)
class Cost:
    """What a method's schemes add. One that cannot meet the accuracy has a `refusal` instead."""

    method: str
    side: str
    soc_cones: int | None = None
    rows: int | None = None
    nonzeros: int | None = None
    max_error: float | None = None
    refusal: str | None = None


@dataclass(frozen=True)
class Survey(Record):
    sense: str
    read: Size
    eps: float
    range: tuple[float, float] | None
    ranges_proven: int
    ranges_assumed: int
    cones_touching_face: int
    methods: tuple[Cost, ...]
    notes: tuple[str, ...]
    structure: tuple[str, ...] = ()  # what `auto` rewrites, and then the shape that a solve would use
    largest_matrix: int = 0  # the order of the largest semidefinite cone


def survey_model(model: Model, context: Context) -> Survey:
    options = context.options
    context.say(*model.notes)
    read, restated = Size.of(model), Restatement.of(model)
    model, completion = completed(restated.model, options)
    centered = make_planner(model, context)
    automatic = centered
    if centered.work.prepared.findings:  # the paper's methods take the model as it stands
        centered = make_planner(model, replace(context, options=replace(options, method="log-scale")))
    plain = centered.around(Centers(-centered.origins, "none"), ())
    ranges, costs = centered.ranges(options).shifted(centered.origins), []
    without_pilot = replace(options, pilot_n=None, pilot_center=None, pilot_time=None)
    for name, method in METHODS.items():
        if options.side in (None, *method.sides):
            center = options.center if method.centered and not method.twin else None
            chosen = replace(without_pilot, method=name, center=center)
            analysis = automatic if name == "auto" else centered if method.centered else plain
            costs.append(_cost(analysis, chosen, centered.model))
    return Survey(
        "max" if model.maximize else "min",
        read,
        options.accuracy,
        ranges.span,
        int(ranges.proven.sum()),
        int((~ranges.proven).sum()),
        int(centered.bounds.touches_face.sum()),
        tuple(costs),
        tuple(context.notes),
        (
            *restated.findings,
            *completion.findings,
            *automatic.work.prepared.findings,
            *_shapes(automatic.work.prepared),
        ),
        int(model.psd.orders.max(initial=0)),
    )


def _shapes(prepared: Prepared) -> list[str]:
    """The smooth form, if a strategy of the solve would work on it."""
    plain = prepared.plain
    if not (form := usable_form(plain.minimising())):
        return []
    if (form.has_long_sums and plain.has_integers) or (
        is_small_enough(plain) and fit_of(form) is not Fit.NONE
    ):
        return [form.finding]
    separable = Separable.of(form, propagate(form.straight)) if is_large(plain) else None
    return [separable.finding] if separable else []


def _cost(analysis: Planner, options: Options, stated: Model) -> Cost:
    """What the method adds to the `stated` model, with what exact rewrites added before it."""
    try:
        _, plan = analysis.plan(options)
    except LimitError as error:
        return Cost(options.method, options.chosen_side, refusal=str(error))
    cones, rows, nonzeros = plan.cost()
    rows += max(len(analysis.model.rows) - len(stated.rows), 0)
    nonzeros += max(analysis.model.nonzeros - stated.nonzeros, 0)
    largest = float(plan.errors.max(initial=0.0))
    return Cost(options.method, options.chosen_side, cones, rows, nonzeros, largest)
