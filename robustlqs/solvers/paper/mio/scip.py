"""Solving the model with SCIP."""

from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np

from robustlqs.errors import MissingExtraError
from robustlqs.solvers.paper.mio.backend import Backend
from robustlqs.solvers.paper.mio.formulation import TOLERANCE

_SETTINGS = {
    "misc/catchctrlc": False,
    "numerics/feastol": TOLERANCE,
    "numerics/dualfeastol": TOLERANCE,
}


class Scip(Backend):
    """SCIP through PySCIPOpt, on one thread."""

    name = "scip"
    _scip: Any = None

    @staticmethod
    def check(rows: int) -> None:
        """Raise unless PySCIPOpt is installed."""
        try:
            import pyscipopt  # noqa: F401
        except ImportError as error:
            raise MissingExtraError(
                "The SCIP solver needs PySCIPOpt, which is free: pip install 'robustlqs[mio]'. "
                'Or use method="exact", which needs no solver.'
            ) from error

    def optimise(self) -> None:
        """Load the model and solve it."""
        import pyscipopt

        scip = pyscipopt.Model()
        scip.hideOutput()
        scip.setParams(_SETTINGS | {"limits/gap": self.gap, "limits/time": min(self.seconds, 1e20)})
        variables = self._load(scip)
        if self.stopping:
            return
        start = scip.createSol()
        for variable, value in zip(variables, self.model.start.tolist(), strict=True):
            scip.setSolVal(start, variable, value)
        scip.addSol(start)

        def report(*_: object) -> None:
            if self.stopping:
                self.stop()
            self.note_bound(scip.getDualbound())
            best = scip.getBestSol() if scip.getNSols() else None
            if best is not None and scip.getSolObjVal(best) < self.values[0]:
                self.values = np.array([scip.getSolVal(best, variable) for variable in variables])

        events = pyscipopt.SCIP_EVENTTYPE
        scip.attachEventHandlerCallback(report, [events.BESTSOLFOUND, events.DUALBOUNDIMPROVED])
        self._scip = scip
        try:
            scip.optimizeNogil()
        except Exception:  # PySCIPOpt has no class of its own for numerical failure.
            self.bound = 0.0
        else:
            report()

    def stop(self) -> None:
        """Ask SCIP to stop."""
        super().stop()
        if self._scip is not None:
            # SCIP refuses during its set-up, with a bare Exception. The request is then repeated.
            with suppress(Exception):
                self._scip.interruptSolve()

    def _load(self, scip: Any) -> list[Any]:
        """Add the variables and constraints, but give up as soon as the run is stopped."""
        from pyscipopt import quicksum

        model, variables = self.model, []
        for low, high, binary in zip(model.lower, model.upper, model.binary, strict=True):
            if self.stopping:
                return []
            variables.append(scip.addVar(vtype="B" if binary else "C", lb=low, ub=high))
        scip.setObjective(variables[0])
        entries, columns = model.matrix.data.tolist(), model.matrix.indices.tolist()
        for row, span in enumerate(pairwise(model.matrix.indptr)):
            if self.stopping:
                return []
            total = quicksum(entries[k] * variables[columns[k]] for k in range(*span))
            limit = float(model.limits[row])
            scip.addCons(total == limit if model.equal[row] else total <= limit)
        for first, second in model.pairs:
            if self.stopping:
                return []
            scip.addConsSOS1([variables[first], variables[second]])
        return variables
