"""Algorithms 1-3 of Bertsimas and Mazumder (2014), each run from many starts.

A run is advanced in slices of a fixed amount of work. So it can be stopped promptly, and goes the
same way on whichever thread or process it lands.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from robustlqs._util.arrays import Floats
from robustlqs.methods import Hybrid, SequentialLP, Subgradient
from robustlqs.numerics.feasible import repair, snap_to_limits
from robustlqs.problem import Problem
from robustlqs.solvers.interface import Settings
from robustlqs.solvers.paper.sequential_lp import linear_step
from robustlqs.solvers.paper.starts import (
    Neighbourhood,
    chebyshev_start,
    lad_fit,
    sample_for_starts,
)
from robustlqs.solvers.paper.subgradient import subgradient_steps
from robustlqs.solvers.runtime.monitor import Monitor, SubMonitor
from robustlqs.solvers.runtime.workers import Workers

Algorithm = Hybrid | SequentialLP | Subgradient

_LARGE_SCALE_ROWS = 2000  # The paper uses its large-scale variant from Ex-5 on, at 2,001 rows.
# The subgradient runs get this share of the time limit, and the one run of Algorithm 1 gets the
# rest.
_SUBGRADIENT_SHARE = 0.8
# Few runs advance together, so that a time limit leaves finished runs and not many begun ones.
_RUNS_AT_ONCE = 10
# A slice is half of the default run, or less if that would take over about 0.1 s.
_SLICE_STEPS, _SLICE_WORK = 250, 1e8


@dataclass(frozen=True, eq=False)
class _Job:
    """What all runs share. ``steps`` counts subgradient steps, and is zero for Algorithm 1."""

    problem: Problem
    sample: Problem
    options: Algorithm
    seed: int
    steps: int
    neighbourhood: Neighbourhood


@dataclass(frozen=True, eq=False)
class _Run:
    """One start's progress. ``tol`` is None if no linear programs are (still) to be solved."""

    number: int
    tol: float | None
    params: Floats | None = None
    best: Floats | None = None
    objective: float = math.inf
    steps: int = 0


def multistart(
    problem: Problem, options: Algorithm, settings: Settings, monitor: Monitor
) -> Floats:
    """Return the best fit of all the runs."""
    job = _prepare(problem, options, settings, monitor)
    tol = None if isinstance(options, Subgradient) else options.tol
    deferred = isinstance(options, Hybrid) and (
        problem.n > _LARGE_SCALE_ROWS if options.large_scale is None else options.large_scale
    )
    first = _Run(0, None if deferred else tol)
    start = _start(job, 0) if settings.start is None else settings.start
    leader = first = _visit(problem, first, start)
    monitor.record(upper=leader.objective)
    stage = SubMonitor(monitor, monitor.remaining * (_SUBGRADIENT_SHARE if deferred else 1.0))
    with Workers(job, settings, stage) as workers:
        for begin in range(0, options.runs, _RUNS_AT_ONCE):
            numbers = range(begin, min(begin + _RUNS_AT_ONCE, options.runs))
            runs = [_Run(number, first.tol) if number else first for number in numbers]
            leader = _finish(job, runs, leader, workers, stage)
            if stage.stopped:
                break
        if deferred:
            last = replace(leader, tol=tol, steps=job.steps)
            leader = _finish(job, [last], leader, workers, monitor)
    monitor.stopped |= stage.stopped
    assert leader.best is not None
    return snap_to_limits(problem, leader.best)


def _prepare(problem: Problem, options: Algorithm, settings: Settings, monitor: Monitor) -> _Job:
    sample = sample_for_starts(problem, np.random.default_rng(settings.seed))
    centre = np.zeros(problem.p) if settings.start is None else settings.start
    if options.init == "lad":
        centre = lad_fit(sample, centre, monitor)
    neighbourhood = Neighbourhood.around(sample, centre, options.eta, options.scaled)
    steps = 0 if isinstance(options, SequentialLP) else options.max_iter
    return _Job(problem, sample, options, settings.seed, steps, neighbourhood)


def _finish(
    job: _Job, runs: list[_Run], leader: _Run, workers: Workers[_Job], monitor: Monitor
) -> _Run:
    """Advance the runs until they end or time is up, and return the best run seen."""
    while runs := [
        run for run in runs if run.best is None or run.steps < job.steps or run.tol is not None
    ]:
        if monitor.should_stop():
            break
        advanced = workers.map(_advance, runs)
        runs = [new or old for new, old in zip(advanced, runs, strict=True)]
        leader = min([*runs, leader], key=lambda run: run.objective)
        monitor.record(upper=leader.objective)
    return leader


def _advance(job: _Job, run: _Run) -> _Run:
    """Do the next slice of a run: its start, some subgradient steps, or a linear program."""
    problem = job.problem
    if run.params is None or run.best is None:
        return _visit(problem, run, _start(job, run.number))
    if run.steps < job.steps:
        count = int(min(_SLICE_STEPS, 1 + _SLICE_WORK / (problem.n * (problem.p + 10))))
        steps = range(run.steps, min(run.steps + count, job.steps))
        last, best = subgradient_steps(problem, run.params, steps, job.steps, job.options.scaled)
        return replace(_visit(problem, run, best), params=last, steps=steps.stop)
    after = _visit(problem, run, linear_step(problem, run.best))
    descending = run.tol is not None and after.objective < (1 - run.tol) * run.objective
    return after if descending else replace(after, tol=None)


def _start(job: _Job, number: int) -> Floats:
    rng, centre = np.random.default_rng([job.seed, number + 1]), job.neighbourhood.centre
    if job.options.init == "lad":
        start = job.neighbourhood.draw(rng)
    else:
        start = chebyshev_start(job.sample, centre, job.options.subsamples, rng)
    repaired = repair(job.problem, start)
    return centre if repaired is None else repaired


def _visit(problem: Problem, run: _Run, params: Floats) -> _Run:
    objective = problem.objective(params)
    if run.best is None or objective < run.objective:
        return replace(run, params=params, best=params, objective=objective)
    return replace(run, params=params)
