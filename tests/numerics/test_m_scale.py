"""The compiled M-scale against the estimator's own objective."""

import numpy as np
import pytest

from robustlqs.estimators.s import K0, BiweightScale
from robustlqs.numerics.m_scale import rejection_point


@pytest.mark.parametrize("unit", [1e-200, 1.0, 1e200])
@pytest.mark.parametrize("inner_size", [1.0, 1e-9, 0.0])
@pytest.mark.parametrize(("n", "p"), [(3, 2), (4, 2), (20, 2), (21, 2), (5001, 10)])
def test_the_rejection_point_is_the_scale_times_its_constant(n, p, inner_size, unit):
    q = (n + p + 1) // 2
    distances = unit * np.abs(np.random.default_rng(n).standard_cauchy(n))
    distances[:q] *= inner_size
    scale = BiweightScale().objectives(distances[None], q, p)[0]
    assert rejection_point(distances, p) == pytest.approx(K0 * scale, rel=1e-11, abs=0)
    assert (scale == 0) == (inner_size == 0)
