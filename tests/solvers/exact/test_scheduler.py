"""Each rule by which the scheduler shares out work, on methods whose costs are known.

The clock counts a nanosecond for each operation, so a limit of 10 s is 1e10 operations.
"""

import math

import numpy as np
import pytest

from robustlqs.report.forecast import advice
from tests.support.counted import (
    TOY_PROBLEM,
    CountingMonitor,
    ToyEngine,
    ToyMethod,
    solve_counted,
)

FULL = 1.0  # The key of the full proof in `ToyMethod.spent`.


def steep(full, lowest=1e6):
    """Return costs that grow geometrically, from `lowest` at a cutoff of 0 to `full` at 1."""
    return lambda cutoff: lowest * (full / lowest) ** cutoff


def run(*methods, limit=10.0, fits=(0.0,), **options):
    monitor = CountingMonitor(limit)
    return solve_counted(ToyEngine(*methods, fits=fits), TOY_PROBLEM, monitor, **options), monitor


def test_a_short_proof_has_all_the_work():
    certificate, monitor = run(method := ToyMethod(steep(4e7)))
    assert certificate.status == "optimal"
    assert (list(method.spent), len(monitor.efforts)) == ([FULL], 1)


@pytest.mark.parametrize("cost", [8e9, 1e12])
def test_a_long_proof_loses_little_to_other_work(cost):
    certificate, monitor = run(ToyMethod(steep(cost)), limit=None)
    assert certificate.status == "optimal"
    assert monitor.elapsed < 1.2e-9 * cost


def test_a_proof_that_only_just_fits_is_not_given_up():
    assert run(ToyMethod(steep(8e9)))[0].status == "optimal"


def test_a_long_proof_gets_a_better_fit_from_a_longer_search():
    certificate, monitor = run(ToyMethod(steep(2e9)), fits=[0.03, 0.02, 0.0])
    assert (certificate.status, certificate.upper_bound) == ("optimal", 1.0)
    assert monitor.efforts[1:] == [1, 4]


@pytest.mark.parametrize(("cost", "bound"), [(2e10, 0.5), (1e14, 0.25)])
def test_a_proof_whose_end_keeps_receding_still_leaves_a_bound(cost, bound):
    certificate, _ = run(ToyMethod(steep(cost), errors=[0.0]))
    assert certificate.status == "time_limit"
    assert certificate.lower_bound >= bound
    assert "unknown" in advice(certificate)


def test_a_proof_out_of_reach_gives_way_to_the_highest_bound_in_reach():
    certificate, monitor = run(method := ToyMethod(steep(1e12)))
    assert certificate.status == "time_limit"
    assert method.spent[FULL] < 5e8
    assert 1e9 < method.cost(certificate.lower_bound) < 1e10
    assert monitor.elapsed < 10


@pytest.mark.parametrize(("errors", "status"), [((9, 9, 1), "optimal"), ((9,), "time_limit")])
def test_giving_up_takes_three_samples(errors, status):
    assert run(ToyMethod(steep(5e9), errors=errors))[0].status == status


def test_the_rate_of_the_first_steps_does_not_end_a_proof():
    """A cluster works faster as its rounds grow."""

    class Accelerating(CountingMonitor):
        def _clock(self):
            return 1e-5 * math.sqrt(self.operations) + 1e-3 * len(self.efforts)

    certificate = solve_counted(ToyEngine(ToyMethod(steep(3e10))), TOY_PROBLEM, Accelerating(10.0))
    assert certificate.status == "optimal"


def test_the_lowest_cutoff_is_proved_if_no_other_can_be():
    certificate, _ = run(ToyMethod(steep(1e30, lowest=1e9)))
    assert 0 < certificate.lower_bound < 0.05


def test_a_cutoff_that_was_too_risky_at_first_is_tried_again_once_there_is_a_bound():
    assert run(ToyMethod(steep(1e13, lowest=2e8)))[0].lower_bound > 0.25


def test_a_first_cutoff_that_proves_costlier_than_it_looked_leaves_time_for_a_lower():
    certificate, _ = run(ToyMethod(steep(1e11, lowest=5.5e9), errors=[0.25]))
    assert certificate.lower_bound > 0


@pytest.mark.parametrize("error", [1.0, 0.005])
def test_with_no_bound_in_reach_it_returns_once_the_fit_has_settled(error):
    method = ToyMethod(steep(1e20, lowest=1e12), errors=[error])
    certificate, monitor = run(method, fits=[0.5, 0.3, 0.0])
    assert (certificate.status, certificate.lower_bound) == ("time_limit", 0.0)
    assert certificate.upper_bound == 1.0
    assert monitor.operations < 1e9
    assert monitor.elapsed < 3
    assert "out of reach" in advice(certificate)


