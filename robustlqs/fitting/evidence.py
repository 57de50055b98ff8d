"""The link between a fit, the engine that can prove it and the checker."""

import io
import math
import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import get_args

import numpy as np

from robustlqs._compat.pickling import portable
from robustlqs._util.arrays import Floats
from robustlqs._util.cores import usable_cores
from robustlqs._util.files import write_atomically
from robustlqs.certificate import Certificate, Status, Verification, relative_gap, spell_out
from robustlqs.errors import InputError
from robustlqs.problem import Problem
from robustlqs.solvers.exact.reach import least_reach
from robustlqs.solvers.interface import Settings
from robustlqs.solvers.runtime.monitor import Monitor

# A summary verifies a loaded certificate if its fit was this quick, and gives up after this long.
_QUICK_FIT_SECONDS, _MOST_SECONDS_FOR_A_SUMMARY = 2.0, 10.0
_FORMAT_1 = b"robustlqs proof 1\n"
# Version 1 of the formats does not record the requested gap. Its search aimed at the default gap
# exactly, and its objective was rounded, so twice that gap still counts as the default.
UNRECORDED_GAP = 2 * Settings.gap


def is_same(stated: float, computed: float) -> bool:
    """Tell whether two objectives, or two gaps, agree far beyond the digits that are printed."""
    return math.isclose(stated, computed, rel_tol=1e-9, abs_tol=1e-310)  # Squares can underflow.


@np.errstate(over="ignore", invalid="ignore")
def objective_range(problem: Problem, params: Floats) -> tuple[float, float]:
    """Return the least and the greatest objective that plain float64 arithmetic could give."""
    distances = np.abs(problem.residuals(params))
    # A residual errs by (p + 1) EPSILON / 2 of its terms' sizes, and p is at most a few thousand.
    noise = 1e-12 * problem.root_weights * (np.abs(problem.y) + np.abs(problem.x) @ np.abs(params))
    least, most = (
        problem.estimator.objective(ends, problem.q, problem.p)
        for ends in (np.maximum(distances - noise, 0), distances + noise)
    )
    # The S scale of an exact fit jumps to zero, which can be below that range.
    return min(least, problem.objective(params)), most


