"""Directions along which many lines do not move at all. Floats suggest them, integers decide."""

import math
from dataclasses import dataclass

import numpy as np

from robustlqs._util.arrays import Bools, Ints
from robustlqs.solvers.exact.lts_s.kernels.ranks import DEPENDENCE
from robustlqs.solvers.exact.lts_s.task import words_for
from robustlqs.solvers.exact.lts_s.transform import Transformed

_ALONE = 1 - 1e-9  # A leverage of one, but for rounding.


@dataclass(frozen=True, eq=False)
class Subspace:
    """Directions with whole entries, and the lines that are `moving` along any of them.

    The `rows`, one for each direction, move independently.
    """

    directions: list[list[int]]
    rows: list[int]
    moving: Bools


def find_subspace(transformed: Transformed, flags: Bools) -> Subspace | None:
    """Return a subspace that closes a box with these possible lines, if there is one.

    It is made as large as can be, by leaving out the lines that alone fix a direction.
    """
    table, n = transformed.table, transformed.problem.n
    possible = np.concatenate([flags[:n], flags[len(table.offsets) :]])
    slopes = np.vstack([table.rows[:-2, :n].T, table.limits[:, :-2]])[possible]
    slopes /= np.maximum(np.linalg.norm(slopes, axis=1, keepdims=True), np.finfo(float).tiny)
    vectors, values, _ = np.linalg.svd(slopes, full_matrices=False)
    shared = np.square(vectors[:, values > DEPENDENCE]).sum(axis=1) < _ALONE
    whole = _whole(transformed.lines[:, :-1])
    directions = _null_space(whole[possible][shared])[0]
    if not len(directions):
        return None
    moves = whole @ directions.T
    moving, rows = np.asarray((moves != 0).any(axis=1)), _null_space(moves[:n])[1]
    closes = np.count_nonzero(moving & possible) < len(rows) == len(directions)
    return Subspace(directions.tolist(), rows, moving) if closes else None


def pack(subspaces: list[Subspace], transformed: Transformed) -> Ints:
    """Return the subspaces as the kernel takes them."""
    table, n = transformed.table, transformed.problem.n
    bits = np.zeros((len(subspaces), 64 * (words_for(table) + 1)), bool)
    for flags, subspace in zip(bits, subspaces, strict=True):
        flags[:n] = subspace.moving[:n]
        flags[len(table.offsets) :][: len(table.limits)] = subspace.moving[n:]
    packed = np.packbits(bits, axis=1, bitorder="little").view("<i8").astype(np.int64)
    packed[:, -1] = [len(subspace.rows) for subspace in subspaces]
    return packed


def _whole(lines: np.ndarray) -> np.ndarray:
    """Return each line as Python integers, times a power of two of its own."""
    mantissas, exponents = np.frexp(lines)
    shifts = (exponents - exponents.min(axis=1, keepdims=True)).astype(object)
    return np.asarray(np.ldexp(mantissas, 53).astype(np.int64).astype(object) << shifts)


def _null_space(lines: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """Return a basis of the directions that move no line, and the lines that rule out the rest."""
    directions, pivots = np.eye(lines.shape[1], dtype=np.int64).astype(object), []
    start, step = 0, 1
    while len(directions) and start < len(lines):
        # Most lines are in the span of those before, so they are taken in ever longer runs.
        moves = lines[start : start + step] @ directions.T
        places = np.argwhere(moves != 0)
        if not len(places):
            start, step = start + step, 2 * step
            continue
        line, k = places[0].tolist()
        combined = directions * moves[line, k] - np.outer(moves[line], directions[k])
        directions = np.delete(combined, k, axis=0)
        for direction in directions:
            direction //= math.gcd(*direction)
        pivots.append(start + line)
        start, step = start + line + 1, 1
    return directions, pivots
