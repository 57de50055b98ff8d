"""Reading the arguments of MASS::lqs."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, Literal

import numpy as np

from robustlqs._util.caller import warn
from robustlqs._util.checks import check_choice, check_count, check_flag
from robustlqs._util.hints import show
from robustlqs.errors import InputError, RobustLQSWarning
from robustlqs.estimators import Criterion
from robustlqs.fitting.unknown_options import refuse_unknown
from robustlqs.solvers.interface import ElementalPlan

Method = Literal["lts", "lqs", "lms", "S"]

CRITERIA: dict[Method, Criterion] = {"lts": "lts", "lqs": "lqs", "lms": "lqs", "S": "S"}

_NA_ACTIONS = ("omit", "exclude", "fail")
_NA_SYNONYMS = {"drop": "omit", "raise": "fail"}
_OF_MAIN_FUNCTIONS = (
    *("constraints", "bounds", "l1_bound", "start_params", "gap", "executor", "proof"),
    *("weights", "sample_weight"),
)
# With nsamp="best", MASS tries every subset if there are fewer than this.
_ENUMERATED_BY_DEFAULT = 5000
# MASS counts its subsets in a 32-bit integer, so it can try no more than this.
_MOST_SUBSETS = 2**31 - 1


def check_options(options: Iterable[str], named: Iterable[str], method: Method) -> None:
    """Refuse the first keyword that `lqs` does not take, saying what may have been meant."""
    function = "robustlqs." + ("sreg" if method == "S" else method)
    has_quantile = method in ("lts", "lqs")
    coverage = "The count of covered rows is called quantile here."
    if not has_quantile:
        coverage = f"method={method!r} fixes the count of covered rows: leave it out."
    hints = dict.fromkeys(["q", "h", "alpha"], coverage) | {
        "missing": "It is called na_action here."
    }
    for name in _OF_MAIN_FUNCTIONS:
        option = "precision weights=" if name.endswith(("weight", "weights")) else "it"
        hints[name] = f"{function} takes {option}." + " Its q is this quantile." * has_quantile
    if method == "lts":
        hints["alpha"] = f"{function} takes ltsReg's alpha. {coverage}"
    refuse_unknown(options, [*named, "intercept"], hints)


def read_method(method: Any) -> Method:
    """Return the method that the name, or as in R a unique prefix of it, stands for."""
    matches = [name for name in CRITERIA if isinstance(method, str) and name.startswith(method)]
    if len(matches) != 1:
        check_choice("method", method, CRITERIA)
    return matches[0]


def read_na_action(na_action: Any, default: str) -> str:
    """Return "omit", "exclude" or "fail", which may be written with R's prefix."""
    if na_action is None:
        return default
    if isinstance(na_action, str):
        name = na_action.removeprefix("na.").removeprefix("na_")
        if (name := _NA_SYNONYMS.get(name, name)) in _NA_ACTIONS:
            return name
    raise InputError(
        f"na_action must be 'na.omit', 'na.exclude' or 'na.fail', not {show(na_action)}."
    )


def read_quantile(quantile: Any, method: Method, n: int, p: int) -> int:
    """Return the number of rows that the criterion covers."""
    usual = {"lts": n // 2 + (p + 1) // 2, "lms": (n + 1) // 2}.get(method, (n + p + 1) // 2)
    if isinstance(quantile, float | np.floating) and 0 < quantile <= 1:
        raise InputError(
            f"quantile is a count of rows, not the fraction {show(quantile)}. "
            f"That share of {n} rows is quantile={math.ceil(round(float(quantile) * n, 9))}."
        )
    count = usual if quantile is None else _read_count("quantile", quantile)
    if method == "S" and quantile is not None:
        raise InputError("method='S' has no quantile. Leave it out, or use 'lts' or 'lqs'.")
    if method == "lms" and count != usual:
        raise InputError(
            f"method='lms' fixes the quantile at {usual}. For quantile={count} use method='lqs'."
        )
    if method != "S" and not p < count < n:
        other = "method='lqs' and " if method == "lms" else ""
        cure = f"Choose {other}a quantile from {p + 1} to {n - 1}" if n > p + 1 else "Use more rows"
        raise InputError(
            f"The quantile h = {count} must satisfy p < h < n, with n = {n} rows and p = {p} "
            f"coefficients. {cure}."
        )
    return count


def read_search(control: Any, **loose: Any) -> dict[str, Any]:
    """Return the search options that were given, on their own or in `control`."""
    given = {name: value for name, value in loose.items() if value is not None}
    if control is None:
        return given
    if not isinstance(control, Mapping):
        raise InputError(f"control must be a dict of psamp, nsamp and adjust, not {show(control)}.")
    for name, value in control.items():
        check_choice("A key of control", name, loose)
        if name in given:
            raise InputError(f"{name} is given both on its own and in control. Remove one.")
        if value is not None:
            given[name] = value
    return given


def read_plan(
    search: dict[str, Any], method: Method, n: int, p: int, intercept: bool
) -> ElementalPlan:
    """Return the elemental search that `psamp`, `nsamp` and `adjust` describe."""
    size = _read_count("psamp", search.get("psamp", p))
    if size > n:
        raise InputError(f"psamp = {size} exceeds the {n} rows. Choose it from {p} to {n}.")
    if size < p:
        warn(f"psamp = {size} cannot determine {p} coefficients: using {p}.", RobustLQSWarning)
        size = p
    adjust = search.get("adjust", True)
    check_flag("adjust", adjust)
    draws = _read_draws(search.get("nsamp", "best"), n, size)
    if (draws or math.comb(n, size)) > _MOST_SUBSETS:
        raise InputError(
            f"nsamp asks for more than {_MOST_SUBSETS:,} subsets of {size} out of {n} rows. "
            "Give a smaller number, or leave out nsamp, psamp and adjust for a better search."
        )
    return ElementalPlan(size, draws, bool(adjust) and intercept and method != "S")


def _read_draws(nsamp: Any, n: int, size: int) -> int | None:
    """Return the number of random subsets, or None for every subset."""
    subsets = math.comb(n, size)
    if isinstance(nsamp, str):
        if nsamp not in ("best", "sample", "exact"):
            raise InputError(
                f"nsamp must be 'best', 'sample', 'exact' or a number, not {show(nsamp)}."
            )
        every = nsamp == "exact" or (nsamp == "best" and subsets < _ENUMERATED_BY_DEFAULT)
        return None if every else min(500 * size, 3000)
    draws = _read_count("nsamp", nsamp)
    if draws > subsets:
        warn(f"There are only {subsets} subsets, so each is tried once.", RobustLQSWarning)
    return draws if draws < subsets else None


def _read_count(name: str, value: Any) -> int:
    """Accept a whole float as well, since that is what R's numbers are."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        value = int(value)
    check_count(name, value)
    return int(value)
