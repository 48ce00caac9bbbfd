"""The tolerances that users are promised, and the solvers' limits. All others stand beside their use."""

# What the user is promised.
FEASIBILITY = 1e-6  # a verified point's largest violation, as a relative move of its continuous variables
STRICT_SHARE = 1e-3  # of that, for a point that could lean on the tolerance to look better than it is
STRICT_FEASIBILITY = STRICT_SHARE * FEASIBILITY
ROUNDING = 4e-15  # of the sum of the sizes of an expression's terms: so much is the arithmetic's own error
CONE_ROUNDING = 1e-12  # the same, given away where exp, log or a root decides that no point exists
SLOPE_ROUNDING = 1e-13  # of the terms of a variable's reduced cost: a smaller one is 0, however far it goes
NULL_VECTOR = 1e-7  # the root of ROUNDING: the error in Xv, against its terms, where v'Xv rounds to 0
DEFAULT_EPS = 1e-4  # in z/y
DEFAULT_GAP, LEAST_GAP = 1e-4, 1e-8  # of the objective
CANCELLATION = 1e-4  # of its terms: an objective that is smaller is given the units of that much
ZERO_SHARE = 1e-9  # an objective below this share of the terms that balance in it is 0
FAR = 1e3  # of a variable's spread: one that lies farther from 0 counts from an origin of its own
DEFAULT_MAX_SIZE = 100_000_000  # variables, rows or added nonzeros
RATIO_LIMIT = 30.0  # in z/y, from a cone's natural ratio: exp(30) = 1e13 is the widest spread in one row

# What solvers can do, in their own units.
SOLVER_TOLERANCE, TIGHTEST_SOLVER_TOLERANCE = 1e-6, 1e-9  # on rows
SMALLEST_COEFFICIENT = 1e-9  # HiGHS and SCIP drop entries up to this
LARGEST_COEFFICIENT = 1e15  # HiGHS refuses entries from this on
SOLVER_INFINITY = 1e20  # HiGHS and SCIP take a value from this on for infinite
