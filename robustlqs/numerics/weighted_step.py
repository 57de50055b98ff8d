"""The weighted least-squares step that the searches and the second stages share.

The model is an effect for each level of one factor, plus slopes on d dense columns. Subtracting
each level's weighted means removes the effects (Frisch and Waugh 1933), so the work does not grow
with the number of levels. Householder reflections then reduce the rows to a triangle, one block
at a time, so the data are never copied and their condition number is never squared.

A search on many columns may ask for the normal equations instead, which take a quarter of the
time. The step falls back on reflections wherever those would lose too many digits.
"""

import math
from typing import NamedTuple

import numpy as np

from robustlqs._util.arrays import EPSILON, Floats, Ints, empty_aligned
from robustlqs._util.jit import lean_kernel, lean_subkernel, vector_subkernel
from robustlqs.numerics.linalg import dot

# A block of this many rows is long enough for vector loops to pay, and short enough to stay in the
# cache.
_BLOCK_ROWS = 256
# Aligning the block takes 3 microseconds, and saves a quarter of the time from this many entries
# on.
_WORTH_ALIGNING = 1000
# The normal equations are used only if the earlier columns leave at least this share of each
# column's sum of squares unexplained. The solution then keeps six digits.
_LEAST_PIVOT = 1e-10
# The rounding in one reflection can leave up to this share of a column, with a margin.
_ROUNDING = 8 * EPSILON


class Workspace(NamedTuple):
    """The arrays that `weighted_step` fills.

    ``step`` has the d slopes, and then the effects. ``masses`` has each level's total weight.
    A level's mean is its heaviest row, number ``anchors[level]``, plus ``offsets[level]``: held
    apart, they keep the digits of a time stamp. The last offset is the mean of the target.

    Row j of ``axes`` is a change of the first j + 1 slopes. If ``triangle[j, j]`` is positive, it
    moves the centred, weighted rows by unit length, at right angles to the axes before it.
    Otherwise column j depends on the earlier columns, and the axis does not move those rows.
    """

    step: Floats
    masses: Floats
    anchors: Ints
    offsets: Floats
    axes: Floats
    triangle: Floats
    block: Floats


def new_workspace(n: int, dense: int, levels: int) -> Workspace:
    """Return the arrays for n rows with so many dense columns and levels."""
    # A data row is written down a column of the block. With an even number of cache lines between
    # its entries they would evict each other from the cache, so the width is 8 times an odd number.
    shape = dense + 1, min(n + -n % 8, _BLOCK_ROWS) | 8
    return Workspace(
        np.empty(dense + levels),
        np.empty(levels),
        np.empty(levels, np.int64),
        np.empty((levels, dense + 1)),
        np.empty((dense, dense)),
        np.empty((dense + 1, dense + 1)),
        np.empty(shape) if n * dense < _WORTH_ALIGNING else empty_aligned(shape, np.float64),
    )


@lean_kernel
def weighted_step(
    x: Floats,
    columns: Ints,
    levels: Ints,
    weights: Floats,
    target: Floats,
    floor: float,
    work: Workspace,
) -> None:
    """Fit the target by the levels and by these columns of x, and leave the result in `work`.

    Rows without weight are not read, nor is `levels` if the workspace has none. The step is zero
    for a level without weight, and for a column of which the earlier ones leave only rounding
    error, or a length of at most `floor`.
    """
    take_step(x, columns, levels, weights, target, floor, work, None)


@lean_subkernel
def take_step(
    x: Floats,
    columns: Ints,
    levels: Ints,
    weights: Floats,
    target: Floats,
    floor: float,
    work: Workspace,
    gram: Floats | None,
) -> None:
    """Do `weighted_step` for a kernel. Given room for a Gram matrix, try the normal equations.

    With None for `gram`, numba does not compile them.
    """
    step, masses, anchors, offsets, axes, triangle, block = work
    n, d, level_count = len(weights), len(columns), len(masses)
    for level in range(level_count):
        masses[level], anchors[level] = 0.0, 0
        for j in range(d + 1):
            offsets[level, j] = 0.0
    if level_count:
        for i in range(n):
            level = levels[i]
            if masses[level] == 0 or weights[i] > weights[anchors[level]]:
                anchors[level] = i
            masses[level] += weights[i]
        for i in range(n):
            if weights[i] > 0:
                level = levels[i]
                share, anchor = weights[i] / masses[level], anchors[level]
                for j in range(d):
                    offsets[level, j] += share * (x[i, columns[j]] - x[anchor, columns[j]])
                offsets[level, d] += share * target[i]

    for reflects in (gram is None, True):
        for j in range(d + 1):
            for k in range(d + 1):
                triangle[j, k] = 0.0
        filled = used = 0
        for i in range(n):
            if weights[i] > 0:
                root = math.sqrt(weights[i])
                if level_count:
                    level = levels[i]
                    anchor = anchors[level]
                    for j in range(d):
                        deviation = x[i, columns[j]] - x[anchor, columns[j]]
                        block[j, filled] = root * (deviation - offsets[level, j])
                    block[d, filled] = root * (target[i] - offsets[level, d])
                else:
                    for j in range(d):
                        block[j, filled] = root * x[i, columns[j]]
                    block[d, filled] = root * target[i]
                filled += 1
            if filled == block.shape[1] or i == n - 1:
                if reflects:
                    _absorb(triangle, block, filled)
                elif gram is not None:
                    _add_products(triangle, block, filled)
                filled, used = 0, used + filled
        if reflects or (gram is not None and _factorise(triangle, gram)):
            break

    _solve(triangle, block, _ROUNDING * max(float(d), math.sqrt(used)), floor, axes, step)
    for level in range(level_count):
        effect = offsets[level, d]
        for j in range(d):
            effect -= step[j] * (x[anchors[level], columns[j]] + offsets[level, j])
        step[d + level] = effect if masses[level] > 0 else 0.0


