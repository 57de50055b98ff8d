"""Designs from a formula and a table."""

import dataclasses
from typing import Any

from robustlqs.design.design import Design
from robustlqs.design.formula.encoder import FormulaEncoder
from robustlqs.design.matrices import design_from_arrays
from robustlqs.design.tables import as_frame


def design_from_formula(
    formula: str,
    data: Any,
    *,
    subset: Any = None,
    missing: str = "drop",
    engine: str = "formulaic",
    contrasts: Any = None,
) -> Design:
    """Build a design from a formula."""
    from formulaic import model_matrix

    y, x = model_matrix(formula, as_frame(data), na_action="ignore")
    design = design_from_arrays(y.__wrapped__, x.__wrapped__, subset=subset, missing=missing)
    return dataclasses.replace(design, formula=formula, encoder=FormulaEncoder(x.model_spec))
