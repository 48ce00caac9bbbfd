"""The operators of .nl expressions: their codes, and the names by which the table of atoms knows them."""

from expcc.algebra import forms

PLUS, MINUS, TIMES, DIVIDE, NEGATE, SUM, PIECEWISE = 0, 1, 2, 3, 16, 54, 64

# fmt: off
UNARY = {
    13: "floor", 14: "ceil", 15: "abs", NEGATE: "-", 34: "not", 37: "tanh", 38: "tan", 39: "sqrt",
    40: "sinh", 41: "sin", 42: "log10", 43: "log", 44: "exp", 45: "cosh", 46: "cos", 47: "atanh",
    49: "atan", 50: "asinh", 51: "asin", 52: "acosh", 53: "acos", 77: "square", 79: "logistic",
}
BINARY = {
    PLUS: "+", MINUS: "-", TIMES: "*", DIVIDE: "/", 4: "mod", 5: "pow", 6: "less", 20: "or",
    21: "and", 22: "<", 23: "<=", 24: "==", 28: ">=", 29: ">", 30: "!=", 48: "atan2", 55: "div",
    56: "precision", 57: "round", 58: "trunc", 73: "iff", 76: "pow", 78: "pow", 80: "signpow",
    62: "<=", 63: ">=", 66: "==", 67: ">", 68: "<", 69: "!=",  # atleast, atmost, exactly: of a count
}
TERNARY = {35: "if", 65: "if", 72: "implies"}
# A count follows these: of their operands, or of a piecewise-linear term's slopes.
COUNTED = {
    11: "min", 12: "max", SUM: "sum", 59: "count", 60: "numberof", 61: "numberof",
    PIECEWISE: "piecewise", 70: "and", 71: "or", 74: "alldiff", 75: "!alldiff",
}
# fmt: on
_NAMED = UNARY | BINARY | TERNARY | COUNTED
LIMIT = max(_NAMED) + 1

# Not in the format: codes for the other items of an expression, and for a defined variable as a node.
NUMBER, VARIABLE, TEXT, DEFINED, CALL = -1, -2, LIMIT, LIMIT + 1, LIMIT + 2
NAMES = (*(_NAMED.get(code, "") for code in range(LIMIT)), "text", forms.DEFINED)  # by code
