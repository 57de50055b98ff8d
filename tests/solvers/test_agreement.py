"""Every method against a brute force over q-subsets, with and without constraints."""

from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest

from robustlqs import lqs, methods
from robustlqs.errors import InfeasibleError, InputError
from robustlqs.solvers.paper.mio import engine as mio
from tests.support.enumeration import subset_optimum

PROVERS = {
    "exact": "exact",
    "scip": methods.MIO(solver="scip", warm_start=False),
    "gurobi": methods.MIO(solver="gurobi", warm_start=False),
    "warm": methods.MIO(warm_start=methods.Hybrid(runs=2)),
}
SEARCHES = {
    "fast": "fast",
    "hybrid": methods.Hybrid(runs=20),
    "large_scale": methods.Hybrid(runs=20, large_scale=True),
    "subgradient": methods.Subgradient(runs=20),
    "sequential_lp": methods.SequentialLP(runs=20, init="chebyshev", subsamples=3),
}
L1_FACES = [[0, *signs, 1.5] for signs in product((1, -1), repeat=2)]
# The options of a fit, and the same as lines [a, c] of a @ (Intercept, x1, x2) <= c.
RESTRICTIONS = {
    "none": ({}, []),
    "sum": ({"constraints": ["x1 + x2 <= -2"]}, [[0, 1, 1, -2]]),
    "matrix": ({"constraints": ([[1, 0, -1]], [1])}, [[1, 0, -1, 1]]),
    "bounds": (
        {"bounds": {"x1": (None, 1), "x2": (0, 0.5)}},
        [[0, 1, 0, 1], [0, 0, -1, 0], [0, 0, 1, 0.5]],
    ),
    "equality": ({"constraints": ["x1 == 2 * x2"]}, [[0, 1, -2, 0], [0, -1, 2, 0]]),
    "intercept": ({"constraints": ["Intercept >= 4"]}, [[-1, 0, 0, -4]]),
    "l1": ({"l1_bound": 1.5}, L1_FACES),
    "no slopes": ({"l1_bound": 0}, [[*face[:3], 0] for face in L1_FACES]),
    "together": (
        {"constraints": "Intercept + x1 == 1", "bounds": {"x2": (None, -1)}, "l1_bound": 1.5},
        [[1, 1, 0, 1], [-1, -1, 0, -1], [0, 0, 1, -1], *L1_FACES],
    ),
}
N, Q = 9, 7
pytestmark = pytest.mark.filterwarnings("ignore::robustlqs.errors.UndeterminedWarning")


@cache
def sample(tied):
    rng = np.random.default_rng(7)
    data = pd.DataFrame(2 * rng.normal(size=(N, 2)), columns=["x1", "x2"])
    data["y"] = 1 + 2 * data.x1 - 3 * data.x2 + rng.normal(size=N) + 20 * (data.index < 2)
    return data.round() if tied else data


@cache
def optimum(restriction, tied):
    data, lines = sample(tied), np.reshape(RESTRICTIONS[restriction][1], (-1, 4))
    x = np.column_stack([np.ones(N), data.x1, data.x2])
    return subset_optimum(x, data.y.to_numpy(), Q, lines[:, :3], lines[:, 3])


def admitted_fit(restriction, tied, method, **more):
    options, lines = RESTRICTIONS[restriction]
    result = lqs(
        "y ~ x1 + x2", sample(tied), q=Q, method=method, time_limit=None, **options, **more
    )
    assert np.all(np.reshape(lines, (-1, 4)) @ np.append(result.params, -1) <= 1e-8)
    for name, (low, high) in options.get("bounds", {}).items():
        assert result.params[name] <= high
        assert low is None or result.params[name] >= low
    assert result.certificate.scope == ("constrained" if lines else "global")
    return result


@pytest.mark.parametrize("restriction", list(RESTRICTIONS)[1:])
def test_each_restriction_binds(restriction):
    assert optimum(restriction, False) > 1.01 * optimum("none", False)


@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize("restriction", RESTRICTIONS)
@pytest.mark.parametrize("prover", PROVERS)
def test_provers_agree_with_brute_force(prover, restriction, tied, monkeypatch):
    if prover in ("scip", "gurobi"):
        # The solvers must get there with no help from the exact engine.
        monkeypatch.setattr(mio, "audit", lambda problem, claim, *_: claim)
    result = admitted_fit(restriction, tied, PROVERS[prover])
    best = optimum(restriction, tied)
    assert result.certificate.status == "optimal"
    assert result.objective == pytest.approx(best, rel=1e-6)
    assert best * (1 - 2e-6) <= result.certificate.lower_bound <= best


@pytest.mark.parametrize("restriction", RESTRICTIONS)
@pytest.mark.parametrize("search", SEARCHES)
def test_searches_keep_to_the_constraints_and_come_close(search, restriction):
    result = admitted_fit(restriction, False, SEARCHES[search])
    assert 1 - 1e-8 <= result.objective / optimum(restriction, False) < 1.02


@pytest.mark.parametrize("method", PROVERS | SEARCHES)
def test_a_start_outside_the_constraints_is_not_returned(method):
    result = admitted_fit("together", False, (PROVERS | SEARCHES)[method], start_params=[1, 2, -3])
    assert result.objective >= optimum("together", False) * (1 - 1e-8)


@pytest.mark.parametrize("method", PROVERS | SEARCHES)
def test_equalities_may_fix_every_coefficient(method):
    fixed = ["Intercept == 1", "x1 + x2 == 0.3", "x1 - x2 == 0.1", "2 * x1 == 0.4"]
    result = lqs("y ~ .", sample(False), method=(PROVERS | SEARCHES)[method], constraints=fixed)
    np.testing.assert_allclose(result.params, [1, 0.2, 0.1], rtol=1e-8)


@pytest.mark.parametrize(
    "options",
    [
        {"constraints": ["x1 >= 1", "x1 + x2 <= 0", "x2 >= 0"]},
        {"constraints": ["x1 >= 2e-12", "x1 <= 1e-12"]},
        {"constraints": ["x1 + x2 == 1", "x1 + x2 == 1.000001"]},
        {"bounds": {"x1": (1, None), "x2": (None, -1)}, "l1_bound": 1.9},
    ],
)
@pytest.mark.parametrize("method", ["exact", "fast", "mio", "hybrid"])
def test_an_infeasible_set_is_an_error(method, options):
    with pytest.raises(InfeasibleError, match="infeasible"):
        lqs("y ~ .", sample(False), method=method, **options)


def test_an_unknown_name_is_an_error():
    with pytest.raises(InputError, match="x3"):
        lqs("y ~ .", sample(False), method="mio", constraints=["x3 >= 0"])
