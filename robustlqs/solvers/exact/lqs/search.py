"""Proving one claim, in rounds.

In a round every lane gets the same budget of operations, and only afterwards are better fits
shared and lemmas proved. So the course of the search does not depend on the workers or the clock.
"""

from collections.abc import Generator
from functools import cached_property

import numpy as np

from robustlqs._util.arrays import Floats, Ints
from robustlqs.solvers.exact.incumbent import Goal
from robustlqs.solvers.exact.lqs.context import Context
from robustlqs.solvers.exact.lqs.kernels.state import STALE, STATUS, STUCK, WAITING
from robustlqs.solvers.exact.lqs.lemmas import Theorem, conjecture, essence, proved, read_note
from robustlqs.solvers.exact.lqs.proof_writer import cite
from robustlqs.solvers.exact.lqs.regions import Region, contains, region_of
from robustlqs.solvers.exact.lqs.subproblem import Claim
from robustlqs.solvers.exact.lqs.task import Leg, Report, run_leg
from robustlqs.solvers.exact.preconditioning import OutOfRangeError
from robustlqs.solvers.exact.tree import Lane, Tree
from robustlqs.solvers.runtime.workers import Workers

# Budgets are in the kernel's operations, of about a nanosecond. They grow with the work done.
_FIRST_BUDGET, _LARGEST_BUDGET = 2e6, 5e7
_BUDGET_PER_ROW = 500
_MOST_LANES = 32
_LEMMA_COST = 3e5
_RECENT_LEMMAS = 64
_CACHE_SIZE, _MOST_SETTLED = 4096, 20_000

Steps = Generator[float, None, Theorem | None]


