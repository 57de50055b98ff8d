"""Samples of the rows, their central half, and fits through p random rows."""

import math
from typing import NamedTuple

import numpy as np

from robustlqs._util.arrays import Floats, Ints
from robustlqs._util.jit import kernel, lean_subkernel
from robustlqs.numerics.linalg import RANK_FLOOR, add_multiple, dot, residual
from robustlqs.numerics.whitening import WHITENING_ROWS, Coordinates
from robustlqs.problem import Problem

_SAMPLE_ROWS = 300  # The size of FAST-LTS's subsets (Rousseeuw and Van Driessen 2006).
_ROWS_PER_COEFFICIENT = 15  # With many columns, half a sample must still determine a fit well.


class Sample(NamedTuple):
    """Some rows, or with ``rows`` None all, and how many of them a fit must cover."""

    rows: Ints | None
    q: int

    def of(self, values: Floats) -> Floats:
        """Return the sample's part of an array with one entry for each row."""
        return values if self.rows is None else values[self.rows]


def sample_size(problem: Problem) -> int:
    """Return the number of rows on which starts are tried."""
    size = max(_SAMPLE_ROWS, _ROWS_PER_COEFFICIENT * problem.p)
    return size if problem.n > 2 * size else problem.n


def draw_sample(
    problem: Problem, size: int, seed: int | np.random.Generator, margin: float = 0.0
) -> Sample:
    """Draw rows, and scale q down to its share of them less `margin` standard deviations."""
    if size >= problem.n:
        return Sample(None, problem.q)
    share = problem.q / problem.n
    q = max(int(size * share - margin * math.sqrt(size * share * (1 - share))), 2 * problem.p)
    return Sample(np.random.default_rng(seed).choice(problem.n, size, replace=False), q)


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


def central_coordinates(problem: Problem) -> tuple[Coordinates, Ints]:
    """Return coordinates that outliers do not distort, and the central rows that define them."""
    stride = 1 + problem.n // WHITENING_ROWS
    x, y = problem.x[::stride], problem.y[::stride]
    with np.errstate(over="ignore"):
        rows = stride * central_rows(x, y, (len(y) + problem.p + 1) // 2)
    origin, centre = np.zeros(problem.p), 0.0
    if problem.intercept is not None:
        centre = np.sort(y)[len(y) // 2]
        origin[problem.intercept] = centre / x[0, problem.intercept]
    deviations = np.sort(np.abs(y - centre))
    unit = deviations[len(y) // 2] or min(deviations[deviations > 0], default=1.0)
    return Coordinates.whitened(problem, origin, unit, rows), rows


def elemental_starts(
    z: Floats, r: Floats, central: Ints, seed: int, count: int, draws: int = 1
) -> Floats:
    """Return `count` groups of `draws` fits through p rows, but for a first group of zeros.

    A quarter draw on the central rows: with many columns, few random sets are free of outliers.
    """
    state, split = new_stream(seed), draws * (1 + count // 4)
    fits = np.zeros((count * draws, z.shape[1]))
    _random_fits(z, r, central.copy(), state, fits[draws:split])
    _random_fits(z, r, np.arange(len(r)), state, fits[split:])
    return fits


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
    moves the fit by one at the k-th of them and not at those before; if the rows run out, the
    last rows move it at none.
    """
    p = len(params)
    edges, pivots = np.empty((p, p)), np.empty(p)
    for k in range(p):
        for j in range(p):
            edges[k, j] = 1.0 if j == k else 0.0
    rank = 0
    for drawn in range(len(order)):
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
        if rank == p:
            break
    return edges


@kernel
def _random_fits(x: Floats, y: Floats, order: Ints, state: Ints, fits: Floats) -> None:
    for k in range(len(fits)):
        random_fit(x, y, order, state, fits[k])
