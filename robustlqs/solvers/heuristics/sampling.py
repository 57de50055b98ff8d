"""Samples of the rows, their central half, and fits through p random rows."""

import math
from typing import NamedTuple

import numpy as np

from robustlqs._util.arrays import Floats, Ints
from robustlqs._util.jit import kernel, lean_subkernel
from robustlqs.numerics.linalg import RANK_FLOOR, add_multiple, dot, residual
from robustlqs.numerics.weighted_step import new_workspace, weighted_step
from robustlqs.solvers.heuristics.space import Rows, level_medians

_SAMPLE_ROWS = 300  # The size of FAST-LTS's subsets (Rousseeuw and Van Driessen 2006).
_ROWS_PER_COEFFICIENT = 15  # With many columns, half a sample must still determine a fit well.
# Starts from splitting the rows are made only from this many columns on. With fewer columns, one
# random set in 40 is clean even if 40% of the rows are bad.
_SPLIT_COLUMNS = 8
_SPLITS = 6  # Skewed columns also split well, so several directions are tried.
# Values are clipped at this many median deviations, so that a few gross errors do not pass for a
# cluster.
_FARTHEST_SCORE = 15.0


def sample_size(rows: Rows) -> int:
    """Return the number of rows on which starts are tried."""
    size = max(_SAMPLE_ROWS, _ROWS_PER_COEFFICIENT * rows.p)
    return size if len(rows.y) > 2 * size else len(rows.y)


class Sample(NamedTuple):
    """The positions of some rows, or None for all, and how many of them a fit must cover."""

    positions: Ints | None
    q: int

    def of(self, rows: Rows) -> Rows:
        """Return the sample's part of the rows."""
        return rows if self.positions is None else rows.take(self.positions, self.q)


def draw_sample(
    rows: Rows, size: int, seed: int | np.random.Generator, margin: float = 0.0
) -> Sample:
    """Draw rows, and scale q down to its share of them less `margin` standard deviations."""
    n = len(rows.y)
    if size >= n:
        return Sample(None, rows.q)
    share = rows.q / n
    q = max(int(size * share - margin * math.sqrt(size * share * (1 - share))), 2 * rows.p)
    return Sample(np.random.default_rng(seed).choice(n, size, replace=False), q)


def central_rows(x: Floats, y: Floats, count: int) -> Ints:
    """Return the rows nearest the coordinatewise median, in units of the median deviation.

    A column that is mostly constant, such as a dummy, does not count.
    """
    middle = len(y) // 2
    data = np.concatenate((x.T, y[None]), out=np.empty((x.shape[1] + 1, len(y))))
    deviations = np.abs(data - np.sort(data)[:, middle, None])
    spread = np.sort(deviations)[:, middle, None]
    deviations /= np.where(spread, spread, np.inf)
    return np.square(deviations).sum(axis=0).argsort(kind="stable")[:count]


def whiten(x: Floats, y: Floats, positions: Ints) -> tuple[Floats, Floats]:
    """Return these rows' least-squares fit, and axes that are orthonormal on them in the mean.

    An axis that moves none of the rows is scaled by the largest entry of its own column.
    """
    (n, d), weights = x.shape, np.zeros(len(y))
    weights[positions], work = 1 / len(positions), new_workspace(n, d, 0)
    weighted_step(x, np.arange(d), positions, weights, y, 0.0, work)
    if not (lengths := work.triangle.diagonal()[:d]).all():
        sizes = np.abs(x[:, lengths == 0]).max(axis=0)
        work.axes[lengths == 0] /= np.where(sizes > 0, sizes, 1.0)[:, None]
    return work.step, work.axes


class WhitenedRows(NamedTuple):
    """Rows in new variables w, which stand for the slopes ``origin + w @ axes``.

    Elemental fits pass through the points `z`, `r`. Those are the rows themselves or, with an
    absorbed factor, differences of rows within a level, in which the effects cancel. The origin is
    the least-squares fit of the `central` points.
    """

    rows: Rows
    origin: Floats
    axes: Floats
    z: Floats
    r: Floats
    central: Ints

    def original(self, fits: Floats) -> Floats:
        """Return fits in the variables of the rows before they were whitened."""
        slopes = self.origin + fits[:, : len(self.axes)] @ self.axes
        return np.hstack([slopes, fits[:, len(self.axes) :]]) if self.rows.level_count else slopes


