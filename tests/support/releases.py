"""What a release promises: the files that it saves, and its public names and arguments.

Run as a script, with the release to record on the path, it writes that record to a new folder:

    python tests/support/releases.py tests/data/saved/NAME

Add samples when a format gains something. `observe` must go on serving every earlier record.
"""

import inspect
import json
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import robustlqs
from robustlqs import LQS, coverage_path, fit_many, lqs, lts, mass, methods, sreg

NEW = pd.DataFrame({"x": [0.5, 2.0], "g": ["c", "a"], "z": [1.0, 2.0], "w": [1.0, 4.0]})
NEW_MATRIX = np.array([[1.0, 0.5, 1.0], [1.0, 2.0, 2.0]])
NEW["day"] = pd.to_datetime(["2020-01-10", "2021-01-01"])
KNOT = 1.5
BROKEN_STICK = {
    "x": np.arange(12) / 10,
    "y": [1, 1.18, 1.12, 1.34, 1.57, 1.89, 2.1, 2.4, 2.89, 3.04, 3.35, 3.8],
}


def sample_data():
    row = np.arange(30)
    data = pd.DataFrame({"x": row / 10, "g": list("abc") * 10, "z": row % 4, "w": 1.0 + row % 5})
    data["y"] = data["x"] ** 2 + row % 3 + data["z"] + np.sin(row * row) / 5 + 20 * (row % 10 == 1)
    data.loc[4, "y"] = np.nan
    return data.set_axis([f"r{number}" for number in row])


