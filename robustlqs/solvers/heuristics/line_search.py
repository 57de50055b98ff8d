"""Line search along sparse directions, which move few rows, such as one level of a factor.

Given the slopes, the levels are separate problems. A descent moves them all at once and cannot
carry one from a cluster of its rows to another, so each is searched along its own line.

At a fixed cutoff every estimator rewards a row for being close, by at most 1. With u for the
residual in cutoffs, the *reward* is 1 - u² for trimmed squares and (1 - u²)³ for the biweight. For
the quantile it is 1 within the cutoff, and falls to 0 across an edge of some width.
"""

import math
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from robustlqs._util.arrays import Floats, Ints
from robustlqs._util.jit import kernel, vector_subkernel
from robustlqs.estimators import Criterion
from robustlqs.solvers.heuristics import sampling
from robustlqs.solvers.heuristics.sampling import uniform
from robustlqs.solvers.heuristics.selection import Stop
from robustlqs.solvers.heuristics.space import Rows

QUANTILE, TRIMMED, BIWEIGHT = range(3)
LOSSES: dict[Criterion, int] = {"lqs": QUANTILE, "lts": TRIMMED, "S": BIWEIGHT}

# A direction is sparse if it moves at most this share of the rows, as the larger level of a
# moderately unbalanced dummy does.
_SPARSE_SHARE = 2 / 3
# Directions are taken from this many elemental sets. One set can miss the direction of a level, but
# a few together seldom do.
_ELEMENTAL_SETS = 4
_NEGLIGIBLE = 1e-6  # An edge moves its own point by one, so a smaller move is rounding error.
# The directions may together have this many entries for each row. That bounds the memory, and is
# enough for about six factors.
_MOST_ENTRIES_PER_ROW = 6
# Trying one position on the line for every row takes quadratic time, so a search evaluates only
# about this many pairs of a position and a row.
_PAIRS_PER_LINE = 20_000
# At least this many positions are tried on a line. If half of its rows are good, one of those
# positions nearly always comes from a good row.
_FEWEST_PLACES = 4
_HARD_EDGE = 1e-7  # An edge of this width, in cutoffs, just counts the rows within the cutoff.
# A move is at most this many cutoffs long. Further out, rounding would merge residuals that differ.
_FARTHEST_MOVE = 1e11
# Gumbel noise exceeds this many temperatures once in 400 draws. So no noise is drawn for a position
# whose reward is further than that below the best.
_LARGEST_NOISE = 6.0


class Lines(NamedTuple):
    """Direction k changes the fit by `rates` on `rows`, from ``ends[k]`` to ``ends[k + 1]``."""

    directions: Floats
    ends: Ints
    rows: Ints
    rates: Floats

    def place(self, residuals: Floats, loss: int, cutoff: float) -> Floats:
        """Go to the best place on each line in turn, update the residuals, and return the move."""
        lengths, state = np.zeros(len(self.directions)), np.zeros(1, np.int64)
        _place(residuals, self.ends, self.rows, self.rates, loss, cutoff, lengths, state)
        return np.asarray(np.einsum("k,kj", lengths, self.directions))


def sparse_lines(rows: Rows, seed: int, should_stop: Stop) -> Lines | None:
    """Return the absorbed levels and then other sparse directions, if there are any."""
    n, d = rows.x.shape
    directions = list(np.eye(rows.level_count, rows.p, d))
    members = [np.arange(first, last) for first, last in pairwise(rows.ends)]
    rates, room = [rows.scales[each] for each in members], _MOST_ENTRIES_PER_ROW * n
    for slopes in _sparse_edges(rows, seed, should_stop):
        # Each level's effect is set to cancel the edge's change to most of the rows in that level.
        unmoved = rows._replace(y=np.zeros(n))
        direction = sampling.with_effects(unmoved, slopes[None])[0]
        moves = -unmoved.residuals(direction)
        sizes = np.abs(moves)
        moved = np.flatnonzero(sizes > _NEGLIGIBLE * min(sizes.max(), 1.0))
        if len(moved):
            directions.append(direction)
            members.append(moved)
            rates.append(moves[moved])
        room -= len(moved)
        if room < 0 or should_stop():
            break
    if not directions:
        return None
    ends = np.cumsum([0, *map(len, members)])
    return Lines(np.array(directions), ends, np.concatenate(members), np.concatenate(rates))


