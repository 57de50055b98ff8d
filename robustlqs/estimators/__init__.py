"""The high-breakdown estimators. All that differs between them is here or in their solvers."""

from typing import Literal

from robustlqs.estimators.base import Estimator
from robustlqs.estimators.lqs import LeastQuantile
from robustlqs.estimators.lts import LeastTrimmed
from robustlqs.estimators.s import BiweightScale

Criterion = Literal["lqs", "lts", "S"]  # An estimator's key, as saved files hold it.

ESTIMATORS: dict[Criterion, Estimator] = {
    "lqs": LeastQuantile(),
    "lts": LeastTrimmed(),
    "S": BiweightScale(),
}
