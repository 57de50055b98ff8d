"""The search that least trimmed squares and the S-estimator share.

Many starts descend a little on samples of the rows, the best descend fully on more and more
rows, and the leaders are then shaken until that stops paying. Only the descent differs between
the estimators. Effort is counted in operations, so the result does not depend on the clock.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from robustlqs._util.arrays import Floats, Ints
from robustlqs.problem import Problem
from robustlqs.solvers.heuristics.lqs.candidates import sample_size
from robustlqs.solvers.heuristics.lqs.exchange import PROGRESS
from robustlqs.solvers.heuristics.lts_s.perturbation import (
    central_frame,
    neighbours,
    regroup,
    starts,
)
from robustlqs.solvers.interface import Settings
from robustlqs.solvers.numerics.whitening import Coordinates
from robustlqs.solvers.runtime.monitor import Monitor
from robustlqs.solvers.runtime.workers import Workers

_SAMPLES = 4
_GROWTH = 8
_SCREENING_STEPS = 2
_FULL_STEPS = 400
_TYPICAL_STEPS = 20
_LEADERS = 4
_PATIENCE = 3
_TASK_WORK = 3e7
_STAGE_WORK = 3e8
_SHAKING_WORK = 1e9
_DESCENT_WORK = 2e9


class Sample(NamedTuple):
    """Some rows, or with ``rows`` None all, and how many of them a fit must cover."""

    rows: Ints | None
    q: int

    def of(self, values: Floats) -> Floats:
        """Return the sample's part of an array with one entry for each row."""
        return values if self.rows is None else values[self.rows]


@dataclass(frozen=True)
class Descent:
    """A local search, and how many starts, finalists and shakes in a round it can afford.

    ``run(frame, sample, fits, steps)`` moves each line of `fits` downhill in place, by at most
    `steps` steps, and returns the objectives.
    """

    run: Callable[[Coordinates, Sample, Floats, int], Floats]
    starts: int
    finalists: int
    shakes: int


def population_search(
    problem: Problem, descent: Descent, settings: Settings, monitor: Monitor
) -> Floats:
    """Return the best coefficients found, which are no worse than the start but for rounding."""
    frame, central = central_frame(problem)
    with Workers(frame, settings, monitor) as workers, np.errstate(all="ignore"):
        search = _Search(frame, descent, workers, monitor, np.random.default_rng(settings.seed))
        fits = search.screen(central)
        if settings.start is not None:
            fits = np.vstack([frame.locate(settings.start)[: problem.p], fits])
        return frame.params(search.shake(*search.converge(search.everything, fits)))


@dataclass
class _Search:
    frame: Coordinates
    descent: Descent
    workers: Workers[Coordinates]
    monitor: Monitor
    rng: np.random.Generator

    @property
    def everything(self) -> Sample:
        return Sample(None, self.frame.problem.q)

    def screen(self, central: Ints) -> Floats:
        """Return the finalists, the most promising first."""
        n, size = self.frame.problem.n, sample_size(self.frame.problem)
        samples = [self._draw(size) for _ in range(_SAMPLES)] if size < n else [self.everything]
        affordable = int(10 * _STAGE_WORK / self._step_work(samples[0]))
        count = max(min(self.descent.starts, affordable) // len(samples), 8)
        groups: list[Floats] = []
        for sample in samples:
            if groups and self.monitor.should_stop():
                break
            fits = starts(self.frame, central, count, self.rng)
            ranked = _ranked(fits, self._descend(sample, fits, _SCREENING_STEPS))[0]
            groups.append(ranked[: self.descent.finalists // len(samples)])
        places = np.concatenate([np.arange(len(group)) for group in groups])
        fits = np.vstack(groups)[np.argsort(places, kind="stable")]
        while (size := _GROWTH * size) < n / 2 and not self.monitor.should_stop():
            fits = self.converge(self._draw(size), fits)[0]
        return fits

    def converge(self, sample: Sample, fits: Floats) -> tuple[Floats, Floats]:
        """Descend fully from as many of the fits as the sample's size allows, and rank them."""
        count = max(self._descents_within(_STAGE_WORK, sample), 1 if sample.rows is None else 3)
        if len(fits) > count:
            fits = _ranked(fits, self._descend(sample, fits, 1))[0][:count]
        steps = min(max(int(_DESCENT_WORK / self._step_work(sample)), _TYPICAL_STEPS), _FULL_STEPS)
        return _ranked(fits, self._descend(sample, fits, steps))

    def shake(self, fits: Floats, values: Floats) -> Floats:
        """Descend from disturbed copies of the leaders, and return the best fit of all."""
        problem = self.frame.problem
        sampled = sample_size(problem) < problem.n and not self.monitor.should_stop()
        if sampled and (regrouped := regroup(self.frame, fits[0], self.rng)) is not None:
            fits, values = _merged((fits, values), self.converge(self.everything, regrouped[None]))
        budget = self._descents_within(_SHAKING_WORK, self.everything)
        count, idle = min(self.descent.shakes, budget // _PATIENCE + 1), 0
        while budget > 0 and idle < _PATIENCE and values[0] > 0 and not self.monitor.should_stop():
            leaders = fits[: min(_LEADERS, 1 + count // 8)]
            each = count // len(leaders)
            trials = np.vstack([neighbours(self.frame, fit, each, self.rng) for fit in leaders])
            reached = self._descend(self.everything, trials, _FULL_STEPS)
            idle = 0 if reached.min() < values[0] * PROGRESS else idle + 1
            fits, values = _merged((fits, values), (trials, reached))
            budget -= count
        return fits[0]

    def _draw(self, size: int) -> Sample:
        n, p = self.frame.z.shape
        q = max(size * self.frame.problem.q // n, 2 * p)
        return Sample(np.sort(self.rng.choice(n, size, replace=False)), q)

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
        n, p = self.frame.z.shape
        return (n if sample.rows is None else len(sample.rows)) * (p * p // 2 + 3 * p + 20)

    def _descents_within(self, work: float, sample: Sample) -> int:
        return int(work / (_TYPICAL_STEPS * self._step_work(sample)))


def _run(frame: Coordinates, task: tuple[Descent, Sample, Floats, int]) -> tuple[Floats, Floats]:
    descent, sample, fits, steps = task
    fits = fits.copy()
    return fits, descent.run(frame, sample, fits, steps)


def _merged(old: tuple[Floats, Floats], new: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
    return _ranked(np.vstack([old[0], new[0]]), np.concatenate([old[1], new[1]]))


def _ranked(fits: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Sort by objective, keeping one fit for each distinct value."""
    order = np.argsort(values, kind="stable")
    order = order[np.append(True, values[order[1:]] * (1 - 1e-9) > values[order[:-1]])]
    return fits[order], values[order]
