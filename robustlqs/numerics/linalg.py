"""Linear algebra for kernels: residuals, and Gram-Schmidt on chosen rows."""

import math

from robustlqs._util.arrays import Floats, Ints
from robustlqs._util.jit import lean_subkernel, vector_subkernel

DEPENDENCE = 1e-13  # Rounding can leave this share of a dependent column: some hundred EPSILON.
RANK_FLOOR = 1e-7  # The tolerance of R's qr, for columns of unit size.


@vector_subkernel
def dot(left: Floats, right: Floats, count: int) -> float:
    """Return the inner product of the first `count` entries."""
    total = 0.0
    for i in range(count):
        total += left[i] * right[i]
    return total


@lean_subkernel
def add_multiple(target: Floats, factor: float, source: Floats) -> None:
    """Add ``factor * source`` to the target."""
    for i in range(len(target)):
        target[i] += factor * source[i]


@lean_subkernel
def residual(x: Floats, y: Floats, row: int, params: Floats) -> float:
    """Return one row's residual."""
    value = y[row]
    for j in range(len(params)):
        value -= x[row, j] * params[j]
    return float(value)


@lean_subkernel
def gather(x: Floats, y: Floats, rows: Ints, params: Floats, block: Floats) -> None:
    """Fill the block's p + 1 rows with the columns of x and the residuals, at these positions.

    A unit matrix follows the data, and then zeros. Once `orthogonalise` has run, the unit matrix
    holds the change of variables and, in the last row, minus the least-squares step.
    """
    count, p = len(rows), len(params)
    for i in range(count):
        for j in range(p):
            block[j, i] = x[rows[i], j]
        block[p, i] = residual(x, y, rows[i], params)
    for j in range(p + 1):
        for i in range(block.shape[1] - count):
            block[j, count + i] = 1.0 if i == j and j < p else 0.0


@lean_subkernel
def orthogonalise(block: Floats, count: int, floor: float) -> None:
    """Run modified Gram-Schmidt on the rows, judging by their first `count` entries alone.

    Each row but the last ends with a mean square of one, or with zeros if it depends on
    earlier ones: if what is left of it is rounding error, or has a norm of `floor` or less.
    """
    p = len(block) - 1
    for j in range(p + 1):
        vector = block[j]
        before = math.sqrt(dot(vector, vector, count) / count)
        for k in range(j):
            add_multiple(vector, -dot(vector, block[k], count) / count, block[k])
        if j == p:
            return
        size = math.sqrt(dot(vector, vector, count) / count)
        if not (size > DEPENDENCE * before and size > floor):
            size = before if before > 0 else 1.0
            for i in range(count):
                vector[i] = 0.0
        factor = 1.0 / size
        for i in range(len(vector)):
            vector[i] *= factor
