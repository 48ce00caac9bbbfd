"""Records to a Problem: what each segment means, and whether the segments agree with the header."""

import numpy as np

from expcc.algebra.problem import Graph, Problem
from expcc.formats.nl import operators as op
from expcc.formats.nl.header import Header
from expcc.formats.nl.ordered_sets import OrderedSets, grouped
from expcc.formats.nl.ordering import integer_variables
from expcc.formats.nl.records import NO_KEY, Records
from expcc.formats.nl.records_to_trees import parse_trees
from expcc.formats.nl.trees_to_graph import Entries, build_graph
from expcc.model import Indices, Vector, runs

# Each segment's key, and how many numbers follow it.
_SEGMENTS = dict(zip("FSVCLOdxrbkJG", (3, 2, 3, 1, 1, 2, 1, 1, 0, 0, 1, 2, 2), strict=True))
_RANGE, _UPPER, _LOWER, _FREE, _EQUAL, _COMPLEMENTS = range(6)
_BOUND_LENGTHS = np.array([3, 2, 2, 1, 2, 3])


class _Segments:
    """Segments are found by their keys, and those of one kind are read together."""

    def __init__(self, records: Records, header: Header) -> None:
        self.records, self.header = records, header
        self.heads = np.flatnonzero(records.having("".join(_SEGMENTS)))
        if len(records) and self.heads[:1].tolist() != [0]:
            raise records.error(0, "expected a segment")
        self.keys, self.ends = records.keys[self.heads], np.append(self.heads, len(records))[1:]

    def find(self, key: str) -> tuple[Indices, Indices]:
        """The first record of each such segment, and the record after its last."""
        chosen = self.keys == ord(key)
        heads, count = self.heads[chosen], _SEGMENTS[key]
        cause = f"expected {count} number{'s' * (count != 1)} after {key}"
        self.records.require(heads, self.records.lengths(heads) == count, cause)
        if key.islower() and len(heads) > 1:
            raise self.records.error(int(heads[1]), "this segment is repeated")
        return heads, self.ends[chosen]

    def owners(self, key: str, limit: int, what: str, required: slice = slice(0)) -> Indices:
        """What each such segment is about. None may be repeated, and none of `required` missing."""
        heads, _ = self.find(key)
        owners = self.records.indices(heads, 0, limit, what)
        is_first = np.zeros(len(heads), dtype=bool)
        is_first[np.unique(owners, return_index=True)[1]] = True
        self.records.require(heads, is_first, "this segment is repeated")
        is_missing = np.zeros(limit, dtype=bool)
        is_missing[required], is_missing[owners] = True, False
        if is_missing.any():
            raise self.missing(f"the segment {key}{is_missing.argmax()}")
        return owners

    def missing(self, what: str) -> Exception:
        return self.records.error(len(self.records), f"the file ends without {what}; is it truncated?")

    def body(self, key: str, counts: Indices | int) -> tuple[Indices, Indices]:
        """The records of such segments, which must be `counts` lines of numbers; and each one's segment."""
        heads, ends = self.find(key)
        expected = heads + 1 + counts
        self.records.require(ends, ends >= expected, f"the {key} segment before this is too short")
        if key != "V":  # its expression follows
            cause = f"the {key} segment is complete; expected another"
            self.records.require(expected, ends == expected, cause)
        owner, place = runs(expected - heads - 1)
        which = heads[owner] + 1 + place
        self.records.require(which, self.records.keys[which] == NO_KEY, "expected a line of numbers")
        return which, owner

    def counts(self, key: str) -> Indices:
        heads, _ = self.find(key)
        return self.records.indices(heads, 0 if key.islower() else 1, 2**31, "a count")

    def pairs(self, key: str, limit: int, what: str, is_finite: bool = True) -> Entries:
        """The lines `index value` of such segments, with each one's segment first."""
        which, owner = self.body(key, self.counts(key))
        self.records.require(which, self.records.lengths(which) == 2, f"expected {what} and a value")
        return owner, self.records.indices(which, 0, limit, what), self.records.values(which, 1, is_finite)

    def bounds(self, key: str, count: int) -> tuple[Vector, Vector, dict[int, int]]:
        """The lower and the upper bounds; and for each constraint that has one, its complement."""
        records = self.records
        which, _ = self.body(key, count)
        if len(which) < count:
            raise self.missing(f"the segment {key}, which holds bounds")
        records.require(which, records.lengths(which) > 0, "expected a kind of bound")
        kind = records.indices(which, 0, _COMPLEMENTS + (key == "r"), "a kind of bound")
        fits = records.lengths(which) == _BOUND_LENGTHS[kind]
        records.require(which, fits, "this kind of bound takes another number of values")
        last = records.numbers[records.starts[which + 1] - 1]
        second = records.numbers[records.starts[which] + (kind != _FREE)]
        lower = np.where(np.isin(kind, (_RANGE, _LOWER, _EQUAL)), second, -np.inf)
        upper = np.where(np.isin(kind, (_RANGE, _UPPER, _EQUAL)), last, np.inf)
        records.require(which, (lower < np.inf) & (upper > -np.inf), "expected a finite bound")
        paired = np.flatnonzero(kind == _COMPLEMENTS)
        partners = records.indices(which[paired], 2, self.header.variables + 1, "a variable") - 1
        return lower, upper, dict(zip(paired.tolist(), partners.tolist(), strict=True))

    def linear(self, key: str, limit: int, what: str, declared: int) -> Entries:
        owners = self.owners(key, limit, what)
        segment, columns, values = self.pairs(key, self.header.variables, "a variable")
        if len(values) < declared and not self._is_overcounted(key, owners):
            raise self.missing(
                f"{declared - len(values):,} of the {declared:,} nonzeros of its {key} segments"
            )
        return owners[segment], columns, values

    def _is_overcounted(self, key: str, listed: Indices) -> bool:
        """Whether such segments are all there, though they have fewer nonzeros than the header counts.

        AMPL can count too many for the objectives, of which only the first is used. SCIP counts those of a
        nonlinear constraint, but writes no J segment for it, and no k segment. G segments end a file.
        """
        header, has_end = self.header, ord("G") in self.keys
        if key == "G":
            return has_end
        linear = header.constraints - header.nonlinear_constraints
        has_linear = np.count_nonzero(listed >= header.nonlinear_constraints) == linear
        return has_linear and ord("k") not in self.keys and (has_end or header.is_like_scips)

    def graph(self) -> Graph:
        """The graph of the constraints, logical constraints, objectives and defined variables, in turn."""
        header, records = self.header, self.records
        width, named = header.variables, header.variables + header.defined
        if header.logical > len(records):
            raise self.missing(f"its {header.logical:,} logical constraints")
        objectives = header.constraints + header.logical
        defined = objectives + max(header.objectives, 1)
        variable = self.owners("V", named, "a defined variable", slice(width, named))
        defining, after = self.find("V")
        records.require(defining, variable >= width, f"defined variables start at {width}")
        constraint = self.owners("C", header.constraints, "a constraint", slice(header.nonlinear_constraints))
        objective = self.owners("O", header.objectives, "an objective", slice(header.objectives))
        rule = self.owners("L", header.logical, "a logical constraint", slice(header.logical))
        rows = np.concatenate(
            [constraint, objectives + objective, header.constraints + rule, defined + variable - width]
        )

        heads, ends = (np.concatenate(part) for part in zip(*map(self.find, "COLV"), strict=True))
        segment, columns, values = self.pairs("V", named, "a variable")
        starts = heads + 1
        starts[len(starts) - len(variable) :] += self.counts("V")
        order = np.argsort(heads)
        trees = parse_trees(records, starts[order], ends[order], named)

        defined_by = np.full(named, -1)  # the record with which each definition is complete
        defined_by[variable] = after - 1
        uses = trees.code == op.VARIABLE
        for where, used in ((trees.record[uses], trees.value[uses]), (defining[segment], columns)):
            is_known = defined_by[used.astype(int)] < where
            records.require(where, is_known, "a defined variable is used before its definition")

        in_rows = self.linear("J", header.constraints, "a constraint", header.row_nonzeros)
        in_objectives = self.linear("G", header.objectives, "an objective", header.objective_nonzeros)
        in_definitions = defined + variable[segment] - width, columns, values
        in_objectives = objectives + in_objectives[0], *in_objectives[1:]
        imports = self.find("F")[0]
        words = [records.words[record] for record in imports.tolist()]
        functions = dict(zip(records.values(imports, 0).tolist(), words, strict=True))
        sizes = width, defined + header.defined, header.defined
        return build_graph(trees, rows[order], [in_rows, in_objectives, in_definitions], sizes, functions)

    def ordered_sets(self) -> OrderedSets:
        """The special ordered sets, which suffixes of the variables give. Other suffixes are only advice."""
        records, (heads, _), width = self.records, self.find("S"), self.header.variables
        which, owner = self.body("S", self.counts("S"))
        records.require(which, records.lengths(which) == 2, "expected an index and a value")
        on_variables = records.indices(heads, 0, 2**31, "a kind of suffix") % 4 == 0
        names = np.array([records.words[head] for head in heads.tolist()], dtype=object)

        def suffix(name: str) -> Vector:
            own, values = which[(on_variables & (names == name))[owner]], np.zeros(width)
            values[records.indices(own, 0, width, "a variable")] = records.values(own, 1)
            return values

        # A user's sets, of type 2 if the number is negative; and those of AMPL's piecewise-linear terms.
        kinds = (
            ((suffix("sosno"), suffix("ref")), (-abs(suffix("sos")), suffix("sosref"))) if len(heads) else ()
        )
        return [sets for numbers, weights in kinds for sets in grouped(numbers, weights)]


