"""The minimum covariance determinant estimator (Rousseeuw and Van Driessen, 1999)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtr, chdtri, fdtri

from robustlqs._util.arrays import Bools, Floats
from robustlqs.estimators.lts import LeastTrimmed
from robustlqs.numerics.columns import row_chunks

QUANTILE = 0.975  # The customary cut-off for robust distances, as a quantile of chi-square.

_RANDOM_STARTS = 100  # With 20% outliers in 10 columns, about nine of these are clean.
_FINALISTS = 5  # As in FAST-MCD, only the best few starts are worth iterating further.
_SCREENED_ROWS = 300  # The size of FAST-MCD's subsamples.
_REFINED_ROWS = 3000  # So many rows give a standard deviation to 2%, which suffices for a cut-off.
_MAX_ITERATIONS = 20  # This only bounds the time, as each iteration gives a usable estimate.
_WIDEST_FOR_RANDOM_STARTS = 20  # With more columns, hardly any random start is free of outliers.
_SETTLED = 1e-4  # Readmitting this share of the rows is not worth another pass over them.
_FLAT = 1e-12  # Eigenvalues err by some eps times the largest, so a smaller share may be zero.


@dataclass(frozen=True, eq=False)
class Ellipsoid:
    """A centre, principal axes (columns) and their variances, ascending; or a stack of these."""

    centre: Floats
    axes: Floats
    variances: Floats

    @classmethod
    def of(cls, points: Floats) -> "Ellipsoid":
        """Return the mean and covariance of points of about unit spread."""
        centre = points.mean(axis=-2, keepdims=True)
        deviations = points - centre
        return cls._with_covariance(centre, deviations.mT @ deviations / (points.shape[-2] - 1))

    @classmethod
    def of_some(cls, points: Floats, chosen: Bools) -> "Ellipsoid":
        """Return the ellipsoid of the chosen points, without a copy of them all."""
        count, scatter = np.count_nonzero(chosen), np.zeros((points.shape[1],) * 2)
        centre = chosen @ points / count
        for rows in row_chunks(*points.shape):
            deviations = (points[rows] - centre) * chosen[rows, None]
            scatter += deviations.T @ deviations
        return cls._with_covariance(centre, scatter / (count - 1))

    @classmethod
    def _with_covariance(cls, centre: Floats, covariance: Floats) -> "Ellipsoid":
        variances, axes = np.linalg.eigh(covariance)
        floor = _FLAT * np.maximum(variances[..., -1:], 1.0)
        return cls(centre, axes, np.maximum(variances, floor))

    @property
    def is_flat(self) -> bool:
        """Whether the points lie on a hyperplane, which is then normal to the first axis."""
        return bool(self.variances[0] <= _FLAT * max(self.variances[-1], 1.0))

    def squared_distances(self, points: Floats) -> Floats:
        """Return the squared Mahalanobis distances of the points."""
        whitening = self.axes / np.sqrt(self.variances)[..., None, :]
        parts = ((points[rows] - self.centre) @ whitening for rows in row_chunks(*points.shape))
        return np.concatenate([np.einsum("...i,...i", part, part) for part in parts], axis=-1)


def raw_mcd(points: Floats) -> Ellipsoid:
    """Search for the half of the points with the least determinant. They have median zero."""
    count, width = points.shape
    if width == 1 and count <= _REFINED_ROWS:
        return _univariate_mcd(points[:, 0])
    rng = np.random.default_rng(0)
    refined = points[rng.permutation(count)[: max(_REFINED_ROWS, 20 * width)]]
    screened = refined[: max(_SCREENED_ROWS, 5 * width)]
    starts = _RANDOM_STARTS if width <= _WIDEST_FOR_RANDOM_STARTS else _FINALISTS
    draws = np.argsort(rng.random((starts, len(screened))))[:, : width + 1]
    candidates = _concentrate(screened, Ellipsoid.of(screened[draws]).squared_distances(screened))
    for _ in range(2):
        candidates = _concentrate(screened, candidates.squared_distances(screened))
    best = np.argsort(np.log(candidates.variances).sum(axis=1))[:_FINALISTS]
    finalists = Ellipsoid(
        candidates.centre[best], candidates.axes[best], candidates.variances[best]
    )
    from_median = np.square(refined).sum(axis=1)
    distances = np.vstack([from_median, finalists.squared_distances(refined)])
    for _ in range(_MAX_ITERATIONS // 2):
        finalists = _concentrate(refined, distances)
        distances, before = finalists.squared_distances(refined), distances
        if np.allclose(distances, before, rtol=_FLAT, atol=0):
            break
    winner = np.argmin(np.log(finalists.variances).sum(axis=1))
    return Ellipsoid(finalists.centre[winner], finalists.axes[winner], finalists.variances[winner])


def _univariate_mcd(values: Floats) -> Ellipsoid:
    """In one dimension the best half is a run of the sorted values, as for a trimmed location."""
    size = _half(len(values), 1)
    centre, squares = LeastTrimmed().best_locations(np.sort(values)[None], size, 1)
    variance = np.maximum(squares / (size - 1), _FLAT)
    return Ellipsoid(centre[None], np.ones((1, 1)), variance)


def reweighted_distances(points: Floats, raw: Ellipsoid) -> Floats:
    """Return squared distances after readmitting every point that the others could predict.

    The raw ellipsoid is far too tight in small samples, so the cut-off is Hotelling's, and the
    readmission is repeated.
    """
    count, width = points.shape
    size = _half(count, width)
    distances = raw.squared_distances(points)
    edge = np.partition(distances, size - 1)[size - 1]
    kept = distances <= edge
    distances *= chdtri(width, 1 - size / (count + 1)) / edge
    truncation = chdtr(width + 2, chdtri(width, 1 - QUANTILE)) / QUANTILE
    for _ in range(_MAX_ITERATIONS):
        quantile = fdtri(width, size - width, QUANTILE)
        kept |= distances <= quantile * width * (size**2 - 1) / (size * (size - width))
        distances = Ellipsoid.of_some(points, kept).squared_distances(points) * truncation
        size, before = int(np.count_nonzero(kept)), size
        if size - before <= _SETTLED * count:
            break
    return distances


def _half(count: int, width: int) -> int:
    return min((count + width + 1) // 2, count)


def _concentrate(points: Floats, distances: Floats) -> Ellipsoid:
    """Fit the closest half of the points, for each row of distances."""
    size = _half(*points.shape)
    return Ellipsoid.of(points[np.argpartition(distances, size - 1)[:, :size]])
