"""Proving one claim by branch and bound. Between its rounds come better fits and lemmas."""

import math
from collections.abc import Generator
from functools import cached_property

import numpy as np

from robustlqs._util.arrays import Floats, Ints
from robustlqs.solvers.exact.attempt import Attempt
from robustlqs.solvers.exact.incumbent import Target
from robustlqs.solvers.exact.lqs.citations import cite
from robustlqs.solvers.exact.lqs.claims import Claim
from robustlqs.solvers.exact.lqs.context import Context
from robustlqs.solvers.exact.lqs.kernels import state
from robustlqs.solvers.exact.lqs.lemmas import Subproblem, build_lemma, read_signature, reduce_claim
from robustlqs.solvers.exact.lqs.polishing import polishing_cost, try_rows
from robustlqs.solvers.exact.lqs.regions import Region, region_of
from robustlqs.solvers.exact.lqs.task import (
    FEASIBLE,
    INFEASIBLE,
    BoxResult,
    Task,
    possible_in,
    run_task,
)
from robustlqs.solvers.exact.lqs.workspace import Workspace
from robustlqs.solvers.exact.preconditioning import OutOfRangeError
from robustlqs.solvers.exact.rounds import TreeSearch
from robustlqs.solvers.exact.tree import OPEN, Subtree, charts

_SKIP_INFEASIBLE = (2**62, 0)  # A sample passes over every centre that breaks the constraints.
# A real search costs this many times what a sample sees, as measured on the reference cases,
# because each of its tasks begins with short dives and must restore its layers.
_UNSAMPLED = 1.4
# A search that has cost fewer operations than this will likely end before a conflict pays off.
_WORTH_A_CONFLICT = 1e6
_ROOT = np.array([OPEN], np.uint8)
# The operations that Python spends on posing a lemma, and on looking through the earlier ones.
_LEMMA_COST, _LOOKUP_COST = 3e6, 5e5
# Both of those costs are multiplied by 1 + cells / _CELLS_PER_COST.
_CELLS_PER_COST = 100
# A lemma about rows that are only nearly dependent can take seconds, because its proof is not
# allowed to cite a conflict. After this many operations it is dropped if a conflict closes its box
# instead. The allowance then doubles, so a lemma that many boxes need is proved in the end.
_LEMMA_ALLOWANCE = 1e7
_RECENT_LEMMAS = 64  # The search is depth first, so older lemmas seldom apply to a new box.
_CACHE_SIZE = 4096  # The most signatures and refuted lemmas to remember, which limits memory.
_MOST_KNOWN_TIES = 20_000  # The kernel scans this list from its start, so it must stay short.


