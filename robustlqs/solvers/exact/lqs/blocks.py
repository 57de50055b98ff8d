"""Splitting the rows into blocks, each of which depends on few of the coefficients."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr
from scipy.sparse.csgraph import connected_components

from robustlqs._util.arrays import Floats, Ints
from robustlqs.problem import Problem
from robustlqs.solvers.exact.elimination import departures
from robustlqs.solvers.exact.lqs.factors import TOLERANCE, Factors, independent_columns, members
from robustlqs.solvers.exact.lqs.regions import Region
from robustlqs.solvers.exact.lqs.scope import ROUNDING

# A column depends on others if it departs from their span by less than this share of its length.
# That is above rounding error, and below what a cubic in calendar years departs by.
_DEPENDENCE = 1e-11
# Blocks that share slopes give only a bound, so they are used only if they are this narrow and
# therefore quick.
_MOST_COLUMNS = 8


@dataclass(frozen=True, eq=False)
class Block:
    """Some rows, and the `columns` that span the `others` on those rows.

    `multiples` bounds the sizes of the coefficients that express the others in those columns, and
    `departures` bounds what that leaves unexplained.
    """

    rows: Ints
    columns: list[int]
    others: list[int]
    departures: Floats
    multiples: Floats

    def problem(self, whole: Problem, q: int) -> Problem:
        """Return the problem of covering q of these rows."""
        x = np.ascontiguousarray(whole.x[self.rows][:, self.columns])
        constant = np.flatnonzero(np.ptp(x, axis=0) == 0)
        intercept = int(constant[0]) if len(constant) else None
        weights = None if whole.weights is None else whole.weights[self.rows]
        return Problem(x, whole.y[self.rows], q, intercept, weights=weights)

    def image(self, region: Region) -> Region:
        """Translate a region of the model's coefficients into one of the block's coefficients.

        Every fit that the given region makes on the block's rows is also made by the result.
        """
        reach = region.largest[self.columns] + self.multiples @ region.largest[self.others]
        return Region.around(np.zeros(len(reach)), reach * ROUNDING)


def find_blocks(problem: Problem, factors: Factors, axes: int, may_relax: bool) -> list[Block]:
    """Return blocks that each have at most `axes` columns, or an empty list.

    The blocks share no coefficient if the design allows that. Otherwise, if it `may_relax`, they
    are the levels of a factor, and each gets its own copy of the slopes that they share.
    """
    # Each choice is a partition of the rows, and the most columns that one of its blocks may have.
    choices = [(_components(factors.basis), axes)]
    if may_relax:
        choices += [(each, min(axes - 1, _MOST_COLUMNS)) for each in factors.partitions]
    for partition, most in (choice for choice in choices if choice[0].any()):
        parts = members(partition)
        spans = [independent_columns(problem.x[rows], _DEPENDENCE) for rows in parts]
        if all(spans) and max(map(len, spans)) <= most and sum(map(len, spans)) < problem.q:
            return [_make_block(problem.x, *each) for each in zip(parts, spans, strict=True)]
    return []


def pivot_rows(basis: Floats) -> Ints:
    """Return as many independent rows of an orthonormal basis as it has columns."""
    return np.asarray(qr(basis.T, mode="r", pivoting=True)[1][: basis.shape[1]], np.int64)


def _components(basis: Floats) -> Ints:
    """Return the finest partition of the rows whose parts share no coefficient, in any coding.

    These are the components of the rows' matroid. Each row is expressed in some independent rows,
    and joins the parts of those that it needs.
    """
    needs = np.abs(np.linalg.solve(basis[pivot_rows(basis)].T, basis.T)) > TOLERANCE
    labels = connected_components(needs.astype(np.float32) @ needs.T > 0, directed=False)[1]
    return np.asarray(labels[needs.argmax(axis=0)], np.int64)


def _make_block(x: Floats, rows: Ints, columns: list[int]) -> Block:
    others = [j for j in range(x.shape[1]) if j not in columns]
    return Block(rows, columns, others, *departures(x[rows][:, columns + others], len(columns)))
