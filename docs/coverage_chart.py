"""Draw coverage.png from benchmarks/coverage.csv. Run ``python docs/coverage_chart.py``."""

from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

STYLES = {
    "reweighted": ("reweighted()", "o"),
    "sandwich": ("reweighted(), matching sandwich", "s"),
    "MM": ("mm(), matching sandwich", "D"),
    "bisquare": ('mm(psi="bisquare"), matching sandwich', "^"),
    "KS2014": ("lmrob, KS2014", "x"),
}
LEFT_OUT = ["leverage, 5 off", "leverage, 10 off"]  # Far off this scale for some estimators.

here = Path(__file__).parent
grid = pd.read_csv(here.parent / "benchmarks" / "coverage.csv")
grid = grid[~grid["data"].isin(LEFT_OUT)]
table = grid.pivot(index=["data", "n", "p"], columns="estimator", values="first slope")
table = table.sort_values("reweighted")
labels = [f"{data} (n = {n}, p = {p})" for data, n, p in table.index]

figure = Figure(figsize=(8, 8), layout="constrained")
axes = figure.subplots()
axes.axvspan(93, 97, color="0.92")
axes.axvline(95, color="0.5", linewidth=1)
for name, (label, marker) in STYLES.items():
    axes.plot(table[name], labels, marker, label=label, fillstyle="none")
axes.set_xlabel("Coverage of the first slope's 95% interval, in percent")
axes.grid(axis="y", linewidth=0.3)
axes.legend(loc="upper left")
figure.savefig(here / "coverage.png", dpi=110)
