"""The compiled counterpart of `reference.lts_s.boxes.check_boxes`.

docs/proofs-lts.md defines hints, caps, levels and subspaces.
"""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from robustlqs._util.arrays import Bytes, Floats, Ints
from robustlqs._util.cores import usable_cores
from robustlqs.proof.compiled.lts_s.vertices import UNDERFLOW, all_closed, error_share
from robustlqs.proof.compiled.scaling import scaled
from robustlqs.proof.compiled.trees import forests, leaf_boxes
from robustlqs.proof.reference.lts_s import claim as layout
from robustlqs.proof.reference.lts_s.claim import Claim, HintedPiece, Subspace
from robustlqs.proof.reference.rational import round_up
from robustlqs.proof.reference.reader import CLOSED, SPLIT, require

# Within these limits, multiplying an entry by another, by a cap's inverse or by a multiplier cannot
# lead to NaN.
_LARGEST_ENTRY, _LEAST_CAP, _LARGEST_NUMBER = 2.0**201, 1e-201, 1e151
# A nonzero end of a box must be larger in size than this. Otherwise the box's middle and radius
# could lose digits to underflow.
_LEAST_END = 1e-150
# One call checks this many rows times vertices. That takes some milliseconds, so the calls can be
# shared evenly among threads.
_WORK_PER_CALL = 2**24
_ENTRIES = 2**16  # An array of this many boxes times lines stays in the cache.


@np.errstate(all="ignore")
def check_boxes(claim: Claim, subspaces: list[Subspace], pieces: Iterable[HintedPiece]) -> None:
    """Require that the leaves cover all coefficients, and that each is closed."""
    table, level, hints = _tabulate(claim), round_up(claim.level), []

    def trees() -> Iterable[tuple[bytes, tuple[int, ...]]]:
        for nodes, cited, digits in pieces:
            hints.append(np.frombuffer(digits, np.uint8).reshape(-1, claim.hint_length))
            yield nodes, cited

    with ThreadPoolExecutor(usable_cores()) as pool:
        for roots, tree, cited in forests(claim.p, trees()):
            boxes, is_closed = leaf_boxes(roots, tree), tree[tree < SPLIT] == CLOSED
            require(np.abs(boxes[boxes != 0]).min(initial=1) > _LEAST_END, "a box is too small")
            size = 1 + _WORK_PER_CALL // ((claim.n + 64) * (2**claim.p + 16))
            arrays = boxes[is_closed], *_read_hints(claim, hints.pop(), level)
            parts = [[a[k : k + size] for k in range(0, len(a), size)] for a in arrays]
            check = partial(
                all_closed, table, claim.n, claim.q, claim.is_biweight, claim.flattening
            )
            results = pool.map(check, *parts) if len(parts[0]) > 1 else map(check, *parts)
            require(all(results), "a box that it calls closed may hold a better fit")
            citing, size = boxes[~is_closed], 1 + _ENTRIES // len(claim.lines)
            for number in np.unique(cited):
                own = citing[cited == number]
                for k in range(0, len(own), size):
                    is_free = _are_free(claim, table, level, own[k : k + size], subspaces[number])
                    require(is_free, "a box is not free along its subspace")


def _tabulate(claim: Claim) -> Floats:
    """Return a table with a row for each axis and a column for each line.

    A point (w, t) times the table gives the lines' values there. Each entry is computed exactly and
    then rounded once.
    """
    (lines, line_unit), (axes, axis_unit) = map(scaled, map(np.array, (claim.lines, claim.axes)))
    (factors, factor_unit), (top, bottom) = (
        scaled(np.array(claim.factors)),
        claim.unit.as_integer_ratio(),
    )
    numerators = (axes @ lines.T) * (factors[:, 0] * factors[:, 1] * top)
    table = (numerators / (line_unit * axis_unit * factor_unit**2 * bottom)).astype(np.float64)
    require(np.abs(table).max() <= _LARGEST_ENTRY, "its numbers are too large to check")
    return np.ascontiguousarray(table)


def _read_hints(
    claim: Claim, hints: Bytes, level: float
) -> tuple[Floats, Floats, Floats, Ints, Floats]:
    """Decode the hints into touching points, caps, levels, constraint lines and multipliers.

    The touching point is where the tangents touch the squared residuals. It is given as an offset
    from the box's centre, in half-widths of each axis. No level is returned below the claim's
    `level`.
    """
    widths = claim.p + 1, layout.CAP_DIGITS, claim.is_biweight * layout.LEVEL_DIGITS
    touch, cap, own_level, pairs = np.split(hints, np.cumsum(widths), axis=1)
    pair = layout.LINE_DIGITS + layout.MULTIPLIER_DIGITS
    pairs = pairs.reshape(len(hints), claim.multipliers, pair)
    line, multiplier = np.split(pairs, [layout.LINE_DIGITS], axis=2)
    caps, levels, multipliers = _real(cap), _real(own_level), _real(multiplier)
    lines = claim.n + _whole(line)
    require((lines < len(claim.lines)).all(), "a hint names no constraint")
    in_range = np.append(multipliers, [caps, levels]) <= _LARGEST_NUMBER
    require(in_range.all() and (caps >= _LEAST_CAP).all(), "a hint has a number out of range")
    return touch / layout.TOUCH_STEPS - 1, caps, np.maximum(levels, level), lines, multipliers


def _whole(digits: Bytes) -> Ints:
    """Read the last axis as the digits of an integer in base 64, with the highest first."""
    return np.ascontiguousarray(digits @ 64 ** np.arange(digits.shape[-1], dtype=np.int64)[::-1])


def _real(digits: Bytes) -> Floats:
    """Read the last axis as the leading bits of a float64 after its sign, six to a digit."""
    return (_whole(digits) << (63 - 6 * digits.shape[-1])).view(np.float64)


def _are_free(claim: Claim, table: Floats, level: float, boxes: Floats, subspace: Subspace) -> bool:
    """Tell whether each box has fewer possible moving lines than the subspace has dimensions."""
    middles, radii = (boxes[:, 0] + boxes[:, 1]) / 2, (boxes[:, 1] - boxes[:, 0]) / 2
    share = error_share(claim.p + 1)
    centres = middles @ table
    reaches = (radii + share * (np.abs(middles) + radii)) @ np.abs(table) + UNDERFLOW
    limits = (np.sqrt(level) * boxes[:, 1, -1] * (1 + share) + UNDERFLOW)[:, None]
    if not claim.is_biweight:
        sizes = (np.abs(centres) + reaches)[:, : claim.n]
        limits = np.minimum(limits, np.partition(sizes, claim.q - 1)[:, claim.q - 1, None])
    moving = np.array(subspace.moving)
    centres, reaches = centres[:, moving], reaches[:, moving]
    possible = np.where(moving < claim.n, np.abs(centres) - reaches <= limits, centres <= reaches)
    return bool((possible.sum(axis=1) < subspace.dimension).all())
