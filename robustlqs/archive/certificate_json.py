"""A certificate as JSON. On loading it is the file's claim, and is held to the rest of the file."""

import math
from dataclasses import fields, replace
from typing import Any, get_args

import numpy as np

from robustlqs._util.arrays import Floats
from robustlqs.certificate import Certificate, Scope, Status, relative_gap
from robustlqs.fitting.evidence import UNRECORDED_GAP, FitEvidence, is_same, objective_range
from robustlqs.problem import Problem

# In an archive of version 1 or 2, a fit that is marked exact misses its rows by less than this
# share of the largest terms.
_WIDEST_OLD_TOLERANCE = 1e-11


def certificate_to_json(certificate: Certificate) -> tuple[dict[str, Any], bytes | None]:
    """Return a certificate as JSON-ready data, and its proof if it has one."""
    record = {
        each.name: getattr(certificate, each.name) for each in fields(certificate) if each.repr
    }
    record["upper_bound"] = _to_json(certificate.upper_bound)
    record["history"] = [list(map(_to_json, step)) for step in certificate._progress]
    requested = certificate._requested_gap
    record["requested_gap"] = _presumed_gap(certificate.gap) if requested is None else requested
    if certificate._proof_seconds is not None:
        record["proof_seconds"] = _to_json(certificate._proof_seconds)
    if certificate.reach:
        record["reach"] = list(certificate.reach)
    evidence = certificate._evidence
    return record, evidence.proof if isinstance(evidence, FitEvidence) else None


def certificate_from_json(
    record: dict[str, Any], version: int, proof: bytes | None, problem: Problem, params: Floats
) -> Certificate:
    """Undo `certificate_to_json`, or raise ValueError if the record contradicts itself."""
    lower, gap, elapsed = (_number(record[name]) for name in ("lower_bound", "gap", "elapsed"))
    upper, seconds = _number_or_infinity(record["upper_bound"]), record.get("proof_seconds")
    status, scope, engine = record["status"], record["scope"], record["engine"]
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
    # An archive of version 2 gives the fast method the name of the estimator.
    if engine == problem.criterion != "lqs":
        engine = "fast"

    is_exact = problem.is_exact_fit(params)
    # Archives of versions 1 and 2 have a wider tolerance for exact fits than `is_exact_fit` has.
    was_exact = version < 3 and not is_exact and _is_within_old_tolerance(problem, params)
    least, most = objective_range(problem, params)
    if not (0 if was_exact else least) <= upper <= most:
        raise ValueError("its coefficients do not give its objective")

    unverified = lower > 0 or (status == "optimal" and not (is_exact or was_exact))
    reach = _reach(record.get("reach"), problem.p)
    certificate = Certificate(
        status,
        lower,
        upper,
        gap,
        scope,
        engine,
        elapsed,
        progress,
        FitEvidence(problem, params, lower, engine, proof, unverified, scope == "bounded", reach),
        _requested_gap(record, version, gap),
        None if seconds is None else _number_or_infinity(seconds),
    )
    objective = problem.objective(params)
    if is_exact or (is_same(objective, upper) and not (was_exact and lower == 0)):
        return certificate
    return _with_objective(certificate, objective)


def _with_objective(certificate: Certificate, upper: float) -> Certificate:
    """Put the exact objective in a saved certificate, and withdraw a status that it refutes."""
    lower, status = min(certificate.lower_bound, upper), certificate.status
    gap, requested = relative_gap(lower, upper), certificate._requested_gap
    if status == "optimal" and not (lower > 0 and gap <= (requested or 0.0)):
        status = "unresolved"
    steps = tuple((t, min(low, lower), max(high, upper)) for t, low, high in certificate._progress)
    return replace(
        certificate, status=status, lower_bound=lower, upper_bound=upper, gap=gap, _progress=steps
    )


def _is_within_old_tolerance(problem: Problem, params: Floats) -> bool:
    size = np.abs(problem.x).max(axis=0) @ np.abs(params) + np.abs(problem.y).max()
    close = np.abs(problem.y - problem.x @ params) <= _WIDEST_OLD_TOLERANCE * size
    return bool(np.count_nonzero(close) >= problem.q)


def _requested_gap(record: dict[str, Any], version: int, gap: float) -> float:
    """Return the gap that the status "optimal" refers to."""
    if version == 1:
        return _presumed_gap(gap)
    if (requested := record.get("requested_gap")) is None:  # A version 1 file that was saved again.
        return UNRECORDED_GAP
    if not _number(requested) < 1:
        raise ValueError("its certificate has a requested gap that no call can ask for")
    return float(requested)


def _presumed_gap(gap: float) -> float:
    """Return the requested gap of a version 1 certificate, which records only the gap reached."""
    return gap + UNRECORDED_GAP if gap + UNRECORDED_GAP < 1 else UNRECORDED_GAP


def _reach(values: Any, p: int) -> Floats | None:
    if values is None:
        return None
    if len(values) != p:
        raise ValueError("its scope does not have a reach for each coefficient")
    return np.array([_number(value) for value in values])


def _to_json(value: float) -> float | str:
    """Spell out infinity, which JSON lacks. It is the upper bound until the first fit is found."""
    return value if math.isfinite(value) else str(value)


def _number_or_infinity(value: Any) -> float:
    return math.inf if value in ("inf", math.inf) else _number(value)


def _number(value: Any) -> float:
    if type(value) not in (int, float) or not 0 <= value < math.inf:
        raise ValueError("its certificate lacks a number")
    return float(value)
