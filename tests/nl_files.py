"""An .nl writer and an evaluator of the tests' own, for expressions given as nested tuples.

An expression is a number, a variable "v3", or (operator, operand, ...).
"""

import math
import struct

CODES = {
    "+": 0, "-": 1, "*": 2, "/": 3, "^": 5, "less": 6, "min": 11, "max": 12, "abs": 15, "neg": 16, "sqrt": 39,
    "sin": 41, "log10": 42, "log": 43, "exp": 44, "cosh": 45, "acosh": 52, "sum": 54, "piecewise": 64,
    "^c": 76, "^2": 77, "c^": 78, "mod": 4, "floor": 13, "ceil": 14, "tanh": 37, "tan": 38,
    "sinh": 40, "cos": 46,
    "atanh": 47, "atan": 49, "asinh": 50, "asin": 51, "acos": 53, "div": 55, "round": 57, "trunc": 58,
    "or": 20, "and": 21, "<": 22, "<=": 23, "==": 24, ">=": 28, ">": 29, "!=": 30, "not": 34, "if": 35,
    "count": 59, "numberof": 60, "atleast": 62, "atmost": 63, "exactly": 66, "!atleast": 67, "!atmost": 68,
    "!exactly": 69, "forall": 70, "exists": 71, "implies": 72, "iff": 73, "alldiff": 74, "!alldiff": 75,
    "logistic": 79, "signpow": 80,
}  # fmt: skip
FUNCTIONS = {
    "+": lambda a, b: a + b,
    "-": lambda a, b: a - b,
    "*": lambda a, b: a * b,
    "/": lambda a, b: a / b,
    "^": math.pow,
    "less": lambda a, b: max(a - b, 0),
    "neg": lambda a: -a,
    "sum": lambda *terms: sum(terms),
    "min": min,
    "max": max,
    "abs": abs,
}
COUNTED = ("min", "max", "sum", "piecewise", "count", "numberof", "forall", "exists", "alldiff", "!alldiff")
INF = math.inf


def evaluate(expression, point):
    """nan where the expression is undefined."""

    def value(item):
        if isinstance(item, tuple):
            return (FUNCTIONS.get(item[0]) or getattr(math, item[0]))(*map(value, item[1:]))
        return float(point[int(item[1:])]) if isinstance(item, str) else item

    try:
        return value(expression)
    except (ArithmeticError, ValueError):
        return math.nan


def _items(expression):
    waiting = [expression]
    while waiting:
        item = waiting.pop()
        if isinstance(item, tuple):
            yield "o", CODES[item[0]]
            if item[0] in COUNTED:
                yield "", (len(item) - 1) // (1 + (item[0] == "piecewise"))
            waiting += item[:0:-1]
        else:
            yield ("v", int(item[1:])) if isinstance(item, str) else ("n", float(item))


def _bound(low, high):
    if low == high:
        return "4 ", float(low)
    ends = [float(end) for end in (low, high) if math.isfinite(end)]
    return "0 " if len(ends) == 2 else "3" if not ends else "1 " if high < INF else "2 ", *ends


def nl_bytes(
    bounds,
    objective=0,
    rows=(),
    maximize=False,
    integers=0,
    defined=(),
    start=None,
    order=None,
    logical=(),
    sos=0,
    longest_names=(0, 0),
):
    """Rows are (low, expression, high), and the last variables are integers. `order` "<" or ">" is binary.

    With `sos`, the first three variables are a set of that type.
    """
    n, m = len(bounds), len(rows)
    header = [
        f"{'b' if order else 'g'}3 1 1 0",
        f" {n} {m} 1 0 0" + f" {len(logical)}" * bool(logical),
        f" {m} 1",
        " 0 0",
        f" {n} {n} {n}",
        f" 0 0 {'_<>'.index(order or '_')} 1",
        f" 0 0 {integers} 0 0",
        " 0 0",
        " {} {}".format(*longest_names),
        f" {len(defined)} 0 0 0 0",
    ]
    records = []
    for i, expression in enumerate(defined):
        records += [("V", n + i, 0, 0), *_items(expression)]
    for i, (_, expression, _) in enumerate(rows):
        records += [("C", i), *_items(expression)]
    for i, expression in enumerate(logical):
        records += [("L", i), *_items(expression)]
    records += [("O", 0, int(maximize)), *_items(objective)]
    records += [("x", len(start)), *(("", j, float(value)) for j, value in start.items())] if start else []
    records += [("r",), *(_bound(low, high) for low, _, high in rows)]
    records += [("b",), *(_bound(*ends) for ends in bounds)]
    if order:
        layouts = (order + "".join("id"[isinstance(v, float)] for v in record[1:]) for record in records)
        body = [r[0].strip().encode() + struct.pack(f, *r[1:]) for r, f in zip(records, layouts, strict=True)]
    else:
        body = [f"{key}{' '.join(map(repr, values))}\n".encode() for key, *values in records]
    if sos:
        header += ["S0 3 sosno", *(f"{j} {3 - 2 * sos}" for j in range(3)), "S4 3 ref", "0 1", "1 2", "2 3"]
    return "\n".join([*header, ""]).encode() + b"".join(body)
