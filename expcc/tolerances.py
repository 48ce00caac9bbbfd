"""Every tolerance and numerical limit. A ratio is a value of z/y, or of log(x/y)."""

# What the user is promised.
FEASIBILITY = 1e-6  # a verified point's largest relative violation
DEFAULT_EPS = 1e-4
DEFAULT_GAP = 1e-4
DEFAULT_MAX_SIZE = 100_000_000  # variables, rows or added nonzeros
CANCELLATION = 1e-4  # the gap's denominator is at least this share of the objective's terms
ZERO_OBJECTIVE = 1e-8  # values below this share of a typical cost count as 0
LARGEST_VALUE = 1e12  # a solver that works with values this large is not believed about its bound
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
SENSITIVE_OBJECTIVE = 1e-2  # an estimated error past this share of the objective gets a warning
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
CENTER_FREEDOM = 3.0  # how far auto may move the center of an assumed range to save a cone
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

# Shares of the gap.
ERROR_SHARE = 0.9  # for the worst error of an outer model's tangents; the typical one is two thirds of that
TREE_SHARE = 0.2  # for the solver's own gap on that model
ONCE_SHARE = 0.9  # for the solver's own gap on a model that is solved once
TRUST_SHARE = 0.1  # the most that a conic answer's residuals may move its value
CONIC_GAP = 1e-8  # no answer is held to a smaller gap than this
FINEST_GRID_GAP = 1e-5  # below this, cuts at solved points close the gap, not finer grids
LEAST_PROGRESS = 1e-2  # a round that closes less of the open gap is idle

# Cuts.
SAME_CUT = 1e-7  # touching points closer than this are one cut
FINEST_STEP = 1e-3  # between tangents that are placed in advance
STEEPEST_TANGENT = 15.0  # solvers take a reduced cost below about exp(-16) for 0, and give false bounds
SMALLEST_SLOPE = 1e-4  # of an SOC cut
TIGHT_CONE = 1e-6  # a cone with less slack in z/y binds
CUT_VIOLATION = 1e-8  # a cone that is violated by less gets no cut
LAZY_VIOLATION = 3e-6  # clear of SOLVER_TOLERANCE, or a solver would offer the same point forever
STALL_TOLERANCE = 1e-8  # asked of a solver once cuts have stalled

# Scaling, rays and heuristics.
LARGEST_INTEGER = 1e9  # past this, rounding error hides whether a value is whole
FAR_FROM_ONE = 1e3  # a column whose value is off by more is rescaled
FACE_SHIFT = 1e-9  # keeps y positive in a solver's nonlinear rows
RAY_NOISE = 1e-7  # smaller entries of a ray in the unit box are 0
RAY_FEASIBILITY = 1e-8  # a ray's largest violation, relative to the terms of each row
RAY_DESCENT = 1e-5  # its least gain, relative to the objective's terms
IDLE_SWITCH = 1e-5  # a switch that is needed less than this share of the most needed is off
