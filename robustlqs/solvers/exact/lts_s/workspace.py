"""The table that the tasks of a search share, and scratch space that they hand on to each other."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from robustlqs._util.arrays import empty_aligned
from robustlqs.solvers.exact.lts_s.kernels import state
from robustlqs.solvers.exact.lts_s.kernels.residuals import error_share
from robustlqs.solvers.exact.lts_s.kernels.state import Limits, ResidualTable, Rows, Work
from robustlqs.solvers.exact.simd_rows import MOST_LANES

_SINGLE_EPSILON = 2.0**-23
# A product that underflows in float32 errs by 1e-45. This padding covers all such errors in a sum.
_SINGLE_UNDERFLOW = 1e-30

_SIGNS = 2.0 * ((np.arange(state.BATCH) >> np.arange(state.BATCH_AXES)[:, None]) & 1) - 1.0


class Scratch(NamedTuple):
    """The first arguments of `search_boxes`."""

    doubles: Rows
    singles: Rows | None
    limits: Limits | None
    work: Work


class Workspace:
    """A search's table. A task takes a `Scratch`, and adds it to the `spare` ones at its end."""

    def __init__(self, table: ResidualTable) -> None:
        self.table = table
        self.spare: list[Scratch] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return Workspace, (self.table,)

    def take(self) -> Scratch:
        """Return scratch space that no other thread uses. Its contents decide nothing."""
        try:
            return self.spare.pop()
        except IndexError:
            return _allocate(self.table)


def _allocate(table: ResidualTable) -> Scratch:
    p, n = len(table.rows) - 3, table.rows.shape[1]
    width = max(p, state.BATCH_AXES + 1)
    # The checker adds its n terms one by one, and allows 32 roundings more for the terms of S.
    errors = error_share(p + 1, state.GUARD), state.GUARD * (n + 32), state.UNDERFLOW
    doubles, singles = _rows(table, table.rows, width, errors), None
    if table.single_rows is not None:
        # Each lane adds its terms one by one, and four additions join the lanes. Every addition
        # errs by epsilon / 2, and a term of S by 20 epsilon.
        sum_error = _SINGLE_EPSILON * (n / MOST_LANES / 2 + 24)
        errors = error_share(p + 1, _SINGLE_EPSILON), sum_error, _SINGLE_UNDERFLOW
        singles = _rows(table, table.single_rows, width, errors)
    work = Work(
        axes=np.empty((state.RADIUS + 1, p + 1)),
        free=np.empty(width, np.int64),
        model=np.zeros((state.PENALTY + 1, width)),
        signs=_SIGNS,
        surpluses=np.empty((2, state.BATCH)),
        possible=np.empty(words_for(table), np.int64),
        basis=np.empty((p, p)),
    )
    return Scratch(doubles, singles, _limits(table, width), work)


def words_for(table: ResidualTable) -> int:
    """Return how many integers hold a bit for each line."""
    return (table.rows.shape[1] + len(table.limits) + 63) // 64


def aligned(height: int, width: int, dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """Return zeros whose rows, if they are whole vectors long, begin at a cache line."""
    zeros = empty_aligned((height, width), dtype)
    zeros.fill(0.0)
    return zeros


def _rows(
    table: ResidualTable, rows: NDArray[Any], width: int, errors: tuple[float, float, float]
) -> Rows:
    scratch = empty_aligned((state.WEIGHT + 1 + width, rows.shape[1]), rows.dtype)
    axes = np.empty((state.SIGN + 1, width + 1), rows.dtype)
    is_single = rows.dtype == np.float32
    return Rows(
        rows,
        scratch[width:],
        scratch[:width],
        axes,
        *errors,
        is_single,
        table.quota,
        table.is_biweight,
    )


def _limits(table: ResidualTable, width: int) -> Limits | None:
    if not len(lines := table.limits):
        return None
    most = width + 1  # One more than the axes can be active if the constraints are incompatible.
    return Limits(
        lines=lines,
        easings=table.easings,
        slacks=np.empty((len(lines), state.ROUNDING + 1)),
        active=np.zeros(most, np.int64),
        multipliers=np.zeros(most),
        normals=np.empty((most, width + 1)),
        system=np.empty((most, most + 1)),
    )
