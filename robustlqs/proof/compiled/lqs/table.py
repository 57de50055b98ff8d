"""A claim's lines in its own variables, computed exactly on Python's integers and rounded once."""

import numpy as np

from robustlqs._util.arrays import Floats
from robustlqs.proof.compiled.scaling import scaled
from robustlqs.proof.reference.lqs.claims import Claim, DriftError
from robustlqs.proof.reference.lqs.lines import Lines
from robustlqs.proof.reference.reader import require

# The absolute values in a line of the table must sum to less than this. A window is at most four
# times as wide, so it does not overflow.
_LARGEST = 1e302


def _up(values: Floats) -> Floats:
    """Return the next floats up, which bound the exact numbers that were rounded to `values`."""
    return np.nextafter(values, np.inf)


def tabulate(claim: Claim, lines: Lines) -> Floats:
    """Return a column for each of the claim's lines: its slopes z, then a and b.

    Wherever the line is covered, its intercept lies between ``a t - z @ w`` and ``b t - z @ w``.
    The slopes are rounded to nearest, and a and b outward.
    """
    d, sizes = len(claim.searched), [len(cell.rows) for cell in claim.cells]
    free = np.array([*(not lines.pinned[cell.group] for cell in claim.cells), False])
    cell_of = np.repeat(np.arange(len(free)), [*sizes, len(claim.constraints)])
    chosen = [
        [*lines.values[line], lines.divisors[line], lines.roots[line]] for line in claim.lines
    ]
    values = np.reshape(chosen, (-1, len(lines.values[0]) + 2))[:, [*lines.slopes, -3, -2, -1]]

    change, origin = np.zeros((len(lines.slopes) + 1, d + 1)), np.array(claim.origin)
    change[claim.searched, :d], change[:-1, d], change[-1, d] = claim.basis, -origin, 1.0
    centres = np.array([*claim.centres, [0.0] * (d + 1)]) * free[:, None]
    factors, scale = scaled(np.vstack([change, centres]))
    whole = scaled(values[:, :-1])[0]
    terms, divisors = whole[:, :-1], whole[:, -1:]
    numerators = terms @ factors[: len(change)] - divisors * factors[len(change) :][cell_of]
    table = (numerators / (divisors * scale)).astype(np.float64)

    half = _up(_up(lines.level / np.abs(values[:, -2])) / values[:, -1])
    half[cell_of == len(sizes)] = 0.0
    first_of_cell = np.cumsum([0, *sizes])[cell_of]
    for slope, direction in claim.directions.items():
        moves = terms[:, :-1] @ np.array(direction, dtype=object)
        own, base = divisors[:, 0], divisors[first_of_cell, 0]
        drift = moves * base - np.where(free[cell_of], moves[first_of_cell] * own, 0)
        if claim.region is None:
            reason = "a lemma leaves out a direction on which its rows depend"
            require(not drift.any(), reason, DriftError)
        else:
            rate = _up(np.abs(drift / (own * base * direction[slope])).astype(np.float64))
            reach = _up(np.abs(np.array(claim.region)[:, slope] - origin[slope]).max())
            half = _up(half + _up(rate * reach))

    below, above = -_up(_up(-table[:, d]) + half), _up(_up(table[:, d]) + half)
    table = np.column_stack([table[:, :d], below, above])
    require((np.abs(table).sum(axis=1) < _LARGEST).all(), "its numbers are too large to check")
    return np.ascontiguousarray(table.T)
