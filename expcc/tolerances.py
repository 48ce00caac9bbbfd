"""Every tolerance and numerical limit. A ratio is a value of z/y, or of log(x/y)."""

# What the user is promised.
FEASIBILITY = 1e-6  # a verified point's largest relative violation
DEFAULT_EPS = 1e-4
DEFAULT_GAP = 1e-4
CANCELLATION = 1e-4  # the gap's denominator is at least this share of the objective's terms
ZERO_OBJECTIVE = 1e-8  # values below this share of a typical cost count as 0
BOUND_SLACK = 2e-6  # a bound that passes a verified value by more (relatively) is discarded

# What solvers can do.
SOLVER_TOLERANCE = 1e-6  # their default row tolerance
TIGHTEST_SOLVER_TOLERANCE = 1e-9
TIGHTEST_SCIP_TOLERANCE = 1e-7  # it may ask its LP solver for 1000 times less, and that stops at 1e-10
SMALLEST_COEFFICIENT = 1e-9  # HiGHS and SCIP drop entries up to this
DROP_MARGIN = 16.0  # rows that we pass to a solver are scaled this far clear of that
LARGEST_COEFFICIENT = 1e15  # HiGHS refuses entries from this on
SOLVER_INFINITY = 1e20
CONIC_TOLERANCE = 1e-10  # asked of Clarabel; its answers are judged by their residuals

# Sizing an approximation.
SMALLEST_EPS = 1e-8
TIGHT_EPS = 1e-5  # below this, the solver's tolerance must be tightened too ...
TIGHT_TOLERANCE_SHARE = 1e-2  # ... to this share of eps
LIFTING_SHARE = 0.25  # of eps, spent on making SOC rows linear
OWN_CONE_SHARE = 0.1  # of eps: the relative error in the norm of an input SOC that is made linear
ROUNDING = 1e-14  # added to every stated error, for the arithmetic that computed it
SIZING_MARGIN = 1e-5  # of eps, kept back so that a stated error never passes it by rounding

# Ranges and centers, as ratios.
RATIO_LIMIT = 30.0  # exp(30) = 1e13 is the widest spread of coefficients in one row
CENTER_LIMIT = 16.0  # exp(-16) = 1e-7 stays clear of SMALLEST_COEFFICIENT
PLAIN_RATIO = 9.0  # rows for ratios past this are rescaled
WINDOW = 4.0  # half-width of an assumed range
WINDOW_AT_OPTIMUM = 0.5  # the same, around a continuous model's own optimum
WINDOW_BLIND = 10.0  # the same, where the relaxation gave no center
FARTHEST_END_SOC = 20.0  # a proven end farther from the center costs too much and is replaced ...
FARTHEST_END_LINEAR = 10.0  # ... by the window's
CENTER_FREEDOM = 3.0  # how far auto may move a center to save a cone
TAIL = 8.0  # how far thinned tangents reach past an unproven end
CENTER_DIGITS = 6  # computed centers are rounded, so that solver noise stays out of files
FACE = 1e-7  # y below this share of the cone's entries gives no usable ratio
IDLE_DUAL = 1e-7  # a dual below this share of the largest marks a cone with slack

# Bound propagation.
INTEGER_ROUNDING = 1e-9  # a bound this near an integer is that integer
PROPAGATION_ROUNDING = 1e-15  # of a row's terms, given away so that derived bounds stay valid
PROPAGATION_PROGRESS = 1e-4  # a smaller relative change does not start another round
FIXED_WIDTH = 1e-11  # bounds this close, relatively, fix a variable ...
FIXED_FLOOR = 1e-2  # ... with sizes below this counted as this

# The solve loop.
ERROR_SHARE = 0.5  # of the gap, spent on the first outer model's error
TRUST_SHARE = 0.1  # of the gap: the most that a conic answer's residuals may move its value
CONIC_GAP = 1e-8  # but no conic answer is held to less than this
SAME_CUT = 1e-7  # touching points closer than this are one cut
SMALLEST_SLOPE = 1e-4  # of an SOC cut; its square is a coefficient
FAR_FROM_ONE = 1e3  # a column whose value is off by more is rescaled
RAY_FEASIBILITY = 1e-9  # a ray's largest violation, in the unit box
RAY_DESCENT = 1e-5  # its least gain there, as a share of the largest cost
SMALL_SWITCH = 0.1  # binaries that need less than this of their range have a weak big-M
IDLE_SWITCH = 1e-6  # and those that need less than this are off
