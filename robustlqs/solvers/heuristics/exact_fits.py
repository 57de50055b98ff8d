"""Choosing among exact fits, which all have an objective of zero but for rounding.

The q rows with the least rounding error may leave out a whole level of a factor, although its rows
lie on the same plane. The fit to report is the one that passes through those rows too.
"""

import numpy as np

from robustlqs._util.arrays import Bools, Floats
from robustlqs.numerics.basis import basis_of
from robustlqs.numerics.cancellation import clean_product
from robustlqs.numerics.least_squares import refit
from robustlqs.problem import Problem

_NEGLIGIBLE = 1e-6  # Beside a move of unit length, a smaller entry is rounding error.
_SAME_PLACE = (
    1e-9  # Two rows ask for the same move if their lengths differ by less than this share.
)


def through_most_rows(problem: Problem, params: Floats) -> Floats:
    """Move an exact fit through more rows, in the directions that the rows on it leave free."""
    is_on = problem.rows_on_fit(params)
    if not problem.q <= np.count_nonzero(is_on) < problem.n:
        return params
    # A row that alone determines a direction may be the one outlier of its level.
    chosen = is_on.copy()
    chosen[is_on] = basis_of(problem, is_on).hat_values < 1 - _NEGLIGIBLE
    free, others = basis_of(problem, chosen).free, ~chosen
    if not free.size:
        return params
    moves = clean_product(problem.scaled.x[others], free)
    chosen[others] = _agreeing_rows(moves, problem.residuals(params)[others])
    # The first fit may move far, and the second removes the rounding errors of that move.
    moved = refit(problem, refit(problem, params, np.flatnonzero(chosen)), np.flatnonzero(chosen))
    is_wider = np.count_nonzero(problem.rows_on_fit(moved)) > np.count_nonzero(is_on)
    return moved if is_wider else params


def _agreeing_rows(moves: Floats, residuals: Floats) -> Bools:
    """Flag rows that one combination of the moves can fit, taking the most along each line in turn.

    The line for a row is the combination that moves it and disturbs the others least.
    """
    chosen = np.zeros(len(residuals), dtype=bool)
    if not (np.isfinite(moves).all() and np.isfinite(residuals).all()):
        return chosen
    axes = np.linalg.qr(moves)[0]
    for _ in range(axes.shape[1]):
        rates = axes @ axes[np.vecdot(axes, axes).argmax()]
        rows = np.flatnonzero(np.abs(rates) > _NEGLIGIBLE * np.abs(rates).max())
        if not len(rows):
            break
        rows = rows[np.argsort(residuals[rows] / rates[rows])]
        lengths = residuals[rows] / rates[rows]
        ends = np.searchsorted(lengths, lengths + _SAME_PLACE * np.abs(lengths), "right")
        first = (ends - np.arange(len(rows))).argmax()
        chosen[rows[first : ends[first]]] = True
        residuals = residuals - lengths[first] * rates
        used = axes[rows[first]] / np.linalg.norm(axes[rows[first]])
        axes = axes - np.outer(axes @ used, used)
    return chosen
