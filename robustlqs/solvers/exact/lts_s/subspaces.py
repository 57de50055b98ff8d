"""Directions along which many lines do not move at all. Floats suggest them, integers decide."""

from dataclasses import dataclass

import numpy as np

from robustlqs._util.arrays import Bools, Floats, Ints
from robustlqs.solvers.exact.elimination import as_integers, null_space
from robustlqs.solvers.exact.lts_s.kernels.ranks import DEPENDENCE
from robustlqs.solvers.exact.lts_s.transform import Transformed
from robustlqs.solvers.exact.lts_s.workspace import words_for

# A line with this leverage, which is one but for rounding, fixes a direction all by itself.
_FULL_LEVERAGE = 1 - 1e-9
# A departure from dependence of this size is lost in the guards against rounding.
_UNRESOLVABLE = 1e-14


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
    n, (possible, slopes) = transformed.problem.n, _possible_lines(transformed, flags)
    vectors, values, _ = np.linalg.svd(slopes, full_matrices=False)
    shared = np.square(vectors[:, values > DEPENDENCE]).sum(axis=1) < _FULL_LEVERAGE
    whole = as_integers(transformed.lines[:, :-1], axis=1)
    directions = null_space(whole[possible][shared]).directions
    if not len(directions):
        return None
    moves = whole @ directions.T
    moving, rows = np.asarray((moves != 0).any(axis=1)), null_space(moves[:n]).pivots
    closes = np.count_nonzero(moving & possible) < len(rows) == len(directions)
    return Subspace(directions.tolist(), rows, moving) if closes else None


def is_dependent_up_to_rounding(transformed: Transformed, flags: Bools) -> bool:
    """Tell whether these lines leave a direction too nearly free for halving to resolve."""
    values = np.linalg.svd(_possible_lines(transformed, flags)[1], compute_uv=False)
    return bool(np.count_nonzero(values > _UNRESOLVABLE) < transformed.problem.p)


def _possible_lines(transformed: Transformed, flags: Bools) -> tuple[Bools, Floats]:
    """Return the kernel's flags without those of filler rows, and those lines at unit length."""
    table, n = transformed.table, transformed.problem.n
    possible = np.concatenate([flags[:n], flags[table.rows.shape[1] :]])
    slopes = np.vstack([table.rows[:-3, :n].T, table.limits[:, :-2]])[possible]
    lengths = np.linalg.norm(slopes, axis=1, keepdims=True)
    return possible, slopes / np.maximum(lengths, np.finfo(float).tiny)


def pack(subspaces: list[Subspace], transformed: Transformed) -> Ints:
    """Return the subspaces as the kernel takes them."""
    table, n = transformed.table, transformed.problem.n
    bits = np.zeros((len(subspaces), 64 * (words_for(table) + 1)), bool)
    for flags, subspace in zip(bits, subspaces, strict=True):
        flags[:n] = subspace.moving[:n]
        flags[table.rows.shape[1] :][: len(table.limits)] = subspace.moving[n:]
    packed = np.packbits(bits, axis=1, bitorder="little").view("<i8").astype(np.int64)
    packed[:, -1] = [len(subspace.rows) for subspace in subspaces]
    return packed
