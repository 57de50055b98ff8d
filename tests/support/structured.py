"""Small seeded designs with factors, in any contrasts and with their columns in any order."""

import numpy as np

from robustlqs.problem import Problem


def coded(levels, contrasts):
    """Return the columns of a factor beside an intercept."""
    count = levels.max() + 1
    if contrasts == "treatment":
        table = np.eye(count)[:, 1:]
    elif contrasts == "sum":
        table = np.vstack([np.eye(count - 1), -np.ones(count - 1)])
    elif contrasts == "helmert":
        table = np.diag(np.arange(1.0, count), -1)[:, :-1] - np.triu(np.ones((count, count - 1)))
    else:
        table = np.linalg.qr(np.vander(np.arange(count) - 0.5, increasing=True))[0][:, 1:]
    return table[levels]


CONTRASTS = ["treatment", "sum", "helmert", "polynomial"]


def _additive(factor, column):
    return [factor(2), factor(3 - (slope := column()).size % 2), slope]


def _binaries(factor, column):
    return [factor(2), factor(2), factor(2)]


def _separate(factor, column):
    levels, slope = factor(2), column()
    return [levels, slope, levels * slope]


def _shared(factor, column):
    return [*_separate(factor, column), column()]


def _hinge(factor, column):
    steps = (np.argsort(column(), axis=0) - 2) / 10
    return [steps, np.maximum(steps - 0.1, 0)]


SHAPES = {each.__name__[1:]: each for each in (_additive, _binaries, _separate, _shared, _hinge)}


def structured_problem(shape, seed):
    """Return a problem of this shape. Some have ties, repeated rows, far levels or weights."""
    rng = np.random.default_rng([seed, list(SHAPES).index(shape)])
    n, digits = int(rng.integers(11, 14)), [0, 1, 9][seed % 3]

    def factor(count):
        return coded(rng.permutation(np.arange(n) ** (1 + seed % 2) % 7 % count), contrasts)

    def column():
        return (2 * rng.normal(size=(n, 1))).round(digits)

    while True:
        contrasts = CONTRASTS[rng.integers(4)]
        x = np.hstack([np.ones((n, 1)), *SHAPES[shape](factor, column)])
        x[-1] = x[0] if seed % 5 == 0 else x[-1]
        if x.shape[1] > 2 and np.linalg.matrix_rank(x) == x.shape[1]:
            break
    p = x.shape[1]
    y = x @ rng.normal(size=p) * 10.0 ** (seed % 4) + 3 * rng.standard_t(2, n)
    y = y.round(digits)
    y[-1] = y[0] if seed % 10 == 0 else y[-1]
    order = rng.permutation(p)
    weights = rng.uniform(0.1, 10, n) if seed % 7 < 2 else None
    q = int(rng.integers(p + 2, n))
    return Problem(x[:, order].copy(), y, q, int(order.argmin()), weights=weights)
