"""The fits of one model at many values of q."""

from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from robustlqs._compat.pickling import portable
from robustlqs._util.hints import listing, show
from robustlqs.path.figure import plot_path
from robustlqs.results import LQSResults

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@portable
class CoveragePath(Mapping[int, LQSResults]):
    """What `coverage_path` returns: a read-only dict from q, in rising order, to its results."""

    def __init__(self, fits: Iterable[LQSResults]) -> None:
        self._fits = {fit.q: fit for fit in fits}

    def __getitem__(self, q: int) -> LQSResults:
        if q not in self._fits:
            raise KeyError(f"The path has no fit at q = {show(q)}. Choose from {listing(self)}.")
        return self._fits[q]

    def __iter__(self) -> Iterator[int]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def __repr__(self) -> str:
        return self.table.to_string()

    def _repr_html_(self) -> str:
        return self.table.to_html()

    @property
    def table(self) -> pd.DataFrame:
        """Each q's ``objective``, ``lower_bound``, ``status``, ``scale`` and ``outliers``.

        The last is the number of rows that the default rule flags.
        """
        fits = self._fits.values()
        columns = {
            "objective": [fit.objective for fit in fits],
            "lower_bound": [fit.certificate.lower_bound for fit in fits],
            "status": [fit.certificate.status for fit in fits],
            "scale": [fit.scale for fit in fits],
            "outliers": [np.count_nonzero(fit.weights == 0) for fit in fits],
        }
        return pd.DataFrame(columns, index=pd.Index(self, name="q"))

    @property
    def params(self) -> pd.DataFrame:
        """The raw coefficients, with a row for each q."""
        fits = list(self._fits.values())
        values = [np.asarray(fit.params) for fit in fits]
        return pd.DataFrame(values, pd.Index(self, name="q"), fits[0].model.exog_names)

    def plot(self, fig: "Figure | None" = None) -> "Figure":
        """Plot the scale, the coefficients and the suspect rows' residuals against q.

        While the fit covers good rows alone, all three stay level. They jump at the q where an
        outlier enters. The suspects are the rows that the fit with the least q flags, and the
        values of q at which the fit covers one of them are shaded.

        Parameters
        ----------
        fig : matplotlib.figure.Figure, optional
            An empty figure to draw on; by default, a new one.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, with three axes.
        """
        return plot_path(fig, list(self._fits.values()))
