"""The mixed-integer method on SCIP and Gurobi. Licence failures are mocked."""

import signal
import sys
import threading
from fractions import Fraction
from itertools import combinations, product

import gurobipy
import numpy as np
import pytest

from robustlqs import LQS, methods
from robustlqs.errors import ExactFitWarning, MissingExtraError, NotProvedWarning, SolverError
from robustlqs.problem import Problem
from robustlqs.solvers.exact.lqs import engine
from robustlqs.solvers.interface import Solution
from robustlqs.solvers.paper.mio.audit import is_well_conditioned
from robustlqs.solvers.paper.mio.backend import Backend
from robustlqs.solvers.paper.mio.formulation import Formulation
from robustlqs.solvers.runtime.monitor import Monitor
from tests.support.cases import CASES
from tests.support.enumeration import subset_optimum

each_solver = pytest.mark.parametrize("solver", ["scip", "gurobi"])
unproved = pytest.mark.filterwarnings("ignore::robustlqs.errors.NotProvedWarning")


def fit(x, y, q, time_limit=None, start_params=None, **options):
    method = methods.MIO(**{"warm_start": False} | options)
    return LQS(y, x, q=q).fit(
        method=method, time_limit=time_limit, start_params=start_params, n_jobs=1
    )


def case(name):
    problem = CASES[name].problem
    return problem.x, problem.y, problem.q


def line(seed=0):
    rng = np.random.default_rng(seed)
    x = np.column_stack([np.ones(9), rng.normal(size=9)])
    return x, x.sum(axis=1) + rng.normal(size=9), 6


def rational_optimum(x, y, q):
    """Return the optimum of a two-coefficient problem in general position, without rounding."""
    rational = np.vectorize(Fraction, otypes=[object])
    x, y, values = rational(x), rational(y), []
    for (i, j, k), (s, t) in product(combinations(range(len(y)), 3), product((1, -1), repeat=2)):
        (a, b), (c, d) = x[j] - s * x[i], x[k] - t * x[i]
        if a * d != b * c:
            params = np.array([[d, -b], [-c, a]]) @ [y[j] - s * y[i], y[k] - t * y[i]]
            values.append(sorted(abs(y - x @ params / (a * d - b * c)))[q - 1])
    return min(values)


def test_the_start_satisfies_the_model():
    problem = CASES["stackloss"].problem
    model = Formulation.around(problem, np.array([-40, 0.7, 1.3, -0.1]))
    excess = model.matrix @ model.start - model.limits
    assert excess.max() < 1e-12
    assert excess[model.equal].min() > -1e-12
    assert not model.start[model.pairs].prod(axis=1).any()
    assert np.all((model.lower <= model.start) & (model.start <= model.upper))


@each_solver
@pytest.mark.parametrize("warm_start", [False, methods.Hybrid(runs=5)])
def test_stackloss_is_proved_in_silence(solver, warm_start, capfd):
    certificate = fit(*case("stackloss"), solver=solver, warm_start=warm_start).certificate
    assert (certificate.status, certificate.scope) == ("optimal", "global")
    assert certificate.engine == f"mio-{solver}"
    assert certificate.upper_bound == pytest.approx(59 / 84, rel=1e-12)
    assert 59 / 84 * (1 - 1e-6) <= certificate.lower_bound <= 59 / 84
    history = certificate.history
    assert history["time"].is_monotonic_increasing
    assert history["lower_bound"].is_monotonic_increasing
    assert history["upper_bound"].is_monotonic_decreasing
    assert history["lower_bound"].iloc[0] == 0
    out, err = capfd.readouterr()
    assert not out
    assert all(text.startswith("robustlqs: compiling") for text in err.splitlines())


@each_solver
def test_a_cold_start_is_least_squares(solver):
    x, y, q = line()
    first = fit(x, y, q, solver=solver).certificate.history["upper_bound"].iloc[0]
    assert first == pytest.approx(np.sort(np.abs(y - x @ np.linalg.lstsq(x, y)[0]))[q - 1])


