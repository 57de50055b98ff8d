"""The rows of a claim in its own coordinates, with a bound on their rounding errors."""

from robustlqs._util.arrays import EPSILON, Floats, Ints
from robustlqs._util.compensated import fused_multiply_add
from robustlqs._util.jit import lean_kernel, lean_subkernel
from robustlqs.solvers.exact.lqs.kernels.state import NOISE, RESIDUAL, SLACK, SLOPES, UNIT, WIDTH

# A product that underflows errs by at most 5e-324, so this covers all the products in a row.
_UNDERFLOW = 1e-290
_SMALLEST_NORMAL = 2.0**-1022  # A smaller width would have lost digits.
_LARGEST = 1e300  # This is below the checker's limit, and sums of a few such numbers stay finite.
# A constraint's UNIT is its length divided by this. That only steers the choice of axes.
_LIMIT_PARTS = 32.0


@lean_subkernel
def _accurate_dot(
    row: Floats, column: Floats, divisor: float, centre: float
) -> tuple[float, float]:
    """Return ``row @ column - divisor * centre`` and the sum of its terms' sizes.

    This is Dot2 of Ogita, Rump and Oishi (2005). For k terms it errs by at most EPSILON times the
    result, plus (k EPSILON)^2 times that sum.
    """
    total = -divisor * centre
    errors, size = fused_multiply_add(-divisor, centre, -total), abs(total)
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
    divisors: Floats,
    root_weights: Floats,
    cells: Ints,
    matrix: Floats,
    centres: Floats,
    scale: float,
    table: Floats,
) -> bool:
    """Fill the table, and tell whether its entries are safely within the range of floats.

    Row i has the values ``(matrix @ values[i]) / divisors[i] - centres[cells[i]]``: its slopes,
    then its residual. A weight narrows its row. The last cell holds the constraints.
    """
    d = len(matrix) - 1
    # The compensated dot product (Dot2) and the division err by 2 EPSILON of a value, plus
    # `second_order` times its terms. The first of these errors is paid for in SLACK, WIDTH and
    # `centre_box`, with room for the checker's own rounding.
    second_order = 8 * ((values.shape[1] + 2) * EPSILON) ** 2
    in_range = True
    for i in range(len(values)):
        row, cell, divisor = table[i], cells[i], divisors[i]
        noise, length = _UNDERFLOW, 0.0
        for j in range(d + 1):
            value, size = _accurate_dot(values[i], matrix[j], divisor, centres[cell, j])
            row[SLOPES + j if j < d else RESIDUAL] = value / divisor
            noise += second_order * size
            length += abs(value / divisor) if j < d else 0.0
        width = (1 + 16 * EPSILON) / abs(divisor)
        row[WIDTH] = width / root_weights[i] if cell < len(centres) - 1 else 0.0
        row[SLACK] = 16 * EPSILON * abs(row[RESIDUAL])
        row[NOISE] = noise * width + _UNDERFLOW
        row[UNIT] = scale * row[WIDTH] if cell < len(centres) - 1 else length / _LIMIT_PARTS
        in_range &= length + abs(row[RESIDUAL]) + row[NOISE] + scale * row[WIDTH] < _LARGEST
        in_range &= width / root_weights[i] >= _SMALLEST_NORMAL
    return in_range
