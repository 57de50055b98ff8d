"""A second stage's covariance, with the sentence that says what it assumes."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import Any

import numpy as np

from robustlqs._util.hints import listing
from robustlqs.inference.estimate import Estimate

ONE_STEP = "Standard errors hold for large samples, and assume independent errors of one variance."
CLIPPED = (
    "The covariance had negative eigenvalues, which were set to zero. That makes some standard "
    "errors larger than the plain formula gives."
)

_ASSUMPTIONS = {
    "nonrobust": "assume independent normal errors of one variance",
    "fixed scale": "assume independent errors of the given variance",
    "HC": "hold for independent errors of unequal variances",
    "lmrob": "hold in large samples for independent errors of unequal variances",
    "cluster": "hold for errors that are correlated within clusters",
    "HAC": "hold for errors that are correlated over time, which follows the order of the rows",
    "hac-panel": "hold for errors that are correlated over time within groups",
    "hac-groupsum": "hold for errors that are correlated over time and across groups",
}
# With fewer clusters than this, the summary warns that the standard errors are rough. The estimated
# variance is then off by half or more in about one sample in four.
_FEW_CLUSTERS = 10


@dataclass(frozen=True, eq=False)
class Covariance:
    """An estimate with the covariance that the user asked for.

    Any arrays in ``options``, such as the clusters, are aligned with the rows of the estimate.
    """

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


def describe(estimate: Estimate, stage: str, kind: str, clusters: int, names: Sequence[str]) -> str:
    """Return the sentences that say what the standard errors assume, and where they fall short.

    `stage` names the reweighting rule or the M-estimate, and `kind` is the type of covariance.
    `clusters` is the number of clusters, or zero. `names` are those of the coefficients.
    """
    assumption = next(text for family, text in _ASSUMPTIONS.items() if kind.startswith(family))
    which = "" if kind == "nonrobust" else f" ({kind}{f', {clusters} groups' * bool(clusters)})"
    trims = stage in ("calibrated", "rival") and kind != "fixed scale"
    sentences = [
        f"Standard errors{which} are approximate.",
        f"They {'allow for the trimming, and ' * trims}{assumption}.",
    ]
    if estimate.df_inference != estimate.df_resid and kind != "lmrob":
        sentences.append(f"They have {round(estimate.df_inference, 1):g} degrees of freedom.")
    if stage == "classic":
        sentences.append(
            "They are too small in small samples: the classic rule ignores that the kept rows "
            "were chosen for fitting well."
        )
    if 0 < clusters < _FEW_CLUSTERS:
        sentences.append("So few clusters give only rough ones.")
    if estimate.is_clipped:
        sentences.append(CLIPPED)
    if (lone := estimate.rests_on_lone_clusters(estimate.fit.basis.determined)).any():
        sentences.append(
            f"They are not valid for {listing(compress(names, lone), 3)}: a cluster's residuals "
            "cannot show the error of an effect that it alone determines. Do not test such effects."
        )
    return " ".join(sentences)
