"""Proving a bound block by block: the most rows that a cutoff covers is the sum of each one's most.

Each block keeps its best known objective for every count of rows. The q - 1 smallest of all those
tell how many rows each block may be granted, and it remains to prove that it covers no more.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from robustlqs._util.arrays import Floats, Ints
from robustlqs.solvers.exact.driver import Heuristic, TooManyAxesError
from robustlqs.solvers.exact.incumbent import Incumbent, Target
from robustlqs.solvers.exact.lqs.attempt import Attempt, Method, Proved, Steps
from robustlqs.solvers.exact.lqs.blocks import Block, pivot_rows
from robustlqs.solvers.exact.lqs.portfolio import Portfolio
from robustlqs.solvers.exact.lqs.prover import Prover
from robustlqs.solvers.exact.lqs.regions import Region
from robustlqs.solvers.exact.lqs.scope import MOST_SLACK, leaves_a_surplus, slack_of
from robustlqs.solvers.exact.preconditioning import OutOfRangeError
from robustlqs.solvers.exact.proof_header import write_record
from robustlqs.solvers.exact.tree_size import Estimate
from robustlqs.solvers.runtime.monitor import SubMonitor

_EFFORT = 0.2  # Of the heuristic on a block, whose short proof finds the optimum anyway.
_STEP_COST, _HEURISTIC_COST = 3e5, 2e6  # What granting the rows, and that search, take.
_RELAXED_MARGIN = 1e-3  # Blocks that share slopes give only a bound, which need not be precise.


class BlockProof(NamedTuple):
    """For each block the count of rows that it cannot reach, and the proof if it has that many."""

    cutoff: float
    region: Region | None
    parts: list[tuple[Block, int, Proved | None]]

    def body(self) -> tuple[dict[str, Any], bytes]:
        """Return the header's fields, and then each block's record and body."""
        pieces = []
        for block, q, proof in self.parts:
            fields, content = ({}, b"") if proof is None else proof.body()
            record = {"rows": block.rows.tolist(), "columns": block.columns, "q": q}
            pieces += [write_record(record | fields), content]
        return {"body": "blocks", "blocks": len(self.parts)}, b"".join(pieces)


class _Fits:
    """A block's least known objective for each count of rows, with the coefficients."""

    def __init__(self, block: Block, prover: Prover) -> None:
        self.block, self.problem = block, block.problem(prover.incumbent.problem, len(block.rows))
        self.values = np.full(len(block.rows), np.inf)
        self.params = np.zeros((len(block.rows), len(block.columns)))
        self.provers: dict[int, Prover] = {}
        x, y = self.problem.x, self.problem.y
        through = pivot_rows(np.linalg.qr(x)[0])
        self.offer(np.asarray(np.linalg.solve(x[through], y[through]), float))
        self.values[: len(through)] = 0.0

    def offer(self, params: Floats) -> None:
        """Take these coefficients for the counts at which they are better."""
        distances = np.sort(np.abs(self.problem.residuals(params)))
        better = distances < self.values
        self.values[better], self.params[better] = distances[better], params

    def covered(self, count: int) -> Ints:
        """Return the rows that the best fit for this count covers."""
        distances = np.abs(self.problem.residuals(self.params[count - 1]))
        return self.block.rows[np.argsort(distances, kind="stable")[:count]]

    def proof(self, q: int) -> Proved | None:
        """Return the best proof so far that fewer than q rows are covered."""
        proofs = (prover.best for count, prover in self.provers.items() if count <= q)
        return max(filter(None, proofs), key=lambda proof: proof.cutoff, default=None)


