"""Small dense linear programs on HiGHS, which can grow and be solved again from the last basis."""

import highspy
import numpy as np

from robustlqs._util.arrays import Floats


class LinearProgram:
    """Minimise ``cost @ v`` subject to ``low <= matrix @ v <= high`` and bounds on v.

    The rows are fixed at the start, and the variables are added in batches.
    """

    def __init__(self, low: Floats, high: Floats) -> None:
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("presolve", "off")
        self._highs.setOptionValue("solver", "simplex")
        self._highs.setOptionValue("primal_feasibility_tolerance", 1e-9)
        self._highs.setOptionValue("dual_feasibility_tolerance", 1e-9)
        self._highs.setOptionValue("small_matrix_value", 1e-12)
        empty = np.zeros(len(low), np.int32)
        self._highs.addRows(len(low), low, high, 0, empty, empty[:0], np.zeros(0))

    def add_variables(
        self, cost: Floats, columns: Floats, low: Floats | float, high: Floats | float
    ) -> None:
        """Add one variable for each row of `columns`, which holds its first matrix entries."""
        count, height = columns.shape
        starts = np.arange(count, dtype=np.int32) * height
        rows = np.tile(np.arange(height, dtype=np.int32), count)
        bounds = np.full(count, low), np.full(count, high)
        self._highs.addCols(count, cost, *bounds, columns.size, starts, rows, columns.ravel())

    def solve(self, seconds: float = np.inf) -> bool:
        """Tell whether an optimum was found within the time."""
        self._highs.setOptionValue("time_limit", seconds)
        self._highs.run()
        return bool(self._highs.getModelStatus() == highspy.HighsModelStatus.kOptimal)

    @property
    def values(self) -> Floats:
        """The variables at the optimum."""
        return np.array(self._highs.getSolution().col_value)

    @property
    def multipliers(self) -> Floats:
        """The rate at which the optimum grows with each row's limits."""
        return np.array(self._highs.getSolution().row_dual)