class Search:
    """The search for one theorem's proof. A `tentative` one is a lemma, and may well be false."""

    def __init__(
        self, context: Context, theorem: Theorem, goal: Goal, tentative: bool = False
    ) -> None:
        self.theorem, self.goal = theorem, goal
        self.tree = Tree(len(theorem.stage.searched), context.settings.proof)
        self.cost = 0.0
        self.settled = np.zeros(0, np.int64)
        self._context, self._tentative = context, tentative
        self._patience = [0, 0]
        self._cited: dict[bytes, int] = {}
        self._refuted: set[tuple[object, ...]] = set()

    def steps(self) -> Steps:
        """Yield the cost of each round. Return the proved theorem, or None if there is no proof."""
        context = self._context
        with Workers(self.theorem.stage.rows, context.settings, context.monitor) as workers:
            while self.tree.open_lanes:
                if self.goal.level <= 0:
                    return None
                lanes, legs = self._plan_round()
                reports = workers.map(run_leg, legs)
                cost = sum(report.cost for report in reports if report is not None)
                self.cost += cost
                for lane, leg, report in zip(lanes, legs, reports, strict=True):
                    if report is not None:
                        closures = yield from self._close_parked(report)
                        if not self._follow_up(report, leg):
                            return None
                        report.boxes[: report.flagged, STATUS] = WAITING
                        self.tree.update(lane, report.codes, report.boxes, closures)
                if self.tree.open_lanes:
                    self._learn_from(reports)
                    yield cost
        return proved(self.theorem, self.goal.level, self.tree.text())

    def conflicts(self) -> list[Ints]:
        """Return the positions of the rows of each conflict that applies. Lemmas use none."""
        if self._tentative:
            return []
        level, n = self.goal.level, self._context.data.problem.n
        known = (conflict.lines for conflict in self._context.conflicts if conflict.value > level)
        return [self._positions[[line for line in lines if line < n]] for lines in known]

    @cached_property
    def _positions(self) -> Ints:
        return np.argsort(self.theorem.stage.claim.lines, kind="stable")

    def _learn_from(self, reports: list[Report | None]) -> None:
        tight = [report.tight for report in reports if report and report.tight is not None]
        if tight and not self._tentative:
            rows = self.theorem.stage.claim.lines[tight[len(self._context.conflicts) % len(tight)]]
            self._context.learn_conflict(rows, self.goal.incumbent.params, self.goal.level)

    def _plan_round(self) -> tuple[list[Lane], list[Leg]]:
        rows = len(self.theorem.stage.rows.table)
        least = min(max(_FIRST_BUDGET, _BUDGET_PER_ROW * rows), 4 * _LARGEST_BUDGET)
        self.tree.widen(
            min(int(8 * self.cost / least) + 1, _MOST_LANES) if self.cost > least else 1
        )
        lanes = self.tree.open_lanes
        budget = max(min(self.cost / (2 * len(lanes)), _LARGEST_BUDGET), least)
        level, trigger = self.goal.level, self.goal.trigger
        terms = (
            level,
            trigger,
            (self._patience[0], self._patience[1]),
            budget,
            self.conflicts(),
            self.settled,
        )
        return lanes, [Leg(lane.codes, lane.boxes, *terms) for lane in lanes]

    def _follow_up(self, report: Report, leg: Leg) -> bool:
        """Deal with a witness or a stuck box, and tell whether the search can go on."""
        if report.covered is None:
            return True
        incumbent = self.goal.incumbent
        if incumbent.try_rows(self.theorem.stage.claim.lines[report.covered]):
            self._patience = [0, 0]
        if self.goal.level < leg.level:
            return True
        if report.boxes[report.flagged - 1, STATUS] == STUCK:
            return not self._tentative and self.goal.retreat()
        self._patience[report.feasible] = 2 * leg.patience[report.feasible] + 1
        return not (self._tentative and report.feasible)

    def _close_parked(self, report: Report) -> Generator[float, None, dict[int, bytes]]:
        """Return the codes that close parked boxes. The others must go deeper before they park."""
        closures, stage = {}, self.theorem.stage
        for place, note in enumerate(report.notes):
            number = yield from self._lemma_for(note, report.boxes[place])
            if number is None:
                report.boxes[place, STALE] = -2 * len(stage.searched)
            else:
                closures[place] = cite(number)
        return closures

    def _lemma_for(self, note: bytes, box: Floats) -> Generator[float, None, int | None]:
        """Return the number of a lemma that closes the box, proving a new one if need be."""
        lemmas, stage = self._context.lemmas, self.theorem.stage
        known = self._cited.get(note)
        if known is not None and lemmas[known].region is None:
            return known
        region = self.theorem.region or region_of(stage, box)
        if known is not None and contains(lemmas[known].region, region):
            return known
        local, slopes = read_note(stage, note)
        level, recent = self.goal.level, range(len(lemmas))[: -_RECENT_LEMMAS - 1 : -1]
        number = next((k for k in recent if lemmas[k].implies(local, region, level)), None)
        if number is None:
            lemma = yield from self._prove_lemma(local, slopes, region)
            if lemma is not None:
                lemmas.append(lemma)
                number = len(lemmas) - 1
            yield _LEMMA_COST
        if len(self._cited) + len(self._refuted) > _CACHE_SIZE:
            self._cited, self._refuted = {}, set()
        if number is not None:
            self._cited[note] = number
            if lemmas[number].region is None:
                self._settle(note, number)
        return number

    def _settle(self, note: bytes, number: int) -> None:
        """Let the kernel cite the lemma for this note by itself, until the list grows long."""
        numbers = np.frombuffer(note, np.int64)
        others = self.settled if len(self.settled) < _MOST_SETTLED else self.settled[:0]
        self.settled = np.concatenate([[len(numbers)], numbers, list(cite(number)), others])

    def _prove_lemma(self, local: Claim, slopes: Floats, region: Region | None) -> Steps:
        data = self._context.data
        try:
            with np.errstate(all="ignore"):
                core = essence(data, local, slopes)
                if core is None or (key := self._key(core[0], region)) in self._refuted:
                    return None
                theorem = conjecture(data, self.theorem.stage, *core, region, self.goal)
        except (OutOfRangeError, OverflowError, np.linalg.LinAlgError):
            return None
        if theorem is None:
            return None
        lemma = yield from Search(self._context, theorem, self.goal, tentative=True).steps()
        if lemma is None:
            self._refuted.add(key)
        return lemma

    def _key(self, claim: Claim, region: Region | None) -> tuple[object, ...]:
        cells = tuple((cell.bonus, len(cell.rows)) for cell in claim.cells)
        lines, floors = claim.lines.tobytes(), claim.floors.tobytes()
        return self.goal.level, region is None, cells, lines, floors
