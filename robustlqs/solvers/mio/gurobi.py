"""Solving the model with Gurobi."""

from typing import Any

import numpy as np

from robustlqs.errors import MissingExtraError, SolverError
from robustlqs.solvers.mio.model import TOLERANCE
from robustlqs.solvers.mio.run import Run

_SIZE_LIMIT_EXCEEDED = 10010
_WAY_OUT = (
    "use the free SCIP solver (pip install 'robustlqs[mio]', then methods.MIO(solver=\"scip\")), "
    'or method="exact", which needs no solver.'
)
_SETTINGS = {
    "FeasibilityTol": TOLERANCE / 10,
    "OptimalityTol": TOLERANCE / 10,
    "IntFeasTol": TOLERANCE / 10,
    "MIPGapAbs": 0.0,
}


class GurobiRun(Run):
    """Gurobi through gurobipy, with whichever licence that finds."""

    name = "gurobi"

    @staticmethod
    def check() -> None:
        """Raise unless gurobipy is installed and has a licence."""
        _environment().dispose()

    def optimise(self) -> None:
        """Load the model and solve it."""
        import gurobipy

        try:
            with _environment() as environment, gurobipy.Model(env=environment) as gurobi:
                self._solve(gurobi)
        except gurobipy.GurobiError as error:
            if error.errno != _SIZE_LIMIT_EXCEEDED:
                raise SolverError(
                    f"Gurobi failed ({error}). Check its licence, {_WAY_OUT}"
                ) from error
            rows, variables = self.model.matrix.shape
            raise SolverError(
                f"The model has {variables:,} variables and {rows + len(self.model.pairs):,} "
                "constraints, too large for this size-limited Gurobi licence. The one that comes "
                f"with gurobipy allows about 330 rows of data. Install a full licence, {_WAY_OUT}"
            ) from error

    def _solve(self, gurobi: Any) -> None:
        from gurobipy import GRB

        model = self.model
        limits = {"MIPGap": self.gap, "TimeLimit": self.seconds, "Threads": self.threads}
        for name, value in (_SETTINGS | limits).items():
            gurobi.setParam(name, value)
        kinds = np.where(model.binary, GRB.BINARY, GRB.CONTINUOUS)
        vector = gurobi.addMVar(len(kinds), lb=model.lower, ub=model.upper, vtype=kinds)
        senses = np.where(model.equal, GRB.EQUAL, GRB.LESS_EQUAL)
        gurobi.addMConstr(model.matrix, vector, senses, model.limits)
        variables = vector.tolist()
        for first, second in model.pairs:
            if self.stopping:
                return
            gurobi.addSOS(GRB.SOS_TYPE1, [variables[first], variables[second]], [1, 2])
        gurobi.setObjective(variables[0])
        vector.Start = model.start

        def listen(_: Any, where: int) -> None:
            if self.stopping:
                gurobi.terminate()
            if where == GRB.Callback.MIP:
                self.note_bound(gurobi.cbGet(GRB.Callback.MIP_OBJBND))
            elif where == GRB.Callback.MIPSOL:
                values = np.array(gurobi.cbGetSolution(variables))
                self.values = values if values[0] < self.values[0] else self.values

        gurobi.optimize(listen)
        if gurobi.SolCount:
            self.values = np.array(vector.X)
        ended_well = gurobi.Status in (GRB.OPTIMAL, GRB.TIME_LIMIT, GRB.INTERRUPTED)
        self.note_bound(getattr(gurobi, "ObjBound", 0.0) if ended_well else 0.0)


def _environment() -> Any:
    """Return a started environment that prints nothing."""
    try:
        import gurobipy
    except ImportError as error:
        raise MissingExtraError(
            f"The Gurobi solver needs gurobipy. Run pip install 'robustlqs[gurobi]', {_WAY_OUT}"
        ) from error
    try:
        environment = gurobipy.Env(empty=True)
        environment.setParam("OutputFlag", 0)
        environment.start()
    except gurobipy.GurobiError as error:
        raise SolverError(
            f"Gurobi has no usable licence ({error}). Install or renew one (pip install --upgrade "
            f"gurobipy renews the one that comes with it), {_WAY_OUT}"
        ) from error
    return environment
