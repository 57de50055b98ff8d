"""Validating q and the options of a fit."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from robustlqs._util.arrays import Floats
from robustlqs._util.checks import check_flag, is_integer, is_real
from robustlqs._util.cores import usable_cores
from robustlqs._util.hints import listing, show, suggestion
from robustlqs.design.spelling import as_spelt_in
from robustlqs.errors import InputError
from robustlqs.methods import MIO, Hybrid, SequentialLP, Subgradient
from robustlqs.solvers.interface import Settings

Coverage = int | float | Literal["median"] | None
Missing = Literal["drop", "raise"]
LQSMethod = (
    Literal["exact", "fast", "mio", "hybrid", "subgradient", "sequential_lp"]
    | MIO
    | Hybrid
    | Subgradient
    | SequentialLP
)
LTSMethod = Literal["exact", "fast"] | None
LinearConstraints = str | Collection[Any] | None
Bounds = Mapping[str, Collection[float | None]] | None
Seed = int | np.random.Generator

DEFAULT_TIME_LIMIT = 10.0
DEFAULT_GAP = Settings.gap


class UnknownOptionError(InputError, TypeError):
    """A keyword that the function does not take."""


def resolve_q(q: Coverage, n: int, p: int) -> int:
    """Return the number of rows to cover."""
    if q is None:
        count = (n + p + 1) // 2
    elif isinstance(q, str) and q == "median":
        count = (n + 1) // 2
    elif is_integer(q):
        count = int(q)
    elif is_real(q) and 0 < float(q) <= 1:
        # A NumPy float is read through its decimal digits, and the product is shrunk a little, so
        # that 0.07 of 100 rows is 7 and is not rounded up from 7.000000000000001.
        count = math.ceil(float(str(q) if isinstance(q, np.floating) else q) * n * (1 - 1e-14))
    else:
        raise InputError(
            f"q must be an integer count of rows, a fraction in (0, 1] or 'median', not {show(q)}."
        )
    if not p < count <= n:
        origin = "" if is_integer(q) else f" (from {show(q)})"
        reason = "Any p rows can be fitted exactly. " if count <= p else ""
        raise InputError(
            f"q = {count}{origin} must satisfy p < q <= n, with n = {n} rows and p = {p} "
            f"coefficients. {reason}Choose q from {p + 1} to {n}."
        )
    return count


def q_from_alpha(alpha: Any, n: int, p: int) -> int:
    """Return q as robustbase's ltsReg derives it, from the usual q at 0.5 up to n at 1."""
    if not (is_real(alpha) and 0.5 <= alpha <= 1):
        raise InputError(
            f"alpha must lie between 0.5 and 1, as in ltsReg, not {show(alpha)}. For a count of "
            "rows, or a smaller share of them, give q."
        )
    usual = (n + p + 1) // 2
    return math.floor(2 * usual - n + 2 * (n - usual) * float(alpha))


def check_time_limit(time_limit: Any) -> float | None:
    """Return the limit in seconds, or None for no limit."""
    if time_limit is None:
        return None
    if not (is_real(time_limit) and time_limit >= 0):
        raise InputError(
            "time_limit must be a non-negative number of seconds, or None for no limit, "
            f"not {show(time_limit)}."
        )
    return float(time_limit)


def check_progress(progress: Any) -> bool | None:
    """Return whether to show progress, or None to decide by where the output goes."""
    if progress is None:
        return None
    check_flag("progress", progress)
    return bool(progress)


def make_settings(
    names: Sequence[str],
    *,
    gap: Any = Settings.gap,
    start_params: Any = None,
    seed: Any = Settings.seed,
    n_jobs: Any = None,
    executor: Any = None,
    proof: Any = False,
) -> Settings:
    """Validate the options that every method shares."""
    if not (is_real(gap) and 0 <= gap < 1):
        raise InputError(f"gap must be a relative gap from 0 to below 1, not {show(gap)}.")
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise InputError(
            "executor must be a running concurrent.futures executor or a Dask Client, "
            f"not {show(executor)}."
        )
    check_flag("proof", proof)
    return Settings(
        gap=float(gap),
        start=None if start_params is None else _start(start_params, names),
        n_jobs=_threads(n_jobs),
        executor=executor,
        proof=bool(proof),
        seed=resolve_seed(seed),
    )


def resolve_seed(seed: Any) -> int:
    """Return a seed below 2**63. A generator supplies one, which advances it by one draw."""
    if is_integer(seed) and 0 <= seed < 2**63:
        return int(seed)
    if isinstance(seed, np.random.Generator) or (is_integer(seed) and seed > 0):
        return int(np.random.default_rng(seed).integers(2**63))
    raise InputError(
        f"seed must be a non-negative integer or a numpy.random.Generator, not {show(seed)}."
    )


def _threads(n_jobs: Any) -> int:
    if n_jobs is None or (is_integer(n_jobs) and n_jobs == -1):
        return usable_cores()
    if not (is_integer(n_jobs) and n_jobs >= 1):
        raise InputError(
            f"n_jobs must be a positive integer, or None or -1 for all cores, not {show(n_jobs)}."
        )
    return int(n_jobs)


def _start(start: Any, names: Sequence[str]) -> Floats:
    if isinstance(start, pd.Series) and not pd.api.types.is_integer_dtype(start.index):
        start = start.to_dict()
    if isinstance(start, Mapping):
        start = {as_spelt_in(names, name): value for name, value in start.items()}
        for name in start:
            if name not in names:
                raise InputError(
                    f"start_params names {show(name)}, which is not a coefficient. "
                    + suggestion(str(name), names)
                )
        if absent := [name for name in names if name not in start]:
            raise InputError(f"start_params has no value for {listing(absent)}.")
        start = [start[name] for name in names]
    try:
        values = np.array(start, dtype=float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.shape != (len(names),) or not np.isfinite(values).all():
        raise InputError(
            f"start_params must be {len(names)} finite numbers, for {listing(names)}, "
            f"not {show(start)}."
        )
    return values
