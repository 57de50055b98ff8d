"""Which fits a call asks for, and the models that they share.

The fits are numbered by group, and within a group by response. Those of one group whose responses
are missing in the same rows form a batch: they have one design, which is built when it is needed.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from robustlqs._util.arrays import Floats, Ints
from robustlqs._util.caller import warn
from robustlqs.design.formula.build import EvaluatedFormula
from robustlqs.errors import AliasedWarning, InputError
from robustlqs.estimators import Criterion
from robustlqs.fitting.options import q_from_alpha
from robustlqs.many.inputs import Groups, Responses
from robustlqs.many.jobs import Job
from robustlqs.model import LQS, model_of, pose
from robustlqs.problem import Problem


class Batch(NamedTuple):
    """The fits of one group that share a design, by the positions of their responses."""

    group: int
    columns: Ints


class Posed(NamedTuple):
    """A batch's model, the problem and the start that the options give it, and its first row."""

    model: LQS
    problem: Problem
    start: Floats | None
    first_row: int

    def responses(self, values: Floats, columns: Ints | int) -> Floats:
        """Return some rows of `Responses.values`, in the rows of the data that the model uses."""
        assert self.model.design.positions is not None
        return np.take(values[columns], self.first_row + self.model.design.positions, axis=-1)


class Plan:
    """Builds the model of each batch, as a separate call with these options would build it."""

    def __init__(
        self,
        formula: str,
        groups: Groups,
        responses: Responses | None,
        criterion: Criterion,
        *,
        q: Any,
        alpha: Any,
        formula_options: dict[str, Any],
        fit_options: dict[str, Any],
    ) -> None:
        self.groups, self.responses = groups, responses
        self.width = 1 if responses is None else len(responses.keys)
        self.batches = list(self._batches())
        self._formula, self._criterion, self._q, self._alpha = formula, criterion, q, alpha
        self._formula_options, self._fit_options = formula_options, fit_options
        self._evaluated: tuple[int, EvaluatedFormula] | None = None

    @property
    def keys(self) -> pd.Index:
        """The key of each fit: its group, its response, or both."""
        groups = self.groups.keys
        if self.responses is None:
            assert groups is not None
            return groups
        responses = self.responses.keys
        if responses.nlevels == 1 and responses.name is None:
            responses = responses.rename("response")
        if groups is None:
            return responses
        pairs = groups.repeat(self.width), responses[np.tile(np.arange(self.width), len(groups))]
        return pd.MultiIndex.from_arrays(
            [each.get_level_values(level) for each in pairs for level in range(each.nlevels)]
        )

    def row_count(self, batch: Batch) -> int:
        """Return the rows of a batch's responses, or zero if each group has only its own fit."""
        rows = self.groups.rows(batch.group)
        return 0 if self.responses is None else len(self.responses.values[0, rows])

    def pose(self, batch: Batch) -> Posed:
        """Build a batch's model, and pose its problem."""
        rows = self.groups.rows(batch.group)
        if self._evaluated is None or self._evaluated[0] != batch.group:
            self._evaluated = batch.group, self._evaluate(rows)
        response = None
        if self.responses is not None:  # The model takes only the gaps that its responses share.
            first = self.responses.values[batch.columns[0], rows]
            response = np.where(np.isfinite(first), 0.0, first)
        design = self._evaluated[1].design(response)
        q = self._q if self._alpha is None else q_from_alpha(self._alpha, *design.x.shape)
        model = model_of(design, q, self._criterion)
        if design.aliasing is not None:
            warn(design.aliasing.description(), AliasedWarning)
        problem, settings = pose(model, **self._fit_options)
        return Posed(model, problem, settings.start, rows.start)

    def job(self, posed: Posed, problem: Problem, columns: Ints) -> Job:
        """Return the job of some of a batch's responses. Jobs with one `problem` share its work."""
        design = posed.model.design
        if self.responses is None:
            responses = problem.y[None]
        else:
            responses = posed.responses(self.responses.values, columns)
            responses = responses if design.offset is None else responses - design.offset
        return Job(problem, responses, design, design.categorical, posed.start)

    def fails_everywhere(self, error: Exception) -> bool:
        """Tell whether the first group's error lies in the formula, and not in its own rows."""
        for rows in (self.groups.rows(len(self.groups) - 1), slice(0, None)):
            try:
                self._evaluate(rows)
            except InputError as other:
                if str(other) == str(error):
                    continue
            return False
        return True

    def _evaluate(self, rows: slice) -> EvaluatedFormula:
        used, stand_in = self.groups.columns, None
        if self.responses is not None:
            used = used + [key for key in self.responses.keys.tolist() if isinstance(key, str)]
            stand_in = np.zeros(self.responses.values[0, rows].shape)
        return EvaluatedFormula(
            self._formula,
            **self.groups.arguments(rows),
            **self._formula_options,
            response=stand_in,
            not_in_dot=used,
        )

    def _batches(self) -> Iterator[Batch]:
        everything = np.arange(self.width)
        for group in range(len(self.groups)):
            if self.responses is None:
                yield Batch(group, everything)
                continue
            values = self.responses.values[:, self.groups.rows(group)]
            if np.isfinite(values).all():
                yield Batch(group, everything)
                continue
            # An infinite response is refused, so it must not share a batch with finite ones.
            patterns: dict[bytes, list[int]] = {}
            for column, marks in enumerate(np.isnan(values) + np.int8(2) * np.isinf(values)):
                patterns.setdefault(marks.tobytes(), []).append(column)
            yield from (Batch(group, np.array(columns)) for columns in patterns.values())


def with_response(posed: Posed, response: Floats, name: str) -> tuple[LQS, Problem]:
    """Return the model and the problem of one of a batch's responses."""
    model, term = posed.model, name if name.isidentifier() else f"`{name}`"
    formula = f"{term} {str(model.formula).lstrip()}"
    design = replace(model.design, response=response, response_name=name, formula=formula)
    return model_of(design, model.q, model.criterion), replace(posed.problem, y=design.y)
