"""Which directions a claim's rows leave free. Floats suggest the rank, and rationals settle it."""

from dataclasses import dataclass
from fractions import Fraction
from itertools import compress

import numpy as np

from robustlqs._util.arrays import Bools, Floats, Ints
from robustlqs.solvers.exact.elimination import Integers, as_integers, null_space
from robustlqs.solvers.exact.lqs.claims import Cell, Claim, Reduced
from robustlqs.solvers.exact.lqs.kernels.ties import DEPENDENCE

_ROUNDING_LEVEL = 1e-12  # A singular value of rows of length one that rounding can explain.
_MOST_SPOILERS = 4  # With a larger bonus the lemma is mostly false, and slow to refute.
_FREE_LEVERAGE = 1 - 1e-9  # One, but for rounding. Moving any row to a bonus is valid.


@dataclass(frozen=True, eq=False)
class Directions:
    """The slopes to search, and for each of the others a direction that moves only it and them.

    The directions have whole entries. `drift` bounds how fast each line's residual changes with
    each of those other slopes, beyond what its cell's intercept takes up.
    """

    searched: list[int]
    dropped: list[int]
    vectors: list[list[int]]
    drift: Floats


def without_free_rows(data: Reduced, claim: Claim, slopes: Floats) -> tuple[Claim, Floats]:
    """Move to the bonuses the rows that can be covered whatever becomes of the others.

    That loses nothing, and leaves a claim of lower rank that closes more boxes. `slopes` has the
    slopes of the claim's lines in any basis, and comes back with the claim.
    """
    while len(slopes):
        centred, own = _centre(data, claim, slopes)
        vectors, values, _ = np.linalg.svd(centred, full_matrices=False)
        leverage = own + np.square(vectors[:, values > DEPENDENCE]).sum(axis=1)
        kept = leverage < _FREE_LEVERAGE
        if kept.all():
            break
        claim, kept = _keep(claim, kept)
        slopes = slopes[kept]
    return claim, slopes


def dependent_core(data: Reduced, claim: Claim, slopes: Floats) -> tuple[Claim, Floats] | None:
    """Return a stronger claim whose rows are dependent up to rounding, or None if none is near.

    Cells that overlap are merged, and the few rows that spoil the dependence go to the bonuses.
    Such are those just past a spline's knot, which halving would take many levels to tell apart.
    """
    if _spoiler(data, claim, slopes) is None:
        return claim, slopes
    slopes_of = dict(zip(claim.lines.tolist(), slopes, strict=True))
    cells: list[Cell] = []
    for cell in claim.cells:
        if cells and cells[-1].group == cell.group and cells[-1].members & cell.members:
            last = cells.pop()
            cell = Cell(cell.group, max(cell.bonus, last.bonus), np.union1d(cell.rows, last.rows))
        cells.append(cell)
    claim = Claim(cells, claim.floors, claim.constraints)
    slopes = np.array([slopes_of[line] for line in claim.lines.tolist()])
    for _ in range(_MOST_SPOILERS + 1):
        if len(slopes) <= slopes.shape[1]:
            return None
        if (spoiler := _spoiler(data, claim, slopes)) is None:
            return claim, slopes
        claim, kept = _keep(claim, np.arange(len(slopes)) != spoiler)
        slopes = slopes[kept]
    return None


def _spoiler(data: Reduced, claim: Claim, slopes: Floats) -> int | None:
    """Return the line that carries most of the weakest direction, unless that is plainly free."""
    vectors, values, _ = np.linalg.svd(_centre(data, claim, slopes)[0], full_matrices=False)
    rank = np.count_nonzero(values > _ROUNDING_LEVEL)
    is_clear = rank < len(values) and (values[:rank] > DEPENDENCE).all()
    return None if is_clear else int(np.abs(vectors[:, rank - 1]).argmax())


