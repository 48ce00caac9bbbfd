"""The operators of .nl expressions: their codes, names and numbers of operands."""

# fmt: off
PLUS, MINUS, TIMES, DIVIDE, POWER, LESS, MIN, MAX, ABS, NEGATE = 0, 1, 2, 3, 5, 6, 11, 12, 15, 16
SQRT, LOG10, LOG, EXP, COSH, SUM, PIECEWISE = 39, 42, 43, 44, 45, 54, 64
POWER_OF_CONSTANT, SQUARE, CONSTANT_POWER = 78, 77, 76
# Not in the format: the other items of an expression, and a defined variable as a node.
NUMBER, VARIABLE, TEXT, CALL, DEFINED = -1, -2, -3, -4, -5

UNARY = {
    13: "floor", 14: "ceil", ABS: "abs", NEGATE: "-", 34: "not", 37: "tanh", 38: "tan", SQRT: "sqrt",
    40: "sinh", 41: "sin", LOG10: "log10", LOG: "log", EXP: "exp", COSH: "cosh", 46: "cos", 47: "atanh",
    49: "atan", 50: "asinh", 51: "asin", 52: "acosh", 53: "acos", SQUARE: "square",
}
BINARY = {
    PLUS: "+", MINUS: "-", TIMES: "*", DIVIDE: "/", 4: "mod", POWER: "pow", LESS: "less", 20: "or",
    21: "and", 22: "<", 23: "<=", 24: "==", 28: ">=", 29: ">", 30: "!=", 48: "atan2", 55: "div",
    56: "precision", 57: "round", 58: "trunc", 62: "atleast", 63: "atmost", 66: "exactly",
    67: "!atleast", 68: "!atmost", 69: "!exactly", 73: "iff", CONSTANT_POWER: "pow",
    POWER_OF_CONSTANT: "pow",
}
TERNARY = {35: "if", 65: "if", 72: "implies"}
# A count follows these: of their operands, or of a piecewise-linear term's slopes.
COUNTED = {
    MIN: "min", MAX: "max", SUM: "sum", 59: "count", 60: "numberof", 61: "numberof",
    PIECEWISE: "piecewise", 70: "forall", 71: "exists", 74: "alldiff", 75: "!alldiff",
}
# fmt: on
NAMES = UNARY | BINARY | TERNARY | COUNTED
