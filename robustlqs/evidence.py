"""The link between a fit, the engine that can prove it and the checker."""

import os
from dataclasses import dataclass

from robustlqs.arrays import Floats
from robustlqs.certificate import Verification
from robustlqs.errors import InputError
from robustlqs.problem import Problem


@dataclass(eq=False)
class FitEvidence:
    """A fit's claim, and its proof once there is one."""

    problem: Problem
    params: Floats
    lower_bound: float
    engine: str
    proof: bytes | None

    def verify(self) -> Verification:
        """Check the proof."""
        return Verification(False, f"The {self.engine} method has no proof.")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the proof to a file."""
        raise InputError(f"The {self.engine} method has no proof.")
