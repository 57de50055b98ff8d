"""Refusing a keyword that a function does not take, with a hint that suits the estimator."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Literal

from robustlqs._util.hints import suggestion
from robustlqs.fitting.options import UnknownOptionError

Function = Literal["lqs", "lms", "lts", "sreg"]

# What other libraries call the options that every entry point has.
_SYNONYMS = {
    **dict.fromkeys(["random_state", "rng"], "It is called seed here."),
    **dict.fromkeys(["verbose", "disp", "trace"], "It is called progress here."),
    **dict.fromkeys(["threads", "n_threads", "cores", "workers"], "It is called n_jobs here."),
}
_FOR_EVERY_ESTIMATOR = {
    "na_action": "It is called missing here, and is 'drop' or 'raise'.",
    "sample_weight": "The model takes precision weights=, which are inverse variances.",
    **dict.fromkeys(
        ["intercept", "fit_intercept"],
        "Write '- 1' in a formula to drop it; arrays need their own constant column.",
    ),
    "contrasts": "Write them in the formula, as in 'y ~ C(g, contr.sum)'.",
    "criterion": "Each has its own function: lqs, lms, lts, or sreg for 'S'.",
    **dict.fromkeys(["cov_type", "cov_kwds"], "Pass it to the results' reweighted() or mm()."),
    **dict.fromkeys(["by", "responses"], "fit_many takes it, with criterion= for the estimator."),
    "second_stage": "Call the results' reweighted() or mm().",
}
_COVERAGE: dict[Function, str] = {
    "lqs": "The number of covered rows is called q here, and belongs to the model.",
    "lts": "The number of covered rows is called q here, and belongs to the model.",
    "lms": "lms fixes q at the median, (n + 1) // 2. To choose q, call lqs.",
    "sreg": "The S-estimator has no number of covered rows to choose: leave it out.",
}


def refuse_unknown(options: Iterable[str], known: Sequence[str], hints: Mapping[str, str]) -> None:
    """Raise for the first option, saying what may have been meant."""
    for name in options:
        hint = hints.get(name) or _SYNONYMS.get(name) or suggestion(name, known, len(known))
        raise UnknownOptionError(f"Unknown option {name!r}. {hint}")


def hints_for(function: Function) -> dict[str, str]:
    """Return the hints for a caller who asked for the estimator of this function."""
    method = "S" if function == "sreg" else function
    elemental = f"It belongs to MASS's search: call robustlqs.mass.lqs(..., method={method!r})."
    hints = _FOR_EVERY_ESTIMATOR | dict.fromkeys(["nsamp", "psamp", "adjust"], elemental)
    hints |= dict.fromkeys(["quantile", "h", "alpha"], _COVERAGE[function])
    if function == "lms":
        hints["q"] = _COVERAGE[function]
    if function == "lqs":
        hints["alpha"] += " The count for ltsReg's alpha is LTS(..., alpha=alpha).q."
    of_mio, of_hybrid = ["solver", "warm_start", "box"], ["runs", "init", "max_iter", "tol"]
    if function in ("lqs", "lms"):
        hints |= dict.fromkeys(of_mio, "Pass it as method=methods.MIO(...).")
        return hints | dict.fromkeys(of_hybrid, "Pass it as method=methods.Hybrid(...).")
    untuned = f"The search of {function} has no such setting: time_limit and gap govern its effort."
    return hints | dict.fromkeys(of_mio + of_hybrid, untuned)
