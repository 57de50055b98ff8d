"""Proving a bound block by block.

The most rows that a cutoff lets a fit cover is at most the sum, over the blocks, of the most that
it covers in each. Every block keeps its best known objective for each count of rows. The q - 1
smallest of all those objectives tell how many rows to grant each block, and it remains to prove
that no block covers more than it was granted.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from robustlqs._util.arrays import Floats, Ints
from robustlqs.solvers.exact.attempt import Attempt, Estimate, Method, Steps
from robustlqs.solvers.exact.incumbent import Heuristic, Incumbent, Target
from robustlqs.solvers.exact.lqs.blocks import Block, pivot_rows
from robustlqs.solvers.exact.lqs.polishing import try_rows
from robustlqs.solvers.exact.lqs.proof_writer import Proved
from robustlqs.solvers.exact.lqs.prover import LQSProver
from robustlqs.solvers.exact.lqs.regions import Region
from robustlqs.solvers.exact.lqs.scope import MOST_SLACK, leaves_a_surplus, slack_of
from robustlqs.solvers.exact.portfolio import Portfolio
from robustlqs.solvers.exact.proof_header import write_record
from robustlqs.solvers.exact.prover import Prover
from robustlqs.solvers.interface import Settings
from robustlqs.solvers.runtime.monitor import Monitor, SubMonitor

# The heuristic needs little effort on a block, whose short proof finds the optimum anyway.
_EFFORT = 0.2
# One step, which shares out the covered rows among the blocks, costs _STEP_COST operations. The
# heuristic on a block costs _HEURISTIC_COST.
_STEP_COST, _HEURISTIC_COST = 3e5, 2e6
# Blocks that share slopes give only a bound. It is proved to within this share of its value.
_RELAXED_MARGIN = 1e-3


class BlockProof(NamedTuple):
    """Each of the `parts` has a block, a count of rows that it cannot cover, and the proof of that.

    A block with fewer rows than the count needs no proof.
    """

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


class _BlockProver(LQSProver):
    """A prover that a block cannot cover a given number of rows.

    If rounding rules out a proof for all coefficients, it falls back on the scope `region`.
    """

    def __init__(
        self, incumbent: Incumbent, settings: Settings, monitor: Monitor, *, region: Region | None
    ) -> None:
        super().__init__(incumbent, settings, monitor)
        self._region = region

    def scope(self) -> Region | None:
        return self._region


class _Fits:
    """A block's least known objective for each count of rows, and the coefficients.

    Entry k of `values` and `params` is for k + 1 rows. `provers` has a prover for each count that
    the block has had to be shown not to reach.
    """

    def __init__(self, block: Block, prover: Prover) -> None:
        self.block, self.problem = block, block.problem(prover.incumbent.problem, len(block.rows))
        self.values = np.full(len(block.rows), np.inf)
        self.params = np.zeros((len(block.rows), len(block.columns)))
        self.provers: dict[int, _BlockProver] = {}
        x, y = self.problem.x, self.problem.y
        through = pivot_rows(np.linalg.qr(x)[0])
        self.offer(np.asarray(np.linalg.solve(x[through], y[through]), float))
        self.values[: len(through)] = 0.0

    def offer(self, params: Floats) -> None:
        """Keep these coefficients for each count of rows at which they beat the best known fit."""
        distances = np.sort(np.abs(self.problem.residuals(params)))
        better = distances < self.values
        self.values[better], self.params[better] = distances[better], params

    def covered(self, count: int) -> Ints:
        """Return the rows that the best fit for this count covers."""
        distances = np.abs(self.problem.residuals(self.params[count - 1]))
        return self.block.rows[np.argsort(distances, kind="stable")[:count]]

    def proof(self, q: int) -> Proved | None:
        """Return the best proof so far that fewer than q rows are covered."""
        proofs: Any = (prover.best for count, prover in self.provers.items() if count <= q)
        return max(filter(None, proofs), key=lambda proof: proof.cutoff, default=None)


class BlockMethod(Method):
    """The blocks' fits and proofs.

    If the blocks' columns span the others only up to rounding, the proof holds only in a `region`,
    and each block's cutoff is raised by the `slack` that those errors can reach there.
    """

    def __init__(self, prover: Prover, blocks: list[Block], heuristic: Heuristic) -> None:
        self.prover, self._heuristic = prover, heuristic
        self.fits = [_Fits(block, prover) for block in blocks]
        self.is_exact = not any(block.departures.any() for block in blocks)
        self.region: Region | None = None
        self.slack = math.inf
        # These are the incumbent's objective when the region was last chosen, and when the
        # incumbent was last passed on to the blocks.
        self._value_of_region = self._value_heard = math.inf
        self._value_tried = math.inf  # The least objective of the blocks that was tried as a fit.

    @property
    def needs_bounded_scope(self) -> bool:
        sizes, q = [len(fits.values) for fits in self.fits], self.prover.incumbent.problem.q
        provers = (prover for fits in self.fits for prover in fits.provers.values())
        is_rounded = not self.is_exact and leaves_a_surplus(sizes, q)
        return is_rounded or any(prover.needs_bounded_scope for prover in provers)

    def attempt(self, target: Target) -> Attempt:
        """Begin a proof."""
        return _BlockAttempt(self, target)

    def grant(self) -> tuple[float, list[int]]:
        """Share out q - 1 rows among the blocks.

        Returns the least known objective at which the blocks cover q rows together, and for each
        block the count that it must be proved not to reach: one more than it was granted.
        """
        incumbent = self.prover.incumbent
        if incumbent.value < self._value_heard:
            self._pass_on(incumbent)
        values = np.concatenate([fits.values for fits in self.fits])
        owners = np.repeat(np.arange(len(self.fits)), [len(fits.values) for fits in self.fits])
        first = np.argsort(values, kind="stable")[: incumbent.problem.q]
        value, counts = (
            float(values[first[-1]]),
            np.bincount(owners[first], minlength=len(self.fits)),
        )
        if value < min(self._value_tried, incumbent.value):
            self._value_tried = value
            try_rows(incumbent, np.concatenate([*map(_Fits.covered, self.fits, counts)]))
        counts[owners[first[-1]]] -= 1  # Without the q-th row, q - 1 are granted.
        return value, (counts + 1).tolist()

    def prover_for(self, fits: _Fits, q: int) -> _BlockProver | None:
        """Return the prover that a block cannot cover q rows.

        A new prover starts with a heuristic search. If that finds a clearly better fit for the
        block, the result is None.
        """
        if q not in fits.provers:
            main, problem, known = self.prover, replace(fits.problem, q=q), fits.values[q - 1]
            monitor = SubMonitor(main.monitor, main.monitor.remaining, report=False)
            incumbent = Incumbent(problem, fits.params[q - 1].copy(), monitor)
            settings = replace(main.settings, start=incumbent.params, executor=None)
            incumbent.offer(self._heuristic(problem, settings, monitor, _EFFORT))
            fits.offer(incumbent.params)
            if fits.values[q - 1] < known * (1 - _RELAXED_MARGIN):
                return None
            image = self.region and fits.block.image(self.region)
            fits.provers[q] = _BlockProver(incumbent, main.settings, monitor, region=image)
        fits.provers[q].incumbent.offer(fits.params[q - 1].copy())
        return fits.provers[q]

    def _pass_on(self, incumbent: Incumbent) -> None:
        """Pass a new best fit to the blocks, and restart their proofs if it needs a new region."""
        self._value_heard, problem = incumbent.value, incumbent.problem
        for fits in self.fits:
            x = fits.problem.x / (sizes := np.abs(fits.problem.x).max(axis=0))
            fitted = problem.x[fits.block.rows] @ incumbent.params
            fits.offer(np.linalg.lstsq(x, fitted)[0] / sizes)
        is_outside = self.region is not None and not self.prover.is_wide_enough(self.region)
        if is_outside or incumbent.value < self._value_of_region / 2:
            self._value_of_region, self.region, self.slack = (
                incumbent.value,
                self.prover.scope(),
                0.0,
            )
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
        self._begun: dict[Prover, Portfolio] = {}
        self._current: Portfolio | None = None

    def steps(self) -> Steps:
        method, highest = self._method, math.inf
        while True:
            value, counts = method.grant()
            cutoff = min(self.target.cutoff, highest)
            if cutoff + method.slack >= value:
                # The blocks reach this cutoff separately, so only a lower one can be proved.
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
            self.cost += _STEP_COST
            if not self._advance_block(fits, q, widened):
                # Rounding has kept this block's proof from its target, so the bound must be lower.
                proof = fits.proof(q)
                highest = 0.0 if proof is None else proof.cutoff * (1 - 1e-15) - method.slack
            yield

    def remaining_cost(self, estimate: Estimate) -> float:
        if self._current is None or self._current.finished:
            return self.cost
        return self._current.remaining_cost(estimate) * self._left

    def _advance_block(self, fits: _Fits, q: int, cutoff: float) -> bool:
        """Take a step on one block, or return False if its proof has ended short of the cutoff."""
        prover = self._method.prover_for(fits, q)
        if prover is None:
            self.cost += _HEURISTIC_COST
            return True
        if prover not in self._begun or self._begun[prover].target.ceiling < cutoff:
            self._begun[prover] = Portfolio(prover, Target(prover.incumbent, 0.0, cutoff))
        self._current = self._begun[prover]
        self._current.target.ceiling = cutoff
        if self._current.finished:
            return False
        self.cost += self._current.advance()
        fits.offer(prover.incumbent.params)
        return True

    def _conclude(self, cutoff: float, parts: list[tuple[_Fits, int, Proved | None]]) -> Proved:
        proofs = [(f.block, q, proof if q <= len(f.values) else None) for f, q, proof in parts]
        is_bounded = any(proof and proof.region for _, _, proof in proofs)
        region = self._method.region if is_bounded or not self._method.is_exact else None
        return BlockProof(cutoff, region, proofs)
