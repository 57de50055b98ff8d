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
