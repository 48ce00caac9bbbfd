"""Why a row is refused, in words. Each claim in them is one that was shown."""

from expcc.algebra.forms import OPAQUE, SOS, Form, lone, scaled
from expcc.algebra.identities import simplified
from expcc.algebra.quadratics import squares_and_heads
from expcc.algebra.refusal import CONVEX, NotConvex, curvature
from expcc.algebra.rows import RowLowering
from expcc.algebra.shaping.constraints import RowRefused
from expcc.algebra.shaping.extension import Advice
from expcc.algebra.shaping.shaper import Shaper
from expcc.algebra.walking import terms_under, variables_of
from expcc.algebra.witness import witness


def explained(shaper: Shaper, rows: RowLowering, refusal: RowRefused) -> str:
    """The text that follows the row's name."""
    algebra, form, side, show = shaper.algebra, refusal.form, refusal.side or CONVEX, shaper.show
    term = _users_term(shaper, refusal)
    for inner in terms_under(algebra, lone(term)):
        if inner >= algebra.width and algebra.kind(inner) == OPAQUE:
            cause = algebra.atoms[inner - algebra.width][1][2]
            return f"is not shown to be convex: {show(lone(inner))} {cause}"
    advice = _advice(shaper, rows, refusal, term)
    if term >= algebra.width and algebra.kind(term) in SOS:
        return f"needs a big M for each member; {advice}"
    if shown := witness(algebra, form, term, side, shaper.name_of):
        verdict, (part, points) = "is not convex on its bounds", shown
        reason = f"must be {curvature(side)} here, but {points}"
    else:
        verdict = "is not shown to be convex"
        part, reason = _rule_that_failed(shaper, rows, form, term, side)
    return f"{verdict}: {show(part)} {reason}; {advice.replace(f'{show(part)} would', 'it would', 1)}"


def _users_term(shaper: Shaper, refusal: RowRefused) -> int:
    """The row's own term, of which the identities made the one that failed."""
    algebra, terms = shaper.algebra, [term for term, _ in refusal.form]
    if refusal.term in terms:
        return refusal.term
    sources = (term for term in terms if refusal.term in dict(simplified(algebra, lone(term))))
    return next(sources, terms[-1])


def _rule_that_failed(
    shaper: Shaper, rows: RowLowering, form: Form, term: int, side: int
) -> tuple[Form, str]:
    own, trial = ((term, dict(form)[term]),), rows.trial().lowering
    try:
        trial.prepared(form, side)
    except NotConvex as error:
        if term in dict(error.form):  # a quadratic, which is judged as a whole
            return error.form, error.reason
    try:
        trial.estimate(own, side)
        trial.finish()
    except NotConvex as error:
        if error.reason.startswith("needs"):
            inside = "" if error.form == lone(term) else f"holds {shaper.show(error.form)}, which "
            return own, inside + error.reason
    return own, f"must be {curvature(side)} here, which no rule shows"


def _advice(shaper: Shaper, rows: RowLowering, refusal: RowRefused, term: int) -> str:
    algebra, cause = shaper.algebra, refusal.cause
    is_constraint = refusal.row < rows.problem.objective
    if is_constraint and (cone := squares_and_heads(algebra, scaled(refusal.form, refusal.side))):
        heads = dict.fromkeys(
            shaper.show(scaled(head, 1 / head[-1][1])) for head in cone[1:] if not algebra.sign(head)
        )
        if heads and cone[0]:
            return f"it would be a cone if bounds showed the sign of {' and '.join(heads)}"
    if isinstance(cause, Advice):
        return cause.text()
    names = [shaper.name_of(x) for x in variables_of(algebra, lone(term)) if x not in algebra.integers]
    if len(names) == 2 and [power for _, power in algebra.factors(term)] == [1, 1]:
        return f"the product would pass, with bounds, if {names[0]} or {names[1]} were an integer"
    return "any function passes if its variables are integers with few values"
