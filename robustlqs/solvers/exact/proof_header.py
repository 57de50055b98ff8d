"""The beginning of every proof, in the format of docs/proofs.md."""

import json
from typing import Any

import numpy as np

from robustlqs._util.arrays import EPSILON, Floats
from robustlqs.errors import InputError
from robustlqs.problem import Problem


def write_header(problem: Problem, params: Floats, lower_bound: float, **body: Any) -> bytes:
    """Return the first line and the header, with the fields that describe the body."""
    statement = {
        "criterion": problem.criterion,
        "n": problem.n,
        "p": problem.p,
        "q": problem.q,
        "weighted": problem.weights is not None,
        "params": params.tolist(),
        "lower_bound": lower_bound,
        "upper_bound": _upper_bound(problem, params),
        "constraints": _constraints(problem),
    }
    # Only a proof that states its reach needs version 3. Any other is written as version 2, so that
    # a checker for that version can read it.
    version = 3 if "reach" in body else 2
    return b"robustlqs proof %d\n" % version + write_record(statement | body)


def scope_fields(params: Floats, low: Floats, high: Floats) -> dict[str, Any]:
    """Return the header's fields for a proof that holds for the coefficients from low to high."""
    # A difference errs by half its last place, so the next float down is not too large.
    reach = np.nextafter(np.minimum(params - low, high - params), 0.0)
    return {"bounded": True, "reach": reach.tolist()}


def write_record(record: dict[str, Any]) -> bytes:
    """Return a record as a line of JSON."""
    return json.dumps(record, separators=(",", ":"), allow_nan=False).encode() + b"\n"


def _constraints(problem: Problem) -> dict[str, Any]:
    limits = problem.constraints
    if limits is None:
        return {"linear": [], "l1_columns": [], "l1_bound": None}
    return {
        "linear": np.column_stack(limits.inequalities()).tolist(),
        "l1_columns": np.flatnonzero(limits.l1_columns).tolist(),
        "l1_bound": None if limits.l1_bound is None else float(limits.l1_bound),
    }


def _upper_bound(problem: Problem, params: Floats) -> float:
    """Return the objective, raised by as much as rounding can have lowered it."""
    # A residual sums p + 1 terms, so it errs by under (p + 1) EPSILON times their sizes.
    with np.errstate(over="ignore", invalid="ignore"):
        sizes = (np.abs(problem.y) + np.abs(problem.x) @ np.abs(params)) * problem.root_weights
        bounds = np.abs(problem.residuals(params)) + (problem.p + 4) * EPSILON * sizes
    objective = problem.estimator.objectives(bounds[None], problem.q, problem.p)[0]
    if not objective < 1e308:
        raise InputError("The objective is too large for a proof to state. Rescale the response.")
    return float(objective) * (1 + 1e-9) + 1e-320
