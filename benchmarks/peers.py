"""Running R's MASS::lqs on a problem, for benchmarks to compare against."""

import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from robustlqs.problem import Problem

_SCRIPT = Path(__file__).with_suffix(".R")


class PeerFit(NamedTuple):
    """The median objective, unsquared, and the mean seconds of repeated warm calls."""

    objective: float
    seconds: float


def rscript() -> str:
    """Return the command that runs an R script."""
    if (command := shutil.which("Rscript")) is None:
        raise SystemExit("This benchmark needs R and its packages: Rscript was not found.")
    return command


def mass_lqs(problem: Problem, seed: int = 0, least_seconds: float = 0.2) -> PeerFit:
    """Call ``MASS::lqs(x, y, method="lqs", quantile=q)`` until `least_seconds` have passed."""
    has_intercept = problem.intercept is not None
    x = problem.x if problem.intercept is None else np.delete(problem.x, problem.intercept, axis=1)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "problem.bin"
        np.vstack([problem.y, x.T]).tofile(file)
        arguments = [_SCRIPT, file, *x.shape, problem.q, int(has_intercept), seed, least_seconds]
        run = subprocess.run([rscript(), *map(str, arguments)], capture_output=True, text=True)
    if run.returncode:
        raise RuntimeError(f"MASS::lqs failed: {run.stderr.strip()}")
    return PeerFit(*map(float, run.stdout.split()))
