"""From CVXPY's conic data to a model that has the user's sense, names, bounds, integers and values.

CVXPY hands a solver `min c x` with b - Ax in the cones, and keeps back what it changed on the way there: it
negates a maximisation, takes logarithms of a geometric program, and drops that program's integers. Those
facts are read from the user's problem.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import cvxpy
import numpy as np
from cvxpy import settings
from cvxpy.reductions.matrix_stuffing import extract_mip_idx
from scipy import sparse

from expcc.analysis.bounds import propagate
from expcc.analysis.units import Units, variable_sizes
from expcc.cones.semidefinite import triangle
from expcc.cvxpy.callers import Source
from expcc.errors import UsageError
from expcc.model import Affine, Indices, Mask, Model, Vector
from expcc.model.conic import build
from expcc.runtime.arrays import marked

_FAR = 2.0**8  # a natural unit, or its inverse


@dataclass(frozen=True, eq=False)
class Form:
    """The model's columns are CVXPY's. In a geometric program they are logarithms."""

    model: Model
    rows: sparse.csr_array  # the model's rows, as sums of CVXPY's
    values: Vector  # the user's variables' values, not their logarithms; nan where there is none
    whole: dict[int, str]  # a geometric program's integers: each one's column and name
    is_helper: Mask  # the columns that CVXPY added
    units: Vector  # CVXPY's columns are the model's times these


def conic_form(data: dict[str, Any], source: Source) -> Form:
    program, dims = data[settings.PARAM_PROB], data[settings.DIMS]
    width, starts = program.x.size, program.var_id_to_col
    lower, upper, integer = np.full(width, -np.inf), np.full(width, np.inf), np.zeros(width, dtype=bool)
    stated = set(_renamed(source, list(_variable_ids(source.problem))))
    for variable in program.variables:
        place = slice(starts[variable.id], starts[variable.id] + variable.size)
        lower[place], upper[place], integer[place] = _domain(variable, variable.id in stated)

    names, values = np.full(width, "", dtype=object), np.full(width, np.nan)
    whole: dict[int, str] = {}
    for variable, name, columns, entries in _parts(source, program):
        if entries is None:
            names[columns] = [f"{name}[{k}]" for k in range(len(columns))]
            continue
        names[columns] = _entry_names(name, variable.shape, entries)
        if variable.is_real() and (value := _value(variable)) is not None:
            values[columns] = value[entries]
        if source.gp:
            low, high, is_whole = _domain(variable)
            low, high, is_integer = low[entries], high[entries], is_whole[entries]
            with np.errstate(divide="ignore"):
                lower[columns], upper[columns] = np.log(np.maximum(low, 0.0)), np.log(high)
            whole |= zip(columns[is_integer].tolist(), names[columns[is_integer]], strict=True)
            names[columns] = "log(" + names[columns] + ")"
    is_own = names == ""
    names[is_own] = [f"aux[{k}]" for k in range(is_own.sum())]

    # Of the inequalities, x <= inf says nothing and x <= -inf is 0 >= 1.
    b, is_inequality = np.array(data[settings.B]), np.zeros(len(data[settings.B]), dtype=bool)
    is_inequality[dims.zero : dims.zero + dims.nonneg] = True
    is_kept, is_false = ~(is_inequality & (b == np.inf)), is_inequality & (b == -np.inf)
    own, mirrored = _with_triangles(program, is_kept)
    mean = ((Affine.variables(own) + Affine.variables(mirrored)) * 0.5).wide(len(b))
    sign = -1.0 if isinstance(source.problem.objective, cvxpy.Maximize) else 1.0
    model = build(
        sign * data[settings.C] + 0.0,
        mean @ sparse.diags_array(is_false - 1.0) @ data[settings.A],
        mean @ np.where(is_false, -1.0, b),
        [
            ("L=", dims.zero),
            ("L+", (is_inequality & is_kept).sum()),
            *(("Q", size) for size in dims.soc),
            *(("PSD", size) for size in triangle(np.array(dims.psd, dtype=int))),
            *[("EXP", 3)] * dims.exp,
            *(("POW", 3, [alpha, 1 - alpha]) for alpha in np.ravel(dims.p3d)),
        ],
        integers=integer,
        lower=lower,
        upper=upper,
        constant=sign * float(np.ravel(data[settings.OFFSET])[0]) + 0.0,
        maximize=sign < 0,
    )
    assert model.origins
    rows, row_names = replace(model.rows, sources=model.origins.rows), _row_names(source, program, len(b))
    model = replace(model, names=names, rows=rows, row_names=row_names[own].tolist())
    units = _helper_units(model, is_own)
    model = model.with_bodies(
        lambda body: body.in_units(units), cost=model.cost * units, lower=lower / units, upper=upper / units
    )
    return Form(model, mean, values, whole, is_own, units)


def _helper_units(model: Model, is_helper: Mask) -> Vector:
    """The natural unit of each helper in a matrix that has no cost, if that is far from 1.

    Those of `log_det` are as large as a variance, and a solver would have to carry them in that size.
    """
    is_in = (
        is_helper & (model.cost == 0) & marked(model.psd.body.matrix.indices, model.width) & ~model.integer
    )
    if not is_in.any() or (box := propagate(model)).is_empty:
        return np.ones(model.width)
    sizes = Units.of(model, variable_sizes(model, box)).columns
    return np.where(is_in & (np.maximum(sizes, 1 / sizes) >= _FAR), sizes, 1.0)


def _with_triangles(program: Any, is_kept: Mask) -> tuple[Indices, Indices]:
    """The kept rows, with a lower triangle for each matrix; and the same rows with the matrices transposed.

    CVXPY lists all entries, column by column, and it is a matrix's symmetric part that is semidefinite.
    """
    parts, done, start = list[Indices](), 0, 0
    for constraint in program.constraints:
        if isinstance(constraint, cvxpy.PSD):
            order, before = constraint.args[0].shape[-1], done + np.flatnonzero(is_kept[done:start])
            places = start + np.arange(constraint.size).reshape(-1, order, order, order="F")
            (i, j), done = np.tril_indices(order), start + constraint.size
            parts += [np.tile(before, (2, 1)), np.array([places[:, i, j].ravel(), places[:, j, i].ravel()])]
        start += constraint.size
    own, mirrored = np.hstack([*parts, np.tile(done + np.flatnonzero(is_kept[done:]), (2, 1))])
    return own, mirrored


def _row_names(source: Source, program: Any, count: int) -> Any:
    """For each row, its constraint's label or place, with the entry; nothing for the rows of an atom."""
    stated = {each.id: (place, each) for place, each in enumerate(source.problem.constraints)}
    names, start = np.full(count, "", dtype=object), 0
    for constraint in program.constraints:
        start, rows = start + constraint.size, slice(start, start + constraint.size)
        if constraint.id in stated:
            place, own = stated[constraint.id]
            name = own.label or f"constraints[{place}]"
            is_entrywise = isinstance(constraint, cvxpy.Zero | cvxpy.NonNeg) and own.size == constraint.size
            names[rows] = _entry_names(name, own.shape, np.arange(own.size)) if is_entrywise else name
    return names


