"""The change of variables in which a fit is searched.

The coefficients are ``origin + basis @ w / t``. Any invertible basis gives a valid proof; this one
makes the rows about equally sensitive to every axis.
"""

import math
from dataclasses import dataclass

import numpy as np

from robustlqs._util.arrays import EPSILON, Floats, Ints, Singles
from robustlqs._util.compensated import residuals_of
from robustlqs.estimators.s import K0, BiweightScale
from robustlqs.problem import Constraints, Problem
from robustlqs.solvers.exact import preconditioning
from robustlqs.solvers.exact.limits import linear_limits
from robustlqs.solvers.exact.lts_s.kernels.state import (
    FILLER,
    LARGEST_ENTRY,
    UNDERFLOW,
    ResidualTable,
)
from robustlqs.solvers.exact.lts_s.workspace import aligned
from robustlqs.solvers.exact.simd_rows import MOST_LANES

# Within the central chart, one axis moves a typical residual by up to this many times the q-th
# smallest absolute residual.
_CENTRAL_REACH = 2.4
# The vertex bound errs by the square of a row's change over the box, until that square reaches the
# cap. The axes are chosen to minimise this power of the rows' changes, which took the fewest boxes
# on real models.
_POWER = 4 / 3
# The smallest box determines a residual to within this share of the sizes of its terms.
_RESOLUTION = 1e-11
_LEAST_FACTOR = 1e-300  # Multiplying by a power of two is exact for results above this.

# A proof has about ten times the boxes for each further coefficient. Beyond this many boxes times
# rows it takes tens of milliseconds, and float32 repays the time that compiling for it takes.
_LEAVES_PER_AXIS, _WORTH_SINGLES = 10.0, 2e6
# With entries between these limits, no product in the kernels overflows in float32, and few become
# subnormal, which is slow on some processors. The filler is far above the sum of any row's entries.
_LEAST_SINGLE_ENTRY, _LARGEST_SINGLE_ENTRY, _SINGLE_FILLER = 1e-9, 1e7, 1e9


@dataclass(frozen=True, eq=False)
class Transformed:
    """A problem with its change of variables, and its lines as the kernels take them.

    `lines` has the rows [x, y] and then the constraints [a, c], of which the last stand for the
    `cuts` of the L1 bound. The table multiplies every line by `unit`, and a row that would be too
    large for it by its share of `damping` too, which can only lower the objective.
    """

    problem: Problem
    origin: Floats
    basis: Floats
    unit: float
    damping: Floats
    lines: Floats
    cuts: Ints
    table: ResidualTable

    def level(self, objective: float) -> float:
        """Return an objective as the kernels take it: a sum of squares, or a squared cut-off."""
        scaled = objective * self.unit
        return (K0 * scaled) * (K0 * scaled) if self.table.is_biweight else scaled * self.unit

    def admits(self, params: Floats) -> bool:
        """Tell whether coefficients meet the constraints as they were eased for the origin."""
        limits = self.lines[self.problem.n :]
        return params is self.origin or bool((limits[:, :-1] @ params <= limits[:, -1]).all())

    def closest_rows(self, point: Floats) -> Ints:
        """Return the q rows that are closest to the fit at a point, as far as rounding can tell."""
        rows, q = self.table.rows[:-2, : self.problem.n], self.problem.q
        least = np.abs(point @ rows) - _RESOLUTION * (np.abs(point) @ np.abs(rows))
        return np.argpartition(least, q - 1)[:q]

    def params(self, point: Floats) -> Floats:
        """Return the coefficients at the point (w, t)."""
        return self.origin + self.basis @ (point[:-1] / point[-1])