@portable
@dataclass(eq=False)
class FitEvidence:
    """A fit, the lower bound that it claims, and its proof once there is one.

    It is `unverified` from being read out of an archive until its proof has been checked. If its
    scope is `bounded`, it has a `reach`, unless it was saved in version 2 of the formats.
    """

    problem: Problem
    params: Floats
    lower_bound: float
    engine: str
    proof: bytes | None
    unverified: bool = False
    bounded: bool = False
    reach: Floats | None = None

    def claimed_reach(self) -> tuple[float, ...]:
        """Return how far from the fit each coefficient may lie, if the scope is bounded."""
        reach = least_reach(self.problem, self.params) if self.reach is None else self.reach
        return tuple(reach.tolist())

    def verify(self, certificate: Certificate, time_limit: float | None = None) -> Verification:
        """Check the proof, and that all that the certificate says follows from it."""
        if fault := next(self._contradictions(certificate), None):
            return _refusal(fault)
        try:
            report = self._check(time_limit)
        except InputError as error:
            return Verification(False, str(error))
        if not report:
            return report
        if fault := next(self._shortfalls(certificate, report), None):
            return _refusal(fault)
        self.unverified = False
        return replace(report, message=report.message + self._caveat(certificate, report))

    def verify_if_quick(self, certificate: Certificate) -> None:
        """Verify a loaded certificate, unless that would keep the caller waiting."""
        if self.unverified and certificate.elapsed <= _QUICK_FIT_SECONDS:
            self.verify(certificate, _MOST_SECONDS_FOR_A_SUMMARY)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the proof to a file."""
        write_atomically(path, self._content())

    def _check(self, time_limit: float | None) -> Verification:
        """Return the independent checker's report on the proof."""
        from robustlqs.proof.checker import check

        content, problem = self._content(time_limit), self.problem
        report = check(io.BytesIO(content), problem.y, problem.x, problem.weights)
        if not report and problem.constraints is not None and content.startswith(_FORMAT_1):
            # A version 1 proof under constraints can fail through rounding, so derive it again.
            self.proof = None
            return self._check(time_limit)
        return report

    def _contradictions(self, certificate: Certificate) -> Iterator[str]:
        """Yield what the certificate gets wrong even if its bounds are true."""
        lower, upper, gap = certificate.lower_bound, certificate.upper_bound, certificate.gap
        is_optimal, open_share = certificate.status == "optimal", relative_gap(lower, upper)
        if certificate.status not in get_args(Status):
            yield "its status is unknown"
        if certificate.engine != self.engine:
            yield "it names another method"
        if not (self.problem.constraints is None or self.problem.constraints.admit(self.params)):
            yield "the fit breaks its constraints"
        if not (is_same(gap, open_share) or (is_optimal and lower == gap == 0)):
            yield f"its bounds leave a gap of {open_share:.6g}, not {gap:.6g}"
        if is_optimal and lower != 0:
            requested = certificate._requested_gap
            if not max(gap, open_share) < 1:
                yield "it calls the fit optimal with a gap of 100%, which no call can ask for"
            if not (requested is None or gap <= requested):
                yield f"it calls the fit optimal with a gap of {gap:.6g}, beyond {requested:.6g}"
            if not (requested is None or requested < 1):
                yield f"it says that a gap of {requested:.6g} was asked for, which is not allowed"

    def _shortfalls(self, certificate: Certificate, report: Verification) -> Iterator[str]:
        """Yield a description of each claim in the certificate that the proof does not support."""
        problem, lower, upper = self.problem, certificate.lower_bound, certificate.upper_bound
        if (report.criterion, report.q) != (problem.criterion, problem.q):
            yield f"it is about {report.criterion} with q = {report.q}"
        if report.constraints != self._constraints():
            yield "it is about other constraints"
        # Any proof under the same constraints holds among the bounded coefficients too.
        if certificate.scope not in (report.scope, "bounded"):
            yield f"its scope is {report.scope!r}, not {certificate.scope!r}"
        if report.params != tuple(self.params.tolist()):
            yield "it is about other coefficients"
        if report.scope == "bounded" and not np.all(np.array(report.reach) >= certificate.reach):
            yield "its scope does not reach as far"
        if not report.lower_bound >= lower:
            yield f"its lower bound is {report.lower_bound!r}, not {lower!r}"
        if certificate.status == "optimal" and lower == 0 and not report.exact_fit:
            yield "it calls the fit optimal, with a lower bound of 0 and no exact fit"
        if not is_same(upper, report.upper_bound):
            # The objective of an exact fit is all rounding, so it depends on the arithmetic.
            least, most = objective_range(problem, self.params)
            if not (report.exact_fit and least <= upper <= most):
                yield f"the objective is {report.upper_bound!r}, not {upper!r}"
        if not all(low <= lower and high >= upper for _, low, high in certificate._progress):
            yield "its history has tighter bounds than its end"

    def _caveat(self, certificate: Certificate, report: Verification) -> str:
        """Return what a reader of the checker's message should also know of the certificate."""
        if report.exact_fit and certificate.upper_bound == 0 < report.upper_bound:
            return " The objective is given as zero, which it would be without that rounding."
        if certificate.status == "optimal" and certificate.gap > UNRECORDED_GAP:
            return ' The status "optimal" means no more than that gap.'
        return ""

    def _constraints(self) -> tuple[str, ...]:
        if (limits := self.problem.constraints) is None:
            return ()
        linear, columns = np.column_stack(limits.inequalities()), np.flatnonzero(limits.l1_columns)
        return spell_out(linear.tolist(), columns.tolist(), limits.l1_bound)

    def _content(self, time_limit: float | None = None) -> bytes:
        """Return the proof, or raise InputError if there can be none.

        A proof that is derived in too little time has a smaller bound, and is not kept.
        """
        if self.engine != "exact":
            # A fit that was saved in version 2 has the estimator's name for the fast method of LTS
            # and S.
            method = "fast" if self.engine in ("lts", "S") else self.engine
            raise InputError(
                f'The {method} method has no proof to check. Fit with method="exact" to get one.'
            )
        if self.proof is not None:
            return self.proof
        from robustlqs.fitting.dispatch import derive_proof

        settings = Settings(
            n_jobs=usable_cores(),
            proof=True,
            may_be_bounded=self.bounded,
            reach=np.array(self.claimed_reach()) if self.bounded else None,
        )
        with Monitor(time_limit, progress=None) as monitor:
            proof = derive_proof(self.problem, self.params, self.lower_bound, settings, monitor)
        if monitor.interrupted:
            raise KeyboardInterrupt
        self.proof = None if monitor.stopped else proof
        return proof


def _refusal(fault: str) -> Verification:
    return Verification(False, f"The proof does not support this certificate: {fault}.")
