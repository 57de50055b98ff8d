"""The reference problems, with the best objective known for each."""

import json
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from formulaic import model_matrix

from robustlqs.problem import Problem
from tests.support import DATA

FOLDER = DATA / "cases"


@dataclass
class Case:
    name: str
    file: str
    formula: str
    n: int
    p: int
    q: int
    objective: float
    proved_by: list
    mass_objective: float

    @cached_property
    def data(self):
        return pd.read_csv(FOLDER / self.file)

    @cached_property
    def problem(self):
        y, x = model_matrix(self.formula, self.data)
        intercept = 0 if x.columns[0] == "Intercept" else None
        x = np.array(x, dtype=float, order="C")
        return Problem(x, np.array(y, dtype=float).ravel(), self.q, intercept)


CASES = {entry["name"]: Case(**entry) for entry in json.loads((FOLDER / "cases.json").read_text())}
