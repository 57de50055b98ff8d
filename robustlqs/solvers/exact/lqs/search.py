"""Proving one claim, in rounds.

In a round every subtree gets the same budget of operations, and only afterwards are better fits
shared and lemmas proved. So the course of the search does not depend on the workers or the clock.
"""

from collections.abc import Generator
from dataclasses import replace
from functools import cached_property

import numpy as np

from robustlqs._util.arrays import Floats, Ints
from robustlqs.solvers.exact.incumbent import Target
from robustlqs.solvers.exact.lqs.claims import Claim
from robustlqs.solvers.exact.lqs.context import Context
from robustlqs.solvers.exact.lqs.kernels.state import AT_PRECISION, STALLS, STATUS, WAITING
from robustlqs.solvers.exact.lqs.lemmas import Subproblem, build_lemma, read_signature, reduce_claim
from robustlqs.solvers.exact.lqs.proof_writer import cite
from robustlqs.solvers.exact.lqs.regions import Region, contains, region_of
from robustlqs.solvers.exact.lqs.task import Task, TaskResult, run_task
from robustlqs.solvers.exact.preconditioning import OutOfRangeError
from robustlqs.solvers.exact.tree import Subtree, Tree
from robustlqs.solvers.runtime.workers import Workers

# Budgets are in the kernel's operations, of about a nanosecond. They grow with the work done.
_FIRST_BUDGET, _LARGEST_BUDGET = 2e6, 5e7  # Above a task's overhead; quick to answer Ctrl-C.
_BUDGET_PER_ROW = 500  # A task starts by copying all the rows, which must be a small part of it.
_MOST_SUBTREES = 32  # In a round. It is fixed, so that the workers do not change the answer.
_LEMMA_COST = 3e5  # What posing a lemma takes in Python.
_RECENT_LEMMAS = 64  # The search is depth first, so older ones seldom apply.
_CACHE_SIZE, _MOST_KNOWN_TIES = 4096, 20_000  # They cap memory, and the kernel's linear scan.

Steps = Generator[float, None, Subproblem | None]


