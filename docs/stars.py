"""Draw stars.png, the picture in the README. Run ``python docs/stars.py``."""

from pathlib import Path

from matplotlib.figure import Figure

from robustlqs import datasets, lqs

res = lqs("log.light ~ log.Te", datasets.load("stars"))
figure = Figure(figsize=(10, 4), layout="constrained")
left, right = figure.subplots(1, 2)
res.plot_fit(left).set(title="Four giant stars reverse the OLS slope", ylim=(3.5, 6.6))
left.legend(loc="lower left")
res.plot_outlier_map(right).set_title("The outlier map names them")
figure.savefig(Path(__file__).with_suffix(".png"), dpi=110)
