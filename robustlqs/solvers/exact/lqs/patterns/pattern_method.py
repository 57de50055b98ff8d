"""The pattern search as a method of proof."""

import math
from typing import Any, NamedTuple

import numpy as np

from robustlqs._util.arrays import Floats
from robustlqs.solvers.exact.incumbent import Target
from robustlqs.solvers.exact.lqs.attempt import Attempt, Steps
from robustlqs.solvers.exact.lqs.citations import MOST_AXES, split_citations
from robustlqs.solvers.exact.lqs.factors import Factors, members
from robustlqs.solvers.exact.lqs.patterns.coordinates import PatternCoordinates, transform_patterns
from robustlqs.solvers.exact.lqs.patterns.detection import (
    Patterns,
    linked_patterns,
    sloped_patterns,
)
from robustlqs.solvers.exact.lqs.patterns.pattern_search import PatternSearch, PatternTree
from robustlqs.solvers.exact.lqs.proof_writer import write_conflicts
from robustlqs.solvers.exact.lqs.prover import Prover
from robustlqs.solvers.exact.lqs.regions import Region
from robustlqs.solvers.exact.lqs.scope import MOST_SLACK, eliminate, leaves_a_surplus, slack_of
from robustlqs.solvers.exact.preconditioning import Anchor, OutOfRangeError
from robustlqs.solvers.exact.proof_header import write_record
from robustlqs.solvers.exact.tree_size import Estimate

_LEAST_HEAD_START = 5e7  # A proof of under 50 ms should not cause ten seconds of compiling.
_GROWTH = 20.0  # Of the boxes, with each slope. The plain ones get an eighth of that cost first.
_MOST_LINKS = 24  # Beyond this no tree ends, and the exact check of the links grows slow.


class PatternProof(NamedTuple):
    """A tree over the slopes and the links."""

    cutoff: float
    region: Region | None
    found: Patterns
    posed: PatternCoordinates
    tree: PatternTree

    def body(self) -> tuple[dict[str, Any], bytes]:
        """Return the header's fields, and then the conflicts that are cited and the tree."""
        found, posed = self.found, self.posed
        nodes, cited = split_citations(self.tree.codes)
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
        conflicts = write_conflicts([self.tree.conflicts[k] for k in used])
        fields = {"body": "patterns", "absorbed": found.columns, "conflicts": len(used)}
        return fields, conflicts + write_record(record) + nodes + numbers.astype("<u2").tobytes()


class PatternMethod:
    """Patterns whose absorbed columns depart from the groups and links by `departures`."""

    is_relaxation = False

    def __init__(self, prover: Prover, found: Patterns, departures: Floats) -> None:
        self.prover, self.found, self.departures = prover, found, departures
        sizes, exact = np.bincount(found.groups[found.patterns]), not departures.any()
        d = prover.incumbent.problem.p - len(found.columns)
        box_cost = (sizes**2 * (10 + sizes / 10) if found.own_slopes else 20 * sizes).sum()
        self.head_start = max(_LEAST_HEAD_START, float(box_cost) * _GROWTH**d / 8)
        self.dooms_boxes = not exact and leaves_a_surplus(
            sizes.tolist(), prover.incumbent.problem.q
        )

    def attempt(self, target: Target) -> Attempt:
        """Begin a search."""
        return _PatternAttempt(self, target)


def pattern_methods(prover: Prover, factors: Factors) -> list[PatternMethod]:
    """Return the method, if patterns would absorb more columns than the plain boxes do."""
    x, plain = prover.incumbent.problem.x, prover.boxes.context.data.absorption.columns
    choices = [each for each in (linked_patterns(x, factors), sloped_patterns(x, factors)) if each]
    for found in sorted(choices, key=lambda each: -len(each.columns)):
        links = found.links.shape[1]
        fits = links <= _MOST_LINKS and x.shape[1] - len(found.columns) + links < MOST_AXES
        if fits and len(found.columns) > len(plain):
            departures = _departures(x, found)
            if found.own_slopes or not departures.any():
                return [PatternMethod(prover, found, departures[found.patterns])]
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
    return np.vstack([eliminate(columns[part], kept, base[part])[0] for part in parts])


class _PatternAttempt(Attempt):
    def __init__(self, method: PatternMethod, target: Target) -> None:
        super().__init__(target)
        self._method = method
        self._search: PatternSearch | None = None

    def steps(self) -> Steps:
        prover, found, departures = self._method.prover, self._method.found, self._method.departures
        incumbent, data = prover.incumbent, prover.boxes.context.data
        problem = incumbent.problem
        slopes = [j for j in range(problem.p) if j not in found.columns]
        while True:
            region, slack = None, 0.0
            if departures.any():
                if (region := prover.scope()) is None:
                    return None
                slack = slack_of(departures, problem.root_weights, region.largest[found.columns])
            if not slack < MOST_SLACK * incumbent.value:
                return None
            try:
                posed = transform_patterns(found, incumbent)
            except OutOfRangeError:
                return None
            anchor = Anchor(problem.scaled, incumbent.params, incumbent.value)
            self._search = PatternSearch(data, posed, self.target, slack, prover.settings.proof)
            rounds = self._search.steps(prover.settings, prover.monitor)
            while not anchor.is_outgrown(incumbent.params, incumbent.value, posed.basis, slopes):
                before = self._search.cost
                try:
                    yield next(rounds)
                except StopIteration as end:
                    self.cost += self._search.cost - before
                    tree = end.value
                    return tree and PatternProof(tree.cutoff, region, found, posed, tree)
            rounds.close()

    def remaining_cost(self, estimate: Estimate) -> float:
        return math.inf if self._search is None else estimate(self._search)