class BlockMethod:
    """The blocks' fits and proofs. `find_methods` looks for structure within a block."""

    head_start, is_relaxation = 0.0, False

    def __init__(
        self,
        prover: Prover,
        blocks: list[Block],
        heuristic: Heuristic,
        find_methods: Callable[[Prover], list[Method]],
    ) -> None:
        self.prover, self._heuristic, self._find_methods = prover, heuristic, find_methods
        self.fits = [_Fits(block, prover) for block in blocks]
        self.is_exact = not any(block.departures.any() for block in blocks)
        sizes, q = [len(block.rows) for block in blocks], prover.incumbent.problem.q
        self.dooms_boxes = not self.is_exact and leaves_a_surplus(sizes, q)
        self.region: Region | None = None
        self.slack = self._scale = self._seen = self._tried = math.inf

    def attempt(self, target: Target) -> Attempt:
        """Begin a proof."""
        return _BlockAttempt(self, target)

    def grant(self) -> tuple[float, list[int]]:
        """Return the least known objective of the blocks together, and the count each must miss."""
        incumbent = self.prover.incumbent
        if incumbent.value < self._seen:
            self._hear(incumbent)
        values = np.concatenate([fits.values for fits in self.fits])
        owners = np.repeat(np.arange(len(self.fits)), [len(fits.values) for fits in self.fits])
        first = np.argsort(values, kind="stable")[: incumbent.problem.q]
        value, counts = (
            float(values[first[-1]]),
            np.bincount(owners[first], minlength=len(self.fits)),
        )
        if value < min(self._tried, incumbent.value):
            self._tried = value
            incumbent.try_rows(np.concatenate([*map(_Fits.covered, self.fits, counts)]))
        counts[owners[first[-1]]] -= 1
        return value, (counts + 1).tolist()

    def prover_for(self, fits: _Fits, q: int) -> Prover | None:
        """Return the prover that a block cannot cover q rows, or None on finding a better fit."""
        if q not in fits.provers:
            main, problem, known = self.prover, replace(fits.problem, q=q), fits.values[q - 1]
            monitor = SubMonitor(main.monitor, main.monitor.remaining, report=False)
            incumbent = Incumbent(problem, fits.params[q - 1].copy(), monitor)
            settings = replace(main.settings, start=incumbent.params, executor=None)
            incumbent.offer(self._heuristic(problem.scaled, settings, monitor, _EFFORT))
            fits.offer(incumbent.params)
            if fits.values[q - 1] < known * (1 - _RELAXED_MARGIN):
                return None
            image = self.region and fits.block.image(self.region)
            terms = main.settings, monitor, self._find_methods, lambda: image, lambda _: True
            fits.provers[q] = Prover(incumbent, *terms)
        fits.provers[q].incumbent.offer(fits.params[q - 1].copy())
        return fits.provers[q]

    def _hear(self, incumbent: Incumbent) -> None:
        """Pass a new best fit to the blocks, and begin anew if it has outgrown the scope."""
        self._seen, problem = incumbent.value, incumbent.problem
        for fits in self.fits:
            x = fits.problem.x / (sizes := np.abs(fits.problem.x).max(axis=0))
            fitted = problem.x[fits.block.rows] @ incumbent.params
            fits.offer(np.linalg.lstsq(x, fitted)[0] / sizes)
        is_outside = self.region is not None and not self.prover.accepts(self.region)
        if is_outside or incumbent.value < self._scale / 2:
            self._scale, self.region, self.slack = incumbent.value, self.prover.scope(), 0.0
            largest = np.full(problem.p, np.inf) if self.region is None else self.region.largest
            for fits in self.fits:
                block, roots = fits.block, fits.problem.root_weights
                slack = slack_of(block.departures, roots, largest[block.others])
                self.slack = max(self.slack, slack if slack >= 0 else math.inf)
                fits.provers.clear()


class _BlockAttempt(Attempt):
    def __init__(self, method: BlockMethod, target: Target) -> None:
        super().__init__(target)
        self._method, self._left = method, len(method.fits)
        self._begun: dict[Prover, tuple[Target, Portfolio]] = {}
        self._current: Portfolio | None = None

    def steps(self) -> Steps:
        method, highest = self._method, math.inf
        while True:
            value, counts = method.grant()
            cutoff = min(self.target.cutoff, highest)
            if cutoff + method.slack >= value:
                cutoff = highest = value * (1 - _RELAXED_MARGIN) - method.slack
            least = MOST_SLACK * self.target.incumbent.value
            if not method.slack < least < cutoff:
                return None
            widened = math.nextafter(cutoff + method.slack, math.inf) if method.slack else cutoff
            parts = [(fits, q, fits.proof(q)) for fits, q in zip(method.fits, counts, strict=True)]
            left = [
                (fits, q)
                for fits, q, proof in parts
                if q <= len(fits.values) and (proof is None or proof.cutoff < widened)
            ]
            if not left:
                return self._conclude(cutoff, parts)
            self._left, (fits, q) = len(left), left[0]
            try:
                cost = self._advance_block(fits, q, widened)
            except (OutOfRangeError, TooManyAxesError):
                return None
            if cost is None:  # Rounding has kept this block's proof from its target.
                proof = fits.proof(q)
                highest = 0.0 if proof is None else proof.cutoff * (1 - 1e-15) - method.slack
            yield (cost or 0.0) + _STEP_COST

    def remaining_cost(self, estimate: Estimate) -> float:
        if self._current is None or self._current.finished:
            return self.cost
        return self._current.remaining_cost(estimate) * self._left

    def _advance_block(self, fits: _Fits, q: int, cutoff: float) -> float | None:
        """Work on one block and return the cost, or None if its proof has ended short."""
        prover = self._method.prover_for(fits, q)
        if prover is None:
            return _HEURISTIC_COST
        if prover not in self._begun or self._begun[prover][0].ceiling < cutoff:
            target = Target(prover.incumbent, 0.0, cutoff)
            is_patient = self._method.is_exact and self.target.margin < _RELAXED_MARGIN
            self._begun[prover] = target, Portfolio(prover, target, patient=is_patient)
        target, self._current = self._begun[prover]
        target.ceiling = cutoff
        if self._current.finished:
            return None
        cost = self._current.advance()
        fits.offer(prover.incumbent.params)
        return cost

    def _conclude(self, cutoff: float, parts: list[tuple[_Fits, int, Proved | None]]) -> Proved:
        proofs = [(f.block, q, proof if q <= len(f.values) else None) for f, q, proof in parts]
        is_confined = any(proof and proof.region for _, _, proof in proofs)
        region = self._method.region if is_confined or not self._method.is_exact else None
        return BlockProof(cutoff, region, proofs)
