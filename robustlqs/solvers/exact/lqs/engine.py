"""The exact method for least quantile of squares."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from robustlqs._util.arrays import Floats
from robustlqs.problem import Problem
from robustlqs.solvers.exact.driver import Driver
from robustlqs.solvers.exact.incumbent import Incumbent, Target
from robustlqs.solvers.exact.lqs.absorption import by_groups
from robustlqs.solvers.exact.lqs.attempt import Method
from robustlqs.solvers.exact.lqs.block_method import BlockMethod
from robustlqs.solvers.exact.lqs.blocks import find_blocks
from robustlqs.solvers.exact.lqs.box_method import BoxMethod
from robustlqs.solvers.exact.lqs.factors import Factors
from robustlqs.solvers.exact.lqs.patterns.detection import discrete_patterns, finest_patterns
from robustlqs.solvers.exact.lqs.patterns.pattern_method import pattern_methods
from robustlqs.solvers.exact.lqs.portfolio import Portfolio
from robustlqs.solvers.exact.lqs.proof_writer import write_proof
from robustlqs.solvers.exact.lqs.prover import Prover
from robustlqs.solvers.exact.lqs.regions import Region, contains
from robustlqs.solvers.exact.lqs.scope import scope_of
from robustlqs.solvers.exact.precompile import compiling_alongside
from robustlqs.solvers.exact.preconditioning import OutOfRangeError
from robustlqs.solvers.heuristics.lqs.fast import fast_search
from robustlqs.solvers.interface import Settings, Solution
from robustlqs.solvers.runtime.monitor import Monitor

_FIRST_EFFORT = 0.2  # Of the fast search. A short proof finds the optimum sooner than it would.


def solve_exact(problem: Problem, settings: Settings, monitor: Monitor) -> Solution:
    """Return the best fit found, and the highest lower bound proved."""
    with compiling_alongside():
        params = fast_search(problem.scaled, settings, monitor, _FIRST_EFFORT)
    incumbent, provers = Incumbent(problem, params, monitor), []

    def make_prover(*_: object) -> _Prover:
        provers.append(_Prover(incumbent, settings, monitor, incumbent))
        return provers[0]

    driver = Driver[_Prover](incumbent, settings, monitor, fast_search)
    solution = driver.solve(make_prover, Portfolio, write_proof)
    best = provers[0].best if solution.lower_bound else None
    return replace(solution, scope="bounded") if best and best.region else solution


def derive_proof(
    problem: Problem, params: Floats, cutoff: float, settings: Settings, monitor: Monitor
) -> bytes:
    """Return a proof of a lower bound that was claimed before, or of less if it is false."""
    incumbent, claimed = (Incumbent(problem, params, monitor) for _ in range(2))
    driver = Driver[_Prover](incumbent, settings, monitor, fast_search)
    make_prover = partial(_Prover, centre=claimed)
    proved = driver.prove_again(make_prover, partial(Portfolio, patient=False), cutoff)
    return write_proof(problem, params, proved)


class _Prover(Prover):
    """The prover as the driver knows it. A proof may be confined to the scope of `centre`."""

    def __init__(
        self, incumbent: Incumbent, settings: Settings, monitor: Monitor, centre: Incumbent
    ) -> None:
        def scope() -> Region | None:
            region = scope_of(centre)
            return region if settings.may_be_bounded and np.isfinite(region.largest).all() else None

        def accepts(region: Region) -> bool:
            return contains(region, scope_of(centre, 1.0))

        super().__init__(incumbent, settings, monitor, _find_methods, scope, accepts)

    def attempt(self, target: Target) -> Portfolio:
        return Portfolio(self, target, partial=True)

    def advance(self, attempt: Portfolio) -> float:
        return attempt.advance()


def _find_methods(prover: Prover) -> list[Method]:
    """Return the methods that the design's blocks and patterns allow."""
    problem, axes = prover.incumbent.problem, len(prover.boxes.context.data.slopes)
    factors = Factors(problem.x)
    methods = pattern_methods(prover, factors)
    # Own slopes give a full proof, unless another factor is left among the shared ones.
    sloped = [set(method.found.columns) for method in methods if method.found.own_slopes]
    may_relax = not any(columns >= set(factors.columns) for columns in sloped)
    found: list[Method] = [*methods]
    if blocks := find_blocks(problem, factors, axes, may_relax):
        found.insert(0, BlockMethod(prover, blocks, fast_search, _find_within_block))
    return [*found, *_relaxations(prover, factors, axes)]


def _relaxations(prover: Prover, factors: Factors, axes: int) -> Iterator[Method]:
    """Yield the plain boxes with a free intercept for each pattern, where that saves axes.

    The discrete patterns give a high bound, and the finest a quick one. Each pattern covers a row
    for nothing, which must leave most of the q to be proved.
    """
    problem, most = prover.incumbent.problem, prover.incumbent.problem.q / 2
    choices = discrete_patterns(factors), finest_patterns(factors, most)
    for saving, (columns, patterns) in enumerate(choices, 1):
        left = problem.p - len(columns)
        if len(columns) > 1 and left <= axes - saving and patterns.max() < most:
            absorption = by_groups(problem.x, columns, patterns, np.ones(problem.n))
            terms = prover.incumbent, prover.settings, prover.monitor, lambda: None, absorption
            with suppress(OutOfRangeError):
                yield BoxMethod(*terms)
            axes = left


def _find_within_block(prover: Prover) -> list[Method]:
    return [*pattern_methods(prover, Factors(prover.incumbent.problem.x))]
