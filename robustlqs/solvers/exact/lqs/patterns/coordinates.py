"""The change of variables in which patterns are searched.

The slopes are ``origin + basis @ w / t``. From each row we subtract the part that the groups and
links explain. That only shifts their coefficients, and it puts the incumbent at zero on every axis.
"""

from dataclasses import dataclass

import numpy as np

from robustlqs._util.arrays import Floats, Ints
from robustlqs.solvers.exact.incumbent import Incumbent
from robustlqs.solvers.exact.lqs.factors import sums_by
from robustlqs.solvers.exact.lqs.kernels.row_table import fill_table
from robustlqs.solvers.exact.lqs.kernels.state import SLOPES
from robustlqs.solvers.exact.lqs.patterns.arrays import PatternTable
from robustlqs.solvers.exact.lqs.patterns.detection import Patterns
from robustlqs.solvers.exact.lqs.transform import CENTRAL_REACH
from robustlqs.solvers.exact.preconditioning import (
    OutOfRangeError,
    choose_basis,
    nearness,
    robust_influence,
)


@dataclass(frozen=True, eq=False)
class PatternCoordinates:
    """The coordinates, and the rows in them. `order` has the row at each position of the table.

    `centres` has what is subtracted for each group, and then for each link or each group's own
    slope.
    """

    order: Ints
    origin: Floats
    basis: Floats
    centres: Floats
    rows: PatternTable


def transform_patterns(found: Patterns, incumbent: Incumbent) -> PatternCoordinates:
    """Precondition the slopes around the incumbent."""
    problem, params, scale = incumbent.problem, incumbent.params, incumbent.value
    order = np.lexsort((problem.root_weights, problem.y, *problem.x.T, found.patterns))
    patterns, roots, x = found.patterns[order], problem.root_weights[order], problem.x[order]
    slopes = [j for j in range(problem.p) if j not in found.columns]
    groups, d, links = found.groups[patterns], len(slopes), found.links
    with np.errstate(all="ignore"):
        if found.own_slopes:
            links = links[patterns]
            linked = links * (groups[:, None] == np.arange(groups[-1] + 1))
        else:
            # Scale the links so that a unit of their axes moves a residual by about the objective.
            links = np.ldexp(links, np.frexp(scale / np.median(roots))[1])
            linked = links[patterns]
        emphasis = nearness(problem.residuals(params), scale)[order]
        influence = robust_influence(x[:, slopes], emphasis)
        targets = np.column_stack([x[:, slopes], x[:, found.columns] @ params[found.columns]])
        means, effects = _regress(targets, groups, linked, influence * roots)
        centred = (targets - means[groups] - linked @ effects)[:, :d] * roots[:, None]
        basis = choose_basis(centred, influence, len(x), CENTRAL_REACH * scale)
        shifts = np.vstack([means, effects])
        centres = np.column_stack([shifts[:, :d] @ basis, shifts[:, d]])

    values = np.column_stack([x[:, slopes], linked, problem.y[order]])
    matrix = np.zeros((d + 1, values.shape[1]))
    matrix[:d, :d], matrix[d, :d], matrix[d, -1] = basis.T, -params[slopes], 1.0
    matrix[:, d:-1] = -centres[len(means) :].T
    table, spare = np.empty((len(x), SLOPES + d + 1)), centres[[*range(len(means)), 0]]
    if not fill_table(values, np.ones(len(x)), roots, groups, matrix, spare, scale, table):
        raise OutOfRangeError
    replicates, twins = _runs(x), _runs(np.column_stack([x, problem.y[order], roots]))
    parts = (np.arange(len(x)), groups) if found.own_slopes else (patterns, found.groups)
    starts, firsts = (np.append(0, np.cumsum(np.bincount(part))) for part in parts)
    links = np.ascontiguousarray(links)
    rows = PatternTable(
        table, starts, firsts, links, found.own_slopes, replicates, twins, problem.q
    )
    return PatternCoordinates(order, params[slopes], basis, centres, rows)


def _runs(rows: Floats) -> Ints:
    """Number the runs of equal rows."""
    return np.append(0, np.cumsum((rows[1:] != rows[:-1]).any(axis=1)))


def _regress(targets: Floats, groups: Ints, linked: Floats, pull: Floats) -> tuple[Floats, Floats]:
    """Return the groups' intercepts and the links' effects, by weighted least squares."""
    pull = pull[:, None] / pull.max()
    both = np.hstack([targets, linked])
    means = sums_by(groups, pull**2 * both) / sums_by(groups, pull**2)
    within, count = (both - means[groups]) * pull, targets.shape[1]
    if not np.isfinite(within).all():
        raise OutOfRangeError
    sizes = np.abs(within[:, count:]).max(axis=0, initial=1e-300)
    effects = np.linalg.lstsq(within[:, count:] / sizes, within[:, :count])[0] / sizes[:, None]
    return means[:, :count] - means[:, count:] @ effects, effects
