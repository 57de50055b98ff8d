"""The search that least trimmed squares and the S-estimator share.

Many starts descend a little on samples of the rows, the best descend fully on more and more
rows, and the leaders are then perturbed until that stops paying. Only the descent differs between
the estimators. Effort is counted in operations, so the result does not depend on the clock.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from robustlqs._util.arrays import Floats, Ints
from robustlqs.numerics.whitening import Coordinates
from robustlqs.problem import Problem
from robustlqs.solvers.heuristics import sampling
from robustlqs.solvers.heuristics.lts_s.perturbation import neighbours, regroup
from robustlqs.solvers.heuristics.sampling import Sample, draw_sample, sample_size
from robustlqs.solvers.heuristics.selection import PROGRESS, rank_distinct
from robustlqs.solvers.interface import Settings
from robustlqs.solvers.runtime.monitor import Monitor
from robustlqs.solvers.runtime.workers import Workers

_SAMPLES, _SCREENING_STEPS = 4, 2  # As in FAST-LTS, which takes two steps on up to five subsets.
_GROWTH = 8  # Each sample is this many times the last, so all of them cost less than the whole.
_TYPICAL_STEPS, _FULL_STEPS = 20, 400  # What a descent is budgeted at, and a guard against a crawl.
_LEADERS, _IDLE_ROUNDS = 4, 3  # Empirical, like the work below: benchmarks/lts.py judges a change.
_PERTURBING_EFFORT = 0.25  # With less, their rounds would cost more than all the rest.
_TASK_WORK = 3e7  # In multiply-adds: some hundredths of a second, so that Ctrl-C is heard soon.
_STAGE_WORK, _PERTURBING_WORK, _DESCENT_WORK = 3e8, 1e9, 2e9  # Caps that only large problems meet.


@dataclass(frozen=True)
class Descent:
    """A local search, and how many starts, finalists and perturbations a round it can afford.

    ``run(space, sample, fits, steps)`` moves each row of `fits` downhill in place, by at most
    `steps` steps, and returns the objectives.
    """

    run: Callable[[Coordinates, Sample, Floats, int], Floats]
    starts: int
    finalists: int
    perturbations: int

    def with_effort(self, effort: float) -> Self:
        """Scale the counts. A small effort leaves out the perturbations."""
        return replace(
            self,
            starts=round(effort * self.starts),
            finalists=max(round(effort * self.finalists), _SAMPLES),
            perturbations=round(effort * self.perturbations) if effort > _PERTURBING_EFFORT else 0,
        )


def population_search(
    problem: Problem, descent: Descent, settings: Settings, monitor: Monitor
) -> Floats:
    """Return the best coefficients found, which are no worse than the start but for rounding."""
    space, central = sampling.central_coordinates(problem)
    with Workers(space, settings, monitor) as workers, np.errstate(all="ignore"):
        rng = np.random.default_rng(settings.seed)
        search = _Population(space, descent, workers, monitor, rng)
        fits = search.screen(central)
        if settings.start is not None:
            fits = np.vstack([space.locate(settings.start)[: problem.p], fits])
        return space.params(search.perturb(*search.converge(search.everything, fits)))


@dataclass
class _Population:
    space: Coordinates
    descent: Descent
    workers: Workers[Coordinates]
    monitor: Monitor
    rng: np.random.Generator

    @property
    def everything(self) -> Sample:
        return Sample(None, self.space.problem.q)

    def screen(self, central: Ints) -> Floats:
        """Return the finalists, the most promising first."""
        problem, z, r = self.space.problem, self.space.z, self.space.r
        n, size = problem.n, sample_size(problem)
        samples = [draw_sample(problem, size, self.rng) for _ in range(_SAMPLES if size < n else 1)]
        affordable = int(10 * _STAGE_WORK / self._step_work(samples[0]))
        count = max(min(self.descent.starts, affordable) // len(samples), 8)
        groups: list[Floats] = []
        for sample in samples:
            if groups and self.monitor.should_stop():
                break
            fits = sampling.elemental_starts(z, r, central, int(self.rng.integers(2**62)), count)
            fits[0] = np.linalg.lstsq(z[central], r[central])[0]
            ranked = _ranked(fits, self._descend(sample, fits, _SCREENING_STEPS))[0]
            groups.append(ranked[: self.descent.finalists // len(samples)])
        places = np.concatenate([np.arange(len(group)) for group in groups])
        fits = np.vstack(groups)[np.argsort(places, kind="stable")]
        while (size := _GROWTH * size) < n / 2 and not self.monitor.should_stop():
            fits = self.converge(draw_sample(problem, size, self.rng), fits)[0]
        return fits

    def converge(self, sample: Sample, fits: Floats) -> tuple[Floats, Floats]:
        """Descend fully from as many of the fits as the sample's size allows, and rank them."""
        count = max(self._descents_within(_STAGE_WORK, sample), 1 if sample.rows is None else 3)
        if len(fits) > count:
            fits = _ranked(fits, self._descend(sample, fits, 1))[0][:count]
        steps = min(max(int(_DESCENT_WORK / self._step_work(sample)), _TYPICAL_STEPS), _FULL_STEPS)
        return _ranked(fits, self._descend(sample, fits, steps))

    def perturb(self, fits: Floats, values: Floats) -> Floats:
        """Descend from perturbed copies of the leaders, and return the best fit of all."""
        problem = self.space.problem
        sampled = sample_size(problem) < problem.n and not self.monitor.should_stop()
        if sampled and (regrouped := regroup(self.space, fits[0], self.rng)) is not None:
            fits, values = _merged((fits, values), self.converge(self.everything, regrouped[None]))
        budget = self._descents_within(_PERTURBING_WORK, self.everything)
        count, idle = min(self.descent.perturbations, budget // _IDLE_ROUNDS + 1), 0
        while min(budget, count, values[0]) > 0 and idle < _IDLE_ROUNDS:
            if self.monitor.should_stop():
                break
            leaders = fits[: min(_LEADERS, 1 + count // 8)]
            each = count // len(leaders)
            trials = np.vstack([neighbours(self.space, fit, each, self.rng) for fit in leaders])
            reached = self._descend(self.everything, trials, _FULL_STEPS)
            idle = 0 if reached.min() < values[0] * PROGRESS else idle + 1
            fits, values = _merged((fits, values), (trials, reached))
            budget -= count
        return fits[0]

    def _descend(self, sample: Sample, fits: Floats, steps: int) -> Floats:
        """Move the fits in place, in short tasks, and return their objectives."""
        capacity = max(int(_TASK_WORK / self._step_work(sample)), 1)
        stride = steps if capacity >= _TYPICAL_STEPS else min(steps, capacity)
        width = max(capacity // min(stride + 1, _TYPICAL_STEPS), 1)
        values, moving = np.full(len(fits), np.inf), np.arange(len(fits))
        for _ in range(math.ceil(steps / stride)):
            parts = [moving[first : first + width] for first in range(0, len(moving), width)]
            tasks = [(self.descent, sample, fits[part], stride) for part in parts]
            before = values.copy()
            for part, result in zip(parts, self.workers.map(_run, tasks), strict=True):
                if result is not None:
                    fits[part], values[part] = result
            moving = np.flatnonzero(values < before * PROGRESS)
            if len(moving) == 0 or self.monitor.should_stop():
                break
        return values

    def _step_work(self, sample: Sample) -> int:
        n, p = self.space.z.shape
        return (n if sample.rows is None else len(sample.rows)) * (p * p // 2 + 3 * p + 20)

    def _descents_within(self, work: float, sample: Sample) -> int:
        return int(work / (_TYPICAL_STEPS * self._step_work(sample)))


def _run(space: Coordinates, task: tuple[Descent, Sample, Floats, int]) -> tuple[Floats, Floats]:
    descent, sample, fits, steps = task
    fits = fits.copy()
    return fits, descent.run(space, sample, fits, steps)


def _merged(old: tuple[Floats, Floats], new: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
    return _ranked(np.vstack([old[0], new[0]]), np.concatenate([old[1], new[1]]))


def _ranked(fits: Floats, values: Floats) -> tuple[Floats, Floats]:
    order = rank_distinct(values.tolist())
    return fits[order], values[order]
