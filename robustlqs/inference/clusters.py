"""The parts of a clustered covariance, in the coordinates of a fit's orthonormal basis."""

from collections.abc import Iterator

import numpy as np

from robustlqs._util.arrays import Floats, Ints
from robustlqs.errors import InputError
from robustlqs.inference.estimate import FULL_LEVERAGE
from robustlqs.numerics.basis import Basis
from robustlqs.numerics.columns import row_chunks


def count_clusters(groups: Ints) -> int:
    """Count the clusters in one column of codes, or in the coarser of two."""
    return min(len(np.unique(codes)) for codes in np.atleast_2d(groups.T))


def clustered_meat(basis: Basis, resid: Floats, groups: Ints) -> Floats:
    """Return the meat for one clustering, or for two (Cameron, Gelbach and Miller, 2011)."""
    if count_clusters(groups) < 2:
        raise InputError("The kept rows must come from at least two clusters.")
    if groups.ndim == 1:
        return _jackknife(basis, resid, groups)
    first, second = groups.T
    both = first * (second.max() + 1) + second
    ways = [_jackknife(basis, resid, codes) for codes in (first, second, both)]
    return ways[0] + ways[1] - ways[2]


def lone_directions(basis: Basis, groups: Ints) -> Floats:
    """Return, as columns, the directions that a single cluster determines.

    The fit leaves that cluster no residual in such a direction, so a sandwich misses its error.
    """
    directions = [np.zeros((0, basis.rank))]
    for codes in np.atleast_2d(groups.T):
        # A cluster's leverages sum to at least 1 if it determines a direction.
        may_be_alone = np.bincount(codes, basis.hat_values) > FULL_LEVERAGE
        for _, rows in _clusters(basis, codes, np.flatnonzero(may_be_alone[codes])):
            _, values, axes = np.linalg.svd(rows, full_matrices=False)
            directions.append(axes[values**2 > FULL_LEVERAGE])
    return np.vstack(directions).T


def _jackknife(basis: Basis, resid: Floats, codes: Ints) -> Floats:
    """Return the meat of CR3 (Bell and McCaffrey, 2002), which leaves out each cluster in turn."""
    parts = []
    for members, rows in _clusters(basis, codes, np.arange(len(codes))):
        left, values, right = np.linalg.svd(rows, full_matrices=False)
        # A direction that rests on this cluster alone has no estimate without it.
        rest = np.where(values**2 > FULL_LEVERAGE, np.inf, 1 - values**2)
        parts.append((resid[members][:, None] @ left * (values / rest)[:, None] @ right)[:, 0])
    scores = np.vstack(parts)
    return scores.T @ scores * (1 - 1 / len(scores))


def _clusters(basis: Basis, codes: Ints, positions: Ints) -> Iterator[tuple[Ints, Floats]]:
    """Yield stacks of clusters of one size: the positions of their rows, and the basis there."""
    order = positions[np.argsort(codes[positions], kind="stable")]
    _, starts, sizes = np.unique(codes[order], return_index=True, return_counts=True)
    for size in np.unique(sizes):
        members = order[starts[sizes == size, None] + np.arange(size)]
        for part in row_chunks(len(members), size * basis.rank):
            yield members[part], basis.rows(members[part].ravel()).reshape(-1, size, basis.rank)
