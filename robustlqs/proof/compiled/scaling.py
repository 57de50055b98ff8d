"""The twin of `reference.rational.whole`, for arrays."""

import numpy as np

from robustlqs._util.arrays import Floats


def scaled(values: Floats) -> tuple[np.ndarray, int]:
    """Return integers and a power of two whose quotients are exactly these values."""
    mantissas, exponents = np.frexp(values)
    least = min(int(exponents.min(initial=0)), 0)
    whole = np.ldexp(mantissas, 53).astype(np.int64).astype(object)
    return whole << (exponents - least).astype(object), 2 ** (53 - least)
