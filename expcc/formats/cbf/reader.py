"""CBF to Model: what the items mean, and whether they agree with each other."""

import math
import re
from dataclasses import replace

import numpy as np
from scipy import sparse

from expcc.errors import LimitError, bad_line
from expcc.formats.cbf import matrices
from expcc.formats.cbf.outline import Item, parse_outline
from expcc.formats.cbf.tables import Table
from expcc.formats.parsing import distinct
from expcc.model import Affine, Indices, Model, Vector, runs
from expcc.model.conic import CONE_NAMES, DUAL_POW, POW, PSD, Blocks, assemble

Groups = tuple[Indices, Vector]  # where each group of weights starts, and the numbers of the whole item

_KINDS = {f"@k:{name}" if kind >= POW else name: kind for kind, name in enumerate(CONE_NAMES) if kind != PSD}
_MEANS = {"GMEANABS": POW, "GMEANABS*": DUAL_POW}  # with equal weights on all entries but the last
_KINDS |= _MEANS
_EQUAL_WEIGHTS = -1  # in place of a group
_GROUP = re.compile(r"@([0-9]{1,18}):")
_FIELDS = {
    "INT": ("variable",),
    "OBJACOORD": ("variable", "value"),
    "BCOORD": ("row", "value"),
    "ACOORD": ("row", "variable", "value"),
}


def parse_cbf(text: bytearray, name: str, max_size: int) -> Model:
    """The model of the file `name`. An item that the file lacks is read as an empty one."""
    items = parse_outline(text, name)
    offset = _check_scalars(items, name)
    empty = {
        keyword: Item(keyword)
        for keyword in ("POWCONES", "POW*CONES", "VAR", "CON", *_FIELDS, *matrices.ITEMS)
    }
    tables = {keyword: Table(name, text, item) for keyword, item in (empty | items).items()}
    groups = {kind: _weight_groups(tables[f"{CONE_NAMES[kind]}CONES"]) for kind in (POW, DUAL_POW)}
    variables, constraints = (_blocks(tables[keyword], groups, max_size) for keyword in ("VAR", "CON"))
    sizes = {"variable": int(variables.sizes.sum()), "row": int(constraints.sizes.sum())}
    entries = {keyword: tables[keyword].coordinates(fields, sizes) for keyword, fields in _FIELDS.items()}

    def dense(keyword: str, size: int) -> Vector:
        (where,), values = entries[keyword]
        vector = np.zeros(size)
        vector[where] = values
        return vector

    where, values = entries.pop("ACOORD")
    matrix = _matrix(where[0], where[1], values, (sizes["row"], sizes["variable"]))
    if matrix.nnz < len(values):
        tables["ACOORD"].refuse_repeats(where[0].astype(np.int64) * sizes["variable"] + where[1])
    cost, body = dense("OBJACOORD", sizes["variable"]), Affine(matrix, dense("BCOORD", sizes["row"]))
    added = matrices.read_matrices(tables, cost, body, max_size)
    del where, values, tables, text  # the text and the coordinates are most of the memory
    model = assemble(
        (added.cost, offset, items["OBJSENSE"].header[0].upper() == "MAX"),
        entries["INT"][0][0],
        variables.with_matrices(added.variables),
        constraints.with_matrices(added.inequalities),
        added.body,
    )
    model = added.named(model)
    if change := items.get("CHANGE"):
        note = f"CHANGE on line {change.line} starts a further instance; only the first was read"
        return replace(model, notes=(*model.notes, note))
    return model


def _check_scalars(items: dict[str, Item], name: str) -> float:
    """Check the items that have no body to read, and return the objective's constant."""
    for keyword in ("VER", "OBJSENSE", "PSDVAR" if "PSDVAR" in items else "VAR"):
        if keyword not in items:
            line = max((item.header_line for item in items.values()), default=1)
            cause = f"the file has no {keyword} item" if items else "the file is empty"
            raise bad_line(name, line, f"{cause}; expected CBF with at least VER, OBJSENSE and VAR")
    version = items["VER"]
    if not 1 <= int(version.header[0]) <= 4:
        raise bad_line(name, version.header_line, "expected a CBF version from 1 to 4", version.header[0])
    constant = items.get("OBJBCOORD")
    if constant and not math.isfinite(float(constant.header[0])):
        raise bad_line(name, constant.header_line, "expected a finite number", constant.header[0])
    return float(constant.header[0]) if constant else 0.0


