"""Lemmas: claims of lower dimension that close the boxes which halving never would.

Where the rows that a box leaves in doubt do not depend on some direction, no amount of splitting
along it decides them. That happens at infinity when many rows share a dummy's value, and on a
flat optimum when rows tie. The claim about just those rows has fewer slopes, and the same search
proves it. It then closes every box in which the scores cannot exceed its own.
"""

from dataclasses import dataclass

import numpy as np

from robustlqs._util.arrays import Floats
from robustlqs.solvers.exact.incumbent import Target
from robustlqs.solvers.exact.lqs.claims import Cell, Claim, Reduced
from robustlqs.solvers.exact.lqs.dependence import free_directions, without_free_rows
from robustlqs.solvers.exact.lqs.kernels.state import SLACK, SLOPES
from robustlqs.solvers.exact.lqs.regions import Region, contains
from robustlqs.solvers.exact.lqs.transform import Transformed, transform_claim

_LARGEST_ENLARGEMENT = 2.0**40  # Of a region; it keeps the ends finite.
_SLACK_SHARE = 1 / 32  # Of the margin. Eight times that still leaves a flat optimum provable.
_ROUNDING = 1 + 1e-12  # A sum of at most MOST_AXES positive products errs by under 130 EPSILON.
_MOST_CELLS = 64  # In one group: a limit of the proof format.


@dataclass(frozen=True, eq=False)
class Subproblem:
    """A transformed claim about the slopes in `region`, or about all; once proved, its tree.

    `vectors` are the directions that the search leaves out, one for each slope not searched.
    """

    transformed: Transformed
    vectors: list[list[int]]
    region: Region | None
    cutoff: float = 0.0
    tree: bytes = b""

    def implies(self, local: Claim, region: Region | None, cutoff: float) -> bool:
        """Tell whether this closes a box in the region whose rows in doubt make up `local`."""
        return (
            self.cutoff >= cutoff
            and _dominates(self.transformed.claim, local)
            and contains(self.region, region)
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


def reduce_claim(data: Reduced, local: Claim, slopes: Floats) -> tuple[Claim, Floats] | None:
    """Return the part of a local claim that is worth proving, or None if there is none."""
    claim, slopes = without_free_rows(data, local, slopes)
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
) -> Subproblem | None:
    """Pose a claim in fewer dimensions than its parent, or return None if the ties are too loose.

    Decimal data tie only up to rounding. The rows then drift along the free directions, and are
    widened by as much as they can drift within a region, which is made as large as can be afforded.
    """
    ranges = np.zeros(len(data.slopes))
    ranges[parent.searched] = np.abs(parent.basis).max(axis=1)
    free = free_directions(data, claim, slopes, ranges)
    if len(free.searched) >= len(parent.searched):
        return None
    incumbent, lines = target.incumbent, claim.lines
    origin = incumbent.params[data.slopes] if region is None else region.middle
    emphasis, rows = np.ones(len(lines)), len(lines) - len(claim.constraints)
    emphasis[rows:] = incumbent.value / np.maximum(np.abs(slopes[rows:]).max(axis=1), 1e-150)
    if region is None:
        emphasis[:rows] = np.isin(lines[:rows], data.problem.covered_rows(incumbent.params))

    slack = np.zeros(len(lines))
    if not free.drift.any():
        region = None
    elif region is None:
        return None
    else:
        drift = free.drift @ ((region.high - region.low)[free.dropped] / 2)
        worst = (drift * np.abs(data.divisors[lines]) * data.root_weights[lines] * emphasis).max()
        factor = _SLACK_SHARE * (incumbent.value - target.cutoff) / (worst + 1e-300)
        if factor < 1 / 8:
            return None
        region = region.enlarged(min(max(factor, 1.0), _LARGEST_ENLARGEMENT))
        reach = np.maximum(region.high - origin, origin - region.low)[free.dropped]
        slack = free.drift @ reach * _ROUNDING
    transformed = transform_claim(data, claim, free.searched, origin, emphasis, incumbent.value)
    transformed.rows.table[:, SLACK] += slack
    return Subproblem(transformed, free.vectors, region)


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
        least = len(cell.rows) - reached[cell.group]
        for rival in rivals.get(cell.group, ()):
            least = min(least, len(cell.members - rival.members) - rival.bonus)
        excess[cell.group] = max(excess[cell.group], cell.bonus + least)
    return sum(excess) <= 0
