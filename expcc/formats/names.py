"""The names of variables and rows in files.

A model without names has x0, x1, ..., and helpers are h0, h1, .... A user's name is kept where all
solvers read it, and is otherwise respelled:

    user's        MPS and solution files    LP
    flow[a,2]     flow[a,2]                 flow(a,2)
    net cost      net_cost                  net_cost
    end           end                       _end

The spelling depends on the model alone, so a solution file is matched by spelling the names again. No
spelling of one variable equals any spelling of another: where it would, `~` and the index are added.
"""

import re
import unicodedata
from collections import Counter
from typing import Literal, NamedTuple

import numpy as np

from expcc.formats.bulk import Words, chained, joined, numbered, taken, words
from expcc.model import Indices, Model

Dialect = Literal["mps", "lp"]

_LONGEST = 64  # CBC drops all names of an LP file if one passes 100 bytes
_NOT_IN_MPS = re.compile(r"""[^\w\n()\[\]{},.;@%!?/|=+^*-]""", re.ASCII)  # `#`, `$` and quotes have meanings
_NOT_IN_LP = re.compile(r"[^\w\n(),.~]", re.ASCII)
_BRACKETS = str.maketrans("[]{}", "()()")
# The starts of the names that get a leading `_`: keywords, and what could be a number or a comment.
_MPS_WORDS = (
    "name|objsense|objname|rows|columns|rhs|bnd|ranges|bounds|sos|endata|marker|csection|"
    "q[a-z]*(?:matrix|section)"
)
_LP_WORDS = (
    r"m(?:in|ax)(?:imi[sz]e|imum)?|subject|such|st\.?|s\.t\.?|bounds?|ranges?|free|gen(?:erals?|s)?|"
    r"int(?:egers?|s)?|bin(?:ary|aries|s)?|semi(?:s|continuous)?|s\.[ci]\.?|p\.i\.?|sos[12]?|lazy|user|partials?|"
    r"pwl(?:obj)?|gencons|g\.c\.|cones|scenario|subjectto|suchthat"
)
_MISREAD_IN_MPS = re.compile(rf"(?im)^(?=[^a-z_]|(?:{_MPS_WORDS})$|\Z)")
_MISREAD_IN_LP = re.compile(rf"(?im)^(?=e|inf|nan|(?:{_LP_WORDS})$)")
_OWN_ROWS = re.compile(r"(?im)^(?=(?:obj|[rq]\d+)$)")


class Spellings(NamedTuple):
    """The original variables' names in each dialect, and what the helpers' names start with."""

    mps: list[str]
    lp: list[str]
    helper: str


def spellings(model: Model) -> Spellings:
    if model.names is None or not model.original:
        plain = [f"x{j}" for j in range(model.original)]
        return Spellings(plain, plain, "h")
    given, helper = _given(model), "h"
    mps, lp = _respelled(given)
    while re.search(rf"(?im)^{helper}\d+$", lp):
        helper += "_"
    return Spellings(*_distinct(given, mps.split("\n"), lp.split("\n")), helper)


def _respelled(given: list[str]) -> tuple[str, str]:
    """The names for MPS and for LP, each on a line."""
    mps = _MISREAD_IN_MPS.sub("_", _NOT_IN_MPS.sub("_", _ascii("\n".join(given))))
    mps = re.sub(rf"(?m)^(.{{{_LONGEST}}}).+", r"\1", mps)
    return mps, _MISREAD_IN_LP.sub("_", _NOT_IN_LP.sub("_", mps.translate(_BRACKETS)))


def row_names(model: Model, dialect: Dialect, *ends: str) -> list[Words]:
    """With each ending: the user's name for each row that states a constraint, and else r0, r1, ..."""
    count, (rows, _, spelled) = len(model.rows), _named_rows(model, dialect)
    plain = [numbered("r", count, end) for end in ends]
    if not len(rows):
        return plain
    at, own = np.arange(count), words(spelled)
    at[rows] = count + np.arange(len(rows))
    return [taken(chained(each, joined(own, end)), at) for each, end in zip(plain, ends, strict=True)]


def _named_rows(model: Model, dialect: Dialect) -> tuple[Indices, list[str], list[str]]:
    """The rows that have a name of the user's, those names, and their spellings."""
    if not model.row_names or model.rows.sources is None:
        return np.zeros(0, dtype=int), [], []
    names = np.array([*model.row_names, ""], dtype=object)[model.rows.sources]
    rows = np.flatnonzero(names != "")
    given = [name.replace("\n", " ") for name in names[rows]]
    mps, lp = (_OWN_ROWS.sub("_", text).split("\n") for text in _respelled(given))
    return rows, given, _distinct(given, mps, lp)[dialect == "lp"] if given else []


def variable_names(model: Model, dialect: Dialect) -> Words:
    """The names of the user's variables and then of the helpers, each followed by a space."""
    if model.names is None:
        own, helper = numbered("x", model.original), "h"
    else:
        spelled = spellings(model)
        own, helper = joined(words(getattr(spelled, dialect)), " "), spelled.helper
    return chained(own, numbered(helper, model.width - model.original))


def legend(model: Model, dialect: Dialect | None) -> list[str]:
    """Lines that lead back from a file's names to the user's, where more than brackets changed.

    In a format without names, and so without a dialect, the variables count as x0, x1, ...
    """
    pairs: list[tuple[str, str]] = []
    if model.names is not None:
        written = getattr(spellings(model), dialect) if dialect else map("x{}".format, range(model.original))
        pairs += zip(written, _given(model), strict=True)
    if dialect:
        _, stated, spelled = _named_rows(model, dialect)
        pairs += zip(spelled, stated, strict=True)
    return [f"{name} is {given}" for name, given in pairs if name not in (given, given.translate(_BRACKETS))]


def _given(model: Model) -> list[str]:
    assert model.names is not None
    return [str(name).replace("\n", " ") for name in model.names.tolist()]


def _ascii(text: str) -> str:
    """The text in ASCII: accents are dropped, Greek letters spelled out, and others given as code points."""

    def spell(match: re.Match[str]) -> str:
        letter = unicodedata.normalize("NFKD", match[0])[0]
        words = unicodedata.name(letter, "").split()
        if words[:1] == ["GREEK"]:
            return words[-1].lower() if letter.islower() else words[-1].title()
        return letter if letter.isascii() else f"u{ord(match[0]):04x}"

    return text if text.isascii() else re.sub(r"[^\x00-\x7f]", spell, text)


def _distinct(given: list[str], mps: list[str], lp: list[str]) -> tuple[list[str], list[str]]:
    """The spellings, with `~index` on those that clash. Any clash shows in LP, which respells the most."""
    if len(set(lp)) == len(lp):
        return mps, lp
    uses, repeats = Counter(lp), Counter(given)
    for j, name in enumerate(given):
        if uses[lp[j]] > 1:
            mps[j] += "" if mps[j] == name and repeats[name] == 1 else f"~{j}"
            lp[j] += "" if lp[j] == name and repeats[name] == 1 else f"~{j}"
    return mps, lp
