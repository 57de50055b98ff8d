"""The pattern search as a method of proof."""

import math
from typing import Any, NamedTuple

import numpy as np

from robustlqs._util.arrays import Floats
from robustlqs.solvers.exact import elimination
from robustlqs.solvers.exact.attempt import HEDGE, Attempt
from robustlqs.solvers.exact.lqs.absorption import Absorption
from robustlqs.solvers.exact.lqs.citations import MOST_AXES, split_citations
from robustlqs.solvers.exact.lqs.claims import Reduced, reduce_problem
from robustlqs.solvers.exact.lqs.conflicts import Conflict
from robustlqs.solvers.exact.lqs.factors import Factors, members
from robustlqs.solvers.exact.lqs.patterns.coordinates import PatternCoordinates, transform_patterns
from robustlqs.solvers.exact.lqs.patterns.detection import (
    Patterns,
    linked_patterns,
    sloped_patterns,
)
from robustlqs.solvers.exact.lqs.patterns.pattern_search import PatternSearch
from robustlqs.solvers.exact.lqs.proof_writer import write_conflicts
from robustlqs.solvers.exact.lqs.regions import Region
from robustlqs.solvers.exact.lqs.scope import MOST_SLACK, leaves_a_surplus, slack_of
from robustlqs.solvers.exact.preconditioning import OutOfRangeError, ReferenceFit
from robustlqs.solvers.exact.proof_header import write_record
from robustlqs.solvers.exact.prover import Prover
from robustlqs.solvers.exact.tree_method import TreeMethod

# The plain boxes get at least this many operations first, so that a proof of under 50 ms does not
# cause ten seconds of compiling.
_LEAST_HEAD_START = 5e7
_GROWTH = 20.0  # Each slope multiplies the number of boxes by about this.
_MOST_LINKS = 24  # With more links no tree ends, and checking them exactly grows slow.


class PatternProof(NamedTuple):
    """A tree over the slopes and the links."""

    cutoff: float
    region: Region | None
    found: Patterns
    posed: PatternCoordinates
    tree: bytes
    conflicts: list[Conflict]

    def body(self) -> tuple[dict[str, Any], bytes]:
        """Return the header's fields, and then the conflicts that are cited and the tree."""
        found, posed = self.found, self.posed
        nodes, cited = split_citations(self.tree)
        used, numbers = np.unique(cited, return_inverse=True)
        rows = [each.tolist() for each in members(found.patterns)]
        record = {
            "groups": [[rows[g] for g in group] for group in members(found.groups)],
            "links": (found.links if found.own_slopes else posed.rows.links).tolist(),
            "own_slopes": found.own_slopes,
            "origin": posed.origin.tolist(),
            "basis": posed.basis.tolist(),
            "centres": posed.centres.tolist(),
            "boxes": len(nodes),
        }
        conflicts = write_conflicts([self.conflicts[k] for k in used])
        fields = {"body": "patterns", "absorbed": found.columns, "conflicts": len(used)}
        return fields, conflicts + write_record(record) + nodes + numbers.astype("<u2").tobytes()


class _Posed(NamedTuple):
    """The coordinates around a fit, with the `region` and `slack` that `PatternSearch` takes."""

    coordinates: PatternCoordinates
    data: Reduced
    reference: ReferenceFit
    region: Region | None
    slack: float


class PatternMethod(TreeMethod[_Posed]):
    """The search over these patterns.

    `departures` tells for each row how far its absorbed columns are from what its group and links
    explain. `absorption` is that of the plain boxes.
    """

    def __init__(
        self, prover: Prover, absorption: Absorption, found: Patterns, departures: Floats
    ) -> None:
        self.found, self._departures = found, departures
        self._prover, self._absorption = prover, absorption
        self._sizes = sizes = np.bincount(found.groups[found.patterns])
        self._slopes = [j for j in range(prover.incumbent.problem.p) if j not in found.columns]
        # These are the operations of one box, as the kernel counts them.
        box_cost = (sizes**2 * (10 + sizes / 10) if found.own_slopes else 20 * sizes).sum()
        expected = float(box_cost) * _GROWTH ** len(self._slopes)
        self.head_start = max(_LEAST_HEAD_START, HEDGE * expected)

    @property
    def needs_bounded_scope(self) -> bool:
        q = self._prover.incumbent.problem.q
        return bool(self._departures.any()) and leaves_a_surplus(self._sizes.tolist(), q)

    def precondition(self) -> _Posed:
        incumbent, region, slack = self._prover.incumbent, None, 0.0
        problem, params = incumbent.problem, incumbent.params
        if self._departures.any():
            region, slack = self._prover.scope(), math.inf
            if region is not None:
                largest = region.largest[self.found.columns]
                slack = slack_of(self._departures, problem.root_weights, largest)
        if not slack < MOST_SLACK * incumbent.value:
            raise OutOfRangeError
        coordinates = transform_patterns(self.found, incumbent)
        data = reduce_problem(problem, params, self._absorption)
        return _Posed(
            coordinates, data, ReferenceFit(problem.scaled, params, incumbent.value), region, slack
        )

    def is_outgrown(self, coordinates: _Posed) -> bool:
        best, basis = self._prover.incumbent, coordinates.coordinates.basis
        return coordinates.reference.is_outgrown(best.params, best.value, basis, self._slopes)

    def new_search(self, coordinates: _Posed, attempt: Attempt) -> PatternSearch:
        posed, data, _, region, slack = coordinates
        return PatternSearch(self._prover, data, posed, attempt, region, slack)

    def conclude(self, search: PatternSearch) -> PatternProof:
        cutoff, tree = search.target.cutoff, search.tree.text()
        return PatternProof(cutoff, search.region, self.found, search.posed, tree, search.conflicts)


def pattern_methods(prover: Prover, plain: Absorption, factors: Factors) -> list[PatternMethod]:
    """Return the method, if patterns would absorb more columns than the `plain` boxes do."""
    x = prover.incumbent.problem.x
    choices = [each for each in (linked_patterns(x, factors), sloped_patterns(x, factors)) if each]
    for found in sorted(choices, key=lambda each: -len(each.columns)):
        links = found.links.shape[1]
        fits = links <= _MOST_LINKS and x.shape[1] - len(found.columns) + links < MOST_AXES
        if fits and len(found.columns) > len(plain.columns):
            departures = _departures(x, found)
            if found.own_slopes or not departures.any():
                return [PatternMethod(prover, plain, found, departures[found.patterns])]
    return []


def _departures(x: Floats, found: Patterns) -> Floats:
    """Return how far each pattern's absorbed columns are from what its group and links explain."""
    values = x[:, found.columns]
    patterns = values[np.unique(found.patterns, return_index=True)[1]]
    if not np.array_equal(patterns[found.patterns], values):
        return np.full(patterns.shape, np.inf)
    columns = np.hstack([found.links, patterns])
    base = columns[np.searchsorted(found.groups, found.groups)]
    parts = members(found.groups) if found.own_slopes else [np.arange(len(columns))]
    kept = found.links.shape[1]
    return np.vstack([elimination.departures(columns[part], kept, base[part])[0] for part in parts])
