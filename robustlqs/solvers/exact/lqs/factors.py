"""Finding factors in a design matrix, whatever their contrasts and the order of the columns.

A partition of the rows is a factor of the model if the columns span its indicators. That is judged
in floats, since it only suggests a structure: what a proof rests on is then checked exactly.
"""

import numpy as np

from robustlqs._util.arrays import Bools, Floats, Ints

# Of a vector's length. Far above rounding error, and far below any real departure from a span.
TOLERANCE = 1e-6


def numbered(values: Floats | Ints) -> Ints:
    """Number the distinct values from zero."""
    return np.unique(values, return_inverse=True)[1].astype(np.int64)


def crossed(first: Ints, second: Ints) -> Ints:
    """Return the partition by both."""
    return numbered(first * (second.max() + 1) + second)


def sums_by(parts: Ints, values: Floats) -> Floats:
    """Add up the rows of each part."""
    order = np.argsort(parts, kind="stable")
    return np.add.reduceat(values[order], np.flatnonzero(np.diff(parts[order], prepend=-1)))


def members(parts: Ints) -> list[Ints]:
    """Return the positions in each part."""
    return np.split(np.argsort(parts, kind="stable"), np.cumsum(np.bincount(parts))[:-1])


class Factors:
    """A design's discrete columns, and the factors that it spans, with most levels first."""

    def __init__(self, x: Floats) -> None:
        self.basis = np.linalg.qr(x / np.abs(x).max(axis=0))[0]
        self.levels = [numbered(column) for column in x.T]
        self.columns = [j for j, levels in enumerate(self.levels) if self._is_factor(levels)]
        self.partitions: list[Ints] = []
        unused = list(self.columns)
        while unused:
            partition, used = self.levels[unused[0]], set[int]()
            for j in self.columns:
                if self._is_factor(finer := crossed(partition, self.levels[j])):
                    partition, used = finer, used | {j}
            self.partitions.append(partition)
            unused = [j for j in unused[1:] if j not in used]
        self.partitions.sort(key=lambda partition: -partition.max())

    def spans(self, parts: Ints, column: Floats) -> Bools:
        """Tell for each part whether the design spans the column, set to zero outside that part."""
        inside = np.square(sums_by(parts, self.basis * column[:, None])).sum(axis=1)
        return np.asarray(inside >= (1 - TOLERANCE**2) * np.bincount(parts, column**2))

    def _is_factor(self, parts: Ints) -> bool:
        few = parts.max() < self.basis.shape[1]
        return bool(few and self.spans(parts, np.ones(len(parts))).all())


def independent_columns(columns: Floats, tolerance: float = TOLERANCE) -> list[int]:
    """Return the columns that do not depend on those before them, beyond rounding."""
    rest, chosen = columns / np.abs(columns).max(axis=0, initial=1e-300), []
    rest /= np.maximum(np.linalg.norm(rest, axis=0), 1.0)
    for j in range(rest.shape[1]):
        length = np.linalg.norm(rest[:, j])
        if length > tolerance:
            chosen.append(j)
            rest = rest - np.outer(rest[:, j], rest[:, j] @ rest / length**2)
    return chosen
