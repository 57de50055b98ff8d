"""Telling rows that lie on a fit, up to rounding, from rows that only come close to it.

Decimals such as y = 0.1 + 0.3 x are never exactly on a line in floats, so some allowance is due.
But a large offset, or large coefficients that cancel, must not make one that hides real noise.
"""

import numpy as np

from robustlqs._util.arrays import EPSILON, Bools, Floats, Ints
from robustlqs._util.compensated import residuals_of

# The most, as shares of the response's range, that is put down to arithmetic on the data, and to
# storing them. The first is beyond any measurement; the second still leaves a line plain to see.
_ARITHMETIC_SHARE, _STORAGE_SHARE = 1e-9, 1e-3
# A value this many times the response's range counts as an offset, and a term whose own range is
# as large must be cancelled by another.
_FAR_BEYOND = 1e3
_OTHER_KIND = 1e5  # A response this many times another's, such as a fill value, is no scale for it.
_OF_A_WHOLE_NUMBER = 1e-3  # Whole numbers were recorded without error: a misfit shows far above.


def rounding_share(p: int) -> float:
    """Return the most that rounding explains, as a share of the sizes of a residual's terms.

    Their sum errs by (p + 1) EPSILON / 2. Sixteen times that allows for the fit's own error, and
    for data that were written with 15 digits.
    """
    return 8 * (p + 1) * EPSILON


def rows_within_rounding(x: Floats, y: Floats, params: Floats, q: int) -> Bools:
    """Flag the rows whose residual the rounding of the data and the coefficients explains."""
    residuals = residuals_of(x, y, params)
    rows = np.argpartition(np.abs(residuals), q - 1)[:q]
    distances, sizes = np.abs(residuals), np.abs(y) + np.abs(x) @ np.abs(params)
    # A row near the origin inherits the error that the others leave in the coefficients.
    if len(others := sizes[rows][y[rows] != 0]):
        sizes = np.maximum(sizes, np.partition(others, len(others) // 2)[len(others) // 2])
    close = distances <= rounding_share(len(params)) * sizes
    if not close.any():
        return close

    magnitudes, spreads = _local_scales(y, rows)
    allowance = _allowance(x, y, params, rows, sizes, spreads)
    on_fit = close & (distances <= allowance)
    if np.count_nonzero(close) >= q and not np.array_equal(on_fit, close):
        # What a slight change of the coefficients would remove is due to their rounding alone.
        fitted = np.flatnonzero(on_fit) if np.count_nonzero(on_fit) >= q else rows
        left = np.abs(_less_their_fit(x, residuals, fitted))
        slight = _STORAGE_SHARE * spreads + _ARITHMETIC_SHARE * magnitudes
        removed = np.minimum(distances[fitted].max(), slight)
        on_fit |= close & (distances <= slight) & (left <= allowance + _ARITHMETIC_SHARE * removed)
    # A response can be all rounding, as 0.1 * 3 - 0.3 is. A few such may join an exact fit.
    spread = np.ptp(y[rows])
    stray = close & ~on_fit & (magnitudes + distances <= _ARITHMETIC_SHARE * spread)
    joins = np.count_nonzero(on_fit) >= q and np.count_nonzero(stray) <= len(params)
    return on_fit | stray if joins else on_fit


def _local_scales(y: Floats, rows: Ints) -> tuple[Floats, Floats]:
    """Return each response's size, and the range of those in `rows` that are not vastly larger.

    Zero has no size of its own, and takes the least of the others.
    """
    ordered = y[rows][np.argsort(np.abs(y[rows]))]
    least = np.abs(ordered[np.argmax(ordered != 0)])
    magnitudes = np.where(y == 0, least, np.abs(y))
    ranges = np.append(0.0, np.maximum.accumulate(ordered) - np.minimum.accumulate(ordered))
    return magnitudes, ranges[np.searchsorted(np.abs(ordered) / _OTHER_KIND, magnitudes, "right")]


def _allowance(
    x: Floats, y: Floats, params: Floats, rows: Ints, sizes: Floats, spreads: Floats
) -> Floats:
    """Return how far from a hyperplane each row can lie through the rounding of the data."""
    p, is_whole = len(params), _is_whole(y[rows])
    offsets = np.maximum(np.abs(y[rows]).min() - _FAR_BEYOND * spreads, 0.0)
    most = np.minimum(_ARITHMETIC_SHARE * spreads, _OF_A_WHOLE_NUMBER if is_whole else np.inf)
    arithmetic = np.clip(rounding_share(p) * (sizes - 2 * offsets), 0.0, most)

    # Each of p terms that was added to an offset erred by half a unit in y's last place.
    in_response = (0.0 if is_whole else p / 2 + 1) * np.spacing(np.abs(y))
    cancels = np.abs(params) * np.ptp(x[rows], axis=0) > _FAR_BEYOND * spreads[:, None]
    in_columns = (np.spacing(np.abs(x)) * ~cancels) @ (np.abs(params) * ~_is_whole(x[rows]))
    stored = np.minimum(in_response + in_columns, _STORAGE_SHARE * spreads)
    return arithmetic + np.where(spreads <= in_response, in_response, stored)


def _is_whole(values: Floats) -> Bools:
    """Flag the columns of whole numbers that a float holds exactly."""
    return np.asarray(((values == np.rint(values)) & (np.abs(values) < 2.0**53)).all(axis=0))


def _less_their_fit(x: Floats, residuals: Floats, rows: Ints) -> Floats:
    """Take from the residuals their least-squares fit on some rows."""
    chosen = x[rows]
    units = np.abs(chosen).max(axis=0)
    units[units == 0] = 1.0
    # Each round gains the digits that the columns' near dependence leaves of sixteen.
    for _ in range(4):
        step = np.linalg.lstsq(chosen / units, residuals[rows], rcond=EPSILON)[0]
        residuals = residuals_of(x, residuals, step / units)
    return residuals
