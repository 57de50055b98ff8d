"""The steps that are done in exact arithmetic, on Python's integers, and then rounded once."""

from fractions import Fraction

import numpy as np

from robustlqs._util.arrays import Floats
from robustlqs.proof.check_claims import Claim, Lines
from robustlqs.proof.reader import Header, require

LARGEST = 1e302  # Leaves room below overflow for a window, which is four times as wide.
_FEASIBILITY = Fraction(2, 10**9)  # Twice what the solvers allow, as their own test is rounded.


def scaled(values: Floats) -> tuple[np.ndarray, int]:
    """Return integers and a power of two whose quotients are exactly these values."""
    mantissas, exponents = np.frexp(values)
    least = min(int(exponents.min(initial=0)), 0)
    whole = np.ldexp(mantissas, 53).astype(np.int64).astype(object)
    return whole << (exponents - least).astype(object), 2 ** (53 - least)


def _up(values: Floats) -> Floats:
    """Return upper bounds on the numbers that were rounded to these."""
    return np.nextafter(values, np.inf)


def tabulate(claim: Claim, lines: Lines, level: float) -> Floats:
    """Return a column for each of the claim's lines: its slopes z, then a and b.

    Wherever the line is covered, its intercept lies between ``a t - z @ w`` and ``b t - z @ w``.
    The slopes are rounded to nearest, and a and b outward.
    """
    d, sizes = len(claim.searched), [len(cell.rows) for cell in claim.cells]
    free = [not lines.pinned[cell.group] for cell in claim.cells]
    values = lines.values[claim.lines]
    cell_of = np.repeat(np.arange(len(sizes) + 1), [*sizes, len(claim.constraints)])
    has_intercept = np.array([*free, False])[cell_of]

    frame = np.zeros((values.shape[1] - 1, d + 1))
    frame[claim.searched, :d], frame[:-1, d], frame[-1, d] = claim.basis, -claim.origin, 1.0
    centres = np.vstack([claim.centres * np.array(free)[:, None], np.zeros(d + 1)])
    coefficients, scale = scaled(np.vstack([frame, centres]))
    whole = scaled(values)[0]
    terms, weights = whole[:, :-1], whole[:, -1:]
    numerators = terms @ coefficients[: len(frame)] - weights * coefficients[len(frame) :][cell_of]
    table = (numerators / (weights * scale)).astype(np.float64)

    half = np.where(cell_of < len(sizes), _up(level / np.abs(values[:, -1])), 0.0)
    first_of_cell = np.cumsum([0, *sizes])[cell_of]
    for slope, direction in claim.directions.items():
        moves = terms[:, :-1] @ np.array(direction, dtype=object)
        own, base = weights[:, 0], weights[first_of_cell, 0]
        drift = moves * base - np.where(has_intercept, moves[first_of_cell] * own, 0)
        if claim.region is None:
            require(not drift.any(), "a lemma leaves out a direction on which its rows depend")
        else:
            rate = _up(np.abs(drift / (own * base * direction[slope])).astype(np.float64))
            reach = _up(np.abs(claim.region[:, slope] - claim.origin[slope]).max())
            half = _up(half + _up(rate * reach))

    below, above = -_up(_up(-table[:, d]) + half), _up(_up(table[:, d]) + half)
    table = np.column_stack([table[:, :d], below, above])
    require((np.abs(table).sum(axis=1) < LARGEST).all(), "its numbers are too large to check")
    return np.ascontiguousarray(table.T)


def lies_within(claim: Claim, box: Floats, region: Floats) -> bool:
    """Tell whether the slopes ``origin + basis @ w / t`` are in the region throughout the box."""
    *ranges, times = ([Fraction(end) for end in axis] for axis in box.T.tolist())
    if times[0] <= 0:
        return False
    corners = [[w / t for w in ends for t in times] for ends in ranges]
    extremes = [(min(axis), max(axis)) for axis in corners]
    moved = dict(zip(claim.searched.tolist(), claim.basis.tolist(), strict=True))
    for slope, (low, high) in enumerate(region.T.tolist()):
        least = most = Fraction(claim.origin[slope])
        for factor, ends in zip(moved.get(slope, []), extremes, strict=False):
            terms = [Fraction(factor) * end for end in ends]
            least, most = least + min(terms), most + max(terms)
        if not Fraction(low) <= least <= most <= Fraction(high):
            return False
    return True


def objective(header: Header, y: Floats, x: Floats) -> float:
    """Return the objective of the proof's coefficients, rounded up."""
    rows, row_scale = scaled(np.column_stack([x, y]))
    params, scale = scaled(np.append(-header.params, 1.0))
    exact = Fraction(sorted(np.abs(rows @ params))[header.q - 1], row_scale * scale)
    nearest = float(exact)
    return nearest if Fraction(nearest) >= exact else float(np.nextafter(nearest, np.inf))


def is_feasible(header: Header) -> bool:
    """Tell whether the coefficients meet the constraints, to a relative 2e-9 of the terms' sizes.

    Floats cannot meet every equality exactly. The lower bound does not rest on this test.
    """
    params = [Fraction(value) for value in header.params.tolist()]
    sums = [
        [Fraction(a) * b for a, b in zip(line, [*params, Fraction(-1)], strict=True)]
        for line in header.linear.tolist()
    ]
    if header.l1_bound is not None:
        sums.append([*(abs(params[j]) for j in header.l1_columns), -Fraction(header.l1_bound)])
    return all(sum(terms) <= _FEASIBILITY * sum(map(abs, terms)) for terms in sums)
