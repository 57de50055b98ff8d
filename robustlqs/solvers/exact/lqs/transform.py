"""The change of variables in which a claim is searched.

The slopes are ``origin + basis @ w / t``. Any invertible basis and any centres give a valid
proof; these make the rows that matter about equally sensitive to every axis.
"""

from dataclasses import dataclass

import numpy as np

from robustlqs._util.arrays import Floats, Ints
from robustlqs.solvers.exact.lqs.kernels.row_table import fill_table
from robustlqs.solvers.exact.lqs.kernels.state import (
    BONUS,
    FIRST,
    GROUP,
    PINNED,
    SIZE,
    SLOPES,
    START,
    Rows,
)
from robustlqs.solvers.exact.lqs.subproblem import Claim, Data
from robustlqs.solvers.exact.preconditioning import OutOfRangeError, choose_basis
from robustlqs.solvers.exact.simd import LANES

# Within the central chart, an axis moves a typical residual by up to this many objectives.
_CENTRAL_REACH = 4.0
_BACKGROUND = 0.01
_EXTREME = 20.0
_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class Stage:
    """A claim with its frame, and its rows as the kernels take them.

    `basis` is invertible and moves the slopes listed in `searched`. `centres` has a line
    for each cell, with what is taken off its rows' slopes and residuals.
    """

    claim: Claim
    searched: list[int]
    origin: Floats
    basis: Floats
    centres: Floats
    rows: Rows


def make_stage(
    data: Data, claim: Claim, searched: list[int], origin: Floats, emphasis: Floats, scale: float
) -> Stage:
    """Frame a claim around `origin`, for an objective of about `scale`.

    `emphasis` weighs each of the claim's lines; those with none stay in the background.
    """
    lines, cells = claim.lines, _describe_cells(data, claim)
    cell_of = np.repeat(np.arange(len(cells)), cells[:, SIZE])
    values, weights = data.values.take(lines, axis=0), data.weights.take(lines)
    d, count = len(searched), len(lines) - len(claim.constraints)
    frame = np.zeros((d + 1, values.shape[1]))
    frame[d, :-1], frame[d, -1] = -origin, 1.0
    with np.errstate(all="ignore"):
        x = values[:, searched]
        influence = emphasis.copy()
        influence[:count] = _influence(x[:count], weights[:count], emphasis[:count])
        means = _cell_means(x, weights, influence, cells)
        centred = x - weights[:, None] * means[cell_of]
        basis = choose_basis(centred, influence, count, _CENTRAL_REACH * scale)
        residuals = (values @ frame[d])[:, None]
        levels = _cell_means(residuals, weights, influence * (emphasis > 0), cells)
        centres = np.hstack([means @ basis, levels])
    frame[:d, searched] = basis.T
    table = np.empty((len(lines), SLOPES + d + 1))
    in_range = fill_table(values, weights, cell_of, frame, centres, scale, table)
    if not in_range:
        raise OutOfRangeError
    rows = Rows(table, cells, claim.floors, data.problem.q)
    return Stage(claim, searched, origin, basis, centres[:-1], rows)


def _describe_cells(data: Data, claim: Claim) -> Ints:
    cells = np.zeros((len(claim.cells) + 1, PINNED + 1), np.int64)
    cells[:, SIZE] = claim.sizes
    cells[1:, FIRST] = np.cumsum(cells[:-1, SIZE])
    cells[:, START] = cells[:, FIRST] + LANES * np.arange(len(cells))
    for line, cell in zip(cells, claim.cells, strict=False):
        line[GROUP], line[BONUS] = cell.group, cell.bonus
        line[PINNED] = data.absorption.pinned[cell.group]
    cells[-1, PINNED] = True
    return cells


def _influence(x: Floats, weights: Floats, emphasis: Floats) -> Floats:
    """Weigh the rows so that none with extreme regressors sets the frame for the rest."""
    columns, central = np.column_stack([x, weights]), emphasis > 0
    if not central.any():
        return np.ones(len(x))
    half = np.count_nonzero(central) // 2
    distance = np.abs(columns - np.partition(columns[central], half, axis=0)[half])
    spread = np.partition(distance[central], half, axis=0)[half]
    remoteness = distance / np.where(spread > 0, _EXTREME * spread, np.inf)
    return np.maximum(emphasis, _BACKGROUND) / remoteness.max(axis=1, initial=1.0)


def _cell_means(columns: Floats, weights: Floats, influence: Floats, cells: Ints) -> Floats:
    """Regress the columns on the rows' weights within each cell that has an intercept."""
    pull = influence**2 * weights
    means = np.zeros((len(cells), columns.shape[1]))
    stop, firsts = cells[-1, FIRST], cells[:-1, FIRST]
    if stop:
        totals = np.add.reduceat((pull * weights)[:stop], firsts) + _TINY
        means[:-1] = np.add.reduceat((pull[:, None] * columns)[:stop], firsts) / totals[:, None]
    means[cells[:, PINNED] > 0] = 0.0
    return means
