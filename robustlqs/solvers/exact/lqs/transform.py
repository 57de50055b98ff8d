"""The change of variables in which a claim is searched.

The slopes are ``origin + basis @ w / t``. Any invertible basis and any centres give a valid
proof; these make the rows that matter about equally sensitive to every axis.
"""

from dataclasses import dataclass

import numpy as np

from robustlqs._util.arrays import Floats, Ints
from robustlqs.solvers.exact.lqs.claims import Claim, Reduced
from robustlqs.solvers.exact.lqs.kernels import state
from robustlqs.solvers.exact.lqs.kernels.row_table import fill_table
from robustlqs.solvers.exact.preconditioning import OutOfRangeError, choose_basis, robust_influence
from robustlqs.solvers.exact.simd import LANES

# Within the central chart, an axis moves a typical residual by up to this many objectives.
CENTRAL_REACH = 4.0
_TINY = 1e-300  # Against dividing by zero. Any centre is valid.


@dataclass(frozen=True, eq=False)
class Transformed:
    """A claim with its change of variables, and its rows as the kernels take them.

    `basis` is invertible and moves the slopes listed in `searched`. `centres` has an entry
    for each cell, with what is taken off its rows' slopes and residuals.
    """

    claim: Claim
    searched: list[int]
    origin: Floats
    basis: Floats
    centres: Floats
    rows: state.RowTable


def transform_claim(
    data: Reduced, claim: Claim, searched: list[int], origin: Floats, emphasis: Floats, scale: float
) -> Transformed:
    """Precondition a claim around `origin`, for an objective of about `scale`.

    `emphasis` weighs each of the claim's lines; those with none stay in the background.
    """
    lines, cells = claim.lines, _describe_cells(data, claim)
    cell_of = np.repeat(np.arange(len(cells)), cells[:, state.SIZE])
    values, divisors = data.values.take(lines, axis=0), data.divisors.take(lines)
    roots = data.root_weights.take(lines)
    d, count = len(searched), len(lines) - len(claim.constraints)
    matrix = np.zeros((d + 1, values.shape[1]))
    matrix[d, :-1], matrix[d, -1] = -origin, 1.0
    with np.errstate(all="ignore"):
        x = values[:, searched]
        influence = emphasis.copy()
        regressors = np.column_stack([x[:count], divisors[:count]])
        influence[:count] = robust_influence(regressors, emphasis[:count])
        means = _cell_means(x, divisors, influence * roots, cells)
        centred = (x - divisors[:, None] * means[cell_of]) * roots[:, None]
        basis = choose_basis(centred, influence, count, CENTRAL_REACH * scale)
        residuals = (values @ matrix[d])[:, None]
        shifts = _cell_means(residuals, divisors, influence * roots * (emphasis > 0), cells)
        centres = np.hstack([means @ basis, shifts])
    matrix[:d, searched] = basis.T
    table = np.empty((len(lines), state.SLOPES + d + 1))
    in_range = fill_table(values, divisors, roots, cell_of, matrix, centres, scale, table)
    if not in_range:
        raise OutOfRangeError
    rows = state.RowTable(table, cells, claim.floors, data.problem.q)
    return Transformed(claim, searched, origin, basis, centres[:-1], rows)


def _describe_cells(data: Reduced, claim: Claim) -> Ints:
    cells = np.zeros((len(claim.cells) + 1, state.PINNED + 1), np.int64)
    cells[:, state.SIZE] = claim.sizes
    cells[1:, state.FIRST] = np.cumsum(cells[:-1, state.SIZE])
    cells[:, state.START] = cells[:, state.FIRST] + LANES * np.arange(len(cells))
    for entry, cell in zip(cells, claim.cells, strict=False):
        entry[state.GROUP], entry[state.BONUS] = cell.group, cell.bonus
        entry[state.PINNED] = data.absorption.pinned[cell.group]
    cells[-1, state.PINNED] = True
    return cells


def _cell_means(columns: Floats, divisors: Floats, influence: Floats, cells: Ints) -> Floats:
    """Regress the columns on the rows' divisors within each cell that has an intercept."""
    pull = influence**2 * divisors
    means = np.zeros((len(cells), columns.shape[1]))
    stop, firsts = cells[-1, state.FIRST], cells[:-1, state.FIRST]
    if stop:
        totals = np.add.reduceat((pull * divisors)[:stop], firsts) + _TINY
        means[:-1] = np.add.reduceat((pull[:, None] * columns)[:stop], firsts) / totals[:, None]
    means[cells[:, state.PINNED] > 0] = 0.0
    return means
