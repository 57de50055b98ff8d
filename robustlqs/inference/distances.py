"""Robust distances of the regressors, for designs with dummies and ties."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, ndtri

from robustlqs._util.arrays import Bools, Floats
from robustlqs.inference import mcd
from robustlqs.numerics.columns import column_kinds, median

_HEAVY_TIES = 1 / 3  # One value in this share of the rows would fill most of the MCD's half.
_SMALLEST_GROUP = 10  # The median of fewer rows is too noisy, and may itself be a leverage point.
# A point lies on a hyperplane within ten times the thickness at which the MCD counts as flat.
_ON_PLANE = 1e-5
# Values are capped at so many spreads, where a square over the MCD's least variance is finite.
_FARTHEST = 1e100


@dataclass(frozen=True, eq=False)
class Distances:
    """How far each row's regressors lie from the bulk, and the cut-off for a leverage point."""

    values: Floats
    cutoff: float

    @property
    def is_leverage_point(self) -> Bools:
        """Flags the rows beyond the cut-off."""
        return self.values > self.cutoff


def robust_distances(x: Floats, categorical: Bools) -> Distances:
    """Measure the columns of x that vary and are neither `categorical` nor two-valued."""
    two_valued, many_valued = column_kinds(x)
    grouping = categorical | two_valued
    measured = x.T[many_valued & ~grouping].T  # One copy, with each column in one piece.
    if grouping.any() and measured.size:
        _centre_in_groups(measured, x, grouping)
    squares, dimensions = _squared_distances(measured)
    cutoff = math.sqrt(chdtri(dimensions, 1 - mcd.QUANTILE)) if dimensions else math.inf
    return Distances(np.sqrt(squares), cutoff)


def _centre_in_groups(columns: Floats, x: Floats, grouping: Bools) -> None:
    """Take out the median of each large group: a shift between groups is no leverage.

    Rows form a group if they agree in all the `grouping` columns of x.
    """
    keys = [x[:, column] for column in np.flatnonzero(grouping)]
    order, is_edge = np.lexsort(keys), np.zeros(len(x) - 1, dtype=bool)
    for key in keys:
        is_edge |= np.diff(key[order]) != 0
    edges = np.concatenate([[0], np.flatnonzero(is_edge) + 1, [len(x)]])
    is_large = np.diff(edges) >= _SMALLEST_GROUP
    groups = [order[edges[k] : edges[k + 1]] for k in np.flatnonzero(is_large)]
    for column in columns.T:
        centres = np.full(len(column), median(column))
        for group in groups:
            centres[group] = median(column[group])
        column -= centres


def _squared_distances(columns: Floats) -> tuple[Floats, int]:
    """Return squared distances, and the number of dimensions that they sum over.

    The MCD collapses onto a heavily tied value, so such a column adds its own term. The same
    goes for the distance from a hyperplane that holds half of the rows. `columns` is overwritten.
    """
    squares, tied, untied = np.zeros(len(columns)), 0, 0
    for column in columns.T:
        ordered = np.sort(column)
        if ordered[0] == ordered[-1]:
            continue
        standard = _in_spreads(column - median(ordered))
        longest = int(max(_HEAVY_TIES * len(column), 2))
        if (ordered[longest:] == ordered[:-longest]).any():
            squares, tied = squares + np.square(standard), tied + 1
        else:
            columns[:, untied], untied = standard, untied + 1
    points = columns[:, :untied]
    if not points.size:
        return squares, tied
    raw = mcd.raw_mcd(points)
    if not raw.is_flat:
        return squares + mcd.reweighted_distances(points, raw), tied + untied
    height = (points - raw.centre) @ raw.axes[:, 0]
    height[np.abs(height) <= _ON_PLANE * (1 + np.abs(points).max(axis=1))] = 0.0
    along = np.delete(points, np.argmax(np.abs(raw.axes[:, 0])), axis=1)
    within, dimensions = _squared_distances(along)
    if height.any():
        within, dimensions = within + np.square(_in_spreads(height)), dimensions + 1
    return squares + within, dimensions + tied


def _in_spreads(deviations: Floats) -> Floats:
    """Divide the deviations by their spread, the normalised median size of those not zero.

    The results are clipped, so that their squares stay finite.
    """
    spread = median(np.abs(deviations[deviations != 0])) / ndtri(0.75)
    return np.asarray(np.clip(deviations, -_FARTHEST * spread, _FARTHEST * spread) / spread)
