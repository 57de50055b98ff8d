"""Ranges of the original slopes. A lemma whose ties are not exact holds in one of them only."""

from dataclasses import dataclass

import numpy as np

from robustlqs._util.arrays import EPSILON, Floats
from robustlqs.solvers.exact.lqs.kernels.state import ENDS
from robustlqs.solvers.exact.lqs.transform import Transformed


@dataclass(frozen=True, eq=False)
class Region:
    """The slopes between `low` and `high`."""

    low: Floats
    high: Floats

    @property
    def middle(self) -> Floats:
        """The region's centre."""
        return self.low / 2 + self.high / 2

    @property
    def largest(self) -> Floats:
        """The greatest size of each slope."""
        return np.maximum(np.abs(self.low), np.abs(self.high))

    @staticmethod
    def around(middle: Floats, reach: Floats) -> "Region":
        """Return a region that holds every point within this reach of the middle."""
        return Region(np.nextafter(middle - reach, -np.inf), np.nextafter(middle + reach, np.inf))

    def of(self, columns: list[int]) -> "Region":
        """Return the region of some of the coefficients."""
        return Region(self.low[columns], self.high[columns])

    def enlarged(self, factor: float) -> "Region":
        """Return a region that holds this one and is about `factor` times as wide."""
        extra = (self.high - self.low) * ((factor - 1) / 2)
        return Region(self.low - extra, self.high + extra)


def contains(outer: Region | None, inner: Region | None) -> bool:
    """Tell whether one region holds another. None stands for all of space."""
    if outer is None or inner is None:
        return outer is None
    return bool((outer.low <= inner.low).all() and (inner.high <= outer.high).all())


def region_of(claim: Transformed, box: Floats) -> Region | None:
    """Return a region that holds the box's slopes, or None if they have no bounds."""
    ends = box[ENDS:].reshape(-1, 2)
    if ends[-1, 0] < 1e-100:  # Dividing by t could overflow.
        return None
    corners = (ends[:-1, :, None] / ends[-1]).reshape(-1, 4)
    low, high = corners.min(axis=1), corners.max(axis=1)
    # A slope sums d + 1 rounded terms, so it errs by under (d + 4) EPSILON times their sizes.
    sizes, rounding = np.abs(claim.basis), 4 * (len(low) + 4) * EPSILON
    middle, radius = claim.origin.copy(), rounding * np.abs(claim.origin)
    middle[claim.searched] += claim.basis @ ((low + high) / 2)
    radius[claim.searched] += sizes @ ((high - low) / 2 + rounding * np.abs(corners).max(axis=1))
    return Region(middle - radius, middle + radius)
