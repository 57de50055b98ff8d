"""Diagnostic plots on matplotlib axes."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from robustlqs._util.arrays import Bools, Floats
from robustlqs._util.checks import check_choice
from robustlqs._util.hints import listing
from robustlqs.certificate import Certificate
from robustlqs.design.design import Design
from robustlqs.errors import InputError, MissingExtraError
from robustlqs.inference.analysis import KINDS, Analysis
from robustlqs.inference.reweighting import Rule
from robustlqs.numerics.basis import basis_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, GREY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#666666"
_STYLES = dict(zip(KINDS, [(GREY, "o"), (ORANGE, "^"), (GREEN, "s"), (RED, "D")], strict=True))
# At most this many points are labelled. More labels would cover each other in a figure of the
# default size.
_MOST_LABELS = 20
# A crowded plot gets fewer labels, because among so many rows several are flagged by chance alone.
_MOST_LABELS_IF_CROWDED = 5
_CROWDED = 2000  # Beyond this many rows, full-size vector markers merge and make large files.
# An axis becomes logarithmic if a point lies beyond this many cut-offs. A linear axis of that
# length would squeeze all the regular rows into a line.
_LINEAR_CUTOFFS = 20


def plot_fit(ax: "Axes | None", design: Design, analysis: Analysis, rule: Rule) -> "Axes":
    """Draw the data with the raw, the reweighted and the least-squares line."""
    problem = analysis.problem
    columns = [column for column in range(problem.p) if column != problem.intercept]
    if len(columns) != 1:
        found = f"has {listing(design.names[c] for c in columns)}" if columns else "has none"
        raise InputError(
            f"plot_fit needs exactly one regressor, and this model {found}. "
            "Use plot_residuals or plot_outlier_map."
        )
    verdict = analysis.reweighting(rule)
    ax = _axes(ax)
    x = problem.x[:, columns[0]]
    _scatter(ax, x, problem.y, verdict.kept, "kept", *_STYLES["regular"])
    _scatter(ax, x, problem.y, ~verdict.kept, "outlier", *_STYLES["bad leverage"])
    unconstrained = replace(problem, constraints=None)
    ordinary = basis_of(unconstrained, np.ones(problem.n, dtype=bool), problem.y).step
    ends = [np.argmin(x), np.argmax(x)]
    for label, params, colour, dashes in [
        (problem.criterion.upper(), analysis.params, BLUE, "-"),
        ("reweighted", verdict.estimate.params, GREEN, "-."),
        ("OLS" if problem.weights is None else "WLS", ordinary, ORANGE, "--"),
    ]:
        ax.plot(x[ends], problem.x[ends] @ params, dashes, color=colour, label=label)
    # The axis is limited, so that a line which runs far outside the data does not squeeze the
    # points together.
    margin = np.ptp(problem.y) / 2 or np.inf
    ax.set_ylim(*np.clip(ax.get_ylim(), problem.y.min() - margin, problem.y.max() + margin))
    response = design.response_name + ("" if design.offset is None else " less the offset")
    return _finish(ax, design.names[columns[0]], response)


def plot_residuals(
    ax: "Axes | None", design: Design, analysis: Analysis, rule: Rule, against: str
) -> "Axes":
    """Draw the standardised residuals in the order of the rows, or against the fitted values."""
    check_choice("against", against, ("position", "fitted"))
    verdict = analysis.reweighting(rule)
    ax = _axes(ax)
    if against == "fitted":
        params = analysis.params if rule == "classic" else verdict.estimate.params
        position = design.x @ params + (0 if design.offset is None else design.offset)
    else:
        position = np.arange(len(verdict.kept), dtype=float)
        ax.locator_params(axis="x", integer=True)
    height, ylabel = _residual_axis(ax, analysis, rule)
    _scatter(ax, position, height, verdict.kept, "kept", *_STYLES["regular"])
    _scatter(ax, position, height, ~verdict.kept, "outlier", *_STYLES["bad leverage"])
    _finish(ax, "Fitted value" if against == "fitted" else "Row position", ylabel)
    _label(ax, position, height, np.where(verdict.kept, 0, np.abs(height)), design.labels)
    return ax


def plot_outlier_map(ax: "Axes | None", design: Design, analysis: Analysis, rule: Rule) -> "Axes":
    """Draw standardised residuals against robust distances (Rousseeuw and van Zomeren, 1990)."""
    verdict, distances = analysis.reweighting(rule), analysis.distances
    kinds = analysis.outliers(rule, design.labels)["kind"].to_numpy()
    ax = _axes(ax)
    height, ylabel = _residual_axis(ax, analysis, rule)
    if distances.values.max() > _LINEAR_CUTOFFS * distances.cutoff:
        ax.set_xscale("symlog", linthresh=distances.cutoff)
        ax.xaxis.set_major_formatter("{x:g}")
    if np.isfinite(distances.cutoff):
        ax.axvline(distances.cutoff, color=GREY, linestyle=":", linewidth=1)
    else:  # Factors alone put every row at distance zero.
        ax.set_xticks([0])
    for kind, style in _STYLES.items():
        _scatter(ax, distances.values, height, kinds == kind, kind, *style)
    _finish(ax, "Robust distance of the regressors", ylabel)
    excess = np.maximum(np.abs(height) / verdict.cutoff, distances.values / distances.cutoff)
    _label(ax, distances.values, height, np.where(kinds == "regular", 0, excess), design.labels)
    return ax


def plot_bounds(ax: "Axes | None", certificate: Certificate) -> "Axes":
    """Draw the best objective and the lower bound against the time of the search."""
    history = certificate.history.replace(np.inf, np.nan)
    ax = _axes(ax)
    for column, label, colour in [
        ("upper_bound", "best objective", BLUE),
        ("lower_bound", "lower bound", RED),
    ]:
        ax.step(history["time"], history[column], ".-", where="post", color=colour, label=label)
    ax.set_xlim(0, 1.05 * certificate.elapsed or None)
    # A first rough fit may be so poor that it would flatten all that follows.
    if history["upper_bound"].max() > 4 * certificate.upper_bound > 0:
        ax.set_ylim(-0.2 * certificate.upper_bound, 4 * certificate.upper_bound)
    return _finish(ax, "Seconds", "Objective")


def _axes(ax: "Axes | None") -> "Axes":
    if ax is not None:
        if not hasattr(ax, "scatter"):
            raise InputError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
        return ax
    return import_pyplot().subplots(layout="constrained")[1]


def import_pyplot() -> Any:
    """Import matplotlib's pyplot, or say which extra installs it."""
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise MissingExtraError("Plots need matplotlib: pip install 'robustlqs[plot]'.") from error
    return pyplot


