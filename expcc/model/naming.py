"""Where a constraint stands in the user's input, for a message."""

from expcc.errors import printable
from expcc.model.program import Model


def place_of(model: Model, kind: str, index: int) -> str:
    """`kind` is bound, integer, constraint, row, or the label of a kind of cone."""
    if kind in ("bound", "integer"):
        return model.name_of(index)
    if kind == "constraint" and model.expressions:
        return model.expressions.describe(index)
    if kind == "row":
        return row_name(model, index if model.origins is None else int(model.origins.rows[index]))
    which = [cones.label for cones in model.cones].index(kind)
    if index >= len(cones := model.cones[which]):
        return "a power cone"
    if model.expressions:
        return f"EXP cone {index} (from {model.expressions.describe(model.expressions.source_of(index))})"
    if model.origins is None:
        return f"{kind.upper()} cone {index}"
    start = int(model.origins.entries[which][cones.starts[index]])
    source = row_name(model, start) if start >= 0 else model.name_of(-1 - start)
    return f"{kind.upper()} cone {index} (from {source})"


def row_name(model: Model, row: int) -> str:
    return printable(model.row_names[row]) if model.row_names and model.row_names[row] else f"row {row}"
