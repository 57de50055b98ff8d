"""How much of each kind of work the fast search does, for a problem's size and an effort."""

import math
from typing import NamedTuple

from robustlqs.problem import Problem
from robustlqs.solvers.search.candidates import sample_size

# Work is counted in multiply-adds of the gradient step, about ten to the nanosecond.
_ANNEALING_WORK = 1.2e8
_STARTING_WORK = 5e7
_EXCHANGE_WORK = 1e8
_TYPICAL_ROWS = 500
_TYPICAL_COLUMNS = 10
_STEPS_PER_COEFFICIENT = 1400
_SMALL_EFFORT = 0.25
_SMALL_WORK = 2e6
_TASK_WORK = 5e8


class Round(NamedTuple):
    """Gradient steps to share among the best fits: `most` of them, within a factor `margin`."""

    steps: int
    margin: float
    most: int


class Plan(NamedTuple):
    """The counts for one search."""

    samples: int
    starts: int
    draws: int
    sample_work: float
    regions: int
    slides: bool
    rounds: tuple[Round, ...]
    step_work: float
    exchanges: int
    last_exchanges: int

    def populations(self, steps: int, leaders: int) -> int:
        """Return how many populations share the steps: enough to keep each task short."""
        most = max(steps // 500, 1)
        return max(leaders, min(max(math.ceil(steps * self.step_work / _TASK_WORK), 2), most))


def plan_search(problem: Problem, effort: float) -> Plan:
    """Share out work that grows slowly with the rows, since more of them smooth the objective."""
    n, p = problem.x.shape
    scale = effort * max(n / _TYPICAL_ROWS, 1) ** 0.4 * max(p / _TYPICAL_COLUMNS, 1)
    thorough = effort >= _SMALL_EFFORT

    rows, draws = sample_size(problem), min(2 * p, 10) if thorough else 3
    start_work = rows * (draws * (3 * p + 10) + 6 * p * p + 200) + 20 * draws * p**3
    starts = max(min(scale * _STARTING_WORK / start_work, 6 + effort * 25 * p), 2)
    samples = math.ceil(max(2 * math.sqrt(effort), starts * start_work / _TASK_WORK))
    regions = math.ceil(8 * math.sqrt(effort)) if thorough else 1

    step_work = n * (p + 6) + 500
    steps = int(min(scale * _ANNEALING_WORK / step_work, effort * _STEPS_PER_COEFFICIENT * p))
    roughness = math.sqrt(p / n)
    rounds: tuple[Round, ...] = ()
    if thorough:
        scouted = min(regions, max(steps // 200, 3))
        rounds = (
            Round(steps // 3, 1.1 + 3 * roughness, scouted),
            Round(steps - steps // 3, 1 + roughness / 3, regions // 4),
        )
    elif steps * step_work > _SMALL_WORK:
        rounds = (Round(steps, 1.0, 1),)

    exchange_work = 10 * n * (p + 10) + 2000 * p * p + 50 * p**3
    affordable = max(int(scale * _EXCHANGE_WORK / exchange_work), 2)
    exchanges, last_exchanges = 2, min(affordable, 10 * (p + 3) if thorough else p)
    if not rounds:
        exchanges, last_exchanges = max(last_exchanges, 3), 0
    return Plan(
        samples=samples,
        starts=math.ceil(starts / samples),
        draws=draws,
        sample_work=starts / samples * start_work,
        regions=regions,
        slides=thorough and p > 1,
        rounds=rounds,
        step_work=step_work,
        exchanges=exchanges,
        last_exchanges=last_exchanges,
    )
