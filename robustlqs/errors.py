"""The package's exceptions and warnings."""


class RobustLQSError(Exception):
    """Base of every error that robustlqs raises on purpose."""


class InputError(RobustLQSError, ValueError):
    """The data, the formula or an option cannot be used as given."""


class InfeasibleError(InputError):
    """No coefficients satisfy the constraints."""


class FileFormatError(RobustLQSError, ValueError):
    """A saved file is damaged, of another kind, or from a newer release."""


class SolverError(RobustLQSError, RuntimeError):
    """A solver is unlicensed, cannot run here, or failed."""


class MissingExtraError(RobustLQSError, ImportError):
    """An optional dependency is needed and is not installed."""


class RobustLQSWarning(UserWarning):
    """Base of every warning that robustlqs issues."""


class NotProvedWarning(RobustLQSWarning):
    """The search stopped before it proved the fit optimal."""


class AliasedWarning(RobustLQSWarning):
    """A formula's redundant columns are left out, or a prediction would need them."""


class ExactFitWarning(RobustLQSWarning):
    """At least q rows lie on the fit, so the scale is zero."""


class UndeterminedWarning(RobustLQSWarning):
    """The covered rows do not determine every coefficient."""
