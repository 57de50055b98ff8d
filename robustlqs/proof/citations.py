"""Checking that a lemma closes a box."""

import numpy as np

from robustlqs.arrays import Floats, Ints
from robustlqs.proof.claims import Claim, Lines
from robustlqs.proof.counting import enclose
from robustlqs.proof.exact import lies_within
from robustlqs.proof.reader import require


def check_citation(claim: Claim, lines: Lines, table: Floats, box: Floats, lemma: Claim) -> None:
    """Require that the lemma applies in the box, and that its scores there are at least as high."""
    require(
        set(lemma.constraints.tolist()) <= set(claim.constraints.tolist()),
        "a lemma assumes a constraint that does not hold where it is cited",
    )
    if lemma.region is not None:
        if claim.region is None:
            applies = lies_within(claim, box, lemma.region)
        else:
            (low, high), (inner_low, inner_high) = lemma.region, claim.region
            applies = bool((low <= inner_low).all() and (inner_high <= high).all())
        require(applies, "a lemma is cited outside its region")

    spans = np.empty((2, table.shape[1]))
    enclose(table, box, 0, table.shape[1], spans)
    assured = lemma.floors.copy()
    for cell in lemma.cells:
        assured[cell.group] = max(assured[cell.group], cell.bonus)
    excess, first = claim.floors - assured, 0
    for cell in claim.cells:
        own = spans[:, first : first + len(cell.rows)]
        first += len(cell.rows)
        intercepts = np.zeros(1) if lines.pinned[cell.group] else own[0]
        least = _meeting(own, intercepts) - assured[cell.group]
        for rival in lemma.cells:
            if rival.group == cell.group:
                others = own[:, ~np.isin(cell.rows, rival.rows, kind="table")]
                least = np.minimum(least, _meeting(others, intercepts) - rival.bonus)
        excess[cell.group] = max(excess[cell.group], cell.bonus + least.max())
    require(excess.sum() <= 0, "a lemma is cited for a box whose scores may exceed its own")


def _meeting(spans: Floats, intercepts: Floats) -> Ints:
    """Count the intervals that hold each intercept."""
    low, high = np.sort(spans, axis=1)
    return low.searchsorted(intercepts, side="right") - high.searchsorted(intercepts, side="left")
