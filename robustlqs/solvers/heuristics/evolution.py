"""Differential evolution (Storn and Price 1997), which starts the proof of a small problem.

With few rows and coefficients, judging a fit takes a few dozen nanoseconds, and the stages of the
general search would spend their time on setting up. The method needs no whitening, because it
moves a fit by the difference of two others.
"""

import math

import numpy as np

from robustlqs._util.arrays import Floats, Ints
from robustlqs._util.jit import lean_kernel
from robustlqs.numerics.linalg import gather, orthogonalise
from robustlqs.numerics.order import select_rank
from robustlqs.problem import Problem
from robustlqs.solvers.heuristics.sampling import draw_row, new_stream, uniform
from robustlqs.solvers.heuristics.selection import count_within
from robustlqs.solvers.heuristics.space import Rows

# This search is used only on problems up to this size. On larger ones, a poor start costs the proof
# more time than the general search would take.
_MOST_COEFFICIENTS, _MOST_ROWS = 4, 600
# The first _DRAWS generations are random draws. A population of this size, with this many further
# generations, finds the optimum of most problems with two coefficients in less time than a restart
# of the proof takes.
_MEMBERS_PER_COEFFICIENT, _GENERATIONS_PER_COEFFICIENT, _DRAWS = 10, 10, 3
# A move is a random share, between this and one, of the difference between two members.
_SHORTEST_MOVE = 0.2


def suits(problem: Problem) -> bool:
    """Tell whether a problem is small enough, and free of constraints."""
    return problem.p <= _MOST_COEFFICIENTS and problem.n <= _MOST_ROWS and not problem.constraints


def evolve(rows: Rows, seed: int) -> Floats:
    """Return the best quantile fit of a population that has evolved from elemental fits."""
    n, p = rows.x.shape
    population = _population(rows, seed, min(n // 2, _GENERATIONS_PER_COEFFICIENT * p))
    return population[population[:, p].argmin(), :p]


def first_generation(rows: Rows, seed: int) -> Floats:
    """Return the elemental fits that `evolve` begins with."""
    return _population(rows, seed, 0)[:, :-1].copy()


def _population(rows: Rows, seed: int, generations: int) -> Floats:
    n, p = rows.x.shape
    population = np.empty((_MEMBERS_PER_COEFFICIENT * p, p + 1))
    # The kernel compiles in half the time if it allocates nothing.
    room = np.empty((p + 3, n)), np.empty((p + 1, 2 * p)), np.empty(p), np.arange(n)
    _evolve(rows.x, rows.y, rows.q, generations, new_stream(seed), population, *room)
    return population


@lean_kernel
def _evolve(
    x: Floats,
    y: Floats,
    q: int,
    generations: int,
    state: Ints,
    population: Floats,
    columns: Floats,
    block: Floats,
    trial: Floats,
    order: Ints,
) -> None:
    """Fill the population with fits, each followed by its objective.

    A member begins as the best of a few fits through p random rows. Where those rows leave a
    coefficient free, it is taken from the best fit so far. In each generation a member is
    replaced if a third member, moved by the difference of two others, is better.
    """
    (n, p), size = x.shape, len(population)
    distances, spare, leader = columns[p + 1], columns[p + 2], 0
    for i in range(n):
        columns[p, i] = y[i]
        for j in range(p):
            columns[j, i] = x[i, j]
    for k in range(size):
        for j in range(p + 1):
            population[k, j] = 0.0 if j < p else math.inf
    for turn in range(_DRAWS + generations):
        for k in range(size):
            if turn < _DRAWS:
                for j in range(p):
                    draw_row(order, j, state)
                    trial[j] = population[leader, j]
                gather(x, y, order[:p], trial, block)
                orthogonalise(block, p, 0.0)
                for j in range(p):
                    trial[j] -= block[p, p + j]
            else:
                base, ahead = int(uniform(state) * size), int(uniform(state) * size)
                behind = (ahead + 1 + int(uniform(state) * (size - 1))) % size
                share = _SHORTEST_MOVE + (1 - _SHORTEST_MOVE) * uniform(state)
                for j in range(p):
                    move = population[ahead, j] - population[behind, j]
                    trial[j] = population[base, j] + share * move
            if count_within(columns, trial, population[k, p], distances) >= q:
                population[k, p] = select_rank(distances, q, spare)
                for j in range(p):
                    population[k, j] = trial[j]
                if population[k, p] < population[leader, p]:
                    leader = k
