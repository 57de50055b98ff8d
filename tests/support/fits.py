"""Small fits that the tests of results share."""

from functools import cache

import numpy as np
import pandas as pd

from robustlqs import LQSResults, datasets, lqs
from robustlqs.fitting.run import Fit, certify
from robustlqs.problem import Problem
from robustlqs.solvers.interface import Solution
from robustlqs.solvers.runtime.monitor import Monitor

DATA_A = pd.DataFrame({"x": np.arange(1.0, 10), "y": [1.1, 1.9, 3.2, 3.9, 5.1, 5.8, 7.1, 30, 40]})


@cache
def stackloss_fit():
    return lqs("stack.loss ~ .", datasets.load("stackloss"), q=13)


@cache
def hbk_fit():
    return lqs("Y ~ .", datasets.load("hbk"))


def results_at(model, params, **claims):
    """Return the results for given coefficients, as if a solver had made the `claims`."""
    design, params = model.design, np.array(params, dtype=float)
    problem = Problem(design.x, design.y, model.q, design.intercept, weights=design.weights)
    certificate = certify(problem, Solution(params, "exact", **claims), Monitor(), 0.99)
    return LQSResults(model, problem, Fit(params, certificate))


def from_one(flags):
    """Return the flagged rows, counted from 1."""
    return (np.flatnonzero(flags) + 1).tolist()


def regression(seed, n=60, p=3):
    """Return a response and a design with an intercept, unit coefficients and normal errors."""
    rng = np.random.default_rng(seed)
    x = np.column_stack([np.ones(n), rng.normal(size=(n, p - 1))])
    return x.sum(axis=1) + rng.normal(size=n), x
