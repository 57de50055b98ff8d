"""Finding the coefficients that a fit does not determine."""

from collections.abc import Iterator

import numpy as np

from robustlqs._util.arrays import Bools, Floats
from robustlqs.numerics.basis import basis_of
from robustlqs.numerics.columns import column_kinds
from robustlqs.problem import Problem

# Residuals count as tied if they differ by less than this share of their size. Solvers equalise the
# extreme residuals far more closely than that.
_TIE = 1e-9


def undetermined(problem: Problem, params: Floats) -> list[int]:
    """Return the positions of coefficients that could be far off at no cost to the objective.

    Either q of the rows within the objective leave such a coefficient free, or it rests on one
    of them and another row would serve as well.
    """
    distance = np.abs(problem.residuals(params))
    level = np.partition(distance, problem.q - 1)[problem.q - 1]
    within = distance <= level * (1 + _TIE)
    if level <= _TIE * np.abs(problem.y * problem.root_weights)[within].max():
        within |= problem.rows_on_fit(params)
    spare = int(np.count_nonzero(within)) - problem.q
    if _survives_removal(problem.x, within, spare + 1):
        return []
    loose = _unsupported(problem, within)
    for group in _groups(problem) if spare else ():
        if 0 < np.count_nonzero(group & within) <= spare:
            loose |= basis_of(problem, within & ~group).undetermined
    return np.flatnonzero(loose).tolist()


def _unsupported(problem: Problem, rows: Bools) -> Bools:
    """Flag the coefficients that these rows do not support.

    Either the rows leave such a coefficient free, or just one of them determines it although other
    rows of the data bear on it too.
    """
    basis = basis_of(problem, rows)
    alone = np.zeros(problem.n, dtype=bool)
    alone[rows] = basis.hat_values > 1 - _TIE
    if alone.any():
        everything = basis_of(problem, np.ones(problem.n, dtype=bool))
        alone &= everything.hat_values <= 1 - _TIE
        basis = basis_of(problem, rows & ~alone)
    return basis.undetermined


def may_tie(problem: Problem, params: Floats) -> bool:
    """Tell whether factors or tied residuals make other fits with this objective likely."""
    distance = np.abs(problem.residuals(params))
    level = np.partition(distance, problem.q - 1)[problem.q - 1]
    if problem.is_exact_fit(params):
        return False
    if not problem.estimator.is_minimax:
        return bool(np.count_nonzero(distance <= level * (1 + _TIE)) > problem.q)
    at_objective = np.count_nonzero(np.abs(distance - level) <= _TIE * level)
    return bool(at_objective > problem.p + 1 or column_kinds(problem.x)[0].any())


def _survives_removal(x: Floats, rows: Bools, count: int) -> bool:
    """Tell whether the rows surely keep full rank when any `count` of them are removed.

    They do if `count + 1` disjoint blocks of them each have full rank, since one block must stay
    whole. This test is cheap, and False only means that it has shown nothing.
    """
    blocks, p = count + 1, x.shape[1]
    positions = rows.nonzero()[0]
    height = min(len(positions) // blocks, 4 * p)
    if height < p:
        return False
    sample = x[positions[:: len(positions) // (height * blocks)][: height * blocks]]
    size = np.abs(sample).max(axis=0)
    if np.count_nonzero(size) < p:
        return False
    stack = (sample / size).reshape(height, blocks, p).swapaxes(0, 1)
    return bool(np.linalg.svd(stack, compute_uv=False).min() > _TIE)


def _groups(problem: Problem) -> Iterator[Bools]:
    """Yield the rows of each level of each factor, as far as the columns show them."""
    claimed = np.zeros(problem.n, dtype=bool)
    for column in problem.x.T[column_kinds(problem.x)[0]]:
        level = column == column.max()
        yield level
        if (claimed & level).any():
            yield ~claimed
            claimed = level
        else:
            claimed = claimed | level
    if claimed.any():
        yield ~claimed
