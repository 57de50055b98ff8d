"""Citing a lemma or a conflict among the codes of a growing tree."""

import numpy as np

from robustlqs._util.arrays import Ints
from robustlqs.solvers.exact.lqs.kernels.state import CITATION, LEMMA, SPLIT

# A citation is the code LEMMA and then a number in base 127. Its digits are written as the codes
# from 128 to 254, which no split uses.
_ZERO_DIGIT, _BASE, _DIGITS = 128, 127, CITATION - 1
MOST_AXES = _ZERO_DIGIT - SPLIT - 1


def cite(number: int) -> bytes:
    """Return the codes of a node that cites this number."""
    return bytes([LEMMA, *(_ZERO_DIGIT + number // _BASE**k % _BASE for k in range(_DIGITS))])


def split_citations(tree: bytes) -> tuple[bytes, Ints]:
    """Return a tree with one byte for each node, and the numbers that it cites."""
    if LEMMA not in tree:
        return tree, np.zeros(0, np.int64)
    codes = np.frombuffer(tree, np.uint8)
    digits = codes[codes >= _ZERO_DIGIT].reshape(-1, _DIGITS) - _ZERO_DIGIT
    return codes[codes < _ZERO_DIGIT].tobytes(), digits @ _BASE ** np.arange(_DIGITS)