def parse_segments(
    records: Records, header: Header, name: str
) -> tuple[Problem, dict[int, int], OrderedSets]:
    """The problem, whose logical constraints are at least 1; each constraint's complement; and the sets."""
    segments = _Segments(records, header)
    with np.errstate(all="ignore"):  # overflow is reported with the constraint's name, by the algebra
        graph = segments.graph()
    lower, upper, _ = segments.bounds("b", header.variables)
    row_lower, row_upper, complements = segments.bounds("r", header.constraints)

    start = np.full(header.variables, np.nan)
    _, given, values = segments.pairs("x", header.variables, "a variable", is_finite=False)
    start[given] = np.where(np.isfinite(values), values, np.nan)
    is_started = len(np.unique(given)) == header.variables
    integer, last = integer_variables(header, graph, is_started, name), header.variables - header.discrete[1]
    binary = slice(last - header.discrete[0], last)
    lower[binary], upper[binary] = np.maximum(lower[binary], 0.0), np.minimum(upper[binary], 1.0)
    for key in "dk":  # starting duals and column counts are not needed
        segments.body(key, segments.counts(key))
    objectives, _ = segments.find("O")
    senses = records.indices(objectives, 1, 2, "a sense")
    maximize = bool(senses[records.values(objectives, 0) == 0].any())
    known = start if len(given) else None
    row_lower = np.append(row_lower, np.ones(header.logical))
    row_upper = np.append(row_upper, np.full(header.logical, np.inf))
    problem = Problem(graph, maximize, lower, upper, integer, row_lower, row_upper, known)
    return problem, complements, segments.ordered_sets()
