"""Fresh draws of the benchmarks' problems, and fitting them as a user would."""

import warnings
from typing import Any

import numpy as np

from benchmarks.paper_figures import EXAMPLES
from robustlqs import LQS, NotProvedWarning, datasets
from robustlqs.certificate import Certificate
from robustlqs.problem import Problem

FIRST_SEED = 1000


def fit(problem: Problem, **options: Any) -> Certificate:
    """Build the model from arrays and fit it."""
    with warnings.catch_warnings(action="ignore", category=NotProvedWarning):
        return LQS(problem.y, problem.x, q=problem.q).fit(progress=False, **options).certificate


def contaminated(n: int, p: int, contamination: float, design: Any, seed: int) -> Problem:
    """Draw one of the paper's problems, in which q is the number of clean rows."""
    frame = datasets.make_contaminated(n, p, contamination, design, seed=seed)
    data = frame.to_numpy()
    return Problem(data[:, :-1].copy(), data[:, -1].copy(), n - len(frame.attrs["outliers"]))


def example(name: str, seed: int) -> Problem:
    """Draw one of the paper's examples, Ex-1 to Ex-7."""
    return contaminated(*EXAMPLES[name][:4], seed)


def gaussian(n: int, p: int, seed: int, levels: int = 1) -> Problem:
    """Draw normal regressors and noise, with 10 added to a fifth of the responses.

    p counts the intercept and the slopes. A factor with this many levels comes on top.
    """
    rng = np.random.default_rng(seed)
    dummies = np.eye(levels)[rng.permutation(n) % levels, 1:]
    x = np.column_stack([np.ones(n), rng.normal(size=(n, p - 1)), dummies])
    y = x @ rng.normal(size=x.shape[1]) + rng.normal(size=n) + 10 * (np.arange(n) < n // 5)
    return Problem(x, y, (n + x.shape[1] + 1) // 2, 0)


def nox(q: int, seed: int) -> Problem:
    """Corrupt 1% of the NOx data's rows afresh, half in the first regressor and half in y."""
    data = datasets.load("NOx")
    x = np.column_stack([np.ones(len(data)), data[["sqrtWS", "julday", "LNOxEm"]]]).copy()
    y = np.array(data["LNOx"])
    rows = np.random.default_rng(seed).choice(len(y), len(y) // 100, replace=False)
    x[rows[::2], 1] += 1000
    y[rows[1::2]] += 1000
    return Problem(x, y, q, 0)
