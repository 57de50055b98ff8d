"""Reading ``cov_type`` and ``cov_kwds``, which are statsmodels' names, into a covariance."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Literal, cast, get_args

import numpy as np
import pandas as pd

from robustlqs._util.arrays import Floats, Ints
from robustlqs._util.caller import warn
from robustlqs._util.checks import check_choice, check_count, check_flag, check_number
from robustlqs._util.hints import show, suggestion
from robustlqs.design.alignment import aligned_codes
from robustlqs.design.design import Design
from robustlqs.errors import InputError, RobustLQSWarning
from robustlqs.inference import sandwich
from robustlqs.inference.clusters import count_clusters, lone_directions
from robustlqs.inference.estimate import Estimate
from robustlqs.inference.psi import PsiName
from robustlqs.inference.reweighting import Rule
from robustlqs.problem import Problem
from robustlqs.report.standard_errors import CLIPPED, Covariance, describe

CovType = Literal["nonrobust", "HC0", "HC1", "HC2", "HC3", "cluster", "HAC", "lmrob"]

_CORRECTIONS = ("use_correction", "df_correction")
_LAGS = ("maxlags", "kernel", "weights_func", *_CORRECTIONS)
_OPTIONS = {
    **dict.fromkeys(["nonrobust", "HC0", "HC1", "HC2", "HC3", "lmrob"], ()),
    "cluster": ("groups", *_CORRECTIONS),
    "HAC": _LAGS,
}
_OPTIONS_OF_LEAST_SQUARES = _OPTIONS | {
    "fixed scale": ("scale",),
    "cluster-jk": _OPTIONS["cluster"],
    "cluster-crv3": _OPTIONS["cluster"],
    "hac-panel": ("groups", "time", *_LAGS),
    "hac-groupsum": ("groups", "time", *_LAGS),
}
_SYNONYMS = {
    "calibrated": "nonrobust",
    "fixed_scale": "fixed scale",
    "nw-panel": "hac-panel",
    "nw-groupsum": "hac-groupsum",
}


def covariance_of(
    design: Design,
    problem: Problem,
    estimate: Estimate,
    stage: Rule | PsiName,
    cov_type: str | None,
    cov_kwds: Mapping[str, Any] | None,
) -> Covariance:
    """Return the estimate with the covariance that `cov_type` and `cov_kwds` ask for.

    `stage` says where the estimate comes from. It names a reweighting rule, or the psi function of
    an MM-estimate.
    """
    is_mm = stage in get_args(PsiName)
    known = _OPTIONS if is_mm else _OPTIONS_OF_LEAST_SQUARES
    kind = _kind(("HC3" if is_mm else "nonrobust") if cov_type is None else cov_type, known)
    if kind == "lmrob" and stage != "bisquare":
        raise InputError(
            "cov_type='lmrob' belongs to the standard MM-estimate. Use "
            "mm(psi='bisquare', cov_type='lmrob'), or cov_type='HC3' for this estimate."
        )
    options = _checked(cov_kwds, kind, known[kind])
    use_t = options.pop("use_t", True)
    for name in {"groups", "time"} & set(options):
        options[name] = _codes(design, estimate, options[name], f"cov_kwds[{name!r}]")
    clusters = count_clusters(options["groups"][estimate.rows]) if "cluster" in kind else 0
    if clusters == 1:
        raise InputError("cov_kwds['groups'] puts all the kept rows in one cluster.")
    if is_mm and not _is_corrected(options):
        raise InputError("mm() always makes its small-sample corrections: leave that option out.")
    estimate = _with_covariance(problem, sandwich.pooled(estimate), stage, kind, options)
    if clusters and estimate.scale and estimate.fit.basis.rank:
        lone = lone_directions(estimate.fit.basis, options["groups"][estimate.rows])
        estimate = replace(estimate, lone=lone)
    if estimate.is_clipped:
        warn(CLIPPED, RobustLQSWarning)
    description = describe(estimate, stage, kind, clusters, design.names) if estimate.scale else ""
    is_calibrated = kind == "nonrobust" and stage in ("calibrated", "rival")
    return Covariance(
        estimate, "calibrated" if is_calibrated else kind, description, use_t, options
    )


def _with_covariance(
    problem: Problem, estimate: Estimate, stage: str, kind: str, options: dict[str, Any]
) -> Estimate:
    if kind == "fixed scale":
        return replace(estimate, scale=float(options.get("scale", 1)) ** 0.5, inflation=1.0)
    if kind == "nonrobust" or not (estimate.scale and estimate.fit.basis.rank):
        return estimate
    if kind == "lmrob":
        return sandwich.with_lmrob_covariance(problem, estimate)
    # The classic rule must reproduce the numbers of statsmodels. Of this package's own sandwiches,
    # only the HC kinds do that.
    if kind in _OPTIONS and _is_corrected(options) and (stage != "classic" or kind[:2] == "HC"):
        parts = (options.get(name) for name in ("groups", "maxlags", "weights_func"))
        chosen = sandwich.Sandwich(cast(sandwich.Kind, kind), *parts)
        return sandwich.with_sandwich(problem, estimate, chosen)
    return sandwich.with_statsmodels_meat(problem, estimate, kind, options)


def _is_corrected(options: Mapping[str, Any]) -> bool:
    """Tell whether the caller leaves the corrections for small samples switched on."""
    return all(options.get(name, True) for name in _CORRECTIONS)


def _kind(cov_type: str, known: Mapping[str, Any]) -> str:
    names = {name.lower(): name for name in known} | _SYNONYMS
    kind = names.get(cov_type.lower()) if isinstance(cov_type, str) else None
    if kind is None or kind not in known:
        raise InputError(f"Unknown cov_type {show(cov_type)}. {suggestion(str(cov_type), known)}")
    return kind


def _checked(cov_kwds: Any, kind: str, allowed: tuple[str, ...]) -> dict[str, Any]:
    """Return a copy of the options, without those that are None, and with a callable kernel."""
    if not isinstance(cov_kwds, Mapping | None):
        raise InputError("cov_kwds must be a dict, such as {'groups': data['g']}.")
    options = {name: value for name, value in (cov_kwds or {}).items() if value is not None}
    for name in options:
        if name not in (*allowed, "use_t"):
            owners = [other for other, names in _OPTIONS.items() if name in names]
            cure = (
                f"It goes with cov_type={owners[0]!r}."
                if owners
                else suggestion(str(name), allowed)
            )
            raise InputError(
                f"The covariance {kind!r} takes no option {show(name)}. {cure}".strip()
            )
    if "groups" in allowed:
        needs = {"hac-panel": ["groups", "time"], "hac-groupsum": ["time"]}.get(kind, ["groups"])
        if not set(needs) & set(options):
            raise InputError(f"cov_type={kind!r} needs cov_kwds={{{needs[0]!r}: a column}}.")
    if "maxlags" in options or kind == "hac-panel":
        check_count("maxlags", options.get("maxlags"), at_least=0)
    check_flag("use_t", options.get("use_t", True))
    check_number("scale", options.get("scale", 1), positive=True)
    if (kernel := options.pop("kernel", options.get("weights_func"))) is not None:
        options["weights_func"] = _kernel(kernel)
    return options


def _kernel(kernel: Any) -> Callable[[int], Floats]:
    from statsmodels.stats.sandwich_covariance import kernel_dict

    if not callable(kernel):
        check_choice("kernel", kernel, kernel_dict)
    return kernel if callable(kernel) else kernel_dict[kernel]


def _codes(design: Design, estimate: Estimate, given: Any, name: str) -> Ints:
    """Turn one or two columns of labels into integer codes, aligned with the fit's rows.

    A dropped row whose label is missing gets the code of the first kept row.
    """
    columns = [given]
    if isinstance(given, pd.DataFrame):
        columns = [column for _, column in given.items()]
    elif isinstance(given, list | tuple) and given and np.ndim(given[0]) == 1:
        columns = list(given)
    elif len(getattr(given, "shape", ())) == 2:
        columns = list((given if isinstance(given, np.ndarray) else np.asarray(given)).T)
    if len(columns) > 2:
        raise InputError(f"{name} must be one column or two, not {len(columns)}.")
    codes = [aligned_codes(design, estimate.rows, column, name) for column in columns]
    codes = [np.where(each < 0, each[estimate.rows][0], each) for each in codes]
    codes = [np.unique_inverse(each).inverse_indices for each in codes]
    return codes[0] if len(codes) == 1 else np.column_stack(codes)
