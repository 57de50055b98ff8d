"""The aliased columns of a formula, which are left out as R's `lm` leaves them out.

A column is aliased if, in the rows of the fit, it is zero or a linear combination of the columns
before it. The full matrix has all of the formula's columns, and the design keeps the others.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np

from robustlqs._compat.pickling import portable
from robustlqs._util.arrays import Floats, Ints
from robustlqs._util.hints import listing
from robustlqs.design import rank
from robustlqs.design.json_values import Arrays, store
from robustlqs.design.validation import check_size

# A new row must repeat a dependence to this share of the size of its terms. That leaves room for
# data written with 15 digits far from the fit's rows, and still tells a time stamp from the next.
_ESTIMABLE_TOLERANCE = 1e-11
_SLACK_MARGIN = 10  # A new row may miss a dependence by this many times the worst row of the fit.
_ARRAYS = ("term_edges", "kept", "dependent", "combinations", "typical", "slack")


@portable
@dataclass(frozen=True, eq=False)
class Aliasing:
    """Which columns of the full matrix are left out, and how they follow from the others.

    Attributes
    ----------
    names, r_names : tuple of str
        The aliased columns, as statsmodels and R name them.
    term_edges : ndarray of int
        The position in the full matrix at which each term starts, and at which the last one ends.
    kept, dependent : ndarray of int
        The positions of the columns that are kept, and of the aliased ones that are not zero.
    combinations : ndarray
        In the rows of the fit, ``full[:, dependent] = full[:, kept] @ combinations``.
    typical : ndarray
        The typical size of each column of the full matrix.
    slack : ndarray
        For each dependent column, the error that its combination may have in any typical row.
    """

    names: tuple[str, ...]
    r_names: tuple[str, ...]
    term_edges: Ints
    kept: Ints
    dependent: Ints
    combinations: Floats
    typical: Floats
    slack: Floats

    @property
    def width(self) -> int:
        """The number of columns of the full matrix."""
        return len(self.typical)

    @property
    def term_ranges(self) -> list[tuple[int, int]]:
        """The start and the end of each term in the full matrix."""
        return list(pairwise(self.term_edges.tolist()))

    @property
    def kept_ranges(self) -> list[tuple[int, int]]:
        """The start and the end of each term among the kept columns. They may coincide."""
        return list(pairwise(np.searchsorted(self.kept, self.term_edges).tolist()))

    def expansion(self) -> Floats:
        """Return the matrix that turns the kept columns into the full matrix."""
        matrix = np.zeros((len(self.kept), self.width))
        matrix[np.arange(len(self.kept)), self.kept] = 1.0
        matrix[:, self.dependent] = self.combinations
        return matrix

    def reduce(self, full: Floats) -> Floats:
        """Return rows of the full matrix, or contrasts, in the kept columns; NaN if not estimable.

        A row is estimable if it repeats every dependence in the rows of the fit. Only then would
        it have the same value whichever columns were left out.
        """
        rows = np.take(full, self.kept, axis=1)
        zero_in_fit = np.ones(self.width, dtype=bool)
        zero_in_fit[self.kept] = zero_in_fit[self.dependent] = False
        # A row whose terms are all near zero still meets the error in the combinations. A contrast
        # is smaller than a typical row, and is allowed that much less.
        extent = np.minimum((np.abs(rows) / self.typical[self.kept]).max(axis=1), 1.0)
        excess = _excess_misfit(rows, full[:, self.dependent], self.combinations)
        departs = excess > np.outer(extent, self.slack)
        rows[departs.any(axis=1) | full[:, zero_in_fit].any(axis=1)] = np.nan
        return rows

    def description(self, names: Sequence[str] | None = None) -> str:
        """Say which columns are left out and why, under their usual names or the given ones."""
        count, zeros = len(self.names), len(self.names) - len(self.dependent)
        reasons = ["zero"] * (zeros > 0)
        reasons += ["a linear combination of earlier columns"] * (zeros < count)
        subject, each = ("1 column is", "it") if count == 1 else (f"{count:,} columns are", "each")
        return (
            f"{subject} aliased and left out: {listing(names or self.names)}. In the rows used, "
            f"{each} is {' or '.join(reasons)}, so the data cannot estimate its coefficient."
        )

    def to_json(self, arrays: Arrays) -> dict[str, Any]:
        """Return JSON-ready data, and add the arrays that it refers to."""
        return {"names": list(self.names), "r_names": list(self.r_names)} | {
            name: store(getattr(self, name), arrays) for name in _ARRAYS
        }

    @classmethod
    def from_json(cls, record: dict[str, Any], arrays: Arrays) -> Self:
        """Undo `to_json`. A malformed record raises KeyError, TypeError or ValueError."""
        names, r_names = tuple(record["names"]), tuple(record["r_names"])
        edges, kept, dependent, combinations, typical, slack = (
            arrays[record[name]] for name in _ARRAYS
        )
        width, positions = len(kept) + len(names), [*kept.tolist(), *dependent.tolist()]
        if not (
            0 < len(names) == len(r_names)
            and all(isinstance(name, str) for name in names + r_names)
            and all(part.dtype.kind == "i" and part.ndim == 1 for part in (edges, kept, dependent))
            and (edges[0], edges[-1]) == (0, width)
            and (np.diff(edges) >= 0).all()
            and (np.diff(kept) > 0).all()
            and len(set(positions) & set(range(width))) == len(positions)
            and combinations.shape == (len(kept), len(dependent))
            and np.isfinite(combinations).all()
            and slack.shape == dependent.shape
            and (np.isfinite(slack) & (slack >= 0)).all()
            and typical.shape == (width,)
            and (np.isfinite(typical) & (typical > 0)).all()
        ):
            raise ValueError("its record of the aliased columns is malformed")
        return cls(names, r_names, edges, kept, dependent, combinations, typical, slack)


def find_aliasing(
    full: Floats, names: Sequence[str], r_names: Sequence[str], term_edges: Ints, advice: str
) -> Aliasing | None:
    """Return the aliasing of a formula's full matrix, or None if it has full column rank.

    `advice` is what to tell the caller if too many columns remain.
    """
    n, width = full.shape
    occupied = np.flatnonzero(full.any(axis=0))
    check_size(n, len(occupied), advice)
    x = full if len(occupied) == width else np.take(full, occupied, axis=1)
    typical = np.ones(width)
    if not len(occupied) or (len(occupied) < width and rank.has_clearly_full_rank(x)):
        found = rank.Dependence(list(range(len(occupied))), [], np.empty((len(occupied), 0)))
    else:
        typical[occupied] = rank.typical_sizes(x)
        found = rank.find_dependence(x, [names[k] for k in occupied.tolist()], typical[occupied])
    if len(found.kept) == width:
        return None
    kept, dependent = occupied[found.kept], occupied[found.dependent]
    aliased, slack = np.setdiff1d(np.arange(width), kept), _ESTIMABLE_TOLERANCE * typical[dependent]
    if len(dependent):  # The rows of the fit are estimable by definition.
        excess = _excess_misfit(np.take(full, kept, axis=1), full[:, dependent], found.combinations)
        slack = np.maximum(slack, _SLACK_MARGIN * excess.max(axis=0))
    return Aliasing(
        names=tuple(names[column] for column in aliased),
        r_names=tuple(r_names[column] for column in aliased),
        term_edges=term_edges,
        kept=kept,
        dependent=dependent,
        combinations=found.combinations,
        typical=typical,
        slack=slack,
    )


def _excess_misfit(rows: Floats, values: Floats, combinations: Floats) -> Floats:
    """Return how far each value misses its combination, beyond what its terms allow."""
    sizes = np.abs(rows) @ np.abs(combinations) + np.abs(values)
    return np.abs(values - rows @ combinations) - _ESTIMABLE_TOLERANCE * sizes
