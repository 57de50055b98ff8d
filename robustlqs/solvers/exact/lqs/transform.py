"""The change of variables in which a claim is searched.

The slopes are ``origin + basis @ w / t``. Any invertible basis and any centres give a valid
proof; these make the rows that matter about equally sensitive to every axis.
"""

from typing import NamedTuple

import numpy as np

from robustlqs._util.arrays import Floats, Ints
from robustlqs._util.jit import lean_kernel
from robustlqs.numerics.linalg import dot
from robustlqs.solvers.exact.lqs.claims import Claim, Reduced
from robustlqs.solvers.exact.lqs.kernels import state
from robustlqs.solvers.exact.lqs.kernels.row_table import fill_table
from robustlqs.solvers.exact.preconditioning import (
    BACKGROUND,
    OutOfRangeError,
    choose_basis,
    fill_influence,
)
from robustlqs.solvers.exact.simd import LANES

# Within the central chart, one axis moves a typical residual by up to this many times the
# objective.
CENTRAL_REACH = 4.0
_TINY = 1e-300  # This prevents a division by zero. Any centre gives a valid proof.


class Transformed(NamedTuple):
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
    lines, cells, d = claim.lines, _describe_cells(data, claim), len(searched)
    count, axes = len(lines) - len(claim.constraints), np.array(searched, np.int64)
    values = data.values.take(lines, axis=0)
    divisors, roots = data.divisors.take(lines), data.root_weights.take(lines)
    columns, centred = np.empty((len(lines), d + 1)), np.empty((len(lines), d))
    influence, centres = emphasis.copy(), np.empty((len(cells), d + 1))
    room = np.empty((4, count))
    _weigh_lines(values, axes, origin, divisors, emphasis, columns, influence, room)
    _centre_cells(columns, divisors, roots, influence, emphasis, cells, centres, centred)
    basis = choose_basis(centred, influence, count, CENTRAL_REACH * scale)
    matrix, table = np.zeros((d + 1, values.shape[1])), np.empty((len(lines), state.SLOPES + d + 1))
    _change_variables(axes, origin, np.ascontiguousarray(basis), matrix, centres, np.empty(d))
    if not fill_table(values, divisors, roots, claim.cell_of, matrix, centres, scale, table):
        raise OutOfRangeError
    rows = state.RowTable(table, cells, claim.floors, data.problem.q)
    return Transformed(claim, searched, origin, basis, centres[:-1], rows)


def _describe_cells(data: Reduced, claim: Claim) -> Ints:
    """Return `RowTable.cells`, whose last entry holds the constraints."""
    pinned, first, entries = data.absorption.pinned.tolist(), 0, []
    for number, cell in enumerate(claim.cells):
        start, size = first + LANES * number, len(cell.rows)
        entries.append((first, start, size, cell.group, cell.bonus, pinned[cell.group]))
        first += size
    entries.append((first, first + LANES * len(entries), len(claim.constraints), 0, 0, True))
    return np.array(entries, np.int64)


@lean_kernel
def _weigh_lines(
    values: Floats,
    axes: Ints,
    origin: Floats,
    divisors: Floats,
    emphasis: Floats,
    columns: Floats,
    influence: Floats,
    room: Floats,
) -> None:
    """Set the rows' `influence`, and fill `columns` with the searched columns and the residuals.

    The rows come first among the lines, and `room` is as long as they are many.
    """
    d, count = len(axes), room.shape[1]
    for i in range(len(values)):
        for j in range(d):
            columns[i, j] = values[i, axes[j]]
        columns[i, d] = divisors[i]  # A row can be extreme in the absorbed column too.
    fill_influence(columns[:count], emphasis, BACKGROUND, influence, room)
    for i in range(len(values)):
        columns[i, d] = values[i, len(origin)] - dot(values[i], origin, len(origin))


@lean_kernel
def _change_variables(
    axes: Ints, origin: Floats, basis: Floats, matrix: Floats, centres: Floats, spare: Floats
) -> None:
    """Fill in the matrix that takes a line's values to its slopes along the axes and its residual.

    The matrix starts as zeros. The `centres` of the slopes are changed to the same axes.
    """
    d = len(axes)
    for j in range(len(origin)):
        matrix[d, j] = -origin[j]
    matrix[d, len(origin)] = 1.0
    for j in range(d):
        for k in range(d):
            matrix[k, axes[j]] = basis[j, k]
    for cell in range(len(centres)):
        for j in range(d):
            spare[j], centres[cell, j] = centres[cell, j], 0.0
        for j in range(d):
            for k in range(d):
                centres[cell, k] += spare[j] * basis[j, k]


@lean_kernel
def _centre_cells(
    columns: Floats,
    divisors: Floats,
    roots: Floats,
    influence: Floats,
    emphasis: Floats,
    cells: Ints,
    centres: Floats,
    centred: Floats,
) -> None:
    """Regress the columns on the rows' divisors, within each cell that has an intercept.

    The coefficients go into `centres`, and what is left of the slopes' columns into `centred`. The
    last column holds the residuals, for which only the rows with some emphasis count.
    """
    d = centred.shape[1]
    for cell in range(len(cells)):
        first = cells[cell, state.FIRST]
        stop = first + cells[cell, state.SIZE]
        for j in range(d + 1):
            total, mass = 0.0, _TINY
            for i in range(first, first if cells[cell, state.PINNED] else stop):
                weight = influence[i] * roots[i] if j < d or emphasis[i] > 0 else 0.0
                pull = weight * weight * divisors[i]
                total, mass = total + pull * columns[i, j], mass + pull * divisors[i]
            centres[cell, j] = total / mass
            for i in range(first, stop if j < d else first):
                centred[i, j] = (columns[i, j] - divisors[i] * centres[cell, j]) * roots[i]
