"""The twin of `reference.lqs.boxes.check_boxes`."""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from robustlqs._util.arrays import Bytes, Floats, Ints
from robustlqs._util.cores import usable_cores
from robustlqs.proof.compiled.lqs.citations import check_citations
from robustlqs.proof.compiled.lqs.counting import INTACT
from robustlqs.proof.compiled.lqs.table import tabulate
from robustlqs.proof.compiled.lqs.walk import LOOK_AHEAD, walk
from robustlqs.proof.compiled.trees import forests
from robustlqs.proof.reference.lqs.claims import Claim
from robustlqs.proof.reference.lqs.lines import Lines
from robustlqs.proof.reference.reader import LEMMA, Piece, require

# The windows are narrowed at most this often on the way to a leaf. Narrowing only saves time.
_STATES = 128
# One thread is started for every this many nodes times lines. Checking that much takes far longer
# than starting the thread.
_WORK_PER_THREAD = 10**6


@np.errstate(all="ignore")
def check_boxes(
    claim: Claim,
    lines: Lines,
    pieces: Iterable[Piece],
    lemmas: list[Claim],
    conflicts: list[list[int]],
) -> None:
    """Require that the leaves cover all slopes, and that no slopes in any of them score q."""
    table = tabulate(claim, lines)
    members, marks = np.array(claim.lines), np.zeros(table.shape[1], np.int64)
    for number, rows in enumerate(conflicts):
        marks[np.isin(members, rows)] |= 1 << number
    for roots, tree, cited in forests(len(claim.searched), pieces):
        boxes = _check_closed(claim, lines, table, marks, roots, tree)
        reached = ~np.isnan(boxes[:, 0, 0])
        for number in np.unique(cited[reached]):
            check_citations(claim, lines, table, boxes[reached & (cited == number)], lemmas[number])


def _check_closed(
    claim: Claim, lines: Lines, table: Floats, marks: Ints, roots: Floats, tree: Bytes
) -> Floats:
    """Check the CLOSED leaves, and return the box of each LEMMA leaf.

    That box is NaN if a larger box around it was closed by counting, so that it needs no lemma.
    """
    sizes = [len(cell.rows) for cell in claim.cells]
    cells = np.column_stack([np.cumsum([0, *sizes]), [*(cell.group for cell in claim.cells), 0]])
    # No interval reaches beyond the absolute sum of its column. Twice that covers the margins.
    reach = 2 * np.abs(table).sum(axis=0).max(initial=0.0) + 1e-280
    windows = [(0, 0) if lines.pinned[cell.group] else (-reach, reach) for cell in claim.cells]
    state = [(len(c.rows), c.bonus, *ends) for c, ends in zip(claim.cells, windows, strict=True)]
    state.append((len(claim.constraints), 0, 0, 0))
    cited, size = np.flatnonzero(tree == LEMMA), len(tree)
    cited_boxes, halt = np.full((len(cited), *roots.shape[1:]), np.nan), np.zeros(1, np.int64)
    padded, floors = np.append(tree, np.zeros(LOOK_AHEAD + 1, np.uint8)), np.array(claim.floors)

    def check(start: int, stop: int) -> bool:
        states = np.empty((_STATES, len(state), INTACT + 1))
        states[0, :, :INTACT], states[0, :, INTACT] = state, np.bitwise_or.reduce(marks)
        counting = table.copy(), marks.copy(), cells, floors, lines.q, states
        holds = walk(*counting, roots.copy(), padded, start, stop, cited, cited_boxes, halt)
        halt[0] |= not holds
        return holds

    threads = min(usable_cores(), 1 + size * table.shape[1] // _WORK_PER_THREAD)
    if threads == 1:
        holds = check(0, size)
    else:
        cuts = [size * k // (4 * threads) for k in range(4 * threads + 1)]
        with ThreadPoolExecutor(threads) as pool:
            try:
                holds = all(pool.map(check, cuts[:-1], cuts[1:]))
            finally:
                halt[0] = 1
    require(holds, "a box that it calls closed may hold a fit that covers q rows")
    return cited_boxes