@lean_subkernel
def _absorb(triangle: Floats, block: Floats, count: int) -> None:
    """Update a QR triangle with `count` more rows, which are the first columns of the block."""
    for j in range(len(triangle) - 1):
        pivot = block[j]
        squares = dot(pivot, pivot, count)
        if squares == 0:
            continue
        length = math.sqrt(triangle[j, j] * triangle[j, j] + squares)
        head = triangle[j, j] + length
        triangle[j, j], scale = length, 1 / (length * head)
        for k in range(j + 1, len(triangle)):
            other = block[k]
            multiple = (head * triangle[j, k] + dot(pivot, other, count)) * scale
            triangle[j, k] = multiple * head - triangle[j, k]
            for i in range(count):
                other[i] -= multiple * pivot[i]


@vector_subkernel
def _add_products(products: Floats, block: Floats, count: int) -> None:
    """Add the inner products of the block's lines to the upper triangle, six at a time."""
    last = len(products) - 1
    for j in range(0, last, 2):
        upper, lower = block[j], block[j + 1]
        for k in range(j, last + 1, 3):
            left, middle, right = block[k], block[min(k + 1, last)], block[min(k + 2, last)]
            a = b = c = e = f = g = 0.0
            for i in range(count):
                a, b, c = a + upper[i] * left[i], b + upper[i] * middle[i], c + upper[i] * right[i]
                e, f, g = e + lower[i] * left[i], f + lower[i] * middle[i], g + lower[i] * right[i]
            for offset in range(min(3, last + 1 - k)):
                products[j, k + offset] += (a, b, c)[offset]
                products[j + 1, k + offset] += (e, f, g)[offset]


@lean_subkernel
def _factorise(triangle: Floats, lower: Floats) -> bool:
    """Turn inner products into their Cholesky factor, and tell whether enough digits are left.

    The factor's transpose is built in `lower`, so that the inner products run along its rows.
    """
    d = len(triangle) - 1
    for j in range(d):
        pivot = triangle[j, j] - dot(lower[j], lower[j], j)
        if not _LEAST_PIVOT * triangle[j, j] <= pivot < math.inf:
            return False
        triangle[j, j] = math.sqrt(pivot)
        inverse = 1 / triangle[j, j] if pivot > 0 else 0.0
        for k in range(j + 1, d + 1):
            triangle[j, k] = lower[k, j] = (triangle[j, k] - dot(lower[j], lower[k], j)) * inverse
    return True


@lean_subkernel
def _solve(
    triangle: Floats, block: Floats, tolerance: float, floor: float, axes: Floats, step: Floats
) -> None:
    """Invert the triangle into `axes`, passing over dependent columns, and set the slopes."""
    d = len(axes)
    lengths = triangle[d]  # The last row is spare, as the residual sum of squares is not kept.
    for j in range(d):
        axis, squares = axes[j], triangle[j, j] * triangle[j, j]
        for k in range(d):
            axis[k] = 0.0
        axis[j], step[j] = 1.0, 0.0
        for k in range(j):
            entry, earlier = triangle[k, j], axes[k]
            squares += entry * entry
            for m in range(k + 1):
                axis[m] -= entry * earlier[m]
        lengths[j] = math.sqrt(squares)
        cancelled = 0.0
        for k in range(j + 1):
            cancelled += abs(axis[k]) * lengths[k]
        if triangle[j, j] > floor and triangle[j, j] > tolerance * cancelled:
            for k in range(j + 1):
                axis[k] /= triangle[j, j]
                step[k] += triangle[j, d] * axis[k]
        else:
            # Column j depends on the earlier ones, so row j of the triangle has a direction that
            # comes from rounding error alone. The row is removed, and its entries are merged back
            # into the triangle of the later columns.
            for k in range(d + 1):
                block[k, 0], triangle[j, k] = (triangle[j, k] if k > j else 0.0), 0.0
            _absorb(triangle, block, 1)
