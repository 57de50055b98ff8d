"""Telling the user how long a proof would take, when the time limit came first."""

import math

from robustlqs.certificate import Certificate

_DAY = 86_400.0  # A proof that would take longer counts as out of reach.
_RESERVE = 2.0  # Times the forecast, which is seldom short by more.
_ROUND_NUMBERS = (1, 2, 3, 6, 10)  # A forecast is too rough for finer steps.
_UNITS = ((365 * _DAY, "years"), (_DAY, "days"), (3600.0, "hours"), (60.0, "minutes"))


def advice(certificate: Certificate) -> str:
    """Word the forecast of an exact method that ran out of time, if it made one.

    That is the seconds that a new call would take, and infinite if ties hid the end.
    """
    if (seconds := certificate._proof_seconds) is None:
        return ""
    if seconds == math.inf:
        return (
            "A proof has no end in sight, because many rows tie, exactly or up to rounding. "
            "A larger q or a larger gap can avoid that."
        )
    if seconds > _DAY:
        return (
            f"A proof is out of reach: it would take {_duration(seconds)}, because the work "
            "multiplies with every coefficient. Fewer regressors or a larger q would shorten it."
        )
    seconds = max(seconds, 1.2 * certificate.elapsed)  # It is known to be more than was allowed.
    limit = _round_up(_RESERVE * seconds)
    return f"A proof would take {_duration(seconds)}: pass time_limit={limit:g}."


def _duration(seconds: float) -> str:
    if seconds > 200 * _UNITS[0][0]:
        return "centuries"
    length, name = next((unit for unit in _UNITS if seconds >= 2 * unit[0]), (1.0, "s"))
    amount = seconds / length
    rounded = 5 * round(amount / 5) if 10 < amount < 30 else float(f"{amount:.1g}")
    return f"about {rounded:g} {name}"


def _round_up(seconds: float) -> float:
    decade = 10.0 ** math.floor(math.log10(max(seconds, 1.0)))
    return next(decade * step for step in _ROUND_NUMBERS if decade * step >= seconds)