class BoxSearch(TreeSearch[Workspace, Task, BoxResult]):
    """Branch and bound on one subproblem.

    A `tentative` subproblem, such as a lemma, may be false even at a cutoff below the optimum.
    """

    def __init__(
        self, context: Context, subproblem: Subproblem, attempt: Attempt, *, tentative: bool
    ) -> None:
        self.context, self.subproblem = context, subproblem
        self.transformed = subproblem.transformed
        rows, roots = self.transformed.rows, charts(len(self.transformed.searched))
        count, settings = len(rows.table), context.settings
        roots[:, state.UNDECIDED] = count + 1
        super().__init__(
            Workspace(rows), run_task, roots, count, attempt, settings, context.monitor
        )
        self._known_ties = np.zeros(0, np.int64)
        self._tentative, self._turns = tentative, 0
        self._lemma_allowance = _LEMMA_ALLOWANCE
        self._dropped: set[tuple[object, ...]] = set()  # The lemmas dropped in the current round.
        self._cited: dict[bytes, int] = {}
        self._refuted: set[tuple[object, ...]] = set()

    def proved(self) -> Subproblem:
        """Return the subproblem with the cutoff and the tree of the finished search."""
        return self.subproblem._replace(cutoff=self.target.cutoff, tree=self.tree.text())

    def make_tasks(self, subtrees: list[Subtree], budget: float) -> list[Task]:
        target, skips = self.target, (self.skips[INFEASIBLE], self.skips[FEASIBLE])
        terms = target.cutoff, target.threshold, skips, budget, self._conflicts(), self._known_ties
        return [Task(each.codes, each.boxes, *terms) for each in subtrees]

    def follow_up(self, task: Task, result: BoxResult) -> bool:
        """Polish the fit to the rows that the box's centre covers."""
        self.attempt.cost += polishing_cost(self.target.incumbent.problem)
        try_rows(self.target.incumbent, self.transformed.claim.lines[result.covered])
        return self.target.cutoff < task.cutoff

    def may_go_on(self, result: BoxResult) -> bool:
        """Tell whether the search can continue after a box that led to no better fit.

        The search for a lemma cannot continue if the box's centre is feasible and covers q rows,
        because that refutes the lemma.
        """
        if self._tentative:
            return result.stop == INFEASIBLE and not result.at_precision
        return super().may_go_on(result)

    def update_tree(self, done: list[tuple[Subtree, BoxResult]]) -> Generator[None, None, None]:
        """Close the deferred boxes with lemmas first, and learn a conflict afterwards."""
        self._dropped.clear()
        for subtree, result in done:
            closures = {}
            for place, signature in enumerate(result.signatures):
                number = yield from self._lemma_for(signature, result.boxes[place])
                if number is None:
                    # The box must be split twice along every axis before it is deferred again.
                    result.boxes[place, state.STALLS] = -2 * len(self.transformed.searched)
                else:
                    closures[place] = cite(number)
            self.tree.update(subtree, result.codes, result.boxes, closures)
        tight = [result.tight for _, result in done if result.tight is not None]
        is_worthwhile = self.attempt.cost > _WORTH_A_CONFLICT and not self._tentative
        if tight and is_worthwhile and self.tree.open_subtrees:
            self._seek_conflict(tight[len(self.context.conflicts) % len(tight)])

    def expand(self, box: Floats, target: Target) -> tuple[float, Floats]:
        """Bound a box and dive into it, and return the cost and the boxes that are left open.

        This serves the samples that estimate the work left. It allows for the better fits and the
        conflicts that a real search would find.
        """
        cutoff = target.cutoff
        terms = cutoff, cutoff, _SKIP_INFEASIBLE, 0.0, self._conflicts(), self._known_ties
        if cutoff <= 0:
            return 0.0, box[None][:0]
        result = run_task(self._shared, Task(_ROOT, box[None], *terms))
        if result.covered is not None:
            try_rows(target.incumbent, self.transformed.claim.lines[result.covered])
        # A real search would start from the box's undecided rows, not from all.
        share = min(box[state.UNDECIDED] / len(self.transformed.rows.table), 1.0)
        left = result.boxes[result.flagged : None if result.tight is None else 0]
        return _UNSAMPLED * result.cost * share, left

    def importance(self, boxes: Floats) -> Floats:
        # A subtree grows as a power of the surplus and of its nearness to the best fit, and shrinks
        # slowly with the depth. The numbers here come from regressions on measured subtrees.
        sizes, power = 2 + boxes[:, state.SURPLUS], 0.4 * len(self.transformed.searched)
        weights = (sizes / sizes.max(initial=1)) ** power * 2 ** (-boxes[:, state.DEPTH] / 16)
        return weights + 1e-100

    def centrality(self, boxes: Floats) -> Floats:
        low, high = boxes[:, state.ENDS : -2 : 2], boxes[:, state.ENDS + 1 : -2 : 2]
        distance = np.maximum(low, -high).max(axis=1, initial=0) / boxes[:, -1]
        return np.asarray((1 + 4 * distance) ** (-len(self.transformed.searched) / 2) + 1e-100)

    def _conflicts(self) -> list[Ints]:
        """Return the positions of the rows of each conflict that applies. Lemmas use none."""
        if self._tentative or not self.context.conflicts:
            return []
        cutoff, n = self.target.cutoff, self.context.data.problem.n
        known = (conflict.lines for conflict in self.context.conflicts if conflict.limit >= cutoff)
        return [self._positions[[line for line in lines if line < n]] for lines in known]

    def _seek_conflict(self, box: Floats) -> bool:
        """Learn a conflict among the rows that a box may cover, and tell whether there is one."""
        cutoff = self.target.cutoff
        positions = possible_in(self.transformed.rows, box, cutoff)
        rows = self.transformed.claim.lines[positions]
        self.context.learn_conflict(rows, self.target.incumbent.params, cutoff)
        possible = set(positions.tolist())
        return any(possible.issuperset(conflict.tolist()) for conflict in self._conflicts())

    @cached_property
    def _positions(self) -> Ints:
        return np.argsort(self.transformed.claim.lines, kind="stable")

    def _lemma_for(self, signature: bytes, box: Floats) -> Generator[None, None, int | None]:
        """Return the number of a lemma that closes the box, proving a new one if need be."""
        lemmas, transformed = self.context.lemmas, self.transformed
        known = self._cited.get(signature)
        if known is not None and lemmas[known].holds_in(None):
            return known
        region = self.subproblem.region or region_of(transformed, box)
        if known is not None and lemmas[known].holds_in(region):
            return known
        local, slopes = read_signature(transformed, signature)
        cutoff, recent = self.target.cutoff, range(len(lemmas))[: -_RECENT_LEMMAS - 1 : -1]
        number = next((k for k in recent if lemmas[k].implies(local, region, cutoff)), None)
        size = 1 + len(local.cells) / _CELLS_PER_COST
        self.attempt.cost += size * _LOOKUP_COST
        if number is None:
            self.attempt.cost += size * _LEMMA_COST
            lemma = yield from self._prove_lemma(local, slopes, region, box)
            if lemma is not None:
                lemmas.append(lemma)
                number = len(lemmas) - 1
            elif region is None and box[state.SURPLUS] == 0 and not self._tentative:
                self._learn_from_ties(local)
        yield
        if len(self._cited) + len(self._refuted) > _CACHE_SIZE:
            self._cited, self._refuted = {}, set()
        if number is not None:
            self._cited[signature] = number
            if lemmas[number].holds_in(None):
                self._add_known_ties(signature, number)
        return number

    def _learn_from_ties(self, local: Claim) -> None:
        """Seek a conflict among rows that may be dependent up to rounding, and so have no lemma.

        Whether the rows cancel exactly depends on which others complete the conflict, so each call
        starts from another row.
        """
        self._turns += 1
        rows = max((cell.rows for cell in local.cells), key=len, default=local.lines[:0])
        params, cutoff = self.target.incumbent.params, self.target.cutoff
        self.context.learn_conflict(np.roll(rows, self._turns), params, cutoff)

    def _add_known_ties(self, signature: bytes, number: int) -> None:
        """Let the kernel cite the lemma for this signature by itself, until the list grows long."""
        numbers, known = np.frombuffer(signature, np.int64), self._known_ties
        others = known if len(known) < _MOST_KNOWN_TIES else known[:0]
        self._known_ties = np.concatenate([[len(numbers)], numbers, list(cite(number)), others])

    def _prove_lemma(
        self, local: Claim, slopes: Floats, region: Region | None, box: Floats
    ) -> Generator[None, None, Subproblem | None]:
        data, is_unbounded = self.context.data, region is None or self.subproblem.fills_scope
        try:
            with np.errstate(all="ignore"):
                core = reduce_claim(data, local, slopes, is_unbounded)
                if core is None or (key := self._key(core[0], region)) in self._refuted:
                    return None
                subproblem = build_lemma(
                    data, self.transformed, *core, region, self.target, self.context.scope_for
                )
        except (OutOfRangeError, OverflowError, np.linalg.LinAlgError):
            return None
        if subproblem is None:
            return None
        is_tight = box[state.SURPLUS] == 0 and not self._tentative
        if is_tight and key in self._dropped and self._seek_conflict(box):
            return None
        search = BoxSearch(self.context, subproblem, self.attempt, tentative=True)
        review_at = self.attempt.cost + self._lemma_allowance if is_tight else math.inf
        for _ in search.steps():
            yield
            if self.attempt.cost > review_at:
                if self._seek_conflict(box):
                    self._dropped.add(key)
                    self._lemma_allowance *= 2
                    return None
                review_at = math.inf
        if search.is_complete:
            return search.proved()
        self._refuted.add(key)
        return None

    def _key(self, claim: Claim, region: Region | None) -> tuple[object, ...]:
        cells = tuple((cell.bonus, len(cell.rows)) for cell in claim.cells)
        lines, floors = claim.lines.tobytes(), claim.floors.tobytes()
        return self.target.cutoff, region is None, cells, lines, floors
