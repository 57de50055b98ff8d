"""Names for the array types that the package passes around, and aligned memory for them."""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Bytes = NDArray[np.uint8]

EPSILON = float(np.finfo(np.float64).eps)
_CACHE_LINE = 64  # In bytes. A vector that straddles two cache lines takes two loads.


def empty_aligned(shape: tuple[int, int], dtype: DTypeLike) -> NDArray[Any]:
    """Return an uninitialised matrix that begins at a cache line."""
    memory = np.empty(math.prod(shape) * np.dtype(dtype).itemsize + _CACHE_LINE, np.uint8)
    return np.ndarray(shape, dtype, memory, -memory.ctypes.data % _CACHE_LINE)
