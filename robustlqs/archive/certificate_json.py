"""A certificate as JSON. On loading it is the file's claim, and is held to the rest of the file."""

import math
from dataclasses import fields, replace
from typing import Any, get_args

from robustlqs._util.arrays import Floats
from robustlqs.certificate import Certificate, Scope, Status, relative_gap
from robustlqs.fitting.evidence import FitEvidence, is_same, objective_range
from robustlqs.problem import Problem
from robustlqs.solvers.interface import Settings


def certificate_to_json(certificate: Certificate) -> tuple[dict[str, Any], bytes | None]:
    """Return a certificate as JSON-ready data, and its proof if it has one."""
    record = {
        each.name: getattr(certificate, each.name) for each in fields(certificate) if each.repr
    }
    # JSON has no infinity, which is the upper bound until the first fit is found.
    record["history"] = [
        [value if math.isfinite(value) else str(value) for value in step]
        for step in certificate._progress
    ]
    record["requested_gap"] = certificate._requested_gap
    if (seconds := certificate._proof_seconds) is not None:
        record["proof_seconds"] = seconds if math.isfinite(seconds) else "inf"
    evidence = certificate._evidence
    return record, evidence.proof if isinstance(evidence, FitEvidence) else None


def certificate_from_json(
    record: dict[str, Any], proof: bytes | None, problem: Problem, params: Floats
) -> Certificate:
    """Undo `certificate_to_json`, or raise ValueError if the record contradicts itself."""
    lower, upper, gap, elapsed = (
        _number(record[name]) for name in ("lower_bound", "upper_bound", "gap", "elapsed")
    )
    status, scope, engine = record["status"], record["scope"], record["engine"]
    requested = record.get("requested_gap")  # Format version 1 has none.
    requested = None if requested is None else _number(requested)
    seconds = record.get("proof_seconds")
    seconds = None if seconds is None else math.inf if seconds == "inf" else _number(seconds)
    progress = tuple((_number(t), _number(low), float(high)) for t, low, high in record["history"])
    as_exact_fit = status == "optimal" and lower == gap == 0
    if not (
        status in get_args(Status)
        and scope in get_args(Scope)
        and scope != ("constrained" if problem.constraints is None else "global")
        and isinstance(engine, str)
        and lower <= upper
        and (as_exact_fit or is_same(gap, relative_gap(lower, upper)))
        and all(low <= lower and high >= upper for _, low, high in progress)
    ):
        raise ValueError("its certificate contradicts itself or its constraints")
    least, most = objective_range(problem, params)
    if not least <= upper <= most:
        raise ValueError("its coefficients do not give its objective")
    unverified = lower > 0 or (status == "optimal" and not problem.is_exact_fit(params))
    evidence = FitEvidence(problem, params, lower, engine, proof, unverified, scope == "bounded")
    certificate = Certificate(
        status, lower, upper, gap, scope, engine, elapsed, progress, evidence, requested, seconds
    )
    return _with_exact_objective(certificate, problem, params)


def _with_exact_objective(
    certificate: Certificate, problem: Problem, params: Floats
) -> Certificate:
    """Correct an objective that release 0.1.0 rounded badly, and what it concluded from that."""
    upper, status = problem.objective(params), certificate.status
    if is_same(upper, certificate.upper_bound) or problem.is_exact_fit(params):
        return certificate
    lower = min(certificate.lower_bound, upper)
    gap = relative_gap(lower, upper)
    # It aimed at the requested gap exactly, so some excess is no reason to doubt the fit.
    if status == "optimal" and (lower == 0 or gap > 2 * max(certificate.gap, Settings.gap)):
        status = "unresolved"
    steps = tuple((t, min(low, lower), max(high, upper)) for t, low, high in certificate._progress)
    return replace(
        certificate, status=status, lower_bound=lower, upper_bound=upper, gap=gap, _progress=steps
    )


def _number(value: Any) -> float:
    if type(value) not in (int, float) or not 0 <= value < math.inf:
        raise ValueError("its certificate lacks a number")
    return float(value)
