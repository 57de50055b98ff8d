"""The search that least trimmed squares and the S-estimator share.

Many starts descend a little on samples of the rows, and the best descend fully on more and more
rows. The leaders are then perturbed and descend again, until that stops paying. Only the descent
differs between the estimators. Effort is counted in operations, so the result does not depend on
the clock.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from robustlqs._util.arrays import Floats
from robustlqs.solvers.heuristics import annealing, sampling
from robustlqs.solvers.heuristics.descent import descend_all
from robustlqs.solvers.heuristics.line_search import BIWEIGHT, LOSSES, Lines, sparse_lines
from robustlqs.solvers.heuristics.lts_s.perturbation import move_at_random, pull_rows_in
from robustlqs.solvers.heuristics.sampling import Sample, draw_sample, sample_size
from robustlqs.solvers.heuristics.selection import PROGRESS, never, rank_distinct
from robustlqs.solvers.heuristics.space import Space
from robustlqs.solvers.interface import Settings
from robustlqs.solvers.runtime.monitor import Monitor
from robustlqs.solvers.runtime.workers import Workers

_SAMPLES = 4  # Starts are tried on this many samples of the rows. FAST-LTS has up to five.
_GROWTH = 8  # Each sample is this many times the last, so all of them cost less than the whole.
# The budget assumes that a descent takes _TYPICAL_STEPS, and a descent is stopped after
# _FULL_STEPS.
_TYPICAL_STEPS, _FULL_STEPS = 20, 400
# If half of the rows are bad, one set in 2^p is clean. This many times 2^p starts find one.
_STARTS_PER_CLEAN_SET, _FEWEST_STARTS = 25, 8
# From this many columns on, the search makes half as many starts and halves the descent's
# `few_rows_patience`, which keeps it quicker than FAST-LTS. It does not halve its finalists,
# because few starts are clean at that width.
_WIDE = 16
# Every start takes one step. A few for each finalist then take two more, which rank them roughly.
_STARTS_PER_FINALIST, _SURVIVORS_PER_FINALIST = 25, 5

# About five units of work take a nanosecond. These caps bind only on large or wide problems.
_TASK_WORK = 3e7  # A task takes about a hundredth of a second, so that Ctrl-C is heard soon.
_SCREENING_WORK, _STAGE_WORK, _DESCENT_WORK = 1.5e8, 2e8, 2e9

# These are empirical: `benchmarks.lts`, `benchmarks.wide` and `benchmarks.seeds` judge a change.
# A search with less effort only starts a short proof. It neither moves levels nor swaps rows, which
# spares compiling those kernels.
POLISHING_EFFORT = 0.05
_PERTURBING_EFFORT = 0.25  # With less effort, perturbing would cost more than all the rest.
_LEADERS = 4  # Each round perturbs this many of the best fits.
# The search ends after this many rounds without a real gain. It waits longer if the model has
# factors, which make the local optima many and narrow.
_IDLE_ROUNDS, _IDLE_ROUNDS_WITH_FACTORS = 2, 5
# Local optima are also many if there are at most this many rows for each coefficient. The leaders
# are then moved at random as well, and the search waits a round for every two coefficients, up to
# the descent's `few_rows_patience`. With more rows, that was not seen to find any better fit.
_FEW_ROWS = 20
# The descents from the random moves may take this much work in a round.
_MOVING_WORK = 8e7
# With factors, a round also pulls up to so many rows onto the best fit, and descends from there.
_PULLS, _PULLING_WORK = 60, 5e7
_REFINING_STEPS = 100  # The budget assumes that refining a fit costs as much as this many steps.
# A gain below this share of the objective is far below the estimate's standard error.
_REAL_GAIN = 1e-4
# An annealing chain has this many steps for each coefficient. With factors it is longer, because
# only annealing moves many levels at once. If the work allows too few steps, there is no chain.
_CHAIN_STEPS, _CHAIN_STEPS_WITH_FACTORS, _SHORTEST_CHAIN = 25, 50, 100
# These limit the work of one annealing chain and of all rounds together, as `annealing.step_work`
# counts it. They amount to about 0.06 s and 0.5 s.
_CHAIN_WORK, _PERTURBING_WORK = 6e8, 5e9

Improve = Callable[[Space, Sample, Floats, int], Floats]


class Descent(NamedTuple):
    """A local search, a finer one, and how much of the search they can afford.

    ``run(space, sample, fits, steps)`` moves each row of `fits` downhill in place, by at most
    `steps` steps, and returns the objectives. So does `refine`. A step takes the work of a compiled
    one, and in addition the `overhead` and some work for each entry of the design matrix. With few
    rows for each coefficient, a round moves each leader at random up to `most_moves` times, and the
    search waits for a gain for up to `few_rows_patience` rounds.
    """

    run: Improve
    refine: Improve | None
    most_starts: int
    most_moves: int
    few_rows_patience: int
    overhead: int = 0
    work_per_entry: int = 0


class _Shared(NamedTuple):
    space: Space
    descent: Descent
    lines: Lines | None


class _Ranked(NamedTuple):
    """Distinct fits and their objectives, the best first."""

    fits: Floats
    values: Floats


def population_search(
    space: Space, descent: Descent, settings: Settings, monitor: Monitor, effort: float
) -> Floats:
    """Return the best coefficients found, which are no worse than the start but for rounding."""
    polishes = effort >= POLISHING_EFFORT
    lines = sparse_lines(space.rows, settings.seed, monitor.should_stop) if polishes else None
    shared = _Shared(space, descent, lines)
    with Workers(shared, settings, monitor) as workers:
        search = _Population(shared, effort, workers, monitor, np.random.default_rng(settings.seed))
        fits = search.screen()
        if settings.start is not None:
            fits = np.vstack([space.locate(settings.start), fits])
        found = search.converge(search.everything, fits)
        if polishes and not monitor.should_stop():
            found = search.polish(found)
        if effort > _PERTURBING_EFFORT:
            found = search.perturb(found)
        return space.params(found.fits[0])


@dataclass
class _Population:
    shared: _Shared
    effort: float
    workers: Workers[_Shared]
    monitor: Monitor
    rng: np.random.Generator

    @property
    def everything(self) -> Sample:
        return Sample(None, self.shared.space.rows.q)

    def screen(self) -> Floats:
        """Return the finalists, the most promising first."""
        rows = self.shared.space.rows
        n, size = len(rows.y), sample_size(rows)
        samples = [draw_sample(rows, size, self.rng) for _ in range(_SAMPLES if size < n else 1)]
        useful = min(self.shared.descent.most_starts, _STARTS_PER_CLEAN_SET * 2**rows.p)
        starts = self.effort * min(useful, _SCREENING_WORK / self._step_work(samples[0]))
        count = max(int(starts / len(samples)), _FEWEST_STARTS)
        finalists = max(count // _STARTS_PER_FINALIST, _SAMPLES // len(samples))
        if rows.p >= _WIDE:
            count = max(count // 2, _FEWEST_STARTS)
        groups: list[Floats] = []
        for sample in samples:
            if groups and self.monitor.should_stop():
                break
            seed = int(self.rng.integers(2**62))
            whitened = sampling.whiten_rows(part := sample.of(rows), seed)
            slopes = sampling.elemental_slopes(whitened, seed, count)
            slopes = np.concatenate([sampling.split_slopes(whitened, part), slopes])
            fits = whitened.original(sampling.with_effects(whitened.rows, slopes))
            for steps, kept in (1, _SURVIVORS_PER_FINALIST * finalists), (2, finalists):
                values = self._improve(self.shared.descent.run, sample, fits, steps)
                fits = _ranked(fits, values).fits[:kept]
            groups.append(fits)
        if size == n:
            return groups[0]
        places = np.concatenate([np.arange(len(group)) for group in groups])
        fits = np.vstack(groups)[np.argsort(places, kind="stable")]
        while (size := _GROWTH * size) < n / 2 and not self.monitor.should_stop():
            fits = self.converge(draw_sample(rows, size, self.rng), fits).fits
        return fits

    def converge(self, sample: Sample, fits: Floats) -> _Ranked:
        """Descend fully from as many of the fits as the sample's size allows, and rank them."""
        run, work = self.shared.descent.run, self._step_work(sample)
        fewest = 1 if sample.positions is None else 3
        count = max(int(_STAGE_WORK / (_TYPICAL_STEPS * work)), fewest)
        if len(fits) > count:
            fits = _ranked(fits, self._improve(run, sample, fits, 1)).fits[:count]
        steps = min(max(int(_DESCENT_WORK / work), _TYPICAL_STEPS), _FULL_STEPS)
        return _ranked(fits, self._improve(run, sample, fits, steps))

    def polish(self, found: _Ranked) -> _Ranked:
        """Move the leaders' levels to their best places, and apply the finer local search."""
        space, descent, lines = self.shared
        affordable = _STAGE_WORK / self._step_work(self.everything)
        if lines is not None:
            leaders = found.fits[: max(int(affordable / _FULL_STEPS), 1)]
            placed = np.array([_placed(space, lines, fit) for fit in leaders])
            found = _merged(found, self.converge(self.everything, placed))
        # Refining changes the order of the fits, so all of them are refined if the work allows.
        if descent.refine is not None and affordable >= _REFINING_STEPS:
            fits = found.fits[: int(affordable / _REFINING_STEPS)].copy()
            values = self._improve(descent.refine, self.everything, fits, _FULL_STEPS)
            found = _merged(found, _Ranked(fits, values))
        return found

    def perturb(self, found: _Ranked) -> _Ranked:
        """Descend from perturbed leaders, until that gains nothing or the work is spent."""
        rows, descent = self.shared.space.rows, self.shared.descent
        has_factors = self.shared.lines is not None
        work = annealing.step_work(rows)
        wanted = (_CHAIN_STEPS_WITH_FACTORS if has_factors else _CHAIN_STEPS) * rows.p
        steps = min(wanted, int(_CHAIN_WORK / work))
        if steps < min(_SHORTEST_CHAIN, wanted):
            return found
        descent_work = _TYPICAL_STEPS * self._step_work(self.everything)
        moves, pulls, patience, idle = 0, 0, _IDLE_ROUNDS, 0
        if len(rows.y) <= _FEW_ROWS * rows.p:
            moves = min(descent.most_moves, rows.p, int(_MOVING_WORK / (_LEADERS * descent_work)))
            longest = descent.few_rows_patience // (2 if rows.p >= _WIDE else 1)
            patience = max(patience, min(rows.p // 2, longest))
        if has_factors:
            pulls = min(_PULLS, int(_PULLING_WORK / descent_work))
            patience = _IDLE_ROUNDS_WITH_FACTORS
        round_work = _LEADERS * steps * work + 4 * (_LEADERS * (1 + moves) + pulls) * descent_work
        for _ in range(math.ceil(self.effort * _PERTURBING_WORK / round_work)):
            if idle >= patience * self.effort or found.values[0] == 0:
                break
            if self.monitor.should_stop():
                break
            before = found.values[0]
            if fits := self._perturbed(found.fits, steps, moves, pulls):
                found = _merged(found, self.polish(self.converge(self.everything, np.array(fits))))
            idle = 0 if found.values[0] < before * (1 - _REAL_GAIN) else idle + 1
        return found

    def _perturbed(self, fits: Floats, steps: int, moves: int, pulls: int) -> list[Floats]:
        """Return the leaders annealed, the leaders moved at random, and the best one pulled."""
        rows = self.shared.space.rows
        leaders = np.resize(fits[:_LEADERS], (_LEADERS, rows.p))
        seed = int(self.rng.integers(2**62))
        tasks = [(fit, steps, seed + k) for k, fit in enumerate(leaders)]
        perturbed = [end for end in self.workers.map(_anneal, tasks) if end is not None]
        if moves:
            for fit in leaders:
                perturbed.extend(move_at_random(rows, fit, moves, self.rng))
        if pulls:
            perturbed.extend(pull_rows_in(rows, fits[0], pulls, self.rng))
        return perturbed

    def _improve(self, improve: Improve, sample: Sample, fits: Floats, steps: int) -> Floats:
        """Move the fits in place, in short tasks, and return their objectives."""
        capacity = max(int(_TASK_WORK / self._step_work(sample)), 1)
        stride = steps if capacity >= _TYPICAL_STEPS else min(steps, capacity + 1)
        width = max(capacity // min(stride + 1, _TYPICAL_STEPS), 1)
        if width >= len(fits) and stride == steps:
            return improve(self.shared.space, sample, fits, steps)
        values, moving = np.full(len(fits), np.inf), np.arange(len(fits))
        for _ in range(math.ceil(steps / stride)):
            parts = [moving[first : first + width] for first in range(0, len(moving), width)]
            tasks = [(improve, sample, fits[part], stride) for part in parts]
            before = values.copy()
            for part, result in zip(parts, self.workers.map(_run, tasks), strict=True):
                if result is not None:
                    fits[part], values[part] = result
            moving = np.flatnonzero(values < before * PROGRESS)
            if len(moving) == 0 or self.monitor.should_stop():
                break
        return values

    def _step_work(self, sample: Sample) -> int:
        rows, descent = self.shared.space.rows, self.shared.descent
        n, d = len(rows.y if sample.positions is None else sample.positions), rows.x.shape[1]
        compiled = n * (d * d // 8 + 5 * d + 20) + d**3 // 2
        return compiled + descent.overhead + descent.work_per_entry * n * rows.p


def _run(shared: _Shared, task: tuple[Improve, Sample, Floats, int]) -> tuple[Floats, Floats]:
    improve, sample, fits, steps = task
    fits = fits.copy()
    return fits, improve(shared.space, sample, fits, steps)


@np.errstate(all="ignore")
def _anneal(shared: _Shared, task: tuple[Floats, int, int]) -> Floats:
    return annealing.anneal(shared.space, *task, never)


def _placed(space: Space, lines: Lines, fit: Floats) -> Floats:
    """Return the fit with each level moved to its best place, at the fit's own cutoff."""
    loss = LOSSES[space.problem.criterion]
    cutoff = descend_all(space.rows, fit[None], 0, biweight=loss == BIWEIGHT).cutoffs[0]
    if not 0 < cutoff < math.inf:
        return fit
    return fit + lines.place(space.rows.residuals(fit), loss, cutoff)


def _merged(old: _Ranked, new: _Ranked) -> _Ranked:
    return _ranked(np.vstack([old.fits, new.fits]), np.concatenate([old.values, new.values]))


def _ranked(fits: Floats, values: Floats) -> _Ranked:
    order = rank_distinct(values.tolist())
    return _Ranked(fits[order], values[order])