def grouped_data(n):
    row = np.arange(n)
    data = pd.DataFrame({"g": list("abcde") * (n // 5), "x": np.sin(row), "z": np.cos(3 * row)})
    return data.assign(y=row % 5 * data["x"] + np.sin(row * row))


def sample_fits():
    data = sample_data()
    whole = data.dropna()
    matrix = np.column_stack([np.ones(len(whole)), whole["x"], whole["z"]])
    limits = {"constraints": "x == z", "bounds": {"Intercept": (0, None)}, "l1_bound": 3}
    return {
        "raw": lqs("y ~ poly(x, 2) + g + offset(z)", data, q=22, proof=True),
        "bases": lqs("y ~ bs(x, df=4) + scale(z) + I(x > KNOT)", data, q=24, method="fast"),
        "constrained": lqs("y ~ x + z", data, proof=True, **limits),
        "array": LQS(whole["y"].to_numpy(), matrix).fit(),
        "patsy": lqs("y ~ center(x) + C(g) + np.log(z + 1)", data, formula_engine="patsy"),
        "lts": lts("y ~ x + z", data),
        "weighted": lqs("y ~ x + g", data, weights="w"),
        "lts-factor": lts("y ~ x + g", data, weights="w", method="exact"),
        "lts-constrained": lts("y ~ x + z", data, method="exact", **limits),
        "S": sreg("y ~ x + z", data, method="exact"),
        "dated": lqs("y ~ day + z", data.assign(day=pd.date_range("2020", periods=30))),
        "blocks": lqs("y ~ g * x", grouped_data(45), time_limit=None),
        "patterns": lqs("y ~ g * x + z", grouped_data(60), time_limit=None),
        "bounded": lqs("y ~ x + pmax(x - 0.3, 0)", BROKEN_STICK, time_limit=None),
        "aliased": lqs("y ~ g + x + I(2 * x + 1)", data),
        "exact": lts("I(0.1 + 0.3 * x + 5 * (w > 4)) ~ x", data),
    }


def sample_objects(fits):
    data = sample_data()
    objects, clusters = dict(fits), {"groups": np.arange(30) // 2}
    for name in ("raw", "constrained", "array"):
        objects[f"{name}-reweighted"] = fits[name].reweighted()
        objects[f"{name}-one-step"] = fits[name].one_step()
    for method in ("lts", "lqs", "S"):
        objects[f"mass-{method}"] = mass.lqs("y ~ x + g", data, method=method)
    return objects | {
        "classic-reweighted": fits["patsy"].reweighted("classic"),
        "sandwich-reweighted": fits["raw"].reweighted().get_robustcov_results("HC3"),
        "weighted-reweighted": fits["weighted"].reweighted(cov_type="cluster", cov_kwds=clusters),
        "weighted-mm": fits["weighted"].mm(),
        "constrained-mm": fits["constrained"].mm(),
        "bisquare-mm": fits["S"].mm(psi="bisquare", cov_type="lmrob"),
        "aliased-mm": fits["aliased"].mm(cov_type="cluster", cov_kwds=clusters),
        "many": fit_many("y ~ x", data, by="g", second_stage="mm", n_jobs=1),
        "path": coverage_path("y ~ x + z", data, [18, 24], time_limit=None),
        "mass-elemental": mass.lqs("y ~ x + z", data, method="lms", nsamp="exact"),
        "model": fits["raw"].model,
        "certificate": fits["raw"].certificate,
        "verification": fits["raw"].certificate.verify(),
        "summary": fits["raw"].summary(),
        "reweighted-summary": fits["raw"].reweighted().summary(),
        "method": methods.MIO(warm_start=methods.Hybrid(runs=3)),
    }


def observe(name, thing):
    """Return what a saved object must go on saying, as JSON data."""
    new = NEW_MATRIX if name.startswith("array") else NEW
    if name.endswith("summary"):
        return {"text": [line for line in thing.as_text().splitlines() if "Date" not in line]}
    if name == "method":
        return {"solver": thing.solver, "runs": thing.warm_start.runs}
    if name == "path":
        return {"q": list(thing), "objective": thing.table["objective"].tolist()}
    if name == "many":
        return {
            "objective": thing.table["objective"].tolist(),
            "bse": np.ravel(thing.bse).tolist(),
            "params": thing["b"].params.tolist(),
        }
    if name == "model":
        return {"q": thing.q, "names": thing.exog_names, "objective": thing.fit().objective}
    if name == "verification":
        return {"valid": bool(thing), "lower_bound": thing.lower_bound, "q": thing.q}
    if name == "certificate":
        names = ("status", "scope", "engine", "lower_bound", "upper_bound", "gap")
        return {field: getattr(thing, field) for field in names}
    if name.startswith("mass"):
        numbers = {"coefficients": thing.coefficients, "crit": thing.crit, "scale": thing.scale}
        numbers["params"] = thing.results.params
    elif name.endswith(("reweighted", "one-step", "mm")):
        numbers = {field: getattr(thing, field) for field in ("params", "bse", "scale", "nobs")}
        numbers |= {"conf_int": thing.conf_int(), "resid": thing.resid}
        numbers["se_mean"] = thing.get_prediction(new).se_mean
    else:
        numbers = {field: getattr(thing, field) for field in ("params", "objective", "q", "resid")}
        numbers |= {"lower_bound": thing.certificate.lower_bound, "scale": thing.scale}
        numbers["classic"] = thing.reweighted("classic").params
    numbers["predict"] = thing.predict(new)
    return {field: np.ravel(values).astype(float).tolist() for field, values in numbers.items()}


def public_surface(objects):
    """Return each public name, with its arguments if it has any."""
    surface = {}
    owners = {"robustlqs": robustlqs}
    owners |= {
        name: getattr(robustlqs, name) for name in ("datasets", "mass", "methods", "sklearn")
    }
    for label, module in owners.items():
        surface |= {f"{label}.{name}": _arguments(getattr(module, name)) for name in module.__all__}
    instances = ("raw", "model", "certificate", "verification", "summary", "mass-lqs")
    for label in (*instances, "raw-reweighted", "raw-one-step", "weighted-mm", "path", "many"):
        for name in dir(objects[label]):
            inner = getattr(objects[label], "_results", objects[label])
            if not name.startswith("_"):
                surface[f"{label}.{name}"] = _arguments(inspect.getattr_static(inner, name, None))
    return surface


def _arguments(value):
    value = getattr(value, "__func__", value)
    if not (inspect.isfunction(value) or inspect.isclass(value)):
        return None
    try:
        parameters = inspect.signature(value).parameters.values()
    except ValueError:
        return None
    return [
        [one.name, one.kind.name, None if one.default is one.empty else repr(one.default)]
        for one in parameters
    ]


def _write_by_line(path, record):
    lines = [f" {json.dumps(key)}: {json.dumps(value)}" for key, value in record.items()]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def write_record(folder):
    folder.mkdir()
    fits = sample_fits()
    for name, fit in fits.items():
        fit.save(folder / f"{name}.lqs")
        if fit.certificate.engine == "exact" and not fit.exact_fit:
            fit.certificate.save(folder / f"{name}.proof")
    objects = sample_objects(fits)
    for name, thing in objects.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(thing))
    _write_by_line(folder / "values.json", {name: observe(name, objects[name]) for name in objects})
    _write_by_line(folder / "surface.json", public_surface(objects))


if __name__ == "__main__":
    warnings.simplefilter("ignore", robustlqs.RobustLQSWarning)
    write_record(Path(sys.argv[1]))