class BoxSearch:
    """Branch and bound on one subproblem. A `tentative` one is a lemma, and may be false."""

    def __init__(
        self, context: Context, subproblem: Subproblem, target: Target, tentative: bool = False
    ) -> None:
        self.subproblem, self.target = subproblem, target
        self.transformed = subproblem.transformed
        self.tree = Tree(len(self.transformed.searched), context.settings.proof)
        self.cost = 0.0
        self.known_ties = np.zeros(0, np.int64)
        self._context, self._tentative = context, tentative
        self._skips = [0, 0]
        self._cited: dict[bytes, int] = {}
        self._refuted: set[tuple[object, ...]] = set()

    def steps(self) -> Steps:
        """Yield the cost of each round. Return the subproblem with its proof, or else None."""
        context = self._context
        with Workers(self.transformed.rows, context.settings, context.monitor) as workers:
            while self.tree.open_subtrees:
                if self.target.cutoff <= 0:
                    return None
                subtrees, tasks = self._plan_round()
                results = workers.map(run_task, tasks)
                cost = sum(result.cost for result in results if result is not None)
                self.cost += cost
                for subtree, task, result in zip(subtrees, tasks, results, strict=True):
                    if result is not None:
                        closures = yield from self._close_deferred(result)
                        if not self._follow_up(result, task):
                            return None
                        result.boxes[: result.flagged, STATUS] = WAITING
                        self.tree.update(subtree, result.codes, result.boxes, closures)
                if self.tree.open_subtrees:
                    self._learn_from(results)
                    yield cost
        return replace(self.subproblem, cutoff=self.target.cutoff, tree=self.tree.text())

    def conflicts(self) -> list[Ints]:
        """Return the positions of the rows of each conflict that applies. Lemmas use none."""
        if self._tentative:
            return []
        cutoff, n = self.target.cutoff, self._context.data.problem.n
        known = (conflict.lines for conflict in self._context.conflicts if conflict.value > cutoff)
        return [self._positions[[line for line in lines if line < n]] for lines in known]

    @cached_property
    def _positions(self) -> Ints:
        return np.argsort(self.transformed.claim.lines, kind="stable")

    def _learn_from(self, results: list[TaskResult | None]) -> None:
        tight = [result.tight for result in results if result and result.tight is not None]
        if tight and not self._tentative:
            rows = self.transformed.claim.lines[tight[len(self._context.conflicts) % len(tight)]]
            self._context.learn_conflict(rows, self.target.incumbent.params, self.target.cutoff)

    def _plan_round(self) -> tuple[list[Subtree], list[Task]]:
        rows = len(self.transformed.rows.table)
        least = min(max(_FIRST_BUDGET, _BUDGET_PER_ROW * rows), 4 * _LARGEST_BUDGET)
        width = min(int(8 * self.cost / least) + 1, _MOST_SUBTREES)
        self.tree.widen(width if self.cost > least else 1)
        subtrees = self.tree.open_subtrees
        budget = max(min(self.cost / (2 * len(subtrees)), _LARGEST_BUDGET), least)
        target, skips = self.target, (self._skips[0], self._skips[1])
        terms = target.cutoff, target.threshold, skips, budget, self.conflicts(), self.known_ties
        return subtrees, [Task(subtree.codes, subtree.boxes, *terms) for subtree in subtrees]

    def _follow_up(self, result: TaskResult, task: Task) -> bool:
        """Deal with an improving point or the precision limit, and tell whether to go on."""
        if result.covered is None:
            return True
        incumbent = self.target.incumbent
        if incumbent.try_rows(self.transformed.claim.lines[result.covered]):
            self._skips = [0, 0]
        if self.target.cutoff < task.cutoff:
            return True
        if result.boxes[result.flagged - 1, STATUS] == AT_PRECISION:
            return not self._tentative and self.target.relax()
        self._skips[result.feasible] = 2 * task.skips[result.feasible] + 1
        return not (self._tentative and result.feasible)

    def _close_deferred(self, result: TaskResult) -> Generator[float, None, dict[int, bytes]]:
        """Return the codes that close deferred boxes. The others must go deeper to defer again."""
        closures = {}
        for place, signature in enumerate(result.signatures):
            number = yield from self._lemma_for(signature, result.boxes[place])
            if number is None:
                result.boxes[place, STALLS] = -2 * len(self.transformed.searched)
            else:
                closures[place] = cite(number)
        return closures

    def _lemma_for(self, signature: bytes, box: Floats) -> Generator[float, None, int | None]:
        """Return the number of a lemma that closes the box, proving a new one if need be."""
        lemmas, transformed = self._context.lemmas, self.transformed
        known = self._cited.get(signature)
        if known is not None and lemmas[known].region is None:
            return known
        region = self.subproblem.region or region_of(transformed, box)
        if known is not None and contains(lemmas[known].region, region):
            return known
        local, slopes = read_signature(transformed, signature)
        cutoff, recent = self.target.cutoff, range(len(lemmas))[: -_RECENT_LEMMAS - 1 : -1]
        number = next((k for k in recent if lemmas[k].implies(local, region, cutoff)), None)
        if number is None:
            lemma = yield from self._prove_lemma(local, slopes, region)
            if lemma is not None:
                lemmas.append(lemma)
                number = len(lemmas) - 1
            yield _LEMMA_COST
        if len(self._cited) + len(self._refuted) > _CACHE_SIZE:
            self._cited, self._refuted = {}, set()
        if number is not None:
            self._cited[signature] = number
            if lemmas[number].region is None:
                self._add_known_ties(signature, number)
        return number

    def _add_known_ties(self, signature: bytes, number: int) -> None:
        """Let the kernel cite the lemma for this signature by itself, until the list grows long."""
        numbers = np.frombuffer(signature, np.int64)
        others = self.known_ties if len(self.known_ties) < _MOST_KNOWN_TIES else self.known_ties[:0]
        self.known_ties = np.concatenate([[len(numbers)], numbers, list(cite(number)), others])

    def _prove_lemma(self, local: Claim, slopes: Floats, region: Region | None) -> Steps:
        data = self._context.data
        try:
            with np.errstate(all="ignore"):
                core = reduce_claim(data, local, slopes)
                if core is None or (key := self._key(core[0], region)) in self._refuted:
                    return None
                subproblem = build_lemma(data, self.transformed, *core, region, self.target)
        except (OutOfRangeError, OverflowError, np.linalg.LinAlgError):
            return None
        if subproblem is None:
            return None
        lemma = yield from BoxSearch(self._context, subproblem, self.target, tentative=True).steps()
        if lemma is None:
            self._refuted.add(key)
        return lemma

    def _key(self, claim: Claim, region: Region | None) -> tuple[object, ...]:
        cells = tuple((cell.bonus, len(cell.rows)) for cell in claim.cells)
        lines, floors = claim.lines.tobytes(), claim.floors.tobytes()
        return self.target.cutoff, region is None, cells, lines, floors
