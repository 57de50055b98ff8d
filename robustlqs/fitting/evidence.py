"""The link between a fit, the engine that can prove it and the checker."""

import io
import os
from dataclasses import dataclass

import numpy as np

from robustlqs._compat.pickling import portable
from robustlqs._util.arrays import Floats
from robustlqs._util.cores import usable_cores
from robustlqs._util.files import write_atomically
from robustlqs.certificate import Verification, spell_out
from robustlqs.errors import InputError
from robustlqs.problem import Problem
from robustlqs.solvers.interface import Settings


@portable
@dataclass(eq=False)
class FitEvidence:
    """A fit's claim, and its proof once there is one."""

    problem: Problem
    params: Floats
    lower_bound: float
    engine: str
    proof: bytes | None

    def verify(self) -> Verification:
        """Check the proof, and that it is a proof of this fit's claim."""
        if self.engine != "exact":
            return Verification(False, self._no_proof())
        from robustlqs.proof.checker import check

        problem = self.problem
        report = check(io.BytesIO(self._content()), problem.y, problem.x, problem.weights)
        same_problem = (report.q, report.constraints) == (self.problem.q, self._constraints())
        if report and not (same_problem and report.lower_bound >= self.lower_bound):
            message = f"The proof does not support this fit's lower bound {self.lower_bound:.9g}."
            return Verification(False, message)
        return report

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the proof to a file."""
        if self.engine != "exact":
            raise InputError(self._no_proof())
        write_atomically(path, self._content())

    def _constraints(self) -> tuple[str, ...]:
        if (limits := self.problem.constraints) is None:
            return ()
        linear = np.column_stack(limits.inequalities())
        return spell_out(
            linear.tolist(), np.flatnonzero(limits.l1_columns).tolist(), limits.l1_bound
        )

    def _content(self) -> bytes:
        if self.proof is None:
            from robustlqs.solvers.exact.lqs.engine import derive_proof

            settings = Settings(n_jobs=usable_cores())
            self.proof = derive_proof(self.problem, self.params, self.lower_bound, settings)
        return self.proof

    def _no_proof(self) -> str:
        return (
            f"The {self.engine} method has no proof to check. "
            'Fit least quantile of squares with method="exact" to get one.'
        )