def _weight_groups(table: Table) -> Groups:
    """The groups of POWCONES or POW*CONES: each is a count, then that many weights."""
    count, total = map(int, table.item.header)
    values, starts = table.read(("value",), count + total)["value"], [0]
    for left in reversed(range(count)):  # only its count says where the next group starts
        size, room = values[starts[-1]], len(values) - starts[-1] - 1 - 2 * left
        if not (1 <= size <= room and size % 1 == 0 and (left or size == room)):
            wanted = f"from 1 to {room}" if left else room
            raise table.error(starts[-1], f"expected the number of weights in a group, here {wanted}")
        starts.append(starts[-1] + 1 + int(size))
    is_spare = np.arange(len(values)) >= starts[-1]
    table.refuse(is_spare, f"{table.item.keyword} announces no group for this weight")
    table.refuse(~(np.isfinite(values) & (values > 0)), "expected a positive, finite weight")
    return np.array(starts), values


def _weights(
    table: Table, kinds: Indices, sizes: Indices, numbers: Indices, groups: dict[int, Groups]
) -> tuple[Indices, Vector]:
    """How many weights each power cone has, and all of them, from the groups that they name."""
    first, counts, values = np.zeros(len(kinds), dtype=int), np.zeros(len(kinds), dtype=int), np.ones(1)
    is_mean = numbers == _EQUAL_WEIGHTS
    counts[is_mean] = sizes[is_mean] - 1
    for kind, (starts, weights) in groups.items():
        chosen, keyword = (kinds == kind) & ~is_mean, f"{CONE_NAMES[kind]}CONES"
        known = f"groups 0 to {len(starts) - 2}" if len(starts) > 1 else "no group"
        cause = f"expected a group of weights from {keyword}, which has {known}"
        table.refuse(chosen & (numbers >= len(starts) - 1), cause)
        first[chosen] = len(values) + starts[numbers[chosen]] + 1
        counts[chosen] = np.diff(starts)[numbers[chosen]] - 1
        values = np.append(values, weights)
    owner, place = runs(counts)
    return counts[kinds >= POW], values[np.where(is_mean[owner], 0, first[owner] + place)]


def _kind_and_group(name: str) -> tuple[int, int]:
    """A cone's kind, or -1 if it is unknown; and its group of weights, or 0 if it has none."""
    group = _GROUP.match(name)
    spelled = "@k:" + name[group.end() :].upper() if group else name.upper()
    return _KINDS.get(spelled, -1), int(group[1]) if group else _EQUAL_WEIGHTS * (spelled in _MEANS)


def _blocks(table: Table, groups: dict[int, Groups], max_size: int) -> Blocks:
    item, header = table.item, " ".join(table.item.header)
    total, count = map(int, item.header)
    if total > max_size:
        cause = f"{item.keyword} announces {total:,} entries, past the limit of {max_size:,}"
        error = bad_line(table.name, item.header_line, f"{cause}; raise it with --max-size", header)
        raise LimitError(*error.args)
    frame = table.read(("cone", "size"), count)
    names, which = distinct(frame["cone"])
    kinds, numbers = np.array([_kind_and_group(name) for name in names], dtype=int).reshape(-1, 2)[which].T
    table.refuse(kinds < 0, f"this cone is not supported; expected one of {', '.join(_KINDS)}")
    sizes, is_mean = frame["size"], numbers == _EQUAL_WEIGHTS
    is_misfit = (sizes < 2) | (np.cumsum(sizes * is_mean, dtype=float) > total)
    table.refuse(is_mean & is_misfit, f"expected a size of at least 2, within the {total} of the header")
    blocks = Blocks(kinds.astype(np.int8), sizes, *_weights(table, kinds, sizes, numbers, groups))
    if misfit := blocks.first_misfit():
        raise table.error(*misfit)
    if (found := blocks.sizes.sum(dtype=float)) != total:
        cause = f"the cone sizes of {item.keyword} add up to {found:.0f}; expected the {total} of its header"
        raise bad_line(table.name, item.header_line, cause, header)
    return blocks


def _matrix(rows: Indices, columns: Indices, values: Vector, shape: tuple[int, int]) -> sparse.csr_array:
    """The matrix of these entries. If they come in order, as most programs write them, none is moved."""
    if len(values) < 2**31 and (rows[1:] >= rows[:-1]).all():
        starts = np.searchsorted(rows, np.arange(shape[0] + 1, dtype=rows.dtype)).astype(rows.dtype)
        matrix = sparse.csr_array((values, columns, starts), shape=shape)
        if matrix.has_canonical_format:
            return matrix
    return sparse.csr_array((values, (rows, columns)), shape=shape)
