"""Why a term is refused, and the term as text for the message."""

from collections.abc import Callable

from expcc.algebra.forms import CONSTANT, DEFINED, OPAQUE, PRODUCT, STEP, Algebra, Factors, Form

CONVEX, CONCAVE = 1, -1
NO_CONES = "has no form in cones"
_DEPTH, _TERMS, _LENGTH = 5, 6, 240  # of what is printed, so that a message takes a few lines


class NotConvex(Exception):
    """`form` is the offending term, and `reason` goes on from it: "log(x) is concave ..."."""

    def __init__(self, form: Form, reason: str) -> None:
        super().__init__(reason)
        self.form, self.reason = form, reason


class Refused(Exception):
    """The reason of a `NotConvex`, from an entry of the table. The lowering knows the term."""


def curvature(side: int) -> str:
    return "convex" if side == CONVEX else "concave"


def wrong_side(side: int) -> Refused:
    return Refused(f"must be {curvature(side)} here, which no rule shows")


class Printer:
    """Forms in the usual notation, cut off at a fixed depth and length."""

    def __init__(self, algebra: Algebra, name_of: Callable[[int], str]) -> None:
        self.algebra, self.name_of = algebra, name_of

    def __call__(self, form: Form) -> str:
        text = self._sum(form, _DEPTH)
        return text if len(text) <= _LENGTH else text[:_LENGTH] + " ..."

    def _sum(self, form: Form, depth: int) -> str:
        text = ""
        for term, value in form[:_TERMS]:
            size, body = f"{abs(value):g}", "1" if term == CONSTANT else self._term(term, depth)
            if body == "1" or body.startswith("1/"):
                body = size + body[1:]
            elif size != "1":
                body = f"{size}*{body}"
            text += (" - " if value < 0 else " + ") + body if text else "-" * (value < 0) + body
        return (text or "0") + " + ..." * (len(form) > _TERMS)

    def _term(self, term: int, depth: int) -> str:
        if term < self.algebra.width:
            return self.name_of(term)
        if not depth:
            return "..."
        kind, arguments = self.algebra.atoms[term - self.algebra.width]
        if kind == PRODUCT:
            return self._product(arguments, depth - 1)
        name, forms = arguments[0] if kind == OPAQUE else kind, self.algebra.operands(term)
        shown = [self._sum(form, depth - 1) for form in forms[:_TERMS]] + ["..."] * (len(forms) > _TERMS)
        if kind in (STEP, DEFINED):
            return f"({shown[0]}{' >= 0' * (kind == STEP)})"
        return f"{name}({', '.join(shown)})" if name[:1].isalpha() else f"({f' {name} '.join(shown)})"

    def _product(self, factors: Factors, depth: int) -> str:
        above: list[str] = []
        below: list[str] = []
        for base, power in factors[:_TERMS]:
            text = self._sum(base, depth)
            if abs(power) == 0.5:
                text = f"sqrt({text})"
            else:
                is_plain = len(base) == 1 and base[0][1] == 1 and not self.algebra.sole(base, PRODUCT)
                text = (text if is_plain else f"({text})") + f"^{abs(power):g}" * (abs(power) != 1)
            (above if power > 0 else below).append(text)
        return "/".join(["*".join(above) or "1", *below]) + "*..." * (len(factors) > _TERMS)