@pytest.mark.parametrize("limit", [10.0, 100.0])
def test_a_fit_that_keeps_improving_gets_a_share_of_the_limit(limit):
    _, monitor = run(ToyMethod(steep(1e30, lowest=1e13)), limit=limit, fits=0.9 ** np.arange(99))
    assert monitor.elapsed == pytest.approx(limit / 5, rel=0.01)
    assert max(monitor.efforts) <= 64


def test_a_method_that_cannot_begin_ends_the_fit_even_without_a_limit():
    certificate, monitor = run(ToyMethod(steep(1e9), head_start=math.inf), limit=None)
    assert certificate.status == "time_limit"
    assert monitor.elapsed < 30
    assert "out of reach" in advice(certificate)


def test_an_exact_fit_that_turns_up_after_giving_up_ends_the_search():
    problem = TOY_PROBLEM.with_response(np.zeros(3))
    engine = ToyEngine(ToyMethod(steep(1e30, lowest=1e12)), fits=[1.0, 1.0, 0.0])
    certificate = solve_counted(engine, problem, CountingMonitor(10.0))
    assert (certificate.status, certificate.upper_bound) == ("optimal", 0.0)


def test_an_optional_proof_is_given_up_at_once_for_the_fit_of_the_fast_search():
    certificate, monitor = run(method := ToyMethod(steep(1e12)), insists=False, fits=[0.01, 0.0])
    assert (certificate.status, certificate.upper_bound) == ("heuristic", 1.0)
    assert len(method.spent) <= 2
    assert monitor.elapsed < 0.6


def test_one_low_sample_in_three_does_not_prolong_an_optional_proof():
    certificate, monitor = run(ToyMethod(steep(5e10), errors=(1, 0.01, 1)), insists=False)
    assert certificate.status == "heuristic"
    assert monitor.elapsed < 0.6


@pytest.mark.parametrize("errors", [(1e6, *[0.5] * 9), (3, 3, 3, *[0.5] * 9)])
def test_a_few_high_samples_do_not_end_an_optional_proof(errors):
    assert run(ToyMethod(steep(5e9), errors=errors), insists=False)[0].status == "optimal"


def test_a_proof_that_rounding_stops_still_gets_the_fit_of_the_fast_search():
    certificate, _ = run(ToyMethod(steep(2e6), highest=0.0), fits=[0.5, 0.0])
    assert (certificate.status, certificate.upper_bound) == ("unresolved", 1.0)


@pytest.mark.parametrize("order", [1, -1])
def test_the_quicker_of_two_methods_gets_most_of_the_work(order):
    quick, slow = ToyMethod(steep(3e9)), ToyMethod(steep(9e9))
    assert run(*[quick, slow][::order])[0].status == "optimal"
    assert slow.spent[FULL] < quick.spent[FULL] / 4


def test_a_method_whose_samples_flatter_it_does_not_starve_the_other():
    honest, flattered = ToyMethod(steep(5e8)), ToyMethod(steep(1e12), errors=[0.0])
    assert run(honest, flattered)[0].status == "optimal"


def test_a_head_start_spares_a_short_proof_the_other_methods():
    late = ToyMethod(steep(1e7), head_start=5e7)
    assert run(ToyMethod(steep(4e7)), late)[0].status == "optimal"
    assert not late.spent


@pytest.mark.parametrize(("cost", "status"), [(1e9, "optimal"), (1e12, "unresolved")])
def test_a_method_takes_over_from_one_that_fails_unless_it_would_take_ages(cost, status):
    methods = ToyMethod(steep(2e6), highest=0.0), ToyMethod(steep(cost), head_start=cost / 8)
    assert run(*methods, limit=None)[0].status == status


def test_a_relaxation_serves_only_the_partial_proofs():
    relaxed = ToyMethod(steep(1e8), highest=0.3, is_relaxation=True)
    certificate, _ = run(ToyMethod(steep(1e30, lowest=1e12)), relaxed)
    assert 0.25 <= certificate.lower_bound <= 0.3
    assert FULL not in relaxed.spent


@pytest.mark.parametrize(
    ("cost", "is_needed", "scope"),
    [(3e8, False, "global"), (1e10, False, "bounded"), (3e8, True, "bounded")],
)
def test_a_bounded_proof_is_followed_by_a_limited_try_for_all_coefficients(cost, is_needed, scope):
    bounded = ToyMethod(steep(1e7), region="some", needs_bounded_scope=is_needed)
    certificate, _ = run(bounded, unbounded := ToyMethod(steep(cost)))
    assert (certificate.status, certificate.scope) == ("optimal", scope)
    assert unbounded.spent[FULL] < (2e7 if is_needed else 5e8)
