"""Residuals to the last bit, however much their terms cancel.

This is the compensated inner product of Ogita, Rump and Oishi (2005), with one more level to
bound what it loses. Rounding away from zero makes any objective of them a true upper bound.
"""

import math
from typing import Any

import numpy as np
from numba.extending import intrinsic

from robustlqs._util.arrays import Floats
from robustlqs._util.jit import lean_kernel, lean_subkernel

# A product below 2**53 times the least normal float can have an error that underflows, by less
# than the least float.
_SMALL_PRODUCT, _LEAST_FLOAT = 2.0**-968, 5e-324
_NO_FACTORS = np.empty(0)


@intrinsic
def fused_multiply_add(_: Any, left: Any, right: Any, addend: Any) -> Any:
    """Return ``left * right + addend``, rounded once."""
    return left(left, right, addend), lambda _, builder, __, values: builder.fma(*values)


@lean_subkernel
def _two_sum(left: float, right: float) -> tuple[float, float]:
    """Return a sum and, exactly, its rounding error (Knuth)."""
    total = left + right
    arrived = total - left
    return total, (left - (total - arrived)) + (right - arrived)


@lean_kernel
def _outward_residuals(
    x: Floats, y: Floats, params: Floats, factors: Floats, result: Floats
) -> None:
    for i in range(len(y)):
        total, errors, lost = y[i], 0.0, 0.0
        for j in range(len(params)):
            product = -x[i, j] * params[j]
            total, of_sum = _two_sum(total, product)
            error, first = _two_sum(of_sum, fused_multiply_add(-x[i, j], params[j], -product))
            errors, second = _two_sum(errors, error)
            lost += abs(first) + abs(second)
            if abs(product) < _SMALL_PRODUCT and x[i, j] != 0 and params[j] != 0:
                lost += _LEAST_FLOAT
        # The residual is within `lost` of value + rest. Doubling pays for rounding `lost` itself.
        value, rest = _two_sum(total, errors)
        size = abs(value)
        if (rest if value > 0 else -rest) + 2 * lost > 0:
            size = np.nextafter(size + 2 * lost, np.inf)
        if len(factors):
            unscaled, size = size, size * factors[i]
            inexact = fused_multiply_add(unscaled, factors[i], -size) > 0
            if inexact or (size < _SMALL_PRODUCT and unscaled > 0):
                size = np.nextafter(size, np.inf)
        result[i] = math.copysign(size, value) if math.isfinite(value) else total


def residuals_of(x: Floats, y: Floats, params: Floats, factors: Floats | None = None) -> Floats:
    """Return ``factors * (y - x @ params)``, rounded away from zero. The factors are positive."""
    params = np.array(params, np.float64)  # A copy has the layout that the kernel is compiled for.
    if x.shape != (len(y), len(params)):
        raise ValueError(f"{len(params)} coefficients do not suit a design of shape {x.shape}.")
    result = np.empty(len(y))
    _outward_residuals(x, y, params, _NO_FACTORS if factors is None else factors, result)
    return result
