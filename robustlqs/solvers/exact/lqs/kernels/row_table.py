"""The rows of a claim in the coordinates of its frame, with a bound on their rounding errors."""

from robustlqs._util.arrays import EPSILON, Floats, Ints
from robustlqs._util.jit import lean_kernel, lean_subkernel
from robustlqs.solvers.exact.lqs.kernels.state import NOISE, RESIDUAL, SLACK, SLOPES, UNIT, WIDTH
from robustlqs.solvers.exact.simd import fused_multiply_add

_UNDERFLOW = 1e-290
_LARGEST = 1e300
_LIMIT_PARTS = 32.0


@lean_subkernel
def _accurate_dot(row: Floats, column: Floats, weight: float, centre: float) -> tuple[float, float]:
    """Return ``row @ column - weight * centre`` and the sum of its terms' sizes.

    This is Dot2 of Ogita, Rump and Oishi (2005). For k terms it errs by at most EPSILON times the
    result, plus (k EPSILON)^2 times that sum.
    """
    total = -weight * centre
    errors, size = fused_multiply_add(-weight, centre, -total), abs(total)
    for k in range(len(row)):
        product = row[k] * column[k]
        updated = total + product
        arrived = updated - total
        errors += (total - (updated - arrived)) + (product - arrived)
        errors += fused_multiply_add(row[k], column[k], -product)
        total, size = updated, size + abs(product)
    return total + errors, size


@lean_kernel
def fill_table(
    values: Floats,
    weights: Floats,
    cells: Ints,
    frame: Floats,
    centres: Floats,
    scale: float,
    table: Floats,
) -> bool:
    """Fill the table, and tell whether its entries are safely within the range of floats.

    Row i has the values ``(frame @ values[i]) / weights[i] - centres[cells[i]]``: its slopes,
    then its residual. The last cell holds the constraints.
    """
    d = len(frame) - 1
    second_order = 8 * ((values.shape[1] + 2) * EPSILON) ** 2
    in_range = True
    for i in range(len(values)):
        row, cell, weight = table[i], cells[i], weights[i]
        noise, length = _UNDERFLOW, 0.0
        for j in range(d + 1):
            value, size = _accurate_dot(values[i], frame[j], weight, centres[cell, j])
            row[SLOPES + j if j < d else RESIDUAL] = value / weight
            noise += second_order * size
            length += abs(value / weight) if j < d else 0.0
        width = (1 + 16 * EPSILON) / abs(weight)
        row[WIDTH] = width if cell < len(centres) - 1 else 0.0
        row[SLACK] = 16 * EPSILON * abs(row[RESIDUAL])
        row[NOISE] = noise * width + _UNDERFLOW
        row[UNIT] = scale * row[WIDTH] if cell < len(centres) - 1 else length / _LIMIT_PARTS
        in_range &= length + abs(row[RESIDUAL]) + row[NOISE] + scale * width < _LARGEST
    return in_range
