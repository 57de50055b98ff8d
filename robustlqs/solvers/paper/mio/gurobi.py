"""Solving the model with Gurobi."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from robustlqs.errors import MissingExtraError, SolverError
from robustlqs.solvers.paper.mio.backend import Backend
from robustlqs.solvers.paper.mio.formulation import TOLERANCE

_CONSTRAINTS_PER_ROW = 6  # Each row has three linear constraints and three of type SOS-1.
_LIMITED_SIZE = 2000  # The licence that comes with gurobipy takes at most this many constraints.
_ADVICE = {
    10009: "Its licence is missing or has expired: install a current one. Upgrading gurobipy "
    "renews the licence that comes with it.",
    10010: "Its licence is too small: the one that comes with gurobipy allows about 330 rows of "
    "data. Install a full licence.",
}
_WAYS_OUT = (
    'Or use the free SCIP solver, with methods.MIO(solver="scip") after '
    "pip install 'robustlqs[mio]', or method=\"exact\", which needs no solver."
)
_SETTINGS = {
    "FeasibilityTol": TOLERANCE / 10,
    "OptimalityTol": TOLERANCE / 10,
    "IntFeasTol": TOLERANCE / 10,
    "MIPGapAbs": 0.0,
}


class Gurobi(Backend):
    """Gurobi through gurobipy, with whichever licence that finds."""

    name = "gurobi"

    @staticmethod
    def check(rows: int) -> None:
        """Raise unless gurobipy is installed, with a licence for a model of this size."""
        with _empty_model() as gurobi:
            gurobi.addMVar(min(_CONSTRAINTS_PER_ROW * rows, _LIMITED_SIZE + 1))
            gurobi.optimize()

    def optimise(self) -> None:
        """Load the model and solve it."""
        with _empty_model() as gurobi:
            self._solve(gurobi)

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


@contextmanager
def _empty_model() -> Iterator[Any]:
    """Lend a model that prints nothing, and reword Gurobi's errors."""
    try:
        import gurobipy
    except ImportError as error:
        raise MissingExtraError(
            f"The Gurobi solver needs gurobipy: pip install 'robustlqs[gurobi]'. {_WAYS_OUT}"
        ) from error
    try:
        with gurobipy.Env(empty=True) as environment:
            environment.setParam("OutputFlag", 0)
            environment.start()
            with gurobipy.Model(env=environment) as gurobi:
                yield gurobi
    except gurobipy.GurobiError as error:
        advice = _ADVICE.get(error.errno, "Check its installation and its licence.")
        raise SolverError(
            f"Gurobi cannot solve the model ({error}). {advice} {_WAYS_OUT}"
        ) from error