def _domain(variable: Any, is_users: bool = True) -> tuple[Vector, Vector, Mask]:
    """The bounds and the integrality of each entry, column by column.

    They are read from the variable, since the bounds in CVXPY's data can lack some: those of a variable that
    has a sign too, once any bound is a parameter. Those on CVXPY's own helpers are left out, should it derive
    any in spite of `Expcc.BOUNDED_VARIABLES`, since they can be false: for free x and y, the square of
    3 ([1, -1] @ [x, y]) gets the bounds 0 and 0.
    """
    lower, upper = (
        _flat(getattr(bound, "value", bound), variable.shape)
        for bound in (is_users and variable.attributes["bounds"]) or (-np.inf, np.inf)
    )
    is_boolean, is_integer = (
        np.isin(np.arange(variable.size), indices) for indices in extract_mip_idx([variable])
    )
    is_nonnegative = is_boolean | variable.attributes["nonneg"] | variable.attributes["pos"]
    is_nonpositive = variable.attributes["nonpos"] or variable.attributes["neg"]
    return (
        np.maximum(lower, np.where(is_nonnegative, 0.0, -np.inf)),
        np.minimum(upper, 0.0 if is_nonpositive else np.where(is_boolean, 1.0, np.inf)),
        is_boolean | is_integer,
    )


