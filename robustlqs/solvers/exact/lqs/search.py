"""Proving one claim by branch and bound. Between rounds come better fits and lemmas."""

from collections.abc import Generator
from dataclasses import replace
from functools import cached_property

import numpy as np

from robustlqs._util.arrays import Bytes, Floats, Ints
from robustlqs.solvers.exact.incumbent import Incumbent, Target
from robustlqs.solvers.exact.lqs.citations import cite
from robustlqs.solvers.exact.lqs.claims import Claim
from robustlqs.solvers.exact.lqs.context import Context
from robustlqs.solvers.exact.lqs.kernels import state
from robustlqs.solvers.exact.lqs.lemmas import Subproblem, build_lemma, read_signature, reduce_claim
from robustlqs.solvers.exact.lqs.regions import Region, region_of
from robustlqs.solvers.exact.lqs.task import Task, TaskResult, possible_in, run_task
from robustlqs.solvers.exact.lqs.workspace import Workspace
from robustlqs.solvers.exact.preconditioning import OutOfRangeError
from robustlqs.solvers.exact.rounds import TreeSearch
from robustlqs.solvers.exact.tree import OPEN, Tree, charts
from robustlqs.solvers.runtime.monitor import Monitor

_SKIP_INFEASIBLE = (2**62, 0)  # In a sample of the tree.
_UNSAMPLED = 1.4  # Measured on the reference cases: a sample has no short dives and no restarts.
_ROOT = np.array([OPEN], np.uint8)
_LEMMA_COST, _LOOKUP_COST = 2e6, 3e5  # To pose a lemma, and to look through old ones, in Python.
_RECENT_LEMMAS = 64  # The search is depth first, so older ones seldom apply.
_CACHE_SIZE, _MOST_KNOWN_TIES = 4096, 20_000  # They cap memory, and the kernel's linear scan.

Steps = Generator[float, None, Subproblem | None]


