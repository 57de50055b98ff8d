"""Binary trees of boxes, whose leaves cover every value of the coefficients."""

from collections.abc import Iterable, Iterator

from robustlqs.proof.reference.reader import LEMMA, SPLIT, Piece, require

# A box is two lists: the lowest value on each axis, and the highest.
Box = list[list[float]]

DEEPEST = 2**15  # A tree this deep can halve each of 30 axes as often as a float64 allows.


def charts(d: int) -> list[Box]:
    """Return the faces of the half cube |w| <= 1, 0 <= t <= 1, which every ray with t > 0 meets."""
    boxes = []
    for axis, end in [(d, 1.0), *((j, end) for j in range(d) for end in (-1.0, 1.0))]:
        lows, highs = [-1.0] * d + [0.0], [1.0] * (d + 1)
        lows[axis] = highs[axis] = end
        boxes.append([lows, highs])
    return boxes


def leaves(d: int, pieces: Iterable[Piece]) -> Iterator[tuple[Box, int | None]]:
    """Yield each leaf's box and the lemma that it cites, if any. Together they cover the charts."""
    waiting = charts(d)[::-1]
    for nodes, cited in pieces:
        citations = iter(cited)
        for node in nodes:
            require(waiting, "a tree goes on after its last chart")
            lows, highs = waiting.pop()
            if node < SPLIT:
                yield [lows, highs], next(citations) if node == LEMMA else None
                continue
            axis, above, below = node - SPLIT, list(lows), list(highs)
            require(axis <= d, "a box is split along an axis that does not exist")
            # However the middle is rounded, it lies between the ends, and both halves include it.
            above[axis] = below[axis] = (lows[axis] + highs[axis]) / 2
            waiting += [[above, highs], [lows, below]]
            require(len(waiting) <= DEEPEST + 2 * d, "a tree is too deep")
    require(not waiting, "its boxes do not cover all of space")
