"""Robust distances of the regressors, for designs with dummies and ties."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, ndtri

from robustlqs._util.arrays import Bools, Floats
from robustlqs.inference import mcd
from robustlqs.inference.uniqueness import indicator_columns

_HEAVY_TIES = 1 / 3  # One value in this share of the rows would fill most of the MCD's half.
_SMALLEST_GROUP = 10  # The median of fewer rows is too noisy, and may itself be a leverage point.
_ON_PLANE = 1e-5  # Ten times the thickness, sqrt(1e-12), at which the MCD counts as flat.
_FARTHEST = 1e100  # Its square, over the least variance of the MCD, is still finite.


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
    grouping = categorical | indicator_columns(x)
    measured = x[:, ~grouping & (x.min(axis=0) < x.max(axis=0))]
    if grouping.any() and measured.size:
        measured = _centre_in_groups(measured, x[:, grouping])
    squares, dimensions = _squared_distances(measured)
    cutoff = math.sqrt(chdtri(dimensions, 1 - mcd.QUANTILE)) if dimensions else math.inf
    return Distances(np.sqrt(squares), cutoff)


def _centre_in_groups(columns: Floats, factors: Floats) -> Floats:
    """Take out the median of each large group: a shift between groups is no leverage."""
    order = np.lexsort(factors.T)
    edges = np.flatnonzero(np.diff(factors[order], axis=0).any(axis=1)) + 1
    centred = columns - np.median(columns, axis=0)
    for group in np.split(order, edges):
        if len(group) >= _SMALLEST_GROUP:
            centred[group] = columns[group] - np.median(columns[group], axis=0)
    return centred


def _squared_distances(columns: Floats) -> tuple[Floats, int]:
    """Return squared distances, and the number of dimensions that they sum over.

    The MCD collapses onto a heavily tied value, so such a column adds its own term. The same
    goes for the distance from a hyperplane that holds half of the rows.
    """
    columns = columns[:, columns.min(axis=0) < columns.max(axis=0)]
    standard = np.empty_like(columns)
    tied = np.zeros(columns.shape[1], dtype=bool)
    for position, column in enumerate(columns.T):
        standard[:, position] = _in_spreads(column - np.median(column))
        commonest = np.unique_counts(column).counts.max()
        tied[position] = commonest > max(_HEAVY_TIES * len(column), 2)
    squares, points = np.square(standard[:, tied]).sum(axis=1), standard[:, ~tied]
    if not points.size:
        return squares, len(tied)
    raw = mcd.raw_mcd(points)
    if not raw.is_flat:
        return squares + mcd.reweighted_distances(points, raw), len(tied)
    height = (points - raw.centre) @ raw.axes[:, 0]
    height[np.abs(height) <= _ON_PLANE * (1 + np.abs(points).max(axis=1))] = 0.0
    along = np.delete(points, np.argmax(np.abs(raw.axes[:, 0])), axis=1)
    within, dimensions = _squared_distances(along)
    if height.any():
        within, dimensions = within + np.square(_in_spreads(height)), dimensions + 1
    return squares + within, dimensions + int(np.count_nonzero(tied))


def _in_spreads(deviations: Floats) -> Floats:
    """Divide by the normalised median of the deviations that are not zero; keep squares finite."""
    spread = np.median(np.abs(deviations[deviations != 0])) / ndtri(0.75)
    return np.asarray(np.clip(deviations, -_FARTHEST * spread, _FARTHEST * spread) / spread)
