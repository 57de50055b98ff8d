"""robustlqs.mass against the stored output of MASS::lqs."""

from contextlib import nullcontext

import numpy as np
import pytest

from robustlqs import LQS, mass
from robustlqs.mass import calls
from tests.support.mass_oracle import FOLDER, model, numbers, runs
from tests.support.monitors import Impatient

pytestmark = pytest.mark.filterwarnings("ignore::robustlqs.UndeterminedWarning")

# Two trials share the least crit here and differ in the second scale, so rounding picks one.
TIED = {("phones", "lqs")}


def exact_id(run):
    return f"{run.model}-{run.method}-{run.intercept}-{run.adjust}-{run.psamp}-{run.q}"


@pytest.mark.parametrize("run", runs("exact"), ids=exact_id)
def test_every_subset(run):
    formula, data = model(run.model)
    fit = mass.lqs(
        formula + ("" if run.intercept else " - 1"),
        data,
        method=run.method,
        nsamp="exact",
        adjust=run.adjust,
        psamp=run.psamp,
        quantile=None if run.default_q else run.q,
    )
    assert fit.sing == run.sing
    assert list(fit.coefficients.index) == run.names.split(";")
    if run.method == "S":
        # MASS stops refining after 30 steps, or at a relative change of 1e-5.
        assert 0.99 * float(run.scale) <= fit.crit <= min(float(run.scale), run.crit)
        assert list(fit.bestone) == list(numbers(run.bestone))
        return
    assert fit.results.q == run.q
    assert fit.crit == pytest.approx(run.crit, rel=1e-9, abs=0)
    assert fit.scale[0] == pytest.approx(numbers(run.scale)[0], rel=1e-9, abs=0)
    same_fit = np.allclose(fit.coefficients, numbers(run.coefficients), rtol=1e-7, atol=1e-10)
    if same_fit or (run.model, run.method) not in TIED:
        assert fit.scale[1] == pytest.approx(numbers(run.scale)[1], rel=1e-9, abs=0)


@pytest.mark.parametrize("run", runs("default"), ids=lambda run: f"{run.model}-{run.method}")
def test_defaults_are_no_worse_than_the_best_of_ten_seeds(run, monkeypatch):
    formula, data = model(run.model)
    is_quantile = run.method in ("lqs", "lms")
    is_small = LQS.from_formula(formula, data).exog.shape[1] <= 4
    is_provable = run.model != "boston" if is_quantile else is_small
    if not is_provable:
        monkeypatch.setattr(calls, "Monitor", lambda *_, **__: Impatient(120))
    warns = is_quantile and not is_provable
    with pytest.warns(UserWarning, match="not proved") if warns else nullcontext():
        fit = mass.lqs(formula, data, method=run.method, time_limit=1e6, n_jobs=1)
    assert fit.results.certificate.status == "optimal" or not is_provable
    assert fit.crit <= run.crit * (1 + 1e-9)
    assert fit.scale[0] <= run.scale * (1 + 1e-9)


PRINTED = [
    ("phones", "calls ~ year", "lms"),
    ("hills", "time ~ dist + climb", "lts"),
    ("coleman", "Y ~ .", "lqs"),
    ("pension", "Reserves ~ Income", "lts"),
    ("hills", "I(1e+06 * time) ~ I(1e+09 * dist) + climb", "lts"),
]


@pytest.mark.parametrize("index", range(len(PRINTED)))
def test_print_out(index):
    name, formula, method = PRINTED[index]
    theirs = (FOLDER / "out-printed.txt").read_text().split("Call:\n")[1 + index]
    ours = str(mass.lqs(formula, model(name)[1], method=method, nsamp="exact"))
    call, body = ours.split("\n\n", 1)
    assert call == f"Call:\nlqs({formula!r}, method={method!r}, nsamp='exact')"
    # The intercept of phones is -55.9475, which rounding may print either way.
    assert body.replace("-55.948", "-55.947") + "\n" == theirs.split("\n\n", 1)[1]
