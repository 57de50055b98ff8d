"""Minimax fits to the covered rows, which solve a linear program on only a few of them."""

import math

import numpy as np

from robustlqs._util.arrays import Floats, Ints
from robustlqs.numerics.minimax import minimax
from robustlqs.solvers.heuristics.selection import PROGRESS, Stop, never, select_smallest
from robustlqs.solvers.heuristics.space import Rows

_NEGLIGIBLE_WEIGHT = 1e-12  # The dual weights sum to one, so a smaller one is rounding error.
# Only p + 1 rows define a minimax fit. A working set of this many times as many rows usually
# contains them all in the first pass.
_WORKING_ROWS_PER_COEFFICIENT = 12
# Each pass adds to the working set the rows that the last fit missed. This limit on the passes is
# only a guard.
_WIDENINGS = 30


def closest(rows: Rows, fit: Floats) -> tuple[float, Ints]:
    """Return the objective of a fit, and the positions of the q rows within it."""
    covered = np.empty(rows.q, np.int64)
    return select_smallest(rows.distances(fit), covered), covered


class Fitter:
    """Makes minimax fits, and remembers which rows defined the last."""

    def __init__(self, rows: Rows, limits: Floats, should_stop: Stop = never) -> None:
        self._rows, self._limits, self._should_stop = rows, limits, should_stop
        places = rows.x.shape[1] + 1
        self._active, self._multipliers = np.empty(places, np.int64), np.empty(places)
        self._width = _WORKING_ROWS_PER_COEFFICIENT * places

    def fit(self, rows: Ints, params: Floats, distances: Floats) -> tuple[Floats, Floats]:
        """Return the minimax fit to the rows, and all distances from it.

        If the rows are many, it fits the farthest ones first, and adds any that this fit misses.
        """
        x, y, width, params = self._rows.x, self._rows.y, self._width, params.copy()
        working = rows if len(rows) < 3 * width + 100 else _farthest(rows, distances, width)
        for _ in range(_WIDENINGS):
            worst = minimax(x, y, working, self._limits, params, self._active, self._multipliers)
            if worst == math.inf:
                return params, np.full(len(y), np.inf)
            distances = self._rows.distances(params)
            if working is rows:
                break
            missed = rows[distances[rows] * PROGRESS > distances[working].max()]
            if len(missed) == 0 or self._should_stop():
                break
            working = np.concatenate([working, _farthest(missed, distances, width)])
        return params, distances

    def active_rows(self) -> list[int]:
        """Return the rows that hold the last fit in place, the weightiest last."""
        return self._active_below(len(self._rows.y))

    def _active_below(self, count: int) -> list[int]:
        """Return what `minimax` found active among its `count` rows; the limits come after them."""
        weights = map(abs, self._multipliers.tolist())
        pairs = sorted(zip(weights, self._active.tolist(), strict=True))
        return [row for weight, row in pairs if weight > _NEGLIGIBLE_WEIGHT and 0 <= row < count]


class LevelFitter(Fitter):
    """Makes minimax fits with an absorbed factor, by a linear program in the slopes alone.

    An effect can bring a level's rows within t of the fit if it can do so for every two of them.
    So the effects drop out, and each pair of rows in a level becomes one row: the difference of the
    two, over the sum of their inverse scales. Only the pairs that a fit misses are ever formed.
    """

    _pairs: Ints

    def fit(self, rows: Ints, params: Floats, distances: Floats) -> tuple[Floats, Floats]:
        rows, d = np.sort(rows), self._rows.x.shape[1]
        x, y, spans = self._rows.x[rows], self._rows.y[rows], 1 / self._rows.scales[rows]
        is_first = np.diff(self._rows.levels[rows], prepend=-1) > 0
        firsts, groups = np.flatnonzero(is_first), is_first.cumsum() - 1
        slopes, (highs, lows) = params[:d].copy(), np.empty((2, 0), np.int64)
        for _ in range(_WIDENINGS):
            residuals = y - np.einsum("ij,j", x, slopes)
            widths = (residuals[highs] - residuals[lows]) / (spans[highs] + spans[lows])
            worst = widths.max(initial=0.0)
            floors, ceilings = residuals - worst * spans, residuals + worst * spans
            high, low = _largest_by(floors, firsts, groups), _largest_by(-ceilings, firsts, groups)
            widths = (residuals[high] - residuals[low]) / (spans[high] + spans[low])
            missed = np.flatnonzero(~(widths * PROGRESS <= worst) | (len(highs) == 0))
            if len(missed) == 0 or (len(highs) and self._should_stop()):
                break
            missed = missed[np.argsort(-widths[missed], kind="stable")[: self._width]]
            highs, lows = np.append(highs, high[missed]), np.append(lows, low[missed])
            sums = spans[highs] + spans[lows]
            pair_x, pair_y = (x[highs] - x[lows]) / sums[:, None], (y[highs] - y[lows]) / sums
            everyone, found = np.arange(len(sums)), (self._active, self._multipliers)
            if minimax(pair_x, pair_y, everyone, self._limits, slopes, *found) == math.inf:
                self._pairs = np.column_stack([rows[highs], rows[lows]])
                return params, np.full(len(distances), np.inf)
        self._pairs, params = np.column_stack([rows[highs], rows[lows]]), params.copy()
        params[:d] = slopes
        params[d + self._rows.levels[rows[firsts]]] = (floors[high] + ceilings[low]) / 2
        return params, self._rows.distances(params)

    def active_rows(self) -> list[int]:
        rows = self._pairs[self._active_below(len(self._pairs))].ravel().tolist()
        return list(dict.fromkeys(rows))


def _largest_by(values: Floats, firsts: Ints, groups: Ints) -> Ints:
    """Return the position of each group's largest value. The groups are runs, from `firsts`."""
    positions = firsts.copy()
    winners = np.flatnonzero(values == np.maximum.reduceat(values, firsts)[groups])
    positions[groups[winners]] = winners
    return positions


def _farthest(rows: Ints, distances: Floats, count: int) -> Ints:
    places = np.empty(min(count, len(rows)), np.int64)
    select_smallest(-distances[rows], places)
    return rows[places]
