"""Pictures: what the methods get wrong and cost, and how a solve went."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import PurePath
from typing import Any

import numpy as np

from expcc.compiler.plan import Plan, make_plan
from expcc.compiler.requirements import Requirements
from expcc.errors import LimitError, UsageError, printable, require
from expcc.formats.sink import open_output
from expcc.model import Vector
from expcc.options import Options
from expcc.results import SolveResult
from expcc.schemes import METHODS

_ACCURACIES = np.logspace(-1, -7, 25)
_SAMPLES, _LEAST_ERROR = 2001, 1e-10  # points on a curve, and the foot of its axis
_MARGIN = 0.25  # the share of the range that is shown beyond each end
_BEHIND = {"linewidth": 0.7, "alpha": 0.45, "zorder": 1}  # for the many teeth of tangents
_STYLES = ("-", "--", "-.", ":")


def picture_format(path: str) -> str:
    """The suffix, png or svg. This also makes sure, before any work, that a picture can be drawn."""
    suffix = PurePath(path).suffix.lower()[1:]
    if suffix not in ("png", "svg"):
        raise UsageError(f"cannot tell the format of {printable(path)}: end it in .png or .svg")
    require("matplotlib", "plot")
    return suffix


def plot_methods(path: str, methods: Sequence[Options], kinds: Sequence[str]) -> None:
    """Draw a panel of each kind, "error" or "size". Each method's options have the range to draw."""
    with _picture(path, 5.5, len(kinds)) as panels:
        for axes, kind in zip(panels, kinds, strict=True):
            (_draw_errors if kind == "error" else _draw_sizes)(axes, methods)


def plot_progress(path: str, result: SolveResult) -> None:
    history = [*result.history, *(replace(step, seconds=result.seconds) for step in result.history[-1:])]
    seconds, last = [step.seconds for step in history], [-1] if history else None
    gap = "" if result.gap is None else f", gap {result.gap:.1e}"
    with _picture(path, 6.5, 1) as (axes,):
        for key, label in (("objective", "best verified value"), ("bound", "bound")):
            values = np.array([getattr(step, key) for step in history], dtype=float)
            axes.step(seconds, values, where="post", label=label, marker=".", markevery=last)
        axes.set(xlabel="seconds", ylabel="objective", title=result.status + gap, xlim=(0, None))
        axes.ticklabel_format(axis="y", useOffset=False)


def _plan(options: Options) -> Plan:
    """The plan for one cone that stays in the range, centered in its middle if the method allows."""
    assert options.range
    low, high = np.array(options.range, dtype=float)[:, None]
    centers = (low + high) / 2 * METHODS[options.method].centered
    return make_plan(Requirements.on_ranges(options, low, high, centers))


def _boundary(plan: Plan, w: Vector) -> Vector:
    """The largest z/y that the rows allow at log(x/y) = w."""
    if plan.groups:
        center = plan.groups[0].centers[0]
        return center + plan.groups[0].scheme.log(w - center)
    on_x, on_y, on_z = plan.planes.coefficients[plan.planes.coefficients[:, 2] < 0].T
    return ((np.exp(w)[:, None] * on_x + on_y) / -on_z).min(axis=1)


def _draw_errors(axes: Any, methods: Sequence[Options]) -> None:
    assert methods[0].range
    low, high = methods[0].range
    margin = _MARGIN * max(high - low, 1.0)
    w = np.linspace(low - 3 * margin, high + 3 * margin, _SAMPLES)
    for i, options in enumerate(methods):
        plan = _plan(options)
        ratio, (cones, rows, _) = _boundary(plan, w), plan.cost()
        size = f"{cones} cones" if cones else f"{rows} rows"
        label = f"{options.method}, {options.chosen_side}: {size}"
        style = _style(i) | ({} if cones else _BEHIND)
        axes.semilogy(ratio, np.maximum(abs(ratio - w), _LEAST_ERROR / 10), label=label, **style)
    axes.axvspan(low, high, color="0.92", zorder=0)
    axes.set(xlim=(low - margin, high + margin), ylim=(_LEAST_ERROR, 10), xlabel="z/y", ylabel="error in z/y")
    axes.set_title("Error of one cone (the range is shaded)")


def _draw_sizes(axes: Any, methods: Sequence[Options]) -> None:
    for i, options in enumerate(methods):
        sizes = np.full(len(_ACCURACIES), np.nan)
        for at, eps in enumerate(_ACCURACIES):
            with suppress(LimitError):
                cones, rows, _ = _plan(replace(options, N=None, eps=float(eps))).cost()
                sizes[at] = cones or rows
        axes.loglog(_ACCURACIES, sizes, label=f"{options.method}, {options.chosen_side}", **_style(i))
    axes.invert_xaxis()
    axes.yaxis.set_major_formatter("{x:g}")
    axes.set(xlabel="accuracy (--eps)", ylabel="second-order cones, or rows for tangent")
    axes.set_title("Size needed on z/y in {:g}:{:g}".format(*methods[0].range or ()))


def _style(index: int) -> dict[str, Any]:
    return {"color": f"C{index}", "linestyle": _STYLES[index % len(_STYLES)], "linewidth": 1.6}


@contextmanager
def _picture(path: str, width: float, count: int) -> Iterator[Any]:
    """Panels of this width to draw on. Each then gets its legend below it, and the file is written."""
    kind, size = picture_format(path), (width * count, 4.6)
    figure = require("matplotlib.figure", "plot").Figure(figsize=size, dpi=110, layout="constrained")
    yield figure.subplots(1, count, squeeze=False)[0]
    for axes in figure.axes:
        axes.grid(alpha=0.3)
        axes.legend(fontsize="small", loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=2, frameon=False)
    with open_output(path) as stream, require("matplotlib", "plot").rc_context({"svg.hashsalt": "expcc"}):
        figure.savefig(stream, format=kind, metadata={"Date" if kind == "svg" else "Software": None})
