"""Adapting a proof's exact vectors to data that differ from its author's in their last digits.

A design matrix that is rebuilt from a formula, on another machine or by another release, can differ
so. The multipliers of a conflict then no longer cancel its columns exactly, but others next to them
do. The same goes for a direction that must leave some rows unmoved.

Nothing here needs to be trusted: the caller checks the new vector as it would have checked the old.
"""

from collections.abc import Iterable, Sequence
from fractions import Fraction

from robustlqs.proof.reference.rational import dot, whole

# A vector that has to move by more than this share of its largest entry was not meant for the data.
_LARGEST_CHANGE = Fraction(1, 10**6)
_ROUNDING = Fraction(1, 10**11)  # This leaves room for five digits to be lost to cancellation.


def orthogonal_nearby(
    vector: list[int], rows: Sequence[Sequence[int | Fraction]], movable: Iterable[int]
) -> list[int]:
    """Return a vector of nearly the same direction that is orthogonal to all the rows.

    Only the `movable` entries change, apart from a common positive factor. The vector itself is
    returned if it is orthogonal already, or if no other is found.
    """
    if not any(dot(row, vector) for row in rows):
        return vector
    moved = list(map(Fraction, vector))
    # Gaussian elimination: these moves keep the vector orthogonal to the rows that are done.
    moves = [[Fraction(j == entry) for j in range(len(vector))] for entry in movable]
    for row in rows:
        moves.sort(key=lambda move: abs(dot(row, move)))
        if moves and dot(row, moves[-1]):
            pivot = moves.pop()
            moved, *moves = (_cleared(each, row, pivot) for each in (moved, *moves))
    change = max(abs(new - old) for new, old in zip(moved, vector, strict=True))
    found = whole([moved])[0][0]
    is_near = change <= _LARGEST_CHANGE * max(map(abs, vector))
    return found if is_near and not any(dot(row, found) for row in rows) else vector


def nearly_orthogonal(vector: list[int], rows: list[list[int]]) -> list[list[int]]:
    """Return the rows whose products with the vector are tiny beside the largest product."""
    products = [abs(dot(row, vector)) for row in rows]
    tiny = _ROUNDING * max(products)
    return [row for row, product in zip(rows, products, strict=True) if product <= tiny]


def _cleared(
    vector: list[Fraction], row: Sequence[int | Fraction], pivot: list[Fraction]
) -> list[Fraction]:
    """Subtract the multiple of the pivot that makes the vector orthogonal to the row."""
    multiple = dot(row, vector) / dot(row, pivot)
    return [entry - multiple * step for entry, step in zip(vector, pivot, strict=True)]