def free_directions(data: Reduced, claim: Claim, slopes: Floats, ranges: Floats) -> Directions:
    """Eliminate on the original columns, preferring those that matter most given their `ranges`."""
    bases = _bases(data, claim)
    differences = slopes - np.where(bases[:, None] >= 0, slopes[bases], 0.0)
    sizes = np.maximum(np.abs(slopes).max(axis=1, initial=0), np.abs(differences).max(axis=1))
    pivots = _independent_lines(differences / np.where(sizes > 0, sizes, 1.0)[:, None])
    numerators, denominators = _exact_differences(data, claim.lines, bases)

    def choose(entries: Integers, columns: list[int]) -> int:
        effects = [abs(a) * Fraction(ranges.item(j)) for a, j in zip(entries, columns, strict=True)]
        return max(np.flatnonzero(entries).tolist(), key=effects.__getitem__)

    vectors, dropped, _ = null_space(numerators[pivots], choose)
    drift = np.zeros((len(slopes), len(dropped)))
    for k, (vector, slope) in enumerate(zip(vectors, dropped, strict=True)):
        change = numerators @ vector
        moving = np.flatnonzero(change)
        rates = np.abs(change[moving] / (denominators[moving] * vector[slope])).astype(float)
        drift[moving, k] = np.nextafter(rates, np.inf)  # The quotient was rounded once.
    searched = [j for j in range(len(ranges)) if j not in dropped]
    return Directions(searched, dropped, vectors.tolist(), drift)


def _bases(data: Reduced, claim: Claim) -> Ints:
    """Return for each line the position of its cell's first, or -1 if it has no intercept."""
    sizes = claim.sizes
    free = [not data.absorption.pinned[cell.group] for cell in claim.cells]
    return np.repeat(np.where([*free, False], np.cumsum(sizes) - sizes, -1), sizes)


def _centre(data: Reduced, claim: Claim, slopes: Floats) -> tuple[Floats, Floats]:
    """Return the lines, shortened alike, less their cells' means; and each one's part in that."""
    bases = _bases(data, claim)
    sizes = np.abs(slopes).max(axis=1)
    typical = np.partition(sizes, len(sizes) // 2)[len(sizes) // 2] or sizes.max() or 1.0
    weights = 1 / np.where(bases >= 0, np.maximum(sizes, typical), sizes + (sizes == 0))
    pull = np.where(bases >= 0, (weights * typical) ** 2, 0.0)
    own = pull / np.maximum(np.bincount(bases + 1, pull)[bases + 1], np.finfo(float).tiny)
    means = np.zeros((len(slopes) + 1, slopes.shape[1]))
    np.add.at(means, bases, own[:, None] * slopes)
    return (slopes - means[bases]) * weights[:, None], own


def _keep(claim: Claim, kept: Bools) -> tuple[Claim, Bools]:
    """Keep these lines, less the cells that then cannot rise above their floors; and flag them."""
    *flags, constraints = np.split(kept, np.cumsum(claim.sizes[:-1]))
    floors, cells = claim.floors.copy(), []
    for cell, flag in zip(claim.cells, flags, strict=True):
        bonus = cell.bonus + int(np.count_nonzero(~flag))
        floors[cell.group] = max(floors[cell.group], bonus)
        cells.append(Cell(cell.group, bonus, cell.rows[flag]))
    useful = [cell.bonus + len(cell.rows) > floors[cell.group] for cell in cells]
    smaller = Claim(list(compress(cells, useful)), floors, claim.constraints[constraints])
    return smaller, kept & np.repeat([*useful, True], claim.sizes)


def _independent_lines(lines: Floats) -> list[int]:
    """Run Gram-Schmidt with pivoting."""
    chosen = []
    for _ in range(lines.shape[1]):
        lengths = np.linalg.norm(lines, axis=1)
        pivot = int(lengths.argmax())
        if not lengths[pivot] > DEPENDENCE:
            break
        chosen.append(pivot)
        direction = lines[pivot] / lengths[pivot]
        lines = lines - np.outer(lines @ direction, direction)
    return chosen


def _exact_differences(data: Reduced, lines: Ints, bases: Ints) -> tuple[Integers, Integers]:
    """Return each line over its divisor, less its base's, as Python integers over a denominator."""
    whole = as_integers(np.column_stack([data.values[lines, :-1], data.divisors[lines]]), axis=1)
    whole = np.vstack([whole, np.array([0] * (whole.shape[1] - 1) + [1], dtype=object)])
    own, base = whole[:-1], whole[bases]
    return own[:, :-1] * base[:, -1:] - base[:, :-1] * own[:, -1:], own[:, -1] * base[:, -1]
