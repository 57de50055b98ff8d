"""Checking that a lemma closes the boxes that cite it."""

from collections.abc import Iterator

import numpy as np

from robustlqs._util.arrays import Bools, Floats, Ints
from robustlqs.proof.compiled.lqs.counting import enclose
from robustlqs.proof.reference.lqs.claims import Claim, check_applies
from robustlqs.proof.reference.lqs.lines import Lines
from robustlqs.proof.reference.reader import require

_ENTRIES_AT_ONCE = 2**18  # This bounds the memory that a batch of boxes takes.


def check_citations(claim: Claim, lines: Lines, table: Floats, boxes: Floats, lemma: Claim) -> None:
    """Require that the lemma applies in the boxes, and that it scores at least as high there."""
    check_applies(lemma, claim, boxes.tolist() if lemma.region else [])
    step = 1 + _ENTRIES_AT_ONCE // max(table.shape[1], len(claim.floors))
    for start in range(0, len(boxes), step):
        spans = np.empty((len(boxes[start : start + step]), 2, table.shape[1]))
        for box, own in zip(boxes[start:], spans, strict=False):
            enclose(table, box, 0, table.shape[1], own)
        excess = _excess(claim, lines, spans, lemma).sum(axis=1)
        require((excess <= 0).all(), "a lemma is cited for a box whose scores may exceed its own")


def _excess(claim: Claim, lines: Lines, spans: Floats, lemma: Claim) -> Ints:
    """Bound, for each box and group, the claim's score less the lemma's at the same intercept."""
    excess, first = np.tile(np.subtract(claim.floors, lemma.assured), (len(spans), 1)), 0
    for cell in claim.cells:
        own, pinned = spans[:, :, first : first + len(cell.rows)], lines.pinned[cell.group]
        first += len(cell.rows)
        rivals = [rival for rival in lemma.cells if rival.group == cell.group]
        outside = [~np.isin(cell.rows, rival.rows) for rival in rivals]
        counts = _meeting(own, pinned, [np.ones(len(cell.rows), bool), *outside])
        least = next(counts) - lemma.assured[cell.group]
        for rival, count in zip(rivals, counts, strict=True):
            least = np.minimum(least, count - rival.bonus)
        excess[:, cell.group] = np.maximum(excess[:, cell.group], cell.bonus + least.max(axis=1))
    return excess


def _meeting(spans: Floats, pinned: bool, sets: list[Bools]) -> Iterator[Ints]:
    """Count the intervals of each set that hold an intercept, in each box.

    A pinned intercept is zero. A free one is tried at each end of an interval in rising order, with
    low ends first in a tie.
    """
    if pinned:
        inside = (spans[:, 0] <= 0) & (spans[:, 1] >= 0)
        return (np.sum(inside & flags, axis=1, keepdims=True) for flags in sets)
    order = np.argsort(spans.reshape(len(spans), -1), axis=1, kind="stable")
    return (np.outer([1, -1], flags).ravel()[order].cumsum(axis=1) for flags in sets)
