"""Reading ``cov_type`` and ``cov_kwds``, which are statsmodels' names, into a covariance."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Literal, cast

import numpy as np
import pandas as pd

from robustlqs._util.arrays import Floats, Ints
from robustlqs._util.checks import check_choice, check_count, check_flag, check_number
from robustlqs._util.hints import show, suggestion
from robustlqs.design.alignment import aligned_codes
from robustlqs.design.design import Design
from robustlqs.errors import InputError
from robustlqs.inference import sandwich
from robustlqs.inference.estimate import Estimate
from robustlqs.inference.reweighting import Rule
from robustlqs.problem import Problem
from robustlqs.report.standard_errors import Covariance, describe, describe_lone_clusters

CovType = Literal["nonrobust", "HC0", "HC1", "HC2", "HC3", "cluster", "HAC"]

_CORRECTIONS = ("use_correction", "df_correction")
_LAGS = ("maxlags", "kernel", "weights_func", *_CORRECTIONS)
_OPTIONS = {
    **dict.fromkeys(["nonrobust", "HC0", "HC1", "HC2", "HC3"], ()),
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
    stage: Rule | Literal["mm"],
    cov_type: str | None,
    cov_kwds: Mapping[str, Any] | None,
) -> Covariance:
    """Give a rule's or MM's estimate the covariance that the caller's options name."""
    known = _OPTIONS if stage == "mm" else _OPTIONS_OF_LEAST_SQUARES
    kind = _kind(("HC3" if stage == "mm" else "nonrobust") if cov_type is None else cov_type, known)
    options = _checked(cov_kwds, kind, known[kind])
    use_t = options.pop("use_t", True)
    for name in {"groups", "time"} & set(options):
        options[name] = _codes(design, estimate, options[name], f"cov_kwds[{name!r}]")
    clusters = _fewest_clusters(options["groups"][estimate.rows]) if "cluster" in kind else 0
    if clusters == 1:
        raise InputError("cov_kwds['groups'] puts all the kept rows in one cluster.")
    usual = kind in _OPTIONS and all(options.get(name, True) for name in _CORRECTIONS)
    if stage == "mm" and not usual:
        raise InputError("mm() always makes its small-sample corrections: leave that option out.")
    if kind == "fixed scale":
        estimate = replace(estimate, scale=float(options.get("scale", 1)) ** 0.5, inflation=1.0)
    elif kind == "nonrobust" or not (estimate.scale and estimate.fit.basis.rank):
        estimate = sandwich.pooled(estimate)
    elif usual and (stage != "classic" or kind.startswith("HC")):
        parts = (options.get(name) for name in ("groups", "maxlags", "weights_func"))
        chosen = sandwich.Sandwich(cast(sandwich.Kind, kind), *parts)
        estimate = sandwich.with_sandwich(problem, estimate, chosen)
    else:
        estimate = _as_statsmodels(problem, estimate, stage, kind, options)
    description = describe(estimate, stage, kind, clusters) if estimate.scale else ""
    if clusters and estimate.scale:
        description += describe_lone_clusters(estimate, options["groups"], design.names)
    name = "calibrated" if (stage, kind) == ("calibrated", "nonrobust") else kind
    return Covariance(estimate, name, description, use_t, options)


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
    """Align one column, or two. A dropped row without a value joins the first kept row."""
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


def _fewest_clusters(groups: Ints) -> int:
    return min(len(np.unique(codes)) for codes in np.atleast_2d(groups.T))


def _as_statsmodels(
    problem: Problem, estimate: Estimate, rule: str, kind: str, options: dict[str, Any]
) -> Estimate:
    """Take the meat from statsmodels, in coordinates in which the kept rows are orthonormal."""
    from statsmodels.regression.linear_model import OLS

    rows, basis = estimate.rows, estimate.fit.basis
    options = options | {name: options[name][rows] for name in {"groups", "time"} & set(options)}
    if "hac" in kind.lower():
        options.setdefault("maxlags", None)
    resid = problem.scaled.residuals(estimate.params)[rows]
    fit = OLS(resid, basis.orthonormal).fit(cov_type=kind, cov_kwds=options, use_t=True)
    bread = basis.determined if rule == "classic" else sandwich.bread(problem, estimate)
    df = getattr(fit, "df_resid_inference", estimate.df_resid)
    return sandwich.with_meat(estimate, bread, fit.cov_params(), df)
