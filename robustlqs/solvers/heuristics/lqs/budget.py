"""How much of each kind of work the fast search does, for a problem's size and an effort.

Work is counted in multiply-adds of the gradient step, of which about ten take a nanosecond.
"""

import math
from typing import NamedTuple

from robustlqs.solvers.heuristics import annealing
from robustlqs.solvers.heuristics.lqs.smoothing import FEWEST_STEPS
from robustlqs.solvers.heuristics.sampling import sample_size
from robustlqs.solvers.heuristics.space import Rows

# These are empirical: `python -m benchmarks.fast_search` judges a change in them. At an effort of
# one and the typical size, each of the three stages takes up to about ten milliseconds.
_STARTING_WORK, _SMOOTHING_WORK, _EXCHANGE_WORK = 5e7, 1.2e8, 1e8
_TYPICAL_ROWS, _TYPICAL_COLUMNS = 500, 10  # This is the size of the paper's Ex-4.
# Small problems need less than that work, so their steps and starts are capped.
_STEPS_PER_COEFFICIENT, _STARTS_PER_COEFFICIENT = 1400, 25
# A search with less effort than this only starts a proof, which finds better fits itself.
SMALL_EFFORT = 0.25
# On this few rows the optima are narrow, and more draws, regions and exchanges cost little.
_FEW_ROWS = 100
_MANY_COLUMNS = 5  # From this many columns on, a poor start on few rows can double the proof.
# The search is widened from this many sparse directions on. One small factor has fewer.
_MANY_DIRECTIONS = 5
_WORTH_SMOOTHING = 2e6  # Less work than this would not repay the cost of setting a population up.
# A task does about this much work, which takes some 40 ms. That is long compared with starting a
# thread, and short compared with a time limit.
_TASK_WORK = 4e8
_SCREENING_SHARE = 1 / 4  # This share of the steps ranks the regions, and the best get the rest.
# A screened objective is near its final value. So only a quarter of the regions go on, and only if
# they are within this multiple of sqrt(p / n) of the best.
_FINAL_MARGIN, _REGIONS_PER_FINALIST = 1 / 3, 4
# A sample can rank regions wrongly, so even the least effort compares this many on all the rows.
_SAMPLED_REGIONS = 3
# From about this many coefficients on, and with at most this many rows for each, annealing finds
# better fits than populations in equal time. On more rows it only serves an absorbed factor.
_ANNEALED_COLUMNS, _ANNEALED_ROWS_PER_COEFFICIENT = 20, 100
_CHAIN_STEPS_PER_COEFFICIENT, _MOST_CHAINS = 40, 24  # More chains gain more than longer ones would.
_ANNEALING_WORK = 10 * _TASK_WORK


class Round(NamedTuple):
    """Gradient steps for at most `most` fits, whose objectives are within `margin` of the best."""

    steps: int
    margin: float
    most: int


