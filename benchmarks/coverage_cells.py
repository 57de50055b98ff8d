"""The data of the coverage simulation. Every coefficient is 1, and p counts the intercept."""

import zlib
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from benchmarks import real_models
from robustlqs import LQS
from robustlqs._util.arrays import Floats, Ints

# What is added to the first regressor and to the response of the first fifth of the rows.
SHIFTS = {
    "vertical outliers": (0, 20),
    "leverage outliers": (10, -40),
    "shifted by 5": (0, 5),
    "leverage, 10 off": (10, 0),
    "leverage, 5 off": (5, 0),
}
CLUSTERS = 40
_GROUPS = 20
_AUTOCORRELATION = 0.5
_CURVATURE = 0.2  # The square then has 8% of the errors' variance, which a plot hardly shows.
_REAL = "design of "


class Cell(NamedTuple):
    """A kind of data, and its size."""

    data: str
    n: int
    p: int

    @property
    def outliers(self) -> int:
        """The number of shifted rows, which come first."""
        return self.n // 5 if self.data in SHIFTS else 0

    @property
    def groups(self) -> Ints:
        """The cluster of each row, for clustered and grouped data."""
        return np.arange(self.n) % (_GROUPS if self.data == "grouped" else CLUSTERS)

    def draws(self, count: int, seed: int) -> Iterator[tuple[Floats, Floats]]:
        """Yield responses and designs. A smaller count gives the first of the same draws."""
        rng = np.random.default_rng([seed, self.n, self.p, zlib.crc32(self.data.encode())])
        for _ in range(count):
            columns = self._columns(rng)
            x = np.column_stack([np.ones(self.n), columns[:, 1:]])
            y = x.sum(axis=1) + columns[:, 0]
            if self.outliers:
                x[: self.outliers, 1] += SHIFTS[self.data][0]
                y[: self.outliers] += SHIFTS[self.data][1]
            yield y, x

    def _columns(self, rng: np.random.Generator) -> Floats:
        """Draw the errors and the regressors, which are by default standard normal."""
        columns = rng.normal(size=(self.n, self.p))
        match self.data:
            case "t, 3 df":
                columns[:, 0] = rng.standard_t(3, self.n)
            case "exponential":
                columns[:, 0] = rng.exponential(size=self.n) - 1
            case "unequal":
                columns[:, 0] *= np.exp(0.6 * columns[:, 1])
            case "clustered":  # Half of each column's variance lies between the clusters.
                columns = (columns + rng.normal(size=(CLUSTERS, self.p))[self.groups]) / np.sqrt(2)
            case "autocorrelated":
                gain = np.sqrt(1 - _AUTOCORRELATION**2)
                columns = lfilter([gain], [1, -_AUTOCORRELATION], columns, axis=0)
            case "skewed regressors":
                columns[:, 1:] = np.exp(columns[:, 1:])
            case "slightly curved":  # By symmetry, the best straight line keeps its coefficients.
                columns[:, 0] += _CURVATURE * (columns[:, 1] ** 2 - 1)
            case "grouped":  # Each group has an effect, and one value of a very skewed regressor.
                logarithm, effect = rng.normal(size=(2, _GROUPS))[:, self.groups] * [[1.5], [0.5]]
                columns[:, 2] = np.exp(logarithm)
                columns[:, 0] = (columns[:, 0] + logarithm) / 2 + effect - columns[:, 2]
            case name if name.startswith(_REAL):
                columns[:, 1:] = _real_regressors(name.removeprefix(_REAL))
        return columns


@cache
def _real_regressors(model_id: str) -> Floats:
    (real,) = real_models.load([model_id])
    return LQS.from_formula(real.formula, real.data).design.x[:, 1:]


def _real_cells(count: int) -> list[Cell]:
    """Take designs at even steps through the list of real models, among those of moderate size."""
    listed = pd.read_csv(real_models.LIST, dtype={"id": str})
    has_intercept = ~listed["formula"].str.contains(r"- *1|\b0 *\+|\+ *0")
    listed = listed[has_intercept].query("3 <= p <= 10 and 5 * p <= n <= 200")
    chosen = listed.iloc[np.linspace(0, len(listed) - 1, count).astype(int)]
    return [Cell(_REAL + model.id, model.n, model.p) for model in chosen.itertuples()]


CELLS = [
    *(
        Cell(data, n, p)
        for data in ("normal", "vertical outliers", "leverage outliers")
        for n, p in ((25, 5), (50, 10), (50, 3), (200, 6))
    ),
    *(Cell(data, n, 3) for data in ("t, 3 df", "exponential", "unequal") for n in (50, 200)),
    *(Cell(data, 200, 3) for data in ("clustered", "autocorrelated")),
    *(Cell(data, 50, 3) for data in ("shifted by 5", "leverage, 10 off", "leverage, 5 off")),
    *(Cell(data, n, 3) for data in ("skewed regressors", "slightly curved") for n in (50, 200)),
    Cell("grouped", 200, 3),
    *_real_cells(6),
]
