"""The interface of R's MASS::lqs, on this package's engines."""

from robustlqs.mass.calls import lmsreg, lqs, ltsreg
from robustlqs.mass.result import MassResult

__all__ = ["MassResult", "lmsreg", "lqs", "ltsreg"]
