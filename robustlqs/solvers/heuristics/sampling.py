"""Kernels for seeded random numbers and for fits through p random rows."""

import numpy as np

from robustlqs._util.arrays import Floats, Ints
from robustlqs._util.jit import kernel, lean_subkernel
from robustlqs.solvers.numerics.linalg import add_multiple, dot, residual

_NEGLIGIBLE = 1e-7
_MODULUS = 2**64


def new_stream(seed: int, stream: int = 0) -> Ints:
    """Return the state of a SplitMix64 generator; each (seed, stream) gives its own numbers."""
    state = hash((int(seed) % _MODULUS, int(seed) // _MODULUS, int(stream)))
    return np.array([state], dtype=np.int64)


@lean_subkernel
def uniform(state: Ints) -> float:
    """Draw from [0, 1), by SplitMix64 (Steele, Lea and Flood 2014)."""
    bits = np.uint64(state[0]) + np.uint64(0x9E3779B97F4A7C15)
    state[0] = np.int64(bits)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float(np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(11))) / 2.0**53


@lean_subkernel
def draw_row(order: Ints, drawn: int, state: Ints) -> int:
    """Draw from ``order[drawn:]`` without replacement, moving the choice to ``order[drawn]``."""
    pick = drawn + int(uniform(state) * (len(order) - drawn))
    order[drawn], order[pick] = order[pick], order[drawn]
    return int(order[drawn])


@kernel
def random_fit(x: Floats, y: Floats, order: Ints, state: Ints, params: Floats) -> Floats:
    """Move `params` to the fit through p independent rows, drawn from those listed in `order`.

    A row that depends on those already drawn is passed over, so factors work. The columns of x
    must be of comparable size. The chosen rows move to the front of `order`. Line k of the result
    moves the fit by one at the k-th of them and not at those before; if the rows run out, the
    last lines move it at none.
    """
    p = len(params)
    edges, pivots = np.empty((p, p)), np.empty(p)
    for k in range(p):
        for j in range(p):
            edges[k, j] = 1.0 if j == k else 0.0
    rank = 0
    for drawn in range(len(order)):
        row = draw_row(order, drawn, state)
        place = rank
        for k in range(rank, p):
            pivots[k] = dot(edges[k], x[row], p)
            if abs(pivots[k]) > abs(pivots[place]):
                place = k
        pivot = pivots[place]
        if not pivot**2 > _NEGLIGIBLE**2 * dot(x[row], x[row], p):
            continue
        pivots[place] = pivots[rank]
        for j in range(p):
            edges[place, j], edges[rank, j] = edges[rank, j], edges[place, j] / pivot
        for k in range(rank + 1, p):
            add_multiple(edges[k], -pivots[k], edges[rank])
        add_multiple(params, residual(x, y, row, params), edges[rank])
        order[rank], order[drawn] = row, order[rank]
        rank += 1
        if rank == p:
            break
    return edges


@kernel
def random_fits(x: Floats, y: Floats, order: Ints, state: Ints, fits: Floats) -> None:
    """Apply `random_fit` to each line of `fits`."""
    for k in range(len(fits)):
        random_fit(x, y, order, state, fits[k])
