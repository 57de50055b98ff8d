"""Sums and linear algebra whose results are the same, to the last bit, on every machine.

A proof is about the floats of the design matrix, so a referee must be able to rebuild them. BLAS
and LAPACK choose their order of operations by the processor, compilers fuse a product with a sum on
some processors only, and the precision of `longdouble` depends on the system. The functions here
use only exact arithmetic and NumPy's elementwise operations, which IEEE 754 defines completely.
"""

import math
from fractions import Fraction

import numpy as np

from robustlqs._util.arrays import Floats

_HEADROOM = 2**64  # Floats divided by this cannot add up to an overflow.


def sum_over(values: Floats, divisor: int = 1) -> float:
    """Return the sum of a vector over a divisor, rounded only at the end."""
    if not (np.isfinite(values).all() and divisor):
        return float(np.divide(values.sum(), divisor))
    terms = values.tolist()
    try:
        nearest = math.fsum(terms)
        remainder = math.fsum([*terms, -nearest])
    except OverflowError:
        return sum_over(values / _HEADROOM, divisor) * _HEADROOM
    return float((Fraction(nearest) + Fraction(remainder)) / divisor)


def product(left: Floats, right: Floats) -> Floats:
    """Return ``left @ right``, adding each entry's terms from the first to the last."""
    columns = np.ascontiguousarray(left.T)
    result = np.zeros((right.shape[1], len(left)))
    for inner, outer in zip(*np.nonzero(right), strict=True):
        result[outer] += right[inner, outer] * columns[inner]
    return result.T


def solve_dominant(matrix: Floats, right: Floats) -> Floats:
    """Solve a diagonally dominant system by Gaussian elimination, which then needs no pivoting."""
    matrix, solution = matrix.copy(), right.copy()
    for k in range(len(matrix)):
        for row in k + 1 + np.flatnonzero(matrix[k + 1 :, k]):
            factor = matrix[row, k] / matrix[k, k]
            matrix[row] -= factor * matrix[k]
            solution[row] -= factor * solution[k]
    for k in reversed(range(len(matrix))):
        for later in k + 1 + np.flatnonzero(matrix[k, k + 1 :]):
            solution[k] -= matrix[k, later] * solution[later]
        solution[k] /= matrix[k, k]
    return solution


def null_space(constraints: Floats) -> Floats:
    """Return orthonormal columns that are orthogonal to some independent rows.

    They are the last columns of Q in Householder's QR decomposition of the transposed rows, with
    the usual choice of signs. R's splines use the same basis, so coefficients can be compared.
    """
    count, size = constraints.shape
    reflected = np.vstack([constraints, np.eye(size)])
    for k in range(count):
        normal = reflected[k, k:].copy()
        if normal[1:].any():
            normal /= np.abs(normal).max()
            normal[0] += math.copysign(math.sqrt(sum_over(normal * normal)), normal[0])
            overlaps = product(reflected[:, k:], normal[:, None])
            reflected[:, k:] -= overlaps * (2 / sum_over(normal * normal)) * normal
    return reflected[count:, count:]


def discrete_polynomials(count: int) -> Floats:
    """Return the orthonormal polynomials of degree 1 and up on `count` evenly spaced points.

    These are the discrete Chebyshev polynomials, whose recurrence runs exactly in whole numbers.
    """
    points = range(1 - count, count, 2)
    previous, current = [1] * count, list(points)
    columns = []
    for k in range(1, count):
        squares = sum(value * value for value in current)
        sizes = [math.sqrt(value * value / squares) for value in current]
        columns.append([-s if value < 0 else s for s, value in zip(sizes, current, strict=True)])
        following = [
            ((2 * k + 1) * point * now - k * (count**2 - k**2) * before) // (k + 1)
            for point, now, before in zip(points, current, previous, strict=True)
        ]
        previous, current = current, following
    return np.array(columns).reshape(count - 1, count).T
