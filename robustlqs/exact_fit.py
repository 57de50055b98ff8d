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
# Beside rows that are vastly larger, such as fill values of 1e20, a row must still fit to about
# nine digits of its own terms. It then weighs at most so much more that its square swamps theirs.
_MOST_INHERITED, _LEAST_UNIT = 1e5, 1e-8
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
    own = np.abs(y) + np.abs(x) @ np.abs(params)
    others = own[rows][y[rows] != 0]
    # A row near the origin inherits the error that the others leave in the coefficients.
    typical = np.partition(others, len(others) // 2)[len(others) // 2] if len(others) else 0.0
    close = np.abs(residuals) <= rounding_share(len(params)) * np.maximum(own, typical)
    if not close.any():
        return close
    own = np.where(y == 0, np.maximum(own, others.min(initial=typical)), own)
    sizes = np.maximum(own, np.minimum(typical, _MOST_INHERITED * own))
    allowance = _allowance(x, y, params, rows, sizes)
    on_fit = close & (np.abs(residuals) <= allowance)
    if np.count_nonzero(close) < q or np.array_equal(on_fit, close):
        return on_fit
    # What a small change of the coefficients would remove is due to their rounding alone.
    fitted = np.flatnonzero(on_fit) if np.count_nonzero(on_fit) >= q else rows
    units = np.maximum(sizes[fitted] / (typical or 1.0), _LEAST_UNIT)
    left = np.abs(_less_their_fit(x, residuals, fitted, units))
    most = rounding_share(len(params)) * sizes
    removed = np.minimum(np.abs(residuals[fitted]).max(), most)
    on_fit |= close & (left <= allowance + _ARITHMETIC_SHARE * removed)
    # A row that is missed by much of its own size may join an exact fit, but cannot make one.
    sure = on_fit & (np.abs(residuals) <= most)
    return on_fit if np.count_nonzero(sure) >= q else sure


def _allowance(x: Floats, y: Floats, params: Floats, rows: Ints, sizes: Floats) -> Floats:
    """Return how far from a hyperplane each row can lie through the rounding of the data."""
    p, spread, is_whole = len(params), np.ptp(y[rows]), _is_whole(y[rows])
    offset = max(np.abs(y[rows]).min() - _FAR_BEYOND * spread, 0.0)
    most = min(_ARITHMETIC_SHARE * spread, _OF_A_WHOLE_NUMBER if is_whole else np.inf)
    arithmetic = np.clip(rounding_share(p) * (sizes - 2 * offset), 0.0, most)

    # Each of p terms that was added to an offset erred by half a unit in y's last place.
    in_response = (0.0 if is_whole else p / 2 + 1) * np.spacing(np.abs(y))
    cancels = np.abs(params) * np.ptp(x[rows], axis=0) > _FAR_BEYOND * spread
    in_columns = np.spacing(np.abs(x)) @ np.where(cancels | _is_whole(x[rows]), 0, np.abs(params))
    if spread <= in_response[rows].max():
        return arithmetic + in_response
    return arithmetic + np.minimum(in_response + in_columns, _STORAGE_SHARE * spread)


def _is_whole(values: Floats) -> Bools:
    """Flag the columns of whole numbers that a float holds exactly."""
    return np.asarray(((values == np.rint(values)) & (np.abs(values) < 2.0**53)).all(axis=0))


def _less_their_fit(x: Floats, residuals: Floats, rows: Ints, units: Floats) -> Floats:
    """Take from the residuals their least-squares fit on some rows, each in its own unit."""
    chosen = x[rows] / units[:, None]
    widths = np.abs(chosen).max(axis=0)
    widths[widths == 0] = 1.0
    # Each round gains the digits that the columns' near dependence leaves of sixteen.
    for _ in range(4):
        step = np.linalg.lstsq(chosen / widths, residuals[rows] / units, rcond=EPSILON)[0]
        residuals = residuals_of(x, residuals, step / widths)
    return residuals
