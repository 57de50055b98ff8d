"""A named tuple that kernels take by reference behaves as one that they take by value."""

import sys
from typing import NamedTuple

import numpy as np

from robustlqs._util.jit import kernel, subkernel
from robustlqs._util.kernel_records import by_reference


@by_reference
class Shared(NamedTuple):
    cube: np.ndarray
    flags: np.ndarray
    offset: int


@subkernel
def add_up(row, first):
    total = 0
    for value in row[first:]:
        total += value
    return total


def fill(shared: Shared):
    cube = shared.cube
    for i in range(len(cube)):
        plane = cube[i]
        for j in range(plane.shape[0]):
            cube[i, j, 0] = ADD_UP(plane[j], 1) + ADD_UP(cube[i, j], 2) + shared.offset
            shared.flags[j] = plane[j, np.uint32(3)] % 2 == 0
    return cube[1].size


ADD_UP = add_up


def test_a_kernel_reads_and_writes_as_python_does_and_keeps_no_reference(monkeypatch, tmp_path):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    found, expected = (
        Shared(np.arange(30, dtype=np.int16).reshape(2, 3, 5), np.zeros(3, bool), 7) for _ in "ab"
    )
    references = sys.getrefcount(found.cube)
    assert kernel(fill)(found) == 15
    after = sys.getrefcount(found.cube)
    assert after == references
    monkeypatch.setitem(globals(), "ADD_UP", add_up.py_func)
    fill(expected)
    np.testing.assert_array_equal(found.cube, expected.cube)
    np.testing.assert_array_equal(found.flags, expected.flags)
    assert len(add_up.signatures) == 1  # The two constants do not each cause a compilation.
