"""One approximation a file, as pure mathematics, and the registry of methods. It imports none of them."""

import math
from collections.abc import Mapping
from typing import NamedTuple

SIDES = ("outer", "inner", "nearest")
MOST_ROOTS = 40  # 2^-40 is far below what any solver reads as nonzero
MOST_TAYLOR_S = 33  # the largest for which the paper has positive weights


class Method(NamedTuple):
    """What a method's name stands for."""

    scheme: str | None  # "file:Class" in this folder; None for planes, which have no block
    parameters: Mapping[str, tuple[float, float]]  # the range of each one that it takes
    sides: tuple[str, ...]  # the first is the default
    centered: bool
    twin: str | None = None  # the method to use for a center, if this one takes none


_ANY, _ROOTS = (1, math.inf), (1, MOST_ROOTS)
_TAYLOR = {"N": (0, MOST_ROOTS), "s": (1, MOST_TAYLOR_S)}
_GAUSS = ("nearest", "outer", "inner")
METHODS = {
    "auto": Method("quadrature:Quadrature", {}, SIDES, True),
    "log": Method("quadrature:Quadrature", {"N": _ANY, "a": (0, math.inf)}, _GAUSS, False, "log-scale"),
    "log-root": Method("quadrature:Quadrature", {"N": _ANY, "s": _ROOTS}, _GAUSS, False),
    "log-scale": Method("quadrature:Quadrature", {"N": _ANY}, _GAUSS, True),
    "tower": Method("tower:Tower", {"N": _ROOTS}, ("outer",), False, "tower-shift"),
    "tower-shift": Method("tower:Tower", {"N": _ROOTS}, ("outer",), True),
    "taylor": Method("taylor:Taylor", _TAYLOR, ("nearest",), False, "taylor-shift"),
    "taylor-shift": Method("taylor:Taylor", _TAYLOR, ("nearest",), True),
    "tangent": Method(None, {"N": _ANY}, SIDES, True),
}