def _sparse_edges(rows: Rows, seed: int, should_stop: Stop) -> list[Floats]:
    """Return changes of the slopes that move few rows, the sparsest first.

    They are sought among the edges of elemental fits, each of which moves just one of the fit's
    points. Unlike the columns, those serve the baseline level and every coding of a factor.
    """
    sample = sampling.draw_sample(rows, sampling.sample_size(rows), seed).of(rows)
    _, _, axes, z, r, _ = sampling.whiten_rows(sample, seed)
    (count, d), state, order = z.shape, sampling.new_stream(seed), np.arange(len(z))
    found: dict[object, tuple[int, Floats]] = {}
    for _ in range(_ELEMENTAL_SETS if count >= d else 0):
        steps = sampling.random_fit(z, r, order, state, np.zeros(d))
        effects = steps @ z[order[:d]].T
        on_later_points = np.triu(effects, 1) * (effects.diagonal() > 0.5)
        edges = np.linalg.solve(np.eye(d) + on_later_points, steps)
        moved = np.abs(edges @ z.T) > _NEGLIGIBLE
        counts = moved.sum(axis=1)
        for k in np.flatnonzero(counts <= _SPARSE_SHARE * (count - d)):
            # An edge that moves nothing belongs to a level that the sample lacks.
            found[moved[k].tobytes() if counts[k] else k] = counts[k], edges[k] @ axes
        if not found or should_stop():
            break
    return [slopes for _, slopes in sorted(found.values(), key=lambda pair: pair[0])]


@kernel
def _place(
    residuals: Floats,
    ends: Ints,
    rows: Ints,
    rates: Floats,
    loss: int,
    cutoff: float,
    lengths: Floats,
    state: Ints,
) -> None:
    own = np.empty(len(residuals))
    for k in range(len(lengths)):
        first, count = ends[k], ends[k + 1] - ends[k]
        for i in range(count):
            own[i] = residuals[rows[first + i]]
        line = rates[first : first + count]
        lengths[k] = best_length(
            own[:count], line, loss, cutoff, _HARD_EDGE, 0.0, _FARTHEST_MOVE, _PAIRS_PER_LINE, state
        )
        for i in range(count):
            residuals[rows[first + i]] -= lengths[k] * line[i]


@vector_subkernel
def best_length(
    residuals: Any,
    rates: Any,
    loss: int,
    cutoff: Any,
    width: Any,
    temperature: float,
    reach: float,
    pairs: int,
    state: Ints,
) -> float:
    """Return how far to move along a line for the largest reward, plus noise of this temperature.

    The places tried are the present one, and those that put a row within `reach` on the fit, or
    for the quantile just inside its edge. The noise is Gumbel's, so a place is chosen with a
    probability in proportion to exp(reward / temperature). The arrays, the cutoff and the width
    are all in single or all in double precision.
    """
    count, one, zero = len(residuals), cutoff / cutoff, cutoff - cutoff
    stride = 1 + (count - 1) // max(pairs // count, _FEWEST_PLACES)
    inverse, sharpness, offset = one / cutoff, one / width, zero
    if loss == QUANTILE:
        offset = cutoff * (one - width) if uniform(state) < 0.5 else cutoff * (width - one)
    best, chosen = -math.inf, 0.0
    for row in range(int(uniform(state) * stride) - stride, count, stride):
        length = zero
        if row >= 0:
            if not abs(residuals[row]) < reach * cutoff:
                continue
            length = (residuals[row] + (offset if rates[row] > 0 else -offset)) / rates[row]
        total = pull = mass = zero
        if loss == QUANTILE:
            for i in range(count):
                depth = (one - abs(residuals[i] - length * rates[i]) * inverse) * sharpness
                depth = depth if depth > -one else -one
                depth = depth if depth < one else one
                total += depth * (one + one + one - depth * depth)
            reward, refinement = total / 4, 0.0
        else:
            for i in range(count):
                share = (residuals[i] - length * rates[i]) * inverse
                is_inside = abs(share) < one
                share, rate = (share, rates[i]) if is_inside else (one, zero)
                rest = one - share * share
                weight = rest * rest if loss == BIWEIGHT else one
                total += weight * rest
                pull += weight * rate * share
                mass += weight * rate * rate
            # One step of weighted least squares from the place gains at least this much more.
            refinement = pull / mass if mass > 0 else 0.0
            reward = total + refinement * pull * (3.0 if loss == BIWEIGHT else 1.0)
        if temperature > 0 and reward + _LARGEST_NOISE * temperature > best:
            reward -= temperature * math.log(-math.log(uniform(state)))
        if reward > best:
            best, chosen = reward, length + refinement * cutoff
    return chosen
