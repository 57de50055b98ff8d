"""Optima of small problems by brute force, with nothing from the package's solvers."""

from itertools import combinations, product

import numpy as np
from scipy.optimize import linprog


def vertex_optimum(x, y, q):
    """Visit every fit at which p + 1 signed residuals are equal, and every fit through p rows."""
    n, p = x.shape
    signs = np.array([(1, *rest) for rest in product((1, -1), repeat=p)], dtype=float)
    subsets = np.array(list(combinations(range(n), p + 1)))
    best = _best_solution(x, y, q, *_through_rows(x, y))
    for sign in signs:
        column = np.broadcast_to(sign[None, :, None], (len(subsets), p + 1, 1))
        systems = np.concatenate([x[subsets], column], axis=2)
        best = min(best, _best_solution(x, y, q, systems, y[subsets]))
    return best


def _through_rows(x, y):
    subsets = np.array(list(combinations(range(len(y)), x.shape[1])))
    return x[subsets], y[subsets]


def _best_solution(x, y, q, systems, targets):
    singular_values = np.linalg.svd(systems, compute_uv=False)
    regular = singular_values[:, -1] > 1e-11 * singular_values[:, 0]
    if not regular.any():
        return np.inf
    fits = np.linalg.solve(systems[regular], targets[regular][..., None])[:, : x.shape[1], 0]
    return np.sort(np.abs(y - fits @ x.T), axis=1)[:, q - 1].min()


def minimax_value(x, y, a=None, b=None):
    """Return the least largest absolute residual subject to a @ params <= b."""
    n, p = x.shape
    matrix = np.block([[x, -np.ones((n, 1))], [-x, -np.ones((n, 1))]])
    limits = np.concatenate([y, -y])
    if a is not None:
        matrix = np.vstack([matrix, np.column_stack([a, np.zeros(len(a))])])
        limits = np.concatenate([limits, b])
    return linprog(np.eye(p + 1)[p], A_ub=matrix, b_ub=limits, bounds=(None, None)).fun


def subset_optimum(x, y, q, a=None, b=None):
    """Take the minimax fit of every q rows, subject to a @ params <= b."""
    subsets = map(list, combinations(range(len(y)), q))
    return min(minimax_value(x[rows], y[rows], a, b) for rows in subsets)


def trimmed_optimum(x, y, q, a=None, b=None):
    """Take least squares on every q rows, on every face of a @ params <= b."""
    subsets = np.array(list(combinations(range(len(y)), q)))
    weights = np.eye(len(y))[subsets].sum(axis=1)
    fits = np.vstack([_least_squares(x, y, weights, *face) for face in _faces(x, a, b)])
    return np.sort(np.square(y - _feasible(fits, a, b) @ x.T), axis=1)[:, :q].sum(axis=1).min()


def searched_scale(x, y, a=None, b=None, steps=40):
    """Return the least biweight scale that reweighting reaches from all the largest minorities."""
    (n, p), best = x.shape, np.inf
    subsets = [*combinations(range(n), p), *combinations(range(n), (n + p + 1) // 2)]
    for face in _faces(x, a, b):
        weights = np.array([np.bincount(rows, minlength=n) for rows in subsets], float)
        for step in range(steps):
            fits = _least_squares(x, y, weights, *face)
            best = min(best, biweight_scales(y - _feasible(fits, a, b) @ x.T, p).min(initial=best))
            scales = biweight_scales(y - fits @ x.T, p) + 1e-300
            kept = np.argsort(scales)[: len(scales) if step < 2 else 30]
            shares = np.abs(y - fits[kept] @ x.T) / (1.548 * scales[kept, None])
            weights = (1 - np.minimum(shares, 1) ** 2) ** 2
    return best


def biweight_scales(residuals, p):
    """Solve for each row's scale by bisection of its logarithm, from above."""
    low, high = np.full(len(residuals), -60.0), np.full(len(residuals), 60.0)
    for _ in range(45):
        middle = (low + high) / 2
        shares = np.minimum(np.abs(residuals) / (1.548 * np.exp(middle)[:, None]), 1)
        enough = (1 - (1 - shares**2) ** 3).sum(axis=1) < (residuals.shape[1] - p) / 2
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return np.exp(high)


def _faces(x, a, b):
    """Yield a point and a basis for each set of constraints that can be met with equality."""
    p = x.shape[1]
    yield np.zeros(p), np.eye(p)
    for count in range(1, 0 if a is None else min(len(a), p) + 1):
        for lines in map(list, combinations(range(len(a)), count)):
            if np.linalg.matrix_rank(a[lines]) == count:
                yield np.linalg.pinv(a[lines]) @ b[lines], np.linalg.svd(a[lines])[2][count:].T


def _least_squares(x, y, weights, point, basis):
    roots = np.sqrt(weights)[..., None]
    moves = np.linalg.pinv(roots * (x @ basis), 1e-11) @ (roots * (y - x @ point)[:, None])
    return point + moves[..., 0] @ basis.T


def _feasible(fits, a, b):
    return fits if a is None else fits[(fits @ a.T <= b + 1e-12).all(axis=1)]