@np.errstate(all="ignore")
def transform(problem: Problem, origin: Floats) -> Transformed:
    """Precondition a problem around some coefficients, which must not be an exact fit."""
    n, p, x, residuals = problem.n, problem.p, problem.scaled.x, problem.residuals(origin)
    scale = float(np.partition(np.abs(residuals), problem.q - 1)[problem.q - 1])
    is_biweight, value = isinstance(problem.estimator, BiweightScale), problem.objective(origin)
    if is_biweight:  # The S scale stays large even if q residuals all but vanish.
        scale = max(scale, value / 2)
    if not all(_LEAST_FACTOR < size < 1 / _LEAST_FACTOR for size in (scale, value)):
        raise preconditioning.OutOfRangeError
    # Rows far from the fit weigh as much as the others, because most boxes are far from it too.
    near = preconditioning.nearness(residuals, scale)
    influence = preconditioning.robust_influence(x, near, least=1.0)
    basis = preconditioning.choose_basis(x, influence, n, _CENTRAL_REACH * scale, _POWER)
    unit = math.ldexp(1.0, -math.frexp(scale)[1])

    limits, cuts = linear_limits(problem.constraints, origin)
    lines = np.vstack([np.column_stack([problem.x, problem.y]), limits])
    columns = _columns(lines, origin, basis)
    factors = unit * np.concatenate([problem.root_weights, np.ones(len(limits))])
    excess = np.frexp(np.abs(columns[:, :n]).max(axis=0))[1] + np.frexp(factors[:n])[1]
    damping = np.ldexp(1.0, np.minimum(round(math.log2(LARGEST_ENTRY)) - excess, 0))
    factors[:n] *= damping
    columns *= factors
    if not (factors.min() > _LEAST_FACTOR and np.abs(columns).max() <= LARGEST_ENTRY):
        raise preconditioning.OutOfRangeError
    columns[-1] += UNDERFLOW

    rows = aligned(p + 3, -(-n // MOST_LANES) * MOST_LANES)
    rows[:-1, :n], rows[-1, n:] = columns[:, :n], FILLER
    is_long = not len(limits) and n * _LEAVES_PER_AXIS**p > _WORTH_SINGLES
    singles = _in_singles(rows) if is_long else None
    easings = unit * _easings(problem.constraints, limits[:, -1])
    quota = (n + p) / 2 if is_biweight else float(problem.q)
    table = ResidualTable(rows, singles, columns[:, n:].T.copy(), easings, quota, is_biweight)
    return Transformed(problem, origin, basis, unit, damping, lines, cuts, table)


def _easings(constraints: Constraints | None, eased: Floats) -> Floats:
    """Return upper bounds on how far these limits lie above the stated ones."""
    if constraints is None:
        return np.zeros(0)
    linear = constraints.inequalities()[1]
    stated = np.append(linear, np.full(len(eased) - len(linear), constraints.l1_bound or 0.0))
    # The factor covers the rounding of this difference, and of its later product with t.
    return (eased - stated) * (1 + 4 * EPSILON)


def _in_singles(rows: Floats) -> Singles | None:
    """Return the table of the rows in float32, or None if its entries are too large for that."""
    entries = np.abs(rows[:-2])
    if entries.max() > _LARGEST_SINGLE_ENTRY:
        return None
    # No coordinate exceeds one, so an entry that is left out adds no more than itself to the noise.
    # Doubling the noise, and adding to it, makes up for its own rounding to float32.
    is_tiny = entries < _LEAST_SINGLE_ENTRY
    singles = aligned(len(rows), rows.shape[1], np.float32)
    singles[:-2] = np.where(is_tiny, 0.0, rows[:-2])
    singles[-2] = 2 * (rows[-2] + entries.sum(axis=0, where=is_tiny)) + _LEAST_SINGLE_ENTRY**2
    singles[-1] = np.minimum(rows[-1], _SINGLE_FILLER)
    return singles


def _columns(lines: Floats, origin: Floats, basis: Floats) -> Floats:
    """Return each line's change along each axis, its value at the origin, and its noise.

    `residuals_of` errs by two units in the last place, which the kernels' guards cover. Where its
    terms cancel, it also errs by under (p EPSILON)**2 of their sizes. The noise is eight times that
    wherever it exceeds a unit in the last place, plus an allowance for terms that underflow.
    """
    p, x, y = len(origin), lines[:, :-1].copy(), lines[:, -1].copy()
    changes = [residuals_of(x, np.zeros(len(y)), axis) for axis in basis.T]
    entries = np.array([*changes, residuals_of(x, y, origin)])
    sizes = np.zeros((p + 1, p + 1))
    sizes[:p, :p], sizes[p, :p], sizes[p, p] = np.abs(basis.T), np.abs(origin), 1.0
    errors = sizes @ (8 * ((p + 2) * EPSILON) ** 2 * np.abs(lines.T))
    noise = errors.sum(axis=0, where=errors > EPSILON * np.abs(entries))
    return np.vstack([entries, noise + 1e-320 * (1 + sizes.sum())])
