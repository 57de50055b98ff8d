"""Compiling every kernel ahead of the first fit."""

import io
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from robustlqs.errors import RobustLQSWarning
from robustlqs.estimators import ESTIMATORS
from robustlqs.fitting.dispatch import solve
from robustlqs.inference.analysis import Analysis
from robustlqs.inference.mm import PSI_FUNCTIONS
from robustlqs.inference.precompile import reach_lad
from robustlqs.methods import Subgradient
from robustlqs.problem import Constraints, Problem
from robustlqs.proof import checker
from robustlqs.proof.reference.theorem import CRITERIA
from robustlqs.solvers.exact.lqs.precompile import start_compiling
from robustlqs.solvers.interface import ElementalPlan, Settings
from robustlqs.solvers.runtime.monitor import Monitor


def precompile() -> None:
    """Compile every kernel now, so that no later fit or check waits for the compiler.

    Otherwise each kernel is compiled when it is first needed. Call this when you build a container
    image or set up a worker. It takes about a minute, and later processes load the result from a
    cache on disk, provided that they run on the same kind of processor.

    Examples
    --------
    >>> import robustlqs
    >>> robustlqs.precompile()
    """
    start_compiling()
    rng = np.random.default_rng(0)
    x = np.column_stack([np.ones(40), np.arange(40) % 4 == 0, rng.normal(size=(40, 2))])
    y = rng.standard_t(2, size=40)
    with_factor = Problem(x, y, q=22, intercept=0)
    with_ties = replace(with_factor, x=np.where(np.arange(40)[:, None] < 24, x * [1, 1, 1, 0], x))
    levels, slopes = np.tile(np.eye(8), (10, 1)), rng.normal(size=(80, 3))
    own = np.column_stack([levels, levels * slopes[:, :1], slopes[:, 1]])
    with_own_slopes = Problem(own, slopes[:, 2].copy(), q=49)
    few_to_spare = Problem(np.vander(np.linspace(-1, 1, 12), 9), y[:12], q=11, intercept=8)
    for_float32 = Problem(rng.normal(size=(32, 5)), y[:32], q=30, criterion="lts")
    limit = Constraints(
        np.eye(4)[3:], np.zeros(1), np.zeros((0, 4)), np.zeros(0), None, np.ones(4, bool)
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RobustLQSWarning)
        for criterion in reversed(ESTIMATORS):  # LQS comes last, as a helper is compiling it.
            if criterion in CRITERIA:  # An estimator need not have a proof.
                _prove_and_check(replace(with_factor, criterion=criterion))
        _prove_and_check(replace(with_factor, criterion="lts", constraints=limit))
        _prove_and_check(for_float32)
        _prove_and_check(few_to_spare)
        _prove_and_check(with_ties)
        _prove_and_check(with_own_slopes)
        methods: list[Any] = ["fast", Subgradient(runs=1), ElementalPlan(4, 10, adjust=True)]
        for method in methods:
            solve(with_factor, method, Settings(), Monitor())
        solve(replace(with_factor, constraints=limit), "fast", Settings(), Monitor())
        _run_second_stages(with_factor)


def _run_second_stages(problem: Problem) -> None:
    params = solve(problem, "fast", Settings(), Monitor()).params
    analysis = Analysis(problem, params, np.zeros(problem.p, bool))
    reach_lad()
    for psi in PSI_FUNCTIONS:
        analysis.mm(0.95, psi)


def _prove_and_check(problem: Problem) -> None:
    proof = solve(problem, "exact", Settings(proof=True), Monitor()).proof
    checker.check(io.BytesIO(proof or b""), problem.y, problem.x, accelerator=checker.compiled)