def whiten_rows(rows: Rows, seed: int) -> WhitenedRows:
    """Whiten the rows on their central half, which outliers do not distort."""
    x, y = rows.x, rows.y
    if rows.level_count:
        order = np.lexsort([np.random.default_rng(seed).random(len(y)), rows.levels])
        pairs = np.flatnonzero(rows.levels[1:] == rows.levels[:-1])
        x, y = (each[order[pairs + 1]] - each[order[pairs]] for each in (x, y))
    central = central_rows(x, y, min(rows.q, (sum(x.shape) + 1) // 2))
    origin, axes = whiten(x, y, central)
    z, r = x @ axes.T, y - x @ origin
    if not rows.level_count:
        return WhitenedRows(Rows(z, r, rows.q), origin, axes, z, r, central)
    rows = rows._replace(x=rows.x @ axes.T, y=rows.y - rows.x @ origin)
    return WhitenedRows(rows, origin, axes, z, r, central)


def elemental_slopes(whitened: WhitenedRows, seed: int, count: int, draws: int = 1) -> Floats:
    """Return `count` groups of `draws` fits through random points; the first group is the origin.

    A quarter draw on the central points: with many columns, few random sets are free of outliers.
    """
    z, r, state, split = whitened.z, whitened.r, new_stream(seed), draws * (1 + count // 4)
    fits = np.zeros((count * draws, z.shape[1]))
    _random_fits(z, r, whitened.central.copy(), state, fits[draws:split])
    _random_fits(z, r, np.arange(len(r)), state, fits[split:])
    return fits


def split_slopes(whitened: WhitenedRows, rows: Rows) -> Floats:
    """Return least-squares fits to either side of the directions that best split the rows in two.

    With many columns no random set is free of a large cluster of outliers. But such a cluster
    makes a column, or a principal component, fall into two groups, of which one is clean.
    """
    n, d = rows.x.shape
    if d < _SPLIT_COLUMNS:
        return np.zeros((0, d))
    data = np.vstack([rows.x.T, rows.y])
    data -= np.sort(data)[:, n // 2, None]
    spreads = np.sort(np.abs(data))[:, n // 2, None]
    data = (data / spreads)[spreads[:, 0] > 0].clip(-_FARTHEST_SCORE, _FARTHEST_SCORE)
    data -= data.mean(axis=1, keepdims=True)
    if not (len(data) and np.isfinite(data).all()):
        return np.zeros((0, d))
    scores = np.vstack([data, np.linalg.eigh(data @ data.T)[1].T @ data])
    # A cut is judged as in two-means clustering, by the share of the variance between its sides.
    below = np.arange(1, n)
    between = np.square(np.sort(scores)[:, :-1].cumsum(axis=1)) / (below * (n - below))
    shares = np.nan_to_num(between.max(axis=1) / np.vecdot(scores, scores))
    orders = scores[np.argsort(-shares, kind="stable")[:_SPLITS]].argsort(axis=1, kind="stable")
    z, r, half = whitened.rows.x, whitened.rows.y, min(rows.q, (n + rows.p + 1) // 2)
    sides = [*orders[:, :half], *orders[:, -half:]]
    return np.array([whiten(z, r, side.copy())[0] for side in sides])


def with_effects(rows: Rows, slopes: Floats) -> Floats:
    """Append the levels' effects to each line of slopes. An effect is a median residual."""
    if not rows.level_count:
        return slopes
    residuals = (np.nan_to_num(rows.y - rows.x @ each)[None] for each in slopes)
    return np.hstack([slopes, np.vstack([level_medians(each, rows.ends) for each in residuals])])


def new_stream(seed: int) -> Ints:
    """Return the state of a SplitMix64 generator."""
    return np.array([hash((int(seed) % 2**64, int(seed) // 2**64, 0))], dtype=np.int64)


@lean_subkernel
def uniform(state: Ints) -> float:
    """Draw from [0, 1), by SplitMix64 (Steele, Lea and Flood 2014)."""
    bits = np.uint64(state[0]) + np.uint64(0x9E3779B97F4A7C15)
    state[0] = np.int64(bits)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float(np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(11))) / 2.0**53


@lean_subkernel
def draw_row(order: Ints, drawn: int, state: Ints) -> int:
    """Draw from ``order[drawn:]`` without replacement, moving the choice to ``order[drawn]``."""
    pick = drawn + int(uniform(state) * (len(order) - drawn))
    order[drawn], order[pick] = order[pick], order[drawn]
    return int(order[drawn])


@kernel
def random_fit(x: Floats, y: Floats, order: Ints, state: Ints, params: Floats) -> Floats:
    """Move `params` to the fit through p independent rows, drawn from those listed in `order`.

    A row that depends on those already drawn is passed over, so factors work. The columns of x
    must be of comparable size. The chosen rows move to the front of `order`. Row k of the result
    changes the fit by one at the k-th of them and not at those before; if the rows run out, the
    last rows change it at none.
    """
    p = len(params)
    edges, pivots = np.empty((p, p)), np.empty(p)
    for k in range(p):
        for j in range(p):
            edges[k, j] = 1.0 if j == k else 0.0
    rank = 0
    for drawn in range(len(order)):
        if rank == p:
            break
        row = draw_row(order, drawn, state)
        place = rank
        for k in range(rank, p):
            pivots[k] = dot(edges[k], x[row], p)
            if abs(pivots[k]) > abs(pivots[place]):
                place = k
        pivot = pivots[place]
        if not pivot**2 > RANK_FLOOR**2 * dot(x[row], x[row], p):
            continue
        pivots[place] = pivots[rank]
        for j in range(p):
            edges[place, j], edges[rank, j] = edges[rank, j], edges[place, j] / pivot
        for k in range(rank + 1, p):
            add_multiple(edges[k], -pivots[k], edges[rank])
        add_multiple(params, residual(x, y, row, params), edges[rank])
        order[rank], order[drawn] = row, order[rank]
        rank += 1
    return edges


@kernel
def _random_fits(x: Floats, y: Floats, order: Ints, state: Ints, fits: Floats) -> None:
    for k in range(len(fits)):
        random_fit(x, y, order, state, fits[k])
