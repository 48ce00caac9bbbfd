"""Records in prefix notation to trees, all at once and with no recursion."""

from dataclasses import dataclass

import numpy as np

from expcc.formats.nl import operators as op
from expcc.formats.nl.records import NO_KEY, Records
from expcc.model import Indices, Vector, runs

_UNKNOWN, _COUNTED = -1, -2
_ARITY = np.full(op.LIMIT, _UNKNOWN)
for _arity, _table in ((1, op.UNARY), (2, op.BINARY), (3, op.TERNARY), (_COUNTED, op.COUNTED)):
    _ARITY[list(_table)] = _arity


@dataclass(frozen=True)
class Trees:
    """The items of many expressions, in the file's order: a parent comes before its operands."""

    record: Indices
    tree: Indices
    code: Indices
    value: Vector  # of a number; or the index of a variable or of an imported function
    arity: Indices
    roots: Indices
    operands: Indices  # those of the first item, then of the second, and so on


def parse_trees(records: Records, starts: Indices, ends: Indices, variables: int) -> Trees:
    """A tree for each start. The records from there to its end must be exactly one expression."""
    records.require(ends, ends > starts, "expected an expression")
    tree, place = runs(ends - starts)
    record = starts[tree] + place
    is_item = records.keys[record] != NO_KEY
    counts, record, tree = record[~is_item], record[is_item], tree[is_item]
    code, value, arity = _items(records, record, counts, variables)

    # `owed` is the number of operands that are still missing when an item is read.
    is_root, change = np.diff(tree, prepend=-1) > 0, arity - 1
    roots = np.flatnonzero(is_root)
    before = np.cumsum(change) - change
    owed = 1 + before - before[roots][np.cumsum(is_root) - 1]
    records.require(record, owed > 0, "the expression before this is complete; expected a segment")
    last = np.append(roots, len(code))[1:] - 1
    records.require(ends, (owed + change)[last] == 0, "the expression before this lacks an operand")

    # On a stack of owed operands, each level is opened and filled in turn. So the k-th opening of a
    # level is filled by the k-th item that is read at it, and two stable sorts pair them all.
    parent, position = runs(arity)
    fillers = np.flatnonzero(~is_root)
    operands = np.empty(len(parent), dtype=np.int64)
    opened = (owed + change)[parent] - position
    operands[np.argsort(opened, kind="stable")] = fillers[np.argsort(owed[fillers], kind="stable")]
    return Trees(record, tree, code, value, arity, roots, operands)


def _items(
    records: Records, record: Indices, counts: Indices, variables: int
) -> tuple[Indices, Vector, Indices]:
    """Each item's code, value and number of operands. `counts` are the records with no key."""
    keys = records.keys[record]
    is_number, is_call, is_text = records.having("nsl")[record], keys == ord("f"), keys == ord("h")
    is_variable, is_operator = keys == ord("v"), keys == ord("o")
    is_known = is_number | is_call | is_text | is_variable | is_operator
    records.require(record, is_known, "expected a segment, an operator, a variable or a number")
    records.require(
        record, records.lengths(record) == 1 + is_call - is_text.astype(int), "expected one number"
    )
    code = np.select([is_number, is_variable, is_text], [op.NUMBER, op.VARIABLE, op.TEXT], op.CALL)
    value, arity = np.zeros(len(record)), np.zeros(len(record), dtype=np.int64)
    value[is_number | is_call] = records.values(record[is_number | is_call], 0)
    value[is_variable] = records.indices(record[is_variable], 0, variables, "a variable")
    code[is_operator] = records.indices(record[is_operator], 0, len(_ARITY), "an operator")
    arity[is_operator] = _ARITY[code[is_operator]]
    arity[is_call] = records.indices(record[is_call], 1, len(records), "a count")
    records.require(record, arity != _UNKNOWN, "this operator is not in the format")

    is_counted = arity == _COUNTED
    expected = record[is_counted] + 1
    records.require(expected, np.isin(expected, counts), "expected the number of operands")
    records.require(counts, np.isin(counts, expected), "expected an operator, a variable or a number")
    records.require(counts, records.lengths(counts) == 1, "expected the number of operands")
    count = records.indices(counts, 0, len(records), "a count")
    records.require(counts, (count > 0) | (code[is_counted] == op.SUM), "expected at least one operand")
    # n slopes come with n - 1 breakpoints and the variable.
    arity[is_counted] = count * np.where(code[is_counted] == op.PIECEWISE, 2, 1)
    return code, value, arity
