"""Methods that search one tree of boxes, in coordinates that are chosen around the incumbent."""

from abc import abstractmethod
from typing import Any, Generic, TypeVar

from robustlqs.solvers.exact.attempt import Attempt, Estimate, Method, Proof, Steps
from robustlqs.solvers.exact.incumbent import Target
from robustlqs.solvers.exact.rounds import TreeSearch

Coordinates = TypeVar("Coordinates")


class TreeMethod(Method, Generic[Coordinates]):
    """A method whose attempts begin again when a better fit has outgrown their coordinates."""

    _coordinates: Coordinates | None = None

    @abstractmethod
    def precondition(self) -> Coordinates:
        """Choose coordinates around the incumbent."""

    @abstractmethod
    def is_outgrown(self, coordinates: Coordinates) -> bool:
        """Tell whether the incumbent has changed so much that it calls for new coordinates."""

    @abstractmethod
    def new_search(self, coordinates: Coordinates, attempt: Attempt) -> TreeSearch[Any, Any, Any]:
        """Return a search of all space for the attempt's target."""

    @abstractmethod
    def conclude(self, search: Any) -> Proof:
        """Return the proof that a finished search makes."""

    def coordinates(self) -> Coordinates:
        """Return coordinates that suit the incumbent. All attempts share them."""
        if self._coordinates is None or self.is_outgrown(self._coordinates):
            self._coordinates = self.precondition()
        return self._coordinates

    def attempt(self, target: Target) -> Attempt:
        return _TreeAttempt(self, target)


class _TreeAttempt(Attempt):
    def __init__(self, method: TreeMethod[Any], target: Target) -> None:
        super().__init__(target)
        self._method = method
        self._search: TreeSearch[Any, Any, Any] | None = None

    def steps(self) -> Steps:
        method = self._method
        while True:
            coordinates = method.coordinates()
            self._search = search = method.new_search(coordinates, self)
            for _ in search.steps():
                yield
                if method.coordinates() is not coordinates:
                    break
            else:
                return method.conclude(search) if search.is_complete else None

    def remaining_cost(self, estimate: Estimate) -> float:
        method = self._method
        return estimate(self._search or method.new_search(method.coordinates(), self))