@each_solver
def test_a_box_limits_the_search_and_the_scope(solver):
    x, y, q = line()
    start = np.array([4.0, -2.0])
    result = fit(x, y, q, start_params=start, solver=solver, box=0.25)
    inside = subset_optimum(x, y, q, np.vstack([np.eye(2), -np.eye(2)]), np.r_[start, -start] + 1)
    assert (result.certificate.status, result.certificate.scope) == ("optimal", "box")
    assert result.objective == pytest.approx(inside)
    assert result.certificate.lower_bound > subset_optimum(x, y, q)


def distort(kind, size, x, y, q):
    close = x[:q, 1] + 0.01 * y[:q]
    if kind == "units":
        x[:, 1], y[:] = x[:, 1] / size, y * size**2
    elif kind == "offset":
        y += size
    elif kind == "outliers":
        y[:2] += size**2
    elif kind == "leverage":
        x[:2, 1] *= size
    elif kind == "small noise":
        y[:q] = x[:q].sum(axis=1) + y[:q] / size
    elif kind == "tight cluster":
        x[:q, 1], y[:q] = x[:q, 1] / size, close
    elif kind == "nearly collinear":
        x[:q, 1], y[:q] = 1 + x[:q, 1] / size, close
    return x, y, q


@unproved
@each_solver
@pytest.mark.parametrize("size", [1e4, 1e11])
@pytest.mark.parametrize(
    "kind",
    ["units", "offset", "outliers", "leverage", "small noise", "tight cluster", "nearly collinear"],
)
def test_the_bound_holds_on_badly_scaled_data(kind, size, solver):
    x, y, q = distort(kind, size, *line())
    best = rational_optimum(x, y, q)
    certificate = fit(x, y, q, solver=solver).certificate
    assert certificate.lower_bound <= best
    assert certificate.status in ("optimal", "unresolved")
    if size == 1e4 or kind == "units":
        assert certificate.status == "optimal"
    if certificate.status == "optimal":
        assert certificate.upper_bound <= float(best) * (1 + 2e-6)


@unproved
@each_solver
@pytest.mark.parametrize("kind", ["plain", "outliers", "tight cluster", "nearly collinear"])
def test_an_unconfirmed_bound_stands_only_if_well_conditioned(kind, solver, monkeypatch):
    def out_of_time(problem, settings, monitor):
        return Solution(settings.start, "exact", "time_limit")

    monkeypatch.setattr(engine, "solve_exact", out_of_time)
    certificate = fit(*distort(kind, 1e11, *line()), solver=solver).certificate
    assert certificate.status == ("optimal" if kind == "plain" else "unresolved")
    assert (certificate.lower_bound > 0) == (kind == "plain")


@pytest.mark.parametrize("flat", range(5, 11))
def test_data_are_well_conditioned_unless_q_rows_are_nearly_collinear(flat):
    rng = np.random.default_rng(flat)
    x, y = rng.normal(size=(12, 3)), rng.normal(size=12)
    rows = rng.permutation(12)[:flat]
    x[rows, 2] = x[rows, 0] - x[rows, 1] + 1e-9 * x[rows, 2]
    model = Formulation.around(Problem(x, y, 8), np.zeros(3))
    assert is_well_conditioned(model, Monitor()) == (flat < 8)


@each_solver
def test_a_bound_above_a_known_fit_is_refused(solver, monkeypatch):
    monkeypatch.setattr(
        Backend, "note_bound", lambda run, _: setattr(run, "bound", run.values[0] + 1)
    )
    with pytest.warns(NotProvedWarning):
        certificate = fit(*line(), solver=solver).certificate
    assert (certificate.status, certificate.lower_bound) == ("unresolved", 0)
    assert not certificate.history["lower_bound"].any()


@each_solver
def test_an_exact_fit_is_optimal(solver):
    x, y, q = line()
    y[:q] = x[:q] @ [0.1, 0.7]
    with pytest.warns(ExactFitWarning):
        result = fit(x, y, q, solver=solver)
    assert (result.certificate.status, result.certificate.gap) == ("optimal", 0)
    np.testing.assert_allclose(result.params, [0.1, 0.7])