def _flat(array: Any, shape: tuple[int, ...]) -> Vector:
    dense = array.toarray() if sparse.issparse(array) else array
    return np.broadcast_to(np.asarray(dense, dtype=float), shape).ravel(order="F")


def _value(variable: Any) -> Vector | None:
    value = variable.value_sparse if variable.attributes["sparsity"] else variable.value
    return None if value is None else _flat(value, variable.shape)


def _parts(source: Source, program: Any) -> Iterator[tuple[Any, str, Indices, Indices | None]]:
    """Each user's variable with its name, its columns, and the entry that each of those holds, if known.

    A complex variable has two parts. A variable with no name is called by its place in the problem, since
    CVXPY's own name for it differs from run to run.
    """
    for place, variable in enumerate(source.problem.variables()):
        name = f"var{place}" if variable.name() == f"{settings.VAR_PREFIX}{variable.id}" else variable.name()
        ids, entries = _renamed(source, [variable.id]), _free_entries(variable)
        parts = [""] if variable.is_real() else [".imag"] if variable.is_imag() else [".real", ".imag"]
        for part, number in zip(parts, ids, strict=False):
            if number in program.var_id_to_col:
                columns = program.var_id_to_col[number] + np.arange(program.id_to_var[number].size)
                held = np.arange(variable.size) if len(columns) == variable.size and source.gp else entries
                yield variable, name + part, columns, held if len(held) == len(columns) else None
            elif source.gp and variable.size:
                raise UsageError(f"cannot find the variable {name} in CVXPY {cvxpy.__version__}'s conic form")


def _renamed(source: Source, ids: list[int]) -> list[int]:
    """What the reductions made of these variables."""
    for reduction in source.reductions:
        renaming = reduction.var_id_map
        ids = [new for old in ids for new in renaming.get(old, [old])]
    return ids


def _variable_ids(problem: Any) -> set[int]:
    """The ids of the user's variables, with those in a partial optimisation, which `variables()` hides."""
    ids, seen, pending = set(), set(), [problem]
    while pending:
        node = pending.pop()
        if isinstance(node, cvxpy.Variable):
            ids.add(node.id)
        elif isinstance(node, list):
            pending += node
        elif id(node) not in seen:
            seen.add(id(node))
            pending += getattr(node, "args", ())
    return ids


def _free_entries(variable: Any) -> Indices:
    """The entries that CVXPY gives columns to, in its order."""
    attributes, entries = variable.attributes, np.arange(variable.size).reshape(variable.shape, order="F")
    if any(attributes[name] for name in ("symmetric", "hermitian", "PSD", "NSD")):
        return entries[(..., *np.triu_indices(variable.shape[-1]))].ravel(order="F")
    if attributes["diag"]:
        return entries.diagonal()
    return entries[tuple(variable.sparse_idx)] if attributes["sparsity"] else entries.ravel(order="F")


def _entry_names(name: str, shape: tuple[int, ...], entries: Indices) -> list[str]:
    if not shape:
        return [name]
    indices = np.column_stack(np.unravel_index(entries, shape, order="F")).tolist()
    return [f"{name}[{','.join(map(str, index))}]" for index in indices]
