"""Counting intervals through masks of bits gives the plain counts, with any instructions."""

import numba
import numpy as np
import pytest

from robustlqs.solvers.exact import simd
from robustlqs.solvers.exact.lqs.kernels import bit_counts
from robustlqs.solvers.exact.lqs.kernels.bit_counts import (
    BLOCK,
    MASK_BINS,
    MOST_BLOCKS,
    TALLY_BYTES,
)


def count(first, beyond, counts):
    tally = simd.repeat(np.uint8(0), TALLY_BYTES)
    for i in range(0, len(first), BLOCK):
        masks = bit_counts.masks_between(simd.load(first, i, BLOCK), simd.load(beyond, i, BLOCK))
        tally += bit_counts.tally_bits(masks)
    simd.store(counts, 0, bit_counts.counts_of(tally))


@pytest.mark.parametrize("unused", ["none", "+avx512bw", "+gfni"])
def test_each_bin_counts_the_intervals_that_touch_it(unused, monkeypatch):
    transposed = bit_counts._transposed

    def without(builder, octets, features):
        return transposed(builder, octets, [each for each in features if each != unused])

    monkeypatch.setattr(bit_counts, "_transposed", without)
    compiled, rng, bins = numba.njit(count), np.random.default_rng(0), np.arange(MASK_BINS)
    rows = MOST_BLOCKS * BLOCK
    extremes = np.repeat([[-(2**15)], [2**15 - 1]], rows, axis=1)
    for ends in (*rng.integers(-4, 22, (20, 2, rows)), rng.integers(-300, 300, (2, 64)), extremes):
        first, beyond = ends.astype(np.int16)
        compiled(first, beyond, counts := np.empty(MASK_BINS, np.int32))
        expected = ((first[:, None] <= bins) & (bins < beyond[:, None])).sum(axis=0)
        np.testing.assert_array_equal(counts, expected)
