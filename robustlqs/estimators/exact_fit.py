"""Telling rows that lie on a fit, up to rounding, from rows that only come close to it.

Decimals such as y = 0.1 + 0.3 x are never exactly on a line in floats, so some allowance is due.
A residual must pass two limits. The first is the rounding error of its terms, less what they owe to
far larger responses that the fit also reaches. But large coefficients that cancel make that error
large enough to hide real noise, so the second limit is the precision of the data, which no choice
of coefficients can raise.

docs/proofs.md defines the rule, and `proof.reference.exact_fit` applies it in exact arithmetic.
"""

from dataclasses import dataclass

import numpy as np

from robustlqs._util.arrays import EPSILON, Floats, Ints

# A sum errs by EPSILON / 2 for each term. Sixteen times that allows for the fit's own error, and
# for data that were written with 15 digits.
ERROR_PER_TERM = 8 * EPSILON
# The relative precision of the regressors is taken to lie between these. Nothing is measured to a
# billionth of its spread, and a millionth admits time stamps that span a few seconds.
_FINEST_PRECISION, _COARSEST_PRECISION = 1e-9, 1e-6
# Floats hold the whole numbers up to 2**53 without error, so missing one is never due to rounding.
# That limit gives way only if it is beyond the 15th digit of the spread itself.
_LARGEST_WHOLE_NUMBER, _SHARE_OF_ONE = 2.0**53, 0.01
# A response that is larger than another by this many spreads is of another kind, like a fill value.
# Groups whose levels differ by 1e5 spreads still make an exact fit in decimals.
_FAR_SPREADS = 1000

# A limit is rounded at most p + 12 times, in sums and products of positive numbers, so it errs by
# under 1e-10 of itself while p is below 400,000. Three of those products can underflow, each by
# half the least float. Taking both off keeps the limit below the checker's exact one.
_SHRINKAGE, _LEAST_FLOAT, _LARGEST_FLOAT = 1 - 1e-10, 5e-324, float(np.finfo(float).max)


@dataclass(frozen=True, eq=False)
class ExactFitRule:
    """The largest residual with which each row of some data still lies on a fit.

    A row's noise floor is the second limit: any larger residual could be real noise. Its
    ordinary size is the largest response that is still of the same kind as its own.
    """

    x: Floats
    y: Floats
    typical_sizes: Floats
    noise_floors: Floats
    ordinary_sizes: Floats

    @classmethod
    @np.errstate(over="ignore", under="ignore")
    def of(cls, x: Floats, y: Floats) -> "ExactFitRule":
        """Work out the part of the rule that does not depend on the coefficients."""
        spread = _spread(y)
        floors = EPSILON * np.abs(y) + _precision(x) * spread
        ceiling = max(_SHARE_OF_ONE, ERROR_PER_TERM * spread)
        np.minimum(floors, ceiling, out=floors, where=np.abs(y) < _LARGEST_WHOLE_NUMBER)
        # If most responses are ties, a few huge ones can make the spread huge.
        ordinary = np.abs(y) + _FAR_SPREADS * min(spread, typical_size(y))
        return cls(x, y, np.array([typical_size(column) for column in x.T]), floors, ordinary)

    @np.errstate(all="ignore")
    def tolerances(self, params: Floats, rows: Ints) -> Floats:
        """Return the largest residual that each of these rows may have."""
        # A row near the origin inherits the error that the others leave in the coefficients.
        terms = np.maximum(np.abs(self.x[rows]), self.typical_sizes) @ np.abs(params)
        sizes = np.minimum(np.abs(self.y[rows]) + terms, _LARGEST_FLOAT)
        # If one level of a factor has responses near 1e14, the terms can be of that size too. Such
        # terms must not widen the tolerance of rows whose responses are ordinary.
        reached = np.minimum(sizes, self._largest_reached(params))
        sizes *= np.fmin(self.ordinary_sizes[rows] / reached, 1.0)
        limits = np.minimum(rounding_share(len(params)) * sizes, self.noise_floors[rows])
        return np.maximum(limits * _SHRINKAGE - 2 * _LEAST_FLOAT, 0.0)

    def _largest_reached(self, params: Floats) -> float:
        """Return the largest size that a response and its fitted value both have, rounded up."""
        errors = len(params) * (EPSILON * (np.abs(self.x) @ np.abs(params)) + _LEAST_FLOAT)
        return float(np.fmin(np.abs(self.y), np.abs(self.x @ params) + errors).max())


def rounding_share(p: int) -> float:
    """Return the most that rounding explains, as a share of the sizes of a residual's terms."""
    return (p + 1) * ERROR_PER_TERM


def typical_size(values: Floats) -> float:
    """Return the lower median of the sizes that are not zero, or zero if there are none."""
    sizes = np.abs(values[values != 0])
    middle = (len(sizes) - 1) // 2
    return float(np.partition(sizes, middle)[middle]) if len(sizes) else 0.0


def _spread(y: Floats) -> float:
    """Return the length of the shortest interval that spans a quarter of the distinct responses.

    Outliers and fill values make it large only if they are three quarters of the distinct ones.
    """
    distinct = np.unique(y)
    steps = (len(distinct) + 2) // 4
    lengths = distinct[steps:] - distinct[: len(distinct) - steps]
    return min(float(lengths.min()), _LARGEST_FLOAT)


def _precision(x: Floats) -> float:
    """Return the rounding error of the coarsest regressor, as a share of its range."""
    lowest, highest = x.min(axis=0), x.max(axis=0)
    varies = lowest < highest
    ratios = np.maximum(-lowest, highest)[varies] / (highest - lowest)[varies]
    coarsest = ERROR_PER_TERM * float(ratios.max(initial=0.0))
    return min(max(coarsest, _FINEST_PRECISION), _COARSEST_PRECISION)
