"""What the writers share: names, comments, and the objective's constant."""

import textwrap
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from expcc.errors import printable
from expcc.formats.bulk import Words, chained, joined, numbered, words
from expcc.formats.names import legend, spellings
from expcc.model import Indices, Model


def variable_names(model: Model, dialect: str) -> Words:
    """The names in "mps" or "lp", each followed by a space: the user's variables, then the helpers."""
    if model.names is None:
        own, helper = numbered("x", model.original), "h"
    else:
        spelled = spellings(model)
        own, helper = joined(words(getattr(spelled, dialect)), " "), spelled.helper
    return chained(own, numbered(helper, model.width - model.original))


def legend_of(model: Model, dialect: str, mark: str) -> bytes:
    """The way back to the user's names. CBF has no names, so its variables count as x0, x1, ..."""
    if model.names is None:
        return b""
    named = replace(model, names=None) if dialect == "cbf" else model
    return comments(legend(model, spellings(named).lp if dialect == "lp" else spellings(named).mps), mark)


def comments(lines: Iterable[str], mark: str) -> bytes:
    wrapped = (part for line in lines for part in textwrap.wrap(printable(line), 100))
    return "".join(f"{mark} {line}\n" for line in wrapped).encode("ascii", "backslashreplace")


def first_of_each(owner: Indices) -> NDArray[np.bool_]:
    return np.diff(owner, prepend=-1) != 0


def constant_as_cost(model: Model) -> Model:
    """The objective's constant as the cost of a helper that is fixed at 1, which all readers take alike."""
    grown, _ = model.with_helpers(np.ones(1), np.ones(1))
    return replace(grown, cost=np.append(model.cost, model.offset), offset=0.0)
