"""How a variable is computed from a table, with everything that the fit learnt held fixed."""

import pickle
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import reduce
from importlib import import_module
from types import ModuleType
from typing import Any, Self

import numpy as np

from robustlqs._compat.pickling import portable
from robustlqs._util.caller import caller_names
from robustlqs.design import times
from robustlqs.design.formula.functions.bases import BASES
from robustlqs.design.formula.functions.comparisons import COMPARISONS
from robustlqs.design.formula.functions.dates import DATES
from robustlqs.design.formula.functions.elementary import ELEMENTARY
from robustlqs.design.formula.functions.factors import FACTORS
from robustlqs.design.formula.functions.operators import OPERATORS
from robustlqs.design.formula.functions.python_calls import PYTHON
from robustlqs.design.formula.functions.summaries import SUMMARIES
from robustlqs.design.formula.functions.values import State
from robustlqs.design.formula.functions.vectors import VECTORS, sequence
from robustlqs.design.formula.levels import categorical, codes_of
from robustlqs.design.formula.model_frame import ModelFrame
from robustlqs.design.formula.patsy.factor_code import run_code
from robustlqs.design.json_values import value_from_json, value_to_json
from robustlqs.errors import InputError

PATSY = "<patsy>"
COUNT = "<count>"
R_FUNCTIONS = ELEMENTARY | VECTORS | SUMMARIES | DATES | FACTORS | BASES
_STATEFUL = {*FACTORS, *BASES, PATSY}
_FUNCTIONS = OPERATORS | COMPARISONS | PYTHON | R_FUNCTIONS
_FUNCTIONS |= {":": sequence, PATSY: run_code, COUNT: times.count}


@portable
@dataclass(frozen=True, eq=False)
class Constant:
    """A value that does not depend on the row, such as a degree or the fit's mean of a column."""

    value: Any

    def evaluate(self, frame: ModelFrame) -> Any:
        """Return the value."""
        return self.value


@portable
@dataclass(frozen=True, eq=False)
class Read:
    """Reads a column with the ``levels``, or the kind of ``time``, that it had in the fit."""

    name: str
    levels: list[Any] | None = None
    ordered: bool = False
    time: times.TimeKind | None = None
    zone: str | None = None

    def evaluate(self, frame: ModelFrame) -> Any:
        """Return the column."""
        column: Any = frame.read(self.name)
        if self.levels is None:
            return column if self.time is None else times.like_fit(column, self.time, self.zone)
        factor = categorical(codes_of(column, self.levels), self.levels, self.ordered)
        return frame.as_rows(factor, self.name)


@portable
@dataclass(eq=False)
class Outside:
    """A function or an object of the caller's, which a saved model has to find again.

    ``home`` is the name of its module and the attributes that lead to it, if it can be imported.
    """

    name: str
    home: list[str] | None = None
    value: Any = None
    pickled: bytes | None = None

    @classmethod
    def holding(cls, name: str, value: Any) -> Self:
        """Hold an object, and note where it can be imported from."""
        if isinstance(value, ModuleType):
            return cls(name, [value.__name__], value)
        module, path = getattr(value, "__module__", None), getattr(value, "__qualname__", "<")
        importable = isinstance(module, str) and module != "__main__" and "<" not in path
        return cls(name, [str(module), *path.split(".")] if importable else None, value)

    def evaluate(self, frame: ModelFrame) -> Any:
        """Return the object, or failing that whatever the caller has under its name."""
        if self.value is not None:
            return self.value
        with suppress(ImportError, AttributeError):
            if self.pickled is not None:
                return pickle.loads(self.pickled)
            if self.home is not None:
                return reduce(getattr, self.home[1:], import_module(self.home[0]))
        names = caller_names()
        if self.name not in names:
            raise InputError(
                f"The formula uses {self.name!r}, which could not be saved with the model. "
                "Define it as it was for the fit, then predict."
            )
        return names[self.name]

    def __getstate__(self) -> dict[str, Any]:
        pickled = self.pickled
        if self.value is not None:
            with suppress(pickle.PicklingError, AttributeError, TypeError):
                pickled = pickle.dumps(self.value)
        return {"name": self.name, "home": self.home, "value": None, "pickled": pickled}

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self


@portable
@dataclass(frozen=True, eq=False)
class Apply:
    """An operator or function of this package, applied to other steps."""

    text: str
    function: str
    arguments: list["Step"]
    keywords: dict[str, "Step"] = field(default_factory=dict)
    state: State = field(default_factory=dict)

    def evaluate(self, frame: ModelFrame) -> Any:
        """Return the result on these rows."""
        arguments = [step.evaluate(frame) for step in self.arguments]
        keywords = {key: step.evaluate(frame) for key, step in self.keywords.items()}
        value = self.compute(arguments, keywords)
        return frame.as_rows(value, self.text) if frame.has_rows(value) else value

    def compute(self, arguments: list[Any], keywords: dict[str, Any]) -> Any:
        """Return the function's result for these values."""
        state = [self.state] if self.function in _STATEFUL else []
        with evaluating(self.text):
            return _FUNCTIONS[self.function](*state, *arguments, **keywords)


Step = Constant | Read | Outside | Apply


@contextmanager
def evaluating(text: str) -> Iterator[None]:
    """Say which part of the formula an error comes from."""
    try:
        with np.errstate(all="ignore"):
            yield
    except MemoryError:
        raise
    except Exception as error:
        reason = str(getattr(error, "message", error)).rstrip(".")
        if isinstance(error, TypeError):
            reason = reason.rpartition("() ")[2] if "argument" in reason else reason
        raise InputError(f"Cannot evaluate {text}: {reason}.") from error


def walk(step: Step) -> Iterator[Step]:
    """Yield a step and all that it is computed from."""
    yield step
    if isinstance(step, Apply):
        for inner in (*step.arguments, *step.keywords.values()):
            yield from walk(inner)


def columns_of(step: Step) -> list[str]:
    """Return the names of the columns that a step reads."""
    return list({inner.name: None for inner in walk(step) if isinstance(inner, Read)})


def step_to_json(step: Step) -> dict[str, Any]:
    """Return a step as JSON-ready data."""
    match step:
        case Constant():
            return {"constant": value_to_json(step.value)}
        case Read():
            return {
                "read": value_to_json([step.name, step.levels, step.ordered, step.time, step.zone])
            }
        case Outside():
            return {"outside": [step.name, step.home]}
    arguments = [step_to_json(inner) for inner in step.arguments]
    keywords = {key: step_to_json(inner) for key, inner in step.keywords.items()}
    return {"apply": [step.text, step.function, arguments, keywords, value_to_json(step.state)]}


def step_from_json(record: dict[str, Any]) -> Step:
    """Undo `step_to_json`."""
    if "constant" in record:
        return Constant(value_from_json(record["constant"]))
    if "read" in record:
        return Read(*value_from_json(record["read"]))
    if "outside" in record:
        name, home = record["outside"]
        return Outside(name, home)
    text, function, arguments, keywords, state = record["apply"]
    if function not in _FUNCTIONS:
        raise ValueError(f"the function {function!r} is unknown")
    return Apply(
        text,
        function,
        [step_from_json(inner) for inner in arguments],
        {key: step_from_json(inner) for key, inner in dict(keywords).items()},
        value_from_json(state),
    )
