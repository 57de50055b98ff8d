"""A second stage's covariance, with the sentence that says what it assumes."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import Any

import numpy as np

from robustlqs._util.arrays import Ints
from robustlqs._util.hints import listing
from robustlqs.inference.estimate import FULL_LEVERAGE, Estimate

ONE_STEP = "Standard errors hold for large samples, and assume independent errors of one variance."

_ASSUMPTIONS = {
    "nonrobust": "assume independent normal errors of one variance",
    "fixed scale": "assume independent errors of the given variance",
    "HC": "hold for independent errors of unequal variances",
    "cluster": "hold for errors that are correlated within clusters",
    "HAC": "hold for errors that are correlated over time, which follows the order of the rows",
    "hac-panel": "hold for errors that are correlated over time within groups",
    "hac-groupsum": "hold for errors that are correlated over time and across groups",
}
_FEW_CLUSTERS = 10  # A variance from fewer sums is off by half or more, one time in four.
_UNSEEN_SHARE = 0.2  # Of a variance. Losing less shortens a standard error by about a tenth.


@dataclass(frozen=True, eq=False)
class Covariance:
    """An estimate with the covariance that was asked for. ``options`` are aligned with its rows."""

    estimate: Estimate
    cov_type: str
    description: str
    use_t: bool = True
    options: dict[str, Any] = field(default_factory=dict)

    @property
    def df(self) -> float:
        """The degrees of freedom of intervals and tests."""
        return self.estimate.df_inference if self.use_t else np.inf


def is_pooled(cov_type: str) -> bool:
    """Tell whether a covariance gives all errors one variance."""
    return cov_type in ("nonrobust", "calibrated", "fixed scale", "fixed_scale")


def describe(estimate: Estimate, stage: str, kind: str, clusters: int) -> str:
    """Say what the standard errors of a rule or of MM assume."""
    assumption = next(text for family, text in _ASSUMPTIONS.items() if kind.startswith(family))
    which = "" if kind == "nonrobust" else f" ({kind}{f', {clusters} groups' * bool(clusters)})"
    trims = stage == "calibrated" and kind != "fixed scale"
    text = f"Standard errors{which} are approximate. They {'allow for the trimming, and ' * trims}"
    text += f"{assumption}."
    if estimate.df_inference != estimate.df_resid:
        text += f" They have {round(estimate.df_inference, 1):g} degrees of freedom."
    if stage == "classic":
        text += (
            " They are too small in small samples: the classic rule ignores that the kept rows "
            "were chosen for fitting well."
        )
    return text + " So few clusters give only rough ones." * (0 < clusters < _FEW_CLUSTERS)


def describe_lone_clusters(estimate: Estimate, groups: Ints, names: Sequence[str]) -> str:
    """Name the coefficients that rest on single clusters, whose residuals hide their error."""
    basis = estimate.fit.basis
    unseen = np.zeros(len(names))
    for codes in np.atleast_2d(groups[estimate.rows].T):
        for code in np.flatnonzero(np.bincount(codes, estimate.leverage) > FULL_LEVERAGE):
            _, values, axes = np.linalg.svd(basis.orthonormal[codes == code], full_matrices=False)
            unseen += np.square(basis.determined @ axes[values**2 > FULL_LEVERAGE].T).sum(axis=1)
    lone = listing(compress(names, unseen > _UNSEEN_SHARE * np.diag(basis.inverse)), 3)
    return lone and (
        f" They are not valid for {lone}: a cluster's residuals cannot show the error of an "
        "effect that it alone determines. Do not test such effects."
    )
