"""The link between a fit, the engine that can prove it and the checker."""

import io
import math
import os
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from robustlqs._compat.pickling import portable
from robustlqs._util.arrays import Floats
from robustlqs._util.cores import usable_cores
from robustlqs._util.files import write_atomically
from robustlqs.certificate import Certificate, Verification, relative_gap, spell_out
from robustlqs.errors import InputError
from robustlqs.problem import Problem
from robustlqs.solvers.interface import Settings
from robustlqs.solvers.runtime.monitor import Monitor

# A summary verifies a loaded fit that took this many seconds, and gives up after so many more.
_QUICK_FIT, _PATIENCE = 2.0, 10.0
_FORMAT_1 = b"robustlqs proof 1\n"


def is_same(stated: float, computed: float) -> bool:
    """Tell whether two objectives, or two gaps, agree far beyond the digits that are printed."""
    return math.isclose(stated, computed, rel_tol=1e-9, abs_tol=1e-310)  # Squares can underflow.


def objective_range(problem: Problem, params: Floats) -> tuple[float, float]:
    """Return the least and the greatest objective that plain float64 arithmetic could give."""
    distances = np.abs(problem.residuals(params))
    # A residual errs by (p + 1) EPSILON / 2 of its terms' sizes, and p is at most 2,000.
    noise = 1e-12 * problem.root_weights * (np.abs(problem.y) + np.abs(problem.x) @ np.abs(params))
    least, most = (
        problem.estimator.objective(ends, problem.q, problem.p)
        for ends in (np.maximum(distances - noise, 0), distances + noise)
    )
    return min(least, problem.objective(params)), most  # That of an exact fit may jump to zero.


@portable
@dataclass(eq=False)
class FitEvidence:
    """A fit, the lower bound that it claims, and its proof once there is one.

    It is `unverified` from being read out of an archive until its proof has been checked.
    """

    problem: Problem
    params: Floats
    lower_bound: float
    engine: str
    proof: bytes | None
    unverified: bool = False
    bounded: bool = False

    def verify(self, certificate: Certificate, time_limit: float | None = None) -> Verification:
        """Check the proof, and that all that the certificate says follows from it."""
        if self.engine != "exact":
            return Verification(False, self._no_proof())
        fault = next(self._contradictions(certificate), None)
        if fault is None:
            from robustlqs.proof.checker import check

            stream, problem = io.BytesIO(self._content(time_limit)), self.problem
            if not (report := check(stream, problem.y, problem.x, problem.weights)):
                if problem.constraints is None or not stream.getvalue().startswith(_FORMAT_1):
                    return report
                # Its search eased no limit, and rounding may have left it nothing to rule out.
                self.proof = None
                return self.verify(certificate, time_limit)
            fault = next(self._shortfalls(certificate, report), None)
        if fault is not None:
            return Verification(False, f"The proof does not support this certificate: {fault}.")
        self.unverified = False
        if self.problem.estimator.jumps_at_exact_fit(problem.n, problem.p) and not certificate.gap:
            note = " q rows lie on the fit up to rounding, where the scale jumps to zero."
            return replace(report, message=report.message + note * (report.lower_bound == 0))
        return report

    def verify_if_quick(self, certificate: Certificate) -> None:
        """Verify a loaded certificate, unless that would keep the caller waiting."""
        if self.unverified and certificate.elapsed <= _QUICK_FIT:
            self.verify(certificate, _PATIENCE)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the proof to a file."""
        if self.engine != "exact":
            raise InputError(self._no_proof())
        write_atomically(path, self._content())

    def _contradictions(self, certificate: Certificate) -> Iterator[str]:
        """Yield what the certificate gets wrong even if its bounds are true."""
        lower, upper, gap = certificate.lower_bound, certificate.upper_bound, certificate.gap
        is_optimal, requested = certificate.status == "optimal", certificate._requested_gap
        if certificate.engine != self.engine:
            yield "it names another method"
        if not (self.problem.constraints is None or self.problem.constraints.admit(self.params)):
            yield "the fit breaks its constraints"
        if is_optimal and lower == 0:
            if not self.problem.is_exact_fit(self.params):
                yield "it calls the fit optimal, with a lower bound of 0 and no exact fit"
        elif not is_same(gap, relative_gap(lower, upper)):
            yield f"its bounds leave a gap of {relative_gap(lower, upper):.6g}, not {gap:.6g}"
        elif is_optimal and requested is not None and gap > requested:
            yield f"it calls the fit optimal with a gap of {gap:.6g}, beyond {requested:.6g}"

    def _shortfalls(self, certificate: Certificate, report: Verification) -> Iterator[str]:
        """Yield what the certificate says and the proof does not."""
        problem, upper = self.problem, certificate.upper_bound
        if (report.criterion, report.q) != (problem.criterion, problem.q):
            yield f"it is about {report.criterion} with q = {report.q}"
        if report.constraints != self._constraints():
            yield "it is about other constraints"
        # Any proof under the same constraints holds among the bounded coefficients too.
        if certificate.scope not in (report.scope, "bounded"):
            yield f"its scope is {report.scope!r}, not {certificate.scope!r}"
        if report.params != tuple(self.params.tolist()):
            yield "it is about other coefficients"
        if not report.lower_bound >= certificate.lower_bound:
            yield f"its lower bound is {report.lower_bound!r}, not {certificate.lower_bound!r}"
        if not is_same(upper, report.upper_bound):
            # Release 0.1.0 rounded the objective, which for an exact fit is nothing but rounding.
            least, most = objective_range(problem, self.params)
            if not (problem.is_exact_fit(self.params) and least <= upper <= most):
                yield f"the objective is {report.upper_bound!r}, not {upper!r}"

    def _constraints(self) -> tuple[str, ...]:
        if (limits := self.problem.constraints) is None:
            return ()
        linear, columns = np.column_stack(limits.inequalities()), np.flatnonzero(limits.l1_columns)
        return spell_out(linear.tolist(), columns.tolist(), limits.l1_bound)

    def _content(self, time_limit: float | None = None) -> bytes:
        """Return the proof. One that is derived in too little time has a smaller bound."""
        if self.proof is not None:
            return self.proof
        from robustlqs.fitting.dispatch import derive_proof

        settings = Settings(n_jobs=usable_cores(), proof=True, may_be_bounded=self.bounded)
        with Monitor(time_limit, progress=None) as monitor:
            proof = derive_proof(self.problem, self.params, self.lower_bound, settings, monitor)
        if monitor.interrupted:
            raise KeyboardInterrupt
        self.proof = None if monitor.stopped else proof
        return proof

    def _no_proof(self) -> str:
        return (
            f'The {self.engine} method has no proof to check. Fit with method="exact" to get one.'
        )
