"""Telling the user how long a proof would take, when the time limit came first."""

import math

from robustlqs.certificate import Certificate
from robustlqs.solvers.interface import OUT_OF_REACH_SECONDS

# The advised limit is at least this many times the forecast. Samples tend to fall short, and the
# load on the machine may rise, whereas a limit that is too high costs nothing.
_RESERVE = 4.0
_ROUND_NUMBERS = (1, 2, 3, 6, 10)  # A forecast is too rough for finer steps.
_UNITS = ((3600.0, "hours"), (60.0, "minutes"))
_NO_NEED = "The second stages, reweighted() and mm(), do not need a proof."


def advice(certificate: Certificate) -> str:
    """Word the forecast of an exact method that ran out of time, if it had time to make one."""
    if (seconds := certificate._proof_seconds) is None:
        return ""
    if seconds == math.inf:
        return (
            "The time that a proof would take is unknown, because samples of the search support no "
            "forecast. That is usual with many coefficients, and where many rows tie. Fewer "
            f"regressors, a larger q or a larger gap would shorten it. {_NO_NEED}"
        )
    if seconds > OUT_OF_REACH_SECONDS:
        return (
            "A proof is out of reach, because the work multiplies with every coefficient. Fewer "
            f"regressors or a larger q would shorten it. {_NO_NEED}"
        )
    # The proof is known to need more time than the fit has already taken.
    seconds = max(seconds, 1.2 * certificate.elapsed)
    limit = _round_up(_RESERVE * seconds)
    return f"A proof would take {_duration(seconds)}: pass time_limit={limit:g}."


def _duration(seconds: float) -> str:
    length, name = next((unit for unit in _UNITS if seconds >= 2 * unit[0]), (1.0, "s"))
    amount = seconds / length
    rounded = 5 * round(amount / 5) if 10 < amount < 30 else float(f"{amount:.1g}")
    return f"about {rounded:g} {name}"


def _round_up(seconds: float) -> float:
    decade = 10.0 ** math.floor(math.log10(max(seconds, 1.0)))
    return next(decade * step for step in _ROUND_NUMBERS if decade * step >= seconds)
