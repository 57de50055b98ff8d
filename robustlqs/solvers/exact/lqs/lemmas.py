"""Lemmas: claims of lower dimension that close the boxes which halving never would.

Where the rows that a box leaves in doubt do not depend on some direction, no amount of splitting
along it decides them. That happens at infinity when many rows share a dummy's value, and on a
flat optimum when rows tie. The claim about just those rows has fewer slopes, and the same search
proves it. It then closes every box in which the scores cannot exceed its own.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from robustlqs._util.arrays import Floats
from robustlqs.solvers.exact.incumbent import Target
from robustlqs.solvers.exact.lqs.claims import Cell, Claim, Reduced
from robustlqs.solvers.exact.lqs.dependence import (
    dependent_core,
    free_directions,
    without_free_rows,
)
from robustlqs.solvers.exact.lqs.kernels.state import SLACK, SLOPES
from robustlqs.solvers.exact.lqs.regions import Region, contains
from robustlqs.solvers.exact.lqs.scope import MOST_SLACK, ROUNDING
from robustlqs.solvers.exact.lqs.transform import Transformed, transform_claim

_LARGEST_ENLARGEMENT = (
    2.0**40
)  # A region grows by no more than this factor, so its ends stay finite.
# A region is enlarged until its rows drift by this share of the gap between the cutoff and the best
# fit. Up to eight times as much is accepted, since a flat optimum can then still be proved.
_SLACK_SHARE = 1 / 32
_MOST_CELLS = 64  # The proof format allows no more cells in one group.


class Subproblem(NamedTuple):
    """A transformed claim about the slopes in `region`, or about all slopes if that is None.

    Once it is proved, it has its `cutoff` and its `tree`.
    `vectors` are the directions that the search leaves out, one for each slope not searched.
    A region that `fills_scope` is as good as all of space, once the proof is limited to that.
    """

    transformed: Transformed
    vectors: list[list[int]]
    region: Region | None
    fills_scope: bool = False
    cutoff: float = 0.0
    tree: bytes = b""

    def holds_in(self, region: Region | None) -> bool:
        """Tell whether this lemma holds for all slopes in the region. None means all of space."""
        return self.fills_scope or contains(self.region, region)

    def implies(self, local: Claim, region: Region | None, cutoff: float) -> bool:
        """Tell whether this lemma closes a box in the region.

        `local` is the claim about the rows that the box leaves undecided.
        """
        return (
            self.cutoff >= cutoff
            and _dominates(self.transformed.claim, local)
            and self.holds_in(region)
        )


def read_signature(transformed: Transformed, signature: bytes) -> tuple[Claim, Floats]:
    """Return the claim that a deferred box's signature describes, and its lines' slopes."""
    numbers, lines = np.frombuffer(signature, np.int64), transformed.claim.lines
    start = len(transformed.claim.floors)
    floors, cells, constraints, places = numbers[:start].copy(), [], lines[:0], []
    while start < len(numbers):
        cell, bonus, count = numbers[start : start + 3].tolist()
        found = numbers[start + 3 : start + 3 + count]
        start += 3 + count
        if cell == len(transformed.claim.cells):
            constraints = lines[found]
        elif bonus + count > floors[group := transformed.claim.cells[cell].group]:
            cells.append(Cell(group, bonus, lines[found]))
        else:
            continue
        places.append(found)
    slopes = transformed.rows.table[np.concatenate([lines[:0], *places]), SLOPES:SLACK]
    return Claim(cells, floors, constraints), slopes


def reduce_claim(
    data: Reduced, local: Claim, slopes: Floats, is_unbounded: bool
) -> tuple[Claim, Floats] | None:
    """Return the part of a local claim that is worth proving, or None if there is none."""
    claim, slopes = without_free_rows(data, local, slopes)
    if is_unbounded and len(slopes) > 2 * slopes.shape[1] > 0:
        claim, slopes = dependent_core(data, claim, slopes) or (claim, slopes)
    if np.bincount([cell.group for cell in claim.cells] or [0]).max() > _MOST_CELLS:
        return None
    return (claim, slopes) if len(slopes) and claim.floors.sum() < data.problem.q else None


def build_lemma(
    data: Reduced,
    parent: Transformed,
    claim: Claim,
    slopes: Floats,
    region: Region | None,
    target: Target,
    scope: Callable[[int], Region | None],
) -> Subproblem | None:
    """Pose a claim in fewer dimensions than its parent, or return None if the ties are too loose.

    Decimal data tie only up to rounding. The rows then drift along the free directions, and are
    widened by as much as they can drift within a region, which is made as large as can be afforded.
    If no such region will do, the lemma needs the bounded scope. `scope` returns that or refuses
    it, given the surplus that no halving could remove from the box, or -1 if the box is bounded.
    """
    ranges = np.zeros(len(data.slopes))
    ranges[parent.searched] = np.abs(parent.basis).max(axis=1)
    free = free_directions(data, claim, slopes, ranges)
    if len(free.searched) >= len(parent.searched):
        return None
    incumbent, lines = target.incumbent, claim.lines
    emphasis, rows = np.ones(len(lines)), len(lines) - len(claim.constraints)
    emphasis[rows:] = incumbent.value / np.maximum(np.abs(slopes[rows:]).max(axis=1), 1e-150)
    sizes = np.abs(data.divisors[lines]) * data.root_weights[lines] * emphasis
    drift, has_drift = free.drift * sizes[:, None], bool(free.drift.any())

    origin, is_unbounded = incumbent.params[data.slopes], region is None
    if region is not None:
        origin, worst = region.middle, (drift @ (region.high - region.low)[free.dropped]).max() / 2
        factor = _SLACK_SHARE * (incumbent.value - target.cutoff) / (worst + 1e-300)
        enlargement = min(max(factor, 1.0), _LARGEST_ENLARGEMENT)
        region = region.enlarged(enlargement) if has_drift and factor >= 1 / 8 else None
    fills_scope = has_drift and region is None
    if fills_scope:
        whole = scope(_lasting_surplus(data, claim, len(free.dropped)) if is_unbounded else -1)
        if whole is None:
            return None
        origin, region = incumbent.params[data.slopes], whole.of(data.slopes)
    if is_unbounded or fills_scope:
        emphasis[:rows] = np.isin(lines[:rows], data.problem.covered_rows(incumbent.params))

    reach = np.zeros(len(free.dropped))
    if region is not None:
        reach = np.maximum(region.high - origin, origin - region.low)[free.dropped]
    # Far leverage points have large rounding errors, and may be widened more than the rest.
    moves = np.sort(drift @ reach) / incumbent.value
    if fills_scope and not (moves[len(moves) * 3 // 4] < MOST_SLACK and moves[-1] < math.inf):
        return None
    transformed = transform_claim(data, claim, free.searched, origin, emphasis, incumbent.value)
    transformed.rows.table[:, SLACK] += free.drift @ reach * ROUNDING
    return Subproblem(transformed, free.vectors, region, fills_scope)


def _lasting_surplus(data: Reduced, claim: Claim, free: int) -> int:
    """Return how many rows beyond q are possible somewhere at infinity, however small the box.

    The possible rows are those of the claim, one for each intercept that it does not use, and one
    for each of the `free` directions except the one that leads to infinity.
    """
    most = (~data.absorption.pinned).astype(np.int64)
    for cell in claim.cells:
        most[cell.group] = max(most[cell.group], len(cell.rows))
    return int(most.sum() + free - 1 - data.problem.q)


def _dominates(lemma: Claim, local: Claim) -> bool:
    """Tell whether the local scores, added up, never exceed the lemma's."""
    if len(lemma.constraints) and not np.isin(lemma.constraints, local.constraints).all():
        return False
    reached = lemma.floors.tolist()
    rivals: dict[int, list[Cell]] = {}
    for cell in lemma.cells:
        reached[cell.group] = max(reached[cell.group], cell.bonus)
        rivals.setdefault(cell.group, []).append(cell)
    excess = [own - other for own, other in zip(local.floors.tolist(), reached, strict=True)]
    for cell in local.cells:
        if sum(excess) > 0:  # An excess never falls, and most lemmas fail at the first cells.
            return False
        least = len(cell.rows) - reached[cell.group]
        for rival in rivals.get(cell.group, ()):
            if cell.bonus + least <= excess[cell.group]:
                break
            shared = (cell.members & rival.members).bit_count()
            least = min(least, len(cell.rows) - shared - rival.bonus)
        excess[cell.group] = max(excess[cell.group], cell.bonus + least)
    return sum(excess) <= 0