class Budget(NamedTuple):
    """The counts for one search, and the work that one sample, step or exchange takes.

    Each of the `samples` gives `starts` fits, each the best of `draws`. Of those, `regions` unlike
    ones go through the `rounds`. Every fit is improved by `exchanges` minimax fits, and the winner
    by `last_exchanges`. With `chain_steps`, the rounds anneal chains of that length.
    """

    samples: int
    starts: int
    draws: int
    regions: int
    line_search: bool
    rounds: tuple[Round, ...]
    exchanges: int
    last_exchanges: int
    sample_work: float
    step_work: float
    exchange_work: float
    chain_steps: int
    fewest_populations: int = 2

    def populations(self, steps: int, leaders: int) -> int:
        """Return how many populations share the steps: enough to keep each task short."""
        if self.chain_steps:
            return max(leaders, steps // self.chain_steps)
        wanted = max(math.ceil(steps * self.step_work / _TASK_WORK), self.fewest_populations)
        return max(leaders, min(wanted, steps // (10 * FEWEST_STEPS)))

    def for_directions(self, count: int) -> "Budget":
        """Search more widely given many sparse directions, which make optima many and narrow."""
        if count < _MANY_DIRECTIONS or self.chain_steps or self.exchange_work > _TASK_WORK / 100:
            return self
        return self._replace(fewest_populations=6, exchanges=12)

    def population_work(self, steps: int) -> float:
        """Return the work of one population, with the exchanges that follow it."""
        return max(steps, FEWEST_STEPS) * self.step_work + self.exchanges * self.exchange_work


def allot(rows: Rows, effort: float) -> Budget:
    """Return the budget of a search with this effort.

    The work grows only slowly with the number of rows, since more rows make the objective smoother.
    """
    n, p = rows.x.shape
    scale = effort * max(n / _TYPICAL_ROWS, 1) ** 0.4 * min(max(p / _TYPICAL_COLUMNS, 1), 4)
    thorough = effort >= SMALL_EFFORT

    draws = 1
    if not rows.level_count:
        wanted = min(2 * p, 20 if thorough or n <= _FEW_ROWS else 3)
        draws = min(wanted, math.ceil(_TASK_WORK / 10 / p**3))
    start_work = sample_size(rows) * (draws * 3 * p + 6 * p * p + 300) + 10 * draws * p**3
    starts = max(
        min(scale * _STARTING_WORK / start_work, 6 + effort * _STARTS_PER_COEFFICIENT * p), 2
    )
    starts_long_proof = not thorough and n <= _FEW_ROWS and p >= _MANY_COLUMNS
    starts *= 1 + starts_long_proof
    samples = math.ceil(
        min(max(2 * math.sqrt(effort), starts * start_work / _TASK_WORK), starts / 2)
    )

    # An exchange takes a few passes over the rows, and some 10 p simplex steps on the 12 p working
    # rows.
    exchange_work = 20 * n * (p + 10) + 2000 * p * p + 100 * p**3
    affordable = int(scale * _EXCHANGE_WORK / exchange_work)
    regions = min(math.ceil(8 * math.sqrt(effort)), max(affordable // 4, 4)) if thorough else 1

    if thorough and n <= _FEW_ROWS:  # Optima are then narrow, and exchanges cost next to nothing.
        regions *= 2

    step_work = n * (p + 6) + 500
    steps = int(min(scale * _SMOOTHING_WORK / step_work, effort * _STEPS_PER_COEFFICIENT * p))
    chain_steps = 0
    is_rugged = n <= _ANNEALED_ROWS_PER_COEFFICIENT * rows.p
    if rows.level_count or (p >= _ANNEALED_COLUMNS and is_rugged):
        work = _ANNEALING_WORK if is_rugged else scale / effort * _SMOOTHING_WORK
        step_work = annealing.step_work(rows)
        affordable_steps = max(int(min(work / 4, _TASK_WORK) / step_work), FEWEST_STEPS)
        chain_steps = min(_CHAIN_STEPS_PER_COEFFICIENT * rows.p, affordable_steps)
        chains = min(_MOST_CHAINS, work / (chain_steps * step_work))
        steps = int(effort * chains * chain_steps)
    rounds: tuple[Round, ...] = ()
    if thorough or steps * step_work > _WORTH_SMOOTHING:
        rounds = _rounds(steps, regions, math.sqrt(rows.p / n))
    return Budget(
        samples=samples,
        starts=math.ceil(starts / samples),
        draws=draws,
        regions=max(regions, _SAMPLED_REGIONS if sample_size(rows) < n or starts_long_proof else 1),
        line_search=rows.p > 1 if thorough else rows.p >= _TYPICAL_COLUMNS,
        rounds=rounds,
        exchanges=2 if rounds and (n > _FEW_ROWS or chain_steps) else 8,
        last_exchanges=min(affordable, 10 * (p + 3) if thorough else p) if rounds else 0,
        sample_work=starts / samples * start_work,
        step_work=step_work,
        exchange_work=exchange_work,
        chain_steps=chain_steps,
    )


def _rounds(steps: int, regions: int, roughness: float) -> tuple[Round, ...]:
    """Screen the regions that could still win, then search the best, if the steps allow both."""
    margin = 1.1 + 3 * roughness
    if regions == 1 or steps < 8 * FEWEST_STEPS:
        return (Round(steps, margin, min(regions, 2)),)
    screening = int(steps * _SCREENING_SHARE)
    return (
        Round(screening, margin, min(regions, max(screening // FEWEST_STEPS, 2))),
        Round(steps - screening, 1 + roughness * _FINAL_MARGIN, regions // _REGIONS_PER_FINALIST),
    )
