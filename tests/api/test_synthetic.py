"""The paper's designs A and B."""

import numpy as np
import pytest

from robustlqs.datasets import make_contaminated
from robustlqs.errors import InputError


@pytest.mark.parametrize(("design", "in_x", "in_y"), [("A", 80, 0), ("B", 40, 40)])
def test_designs_shift_the_right_rows_of_the_clean_data(design, in_x, in_y):
    data = make_contaminated(201, 5, 0.4, design, seed=3)
    shift = (data - make_contaminated(201, 5, 0.0, design, seed=3)).round(6)
    assert set(shift.to_numpy().ravel()) == {0, 1000}
    assert (shift != 0).sum().tolist() == [in_x, 0, 0, 0, 0, in_y]
    assert data.attrs["outliers"] == shift.index[shift.any(axis=1)].tolist()
    assert len(data.attrs["outliers"]) == 80


def test_clean_rows_have_the_papers_variances():
    data = make_contaminated(20_000, 3, 0.0)
    x = data.drop(columns="y")
    np.testing.assert_allclose(x.cov(), 100 * np.eye(3), atol=3)
    assert (data["y"] - x.sum(axis=1)).var() == pytest.approx(10, rel=0.03)


def test_the_count_is_rounded_down_without_floating_point_slips():
    assert len(make_contaminated(100, 2, 0.29).attrs["outliers"]) == 29
    assert len(make_contaminated(201, 2, 0.5).attrs["outliers"]) == 100


def test_seed_is_an_integer_or_a_generator():
    assert make_contaminated(seed=4).equals(make_contaminated(seed=np.random.default_rng(4)))
    assert not make_contaminated(seed=4).equals(make_contaminated(seed=5))


@pytest.mark.parametrize("option", [{"n": 0}, {"contamination": 40}, {"design": "C"}, {"seed": -1}])
def test_bad_options_are_named(option):
    with pytest.raises(InputError, match=next(iter(option))):
        make_contaminated(**option)