@each_solver
@pytest.mark.parametrize("seconds", [0, 0.3])
def test_time_limit(solver, seconds):
    with pytest.warns(NotProvedWarning):
        certificate = fit(*case("ex1"), time_limit=seconds, solver=solver).certificate
    assert certificate.status == "time_limit"
    assert certificate.lower_bound < CASES["ex1"].objective <= certificate.upper_bound


@each_solver
def test_ctrl_c_stops_the_solver(solver, monkeypatch):
    note_bound, runs = Backend.note_bound, []

    def press_once(run, bound):
        if not runs:
            runs.append(run)
            signal.raise_signal(signal.SIGINT)
        note_bound(run, bound)

    monkeypatch.setattr(Backend, "note_bound", press_once)
    with pytest.warns(NotProvedWarning):
        assert fit(*case("ex1"), solver=solver).certificate.status == "interrupted"
    assert runs[0].stopping


def test_ctrl_c_while_scip_cannot_be_interrupted_keeps_the_fit(monkeypatch):
    import pyscipopt

    refused = threading.Event()

    class SettingUp(pyscipopt.Model):
        def optimizeNogil(self):
            signal.raise_signal(signal.SIGINT)
            refused.wait(60)
            super().optimizeNogil()

        def interruptSolve(self):
            if not refused.is_set():
                refused.set()
                raise Exception("SCIP: method cannot be called at this time in solution process!")
            super().interruptSolve()

    monkeypatch.setattr(pyscipopt, "Model", SettingUp)
    with pytest.warns(NotProvedWarning):
        res = fit(*case("ex1"), solver="scip")
    assert refused.is_set()
    assert res.certificate.status == "interrupted"
    problem = CASES["ex1"].problem
    start = np.linalg.lstsq(problem.x, problem.y)[0]
    assert res.objective <= problem.objective(start) * (1 + 1e-9)


@unproved
def test_gurobi_is_preferred_while_its_licence_can_take_the_model():
    assert fit(*line()).certificate.engine == "mio-gurobi"
    assert fit(*case("ex3"), time_limit=0.1).certificate.engine == "mio-scip"
    with pytest.raises(SolverError, match=r'too small.*solver="scip"'):
        fit(*case("ex3"), solver="gurobi")


@pytest.mark.parametrize(
    ("owner", "step", "code", "message"),
    [
        ("Env", "start", 10009, "missing or has expired"),
        ("Env", "start", 10022, "its licence"),
        ("Model", "addSOS", 10010, "too small"),
    ],
)
def test_licence_failures_name_the_way_out_or_fall_back(owner, step, code, message, monkeypatch):
    def refuse(*_):
        raise gurobipy.GurobiError(code, "refused")

    monkeypatch.setattr(gurobipy, owner, type(owner, (getattr(gurobipy, owner),), {step: refuse}))
    with pytest.raises(SolverError, match=rf'refused.*{message}.*solver="scip".*method="exact"'):
        fit(*line(), solver="gurobi")
    certificate = fit(*line()).certificate
    assert (certificate.engine, certificate.status) == ("mio-scip", "optimal")
    monkeypatch.setitem(sys.modules, "pyscipopt", None)
    with pytest.raises(SolverError, match=r"robustlqs\[mio\]"):
        fit(*line())


def test_missing_solvers_name_their_extras(monkeypatch):
    monkeypatch.setitem(sys.modules, "gurobipy", None)
    with pytest.raises(MissingExtraError, match=r"robustlqs\[gurobi\]"):
        fit(*line(), solver="gurobi")
    assert fit(*line()).certificate.engine == "mio-scip"
    monkeypatch.setitem(sys.modules, "pyscipopt", None)
    for solver in ("scip", None):
        with pytest.raises(MissingExtraError, match=r"robustlqs\[mio\]"):
            fit(*line(), solver=solver)