class BoxSearch(TreeSearch[Workspace, Task, TaskResult]):
    """Branch and bound on one subproblem. A `tentative` one, such as a lemma, may be false."""

    def __init__(
        self, context: Context, subproblem: Subproblem, target: Target, tentative: bool = False
    ) -> None:
        self.subproblem, self.target = subproblem, target
        self.transformed = subproblem.transformed
        rows, roots = self.transformed.rows, charts(len(self.transformed.searched))
        roots[:, state.UNDECIDED] = len(rows.table) + 1
        super().__init__(
            Workspace(rows), run_task, Tree(roots, context.settings.proof), len(rows.table)
        )
        self.known_ties = np.zeros(0, np.int64)
        self._context, self._tentative = context, tentative
        self._skips, self._turns = [0, 0], 0
        self._cited: dict[bytes, int] = {}
        self._refuted: set[tuple[object, ...]] = set()

    def steps(self) -> Steps:
        """Yield the cost of each round. Return the subproblem with its proof, or else None."""
        if self.target.cutoff <= 0:
            return None
        for done in self.rounds(self._context.settings, self._context.monitor):
            for subtree, task, result in done:
                closures = yield from self._close_deferred(result)
                if not self._follow_up(result, task):
                    return None
                result.boxes[: result.flagged, state.STATUS] = state.WAITING
                self.tree.update(subtree, result.codes, result.boxes, closures)
            if self.tree.open_subtrees:
                self._learn_from([result for _, _, result in done])
                yield sum(result.cost for _, _, result in done)
                if self.target.cutoff <= 0:
                    return None
        return replace(self.subproblem, cutoff=self.target.cutoff, tree=self.tree.text())

    def make_tasks(self, parts: list[tuple[Bytes, Floats]], budget: float) -> list[Task]:
        target, skips = self.target, (self._skips[0], self._skips[1])
        terms = target.cutoff, target.threshold, skips, budget, self.conflicts(), self.known_ties
        return [Task(codes, boxes, *terms) for codes, boxes in parts]

    def expand(self, box: Floats) -> tuple[float, Floats]:
        """Bound a box and dive. Allow for the better fits and conflicts that would turn up."""
        target = self._sample_target
        cutoff = min(target.cutoff, self.target.cutoff)
        terms = cutoff, cutoff, _SKIP_INFEASIBLE, 0.0, self.conflicts(), self.known_ties
        if cutoff <= 0:
            return 0.0, box[None][:0]
        result = run_task(self._shared, Task(_ROOT, box[None], *terms))
        if result.covered is not None:
            target.incumbent.try_rows(self.transformed.claim.lines[result.covered])
        # A real search would start from the box's undecided rows, not from all.
        share = min(box[state.UNDECIDED] / len(self.transformed.rows.table), 1.0)
        left = result.boxes[result.flagged : None if result.tight is None else 0]
        return _UNSAMPLED * result.cost * share, left

    def importance(self, boxes: Floats) -> Floats:
        # A subtree grows as a power of the surplus, and of its nearness to the best fit. Any
        # weights are unbiased, and these powers gave the least scatter on the real models.
        sizes = 2 + boxes[:, state.SURPLUS]
        return (sizes / sizes.max(initial=1)) ** (0.4 * len(self.transformed.searched)) + 1e-100

    def centrality(self, boxes: Floats) -> Floats:
        low, high = boxes[:, state.ENDS : -2 : 2], boxes[:, state.ENDS + 1 : -2 : 2]
        distance = np.maximum(low, -high).max(axis=1, initial=0) / boxes[:, -1]
        return np.asarray((1 + 4 * distance) ** (-len(self.transformed.searched) / 2) + 1e-100)

    @cached_property
    def _sample_target(self) -> Target:
        """A copy for samples, which are taken by the clock and so must not steer the search."""
        own = self.target.incumbent
        return Target(Incumbent(own.problem, own.params, Monitor()), self.target.margin)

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

    def _learn_from(self, results: list[TaskResult]) -> None:
        tight = [result.tight for result in results if result.tight is not None]
        if tight and not self._tentative:
            box = tight[len(self._context.conflicts) % len(tight)]
            rows = self.transformed.claim.lines[
                possible_in(self.transformed.rows, box, self.target.cutoff)
            ]
            self._context.learn_conflict(rows, self.target.incumbent.params, self.target.cutoff)

    def _follow_up(self, result: TaskResult, task: Task) -> bool:
        """Deal with an improving point or the precision limit, and tell whether to go on."""
        if result.covered is None:
            return True
        incumbent = self.target.incumbent
        if incumbent.try_rows(self.transformed.claim.lines[result.covered]):
            self._skips = [0, 0]
        if self.target.cutoff < task.cutoff:
            return True
        if result.boxes[result.flagged - 1, state.STATUS] == state.AT_PRECISION:
            return not self._tentative and self.target.relax()
        self._skips[result.feasible] = 2 * task.skips[result.feasible] + 1
        return not (self._tentative and result.feasible)

    def _close_deferred(self, result: TaskResult) -> Generator[float, None, dict[int, bytes]]:
        """Return the codes that close deferred boxes. The others must go deeper to defer again."""
        closures = {}
        for place, signature in enumerate(result.signatures):
            number = yield from self._lemma_for(signature, result.boxes[place])
            if number is None:
                result.boxes[place, state.STALLS] = -2 * len(self.transformed.searched)
            else:
                closures[place] = cite(number)
        return closures

    def _lemma_for(self, signature: bytes, box: Floats) -> Generator[float, None, int | None]:
        """Return the number of a lemma that closes the box, proving a new one if need be."""
        lemmas, transformed = self._context.lemmas, self.transformed
        known = self._cited.get(signature)
        if known is not None and lemmas[known].holds_in(None):
            return known
        region = self.subproblem.region or region_of(transformed, box)
        if known is not None and lemmas[known].holds_in(region):
            return known
        local, slopes = read_signature(transformed, signature)
        cutoff, recent = self.target.cutoff, range(len(lemmas))[: -_RECENT_LEMMAS - 1 : -1]
        number = next((k for k in recent if lemmas[k].implies(local, region, cutoff)), None)
        if number is None:
            lemma = yield from self._prove_lemma(local, slopes, region)
            if lemma is not None:
                lemmas.append(lemma)
                number = len(lemmas) - 1
            elif region is None and box[state.SURPLUS] == 0 and not self._tentative:
                self._learn_from_ties(local)
            yield _LEMMA_COST
        yield _LOOKUP_COST
        if len(self._cited) + len(self._refuted) > _CACHE_SIZE:
            self._cited, self._refuted = {}, set()
        if number is not None:
            self._cited[signature] = number
            if lemmas[number].holds_in(None):
                self._add_known_ties(signature, number)
        return number

    def _learn_from_ties(self, local: Claim) -> None:
        """Seek a conflict among rows that may be dependent up to rounding, and so have no lemma.

        Whether one cancels exactly depends on the rows that complete it, so those take turns.
        """
        self._turns += 1
        rows = max((cell.rows for cell in local.cells), key=len, default=local.lines[:0])
        params, cutoff = self.target.incumbent.params, self.target.cutoff
        self._context.learn_conflict(np.roll(rows, self._turns), params, cutoff)

    def _add_known_ties(self, signature: bytes, number: int) -> None:
        """Let the kernel cite the lemma for this signature by itself, until the list grows long."""
        numbers = np.frombuffer(signature, np.int64)
        others = self.known_ties if len(self.known_ties) < _MOST_KNOWN_TIES else self.known_ties[:0]
        self.known_ties = np.concatenate([[len(numbers)], numbers, list(cite(number)), others])

    def _prove_lemma(self, local: Claim, slopes: Floats, region: Region | None) -> Steps:
        data = self._context.data
        try:
            with np.errstate(all="ignore"):
                core = reduce_claim(
                    data, local, slopes, region is None or self.subproblem.fills_scope
                )
                if core is None or (key := self._key(core[0], region)) in self._refuted:
                    return None
                subproblem = build_lemma(
                    data, self.transformed, *core, region, self.target, self._context.scope_for
                )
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