def _residual_axis(ax: "Axes", analysis: Analysis, rule: Rule) -> tuple[Floats, str]:
    """Set up the vertical axis, and return the values to plot on it and the axis's label."""
    verdict = analysis.reweighting(rule)
    ax.axhline(0, color=GREY, linewidth=0.5)
    if np.isinf(verdict.std_resid).any():
        resid = analysis.problem.residuals(analysis.params)
        return np.where(verdict.kept, 0.0, resid), "Residual (the scale is zero)"
    if np.abs(verdict.std_resid).max() > _LINEAR_CUTOFFS * verdict.cutoff:
        ax.set_yscale("symlog", linthresh=verdict.cutoff)
        ax.yaxis.set_major_formatter("{x:g}")
    for side in (-1, 1):
        ax.axhline(side * verdict.cutoff, color=GREY, linestyle=":", linewidth=1)
    return verdict.std_resid, "Standardised residual"


def _scatter(
    ax: "Axes", x: Floats, y: Floats, rows: Bools, label: str, colour: str, marker: str
) -> None:
    if rows.any():
        crowded = len(x) > _CROWDED
        size = 4 if crowded else 22
        ax.scatter(
            x[rows], y[rows], size, colour, marker=marker, label=label, lw=0, rasterized=crowded
        )


def _finish(ax: "Axes", xlabel: str, ylabel: str) -> "Axes":
    ax.set_xlabel(xlabel, parse_math=False)
    ax.set_ylabel(ylabel, parse_math=False)
    if any(points.get_rasterized() for points in ax.collections):
        ax.legend(loc=_emptiest_corner(ax), markerscale=2.5)
    else:
        ax.legend(loc="best")
    return ax


def _emptiest_corner(ax: "Axes") -> Any:
    """Stand in for matplotlib's "best", which is slow among very many points."""
    ax.autoscale_view()
    points = np.concatenate([np.asarray(each.get_offsets()) for each in ax.collections])
    across, up = (ax.transData - ax.transAxes).transform(points).T
    counts = {
        f"{end} {side}": np.count_nonzero(at_end & at_side)
        for end, at_end in [("upper", up > 2 / 3), ("lower", up < 1 / 3)]
        for side, at_side in [("right", across > 2 / 3), ("left", across < 1 / 3)]
    }
    return min(counts, key=counts.__getitem__)


def _label(ax: "Axes", x: Floats, y: Floats, severity: Floats, labels: pd.Index) -> None:
    """Label the worst points, each in the nearest place that is still free."""
    from matplotlib.transforms import Bbox

    most = _MOST_LABELS_IF_CROWDED if len(x) > _CROWDED else _MOST_LABELS
    worst = np.argsort(-severity, kind="stable")[: min(most, np.count_nonzero(severity))]
    ax.margins(0.08)
    ax.autoscale_view()
    pixels = ax.figure.dpi / 72
    spots = ax.transData.transform(np.column_stack([x[worst], y[worst]])) / pixels
    taken = [Bbox([spot - 2, spot + 2]) for spot in spots]
    plot_area = Bbox(ax.bbox.get_points() / pixels)
    angles = np.radians([45, 135, -45, -135, 0, 180, 90, -90])
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    for row, spot, label in zip(worst, spots, labels[worst].tolist(), strict=True):
        half = np.array([2.6 * len(str(label)) + 1, 4.5])
        offsets = [way * (half + gap) for gap in (5, 14, 23) for way in directions]
        boxes = [Bbox([spot + offset - half, spot + offset + half]) for offset in offsets]
        overlaps = [
            box.count_overlaps(taken)
            + (not all(plot_area.contains(*corner) for corner in box.get_points()))
            for box in boxes
        ]
        choice = int(np.argmin(overlaps))
        if overlaps[choice] and np.count_nonzero(severity) > len(worst):
            continue
        taken.append(boxes[choice])
        leader = {"arrowstyle": "-", "color": GREY, "linewidth": 0.4, "shrinkA": 0}
        ax.annotate(
            str(label),
            (x[row], y[row]),
            tuple(offsets[choice]),
            textcoords="offset points",
            arrowprops=leader if choice >= len(directions) else None,
            ha="center",
            va="center",
            fontsize=8,
            parse_math=False,
        )
