"""The rules that close a box in a proof for LTS or S."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from fractions import Fraction
from itertools import islice, product
from typing import NamedTuple

from robustlqs.proof.reference.lts_s.claim import (
    CAP_DIGITS,
    LEVEL_DIGITS,
    LINE_DIGITS,
    MULTIPLIER_DIGITS,
    TOUCH_STEPS,
    Claim,
    HintedPiece,
    Subspace,
)
from robustlqs.proof.reference.lts_s.objectives import from_bits
from robustlqs.proof.reference.rational import dot, whole
from robustlqs.proof.reference.reader import Piece, require
from robustlqs.proof.reference.trees import Box, leaves

# Values are scaled up by this further factor, so that rounding a tangent's point to a whole number
# hardly moves it.
_FINE = 2**64


class _View(NamedTuple):
    """A box and its lines in whole numbers. An axis is scaled by `side`, and a value by `one`.

    Each line has its value at the centre, and its change from there to the high end of each axis.
    """

    lows: list[int]
    highs: list[int]
    side: int
    one: int
    centres: list[int]
    changes: list[list[int]]

    def span(self, line: int) -> tuple[int, int]:
        """Return a line's least and greatest value."""
        reach = sum(map(abs, self.changes[line]))
        return self.centres[line] - reach, self.centres[line] + reach

    def nearest(self, line: int) -> int:
        """Return the value of a line that is nearest to zero."""
        low, high = self.span(line)
        return max(low, 0) + min(high, 0)


def check_boxes(claim: Claim, subspaces: list[Subspace], pieces: Iterable[HintedPiece]) -> None:
    """Require that the leaves cover all coefficients, and that each is closed."""
    table, unit = _tabulate(claim)
    digits: deque[int] = deque()

    def trees() -> Iterator[Piece]:
        for nodes, cited, hints in pieces:
            digits.extend(hints)
            yield nodes, cited

    for box, cited in leaves(claim.p, trees()):
        view = _view(table, unit, box)
        if cited is None:
            hint = iter([digits.popleft() for _ in range(claim.hint_length)])
            require(
                _is_closed(claim, view, hint), "a box that it calls closed may hold a better fit"
            )
        else:
            require(_is_free(claim, view, subspaces[cited]), "a box is not free along its subspace")


def _tabulate(claim: Claim) -> tuple[list[list[int]], int]:
    """Return each line's value for each axis, and their common denominator."""
    (lines, line_unit), (axes, axis_unit) = whole(claim.lines), whole(claim.axes)
    (factors, factor_unit), (top, bottom) = whole(claim.factors), claim.unit.as_integer_ratio()
    table = [
        [dot(line, axis) * root * damping * top for axis in axes]
        for line, (root, damping) in zip(lines, factors, strict=True)
    ]
    return table, line_unit * axis_unit * factor_unit**2 * bottom


def _view(table: list[list[int]], unit: int, box: Box) -> _View:
    (lows, highs), side = whole(box)
    middle = [(low + high) * _FINE // 2 for low, high in zip(lows, highs, strict=True)]
    radii = [(high - low) * _FINE // 2 for low, high in zip(lows, highs, strict=True)]
    changes = [[a * b for a, b in zip(line, radii, strict=True)] for line in table]
    return _View(lows, highs, side, unit * side * _FINE, [dot(z, middle) for z in table], changes)


def _is_closed(claim: Claim, view: _View, hint: Iterator[int]) -> bool:
    """Tell whether a constraint is broken throughout, or every vertex has a surplus."""
    n, squared = claim.n, view.one**2
    touch = [digit - TOUCH_STEPS for digit in islice(hint, claim.p + 1)]
    cap = max(math.ceil(_real(hint, CAP_DIGITS) * squared), 1)
    level = max(claim.level, _real(hint, LEVEL_DIGITS)) if claim.is_biweight else claim.level
    multipliers = [
        (n + _whole(hint, LINE_DIGITS), _real(hint, MULTIPLIER_DIGITS) * view.one)
        for _ in range(claim.multipliers)
    ]
    require(all(line < len(claim.lines) for line, _ in multipliers), "a hint names no constraint")
    if any(view.span(line)[1] < 0 for line in range(n, len(claim.lines))):
        return True

    tangents = [_tangent(claim, view, row, touch, cap) for row in range(n)]
    ends = [
        (-1, 1) if low < high else (1,) for low, high in zip(view.lows, view.highs, strict=True)
    ]
    for signs in product(*ends):
        values = [a + dot(b, signs) for a, b in zip(view.centres, view.changes, strict=True)]
        squares = [a * (2 * value - a) for a, value in zip(tangents, values, strict=False)]
        t = Fraction((view.highs if signs[-1] > 0 else view.lows)[-1], view.side)
        penalty = sum(multiplier * values[line] for line, multiplier in multipliers)
        if _surplus(claim, squares, level * t * t * squared, cap) <= penalty:
            return False
    return True


def _tangent(claim: Claim, view: _View, row: int, touch: list[int], cap: int) -> int:
    """Return the point a at which a row's tangent ``2 a r - a**2`` touches r**2.

    Every choice of a is valid, because a tangent never lies above r**2.
    """
    changes, root = view.changes[row], math.isqrt(cap)
    touching = view.centres[row] + dot(changes, touch) // TOUCH_STEPS
    divisor = cap + claim.flattening * dot(changes, changes)
    return int(max(max(-root, min(touching, root)) * cap // divisor, view.nearest(row), key=abs))


def _surplus(claim: Claim, squares: list[int], level: Fraction, cap: int) -> Fraction:
    """Return a concave, rising function of the squares that is positive only above the level."""
    if not claim.is_biweight:
        return sum(sorted(squares)[: claim.q]) - level
    cap = max(cap, math.ceil(level))
    inside = Fraction(sum((cap - square) ** 3 for square in squares if square < cap), cap**3)
    return cap * (Fraction(claim.n + claim.p, 2) - inside) / 3


def _is_free(claim: Claim, view: _View, subspace: Subspace) -> bool:
    """Tell whether the box has fewer possible moving lines than the subspace has dimensions.

    This is the subspace rule of docs/proofs-lts.md.
    """
    limit = claim.level * (Fraction(view.highs[-1], view.side) * view.one) ** 2
    if not claim.is_biweight:
        sizes = sorted(max(map(abs, view.span(row))) for row in range(claim.n))
        limit = min(limit, Fraction(sizes[claim.q - 1] ** 2))
    possible = [
        view.nearest(line) ** 2 <= limit if line < claim.n else view.span(line)[0] <= 0
        for line in subspace.moving
    ]
    return sum(possible) < subspace.dimension


def _whole(hint: Iterator[int], digits: int) -> int:
    return sum(digit << 6 * (digits - 1 - k) for k, digit in enumerate(islice(hint, digits)))


def _real(hint: Iterator[int], digits: int) -> Fraction:
    """Read the leading bits of a float64 after its sign."""
    value = from_bits(_whole(hint, digits) << 63 - 6 * digits)
    require(math.isfinite(value), "a hint has a number out of range")
    return Fraction(value)
