"""The plot of a coverage path."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from robustlqs._util.arrays import Bools, Floats
from robustlqs.errors import InputError
from robustlqs.report.plots import BLUE, GREY, RED, import_pyplot
from robustlqs.results import LQSResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# At most this many flagged rows are drawn, chosen evenly from the lowest residual to the highest.
# More lines would be a blur.
_MOST_SUSPECTS = 30
_MOST_NAMED = 10  # matplotlib has ten colours, so a longer legend could not tell them apart.
# Rows whose lines end within this share of the height of the axes get one label together.
_LABEL_HEIGHT = 0.07
# A label names at most this many rows, which keeps it narrower than the margin.
_NAMES_IN_LABEL = 4
_LEGEND_ABOVE: dict[str, Any] = {
    "loc": "lower left",
    "bbox_to_anchor": (0, 1),
    "fontsize": "small",
    "frameon": False,
}


def plot_path(figure: "Figure | None", fits: Sequence[LQSResults]) -> "Figure":
    """Draw three panels over q. All are measured against the first fit, the most robust one."""
    if figure is None:
        figure = import_pyplot().figure(figsize=(7.5, 8), layout="constrained")
    elif not hasattr(figure, "subplots"):
        raise InputError(
            f"The plot has three panels, so fig must be a Figure, not {type(figure).__name__}."
        )
    top, middle, bottom = figure.subplots(3, sharex=True)
    q = np.array([fit.q for fit in fits], dtype=float)
    flagged = np.asarray(fits[0].weights) == 0
    entered = np.array([np.asarray(fit.covered)[flagged].any() for fit in fits])
    for ax in (top, middle, bottom):
        _shade(ax, q, entered, "the fit covers a flagged row" if ax is top else None)
    _draw_scale(top, q, fits)
    _draw_coefficients(middle, q, fits)
    _draw_suspects(bottom, q, fits, flagged)
    bottom.set_xlabel("Rows covered (q)")
    bottom.locator_params(axis="x", integer=True)
    return figure


def _shade(ax: "Axes", q: Floats, chosen: Bools, label: str | None) -> None:
    edges = np.concatenate([[q[0] - 0.5], (q[:-1] + q[1:]) / 2, [q[-1] + 0.5]])
    for place in np.flatnonzero(chosen):
        ax.axvspan(edges[place], edges[place + 1], color=RED, alpha=0.1, lw=0, label=label)
        label = None


def _draw_scale(ax: "Axes", q: Floats, fits: Sequence[LQSResults]) -> None:
    scales = np.array([fit.scale_preliminary for fit in fits])
    proved = np.array([fit.certificate.status == "optimal" for fit in fits])
    ax.plot(q, scales, color=BLUE)
    for chosen, fill, label in [(proved, BLUE, "proved optimal"), (~proved, "white", "not proved")]:
        if chosen.any():
            ax.plot(q[chosen], scales[chosen], "o", ms=4, color=BLUE, mfc=fill, label=label)
    ax.set_ylim(0, 1.1 * scales.max() or 1.0)
    ax.set_ylabel("Scale implied by\nthe objective")
    ax.legend(ncols=3, **_LEGEND_ABOVE)


def _draw_coefficients(ax: "Axes", q: Floats, fits: Sequence[LQSResults]) -> None:
    """Draw each coefficient's change by its effect on the fit, which puts all in one unit."""
    model = fits[0].model
    changes = np.array([np.asarray(fit.params - fits[0].params) for fit in fits])
    effects, names = changes * model.exog.std(axis=0), model.exog_names
    if (intercept := model.design.intercept) is not None:
        effects[:, intercept] = changes @ model.exog.mean(axis=0)
        names[intercept] = "mean fitted value"
    order = np.argsort(-np.abs(effects).max(axis=0), kind="stable")
    lines = [ax.plot(q, effects[:, j], ".-", ms=4)[0] for j in sorted(order[:_MOST_NAMED])]
    ax.plot(q, effects[:, order[_MOST_NAMED:]], color=GREY, linewidth=0.5)
    names = [names[j].replace("$", r"\$") for j in sorted(order[:_MOST_NAMED])]
    ax.legend(lines, names, ncols=4, **_LEGEND_ABOVE)
    ax.set_ylabel("Change in a slope,\ntimes its regressor's SD")


def _draw_suspects(ax: "Axes", q: Floats, fits: Sequence[LQSResults], flagged: Bools) -> None:
    design = fits[0].model.design
    roots = 1.0 if design.weights is None else np.sqrt(design.weights)
    suspects = np.flatnonzero(flagged)
    suspects = suspects[np.argsort((np.asarray(fits[0].resid) * roots)[suspects], kind="stable")]
    count = min(len(suspects), _MOST_SUSPECTS)
    shown = suspects[np.linspace(0, len(suspects) - 1, count).round().astype(int)]
    shown.sort()
    lows, highs, lines = [], [], []
    for fit in fits:
        resid = np.asarray(fit.resid) * roots
        lows.append(resid[~flagged].min())
        highs.append(resid[~flagged].max())
        lines.append(resid[shown])
    ax.fill_between(q, lows, highs, color=GREY, alpha=0.25, lw=0, label="range of the other rows")
    for place, line in enumerate(np.transpose(lines)):
        some = "" if count == len(suspects) else f"{count} of the "
        label = f"{some}rows flagged at q = {fits[0].q}" if place == 0 else None
        ax.plot(q, line, color=RED, linewidth=0.8, label=label)
    ax.set_ylabel("Residual" if design.weights is None else "Weighted residual")
    ax.legend(ncols=2, **_LEGEND_ABOVE)
    _name_rows(ax, lines[-1], [str(label) for label in design.labels[shown]])


def _name_rows(ax: "Axes", heights: Floats, names: Sequence[str]) -> None:
    """Label the ends of the lines, with one label for those that end together."""
    groups: list[list[int]] = []
    for row in np.argsort(heights, kind="stable").tolist():
        if groups and heights[row] - heights[groups[-1][0]] < _LABEL_HEIGHT * np.ptp(ax.get_ylim()):
            groups[-1].append(row)
        else:
            groups.append([row])
    for group in groups:
        text = ", ".join(names[row] for row in sorted(group)[:_NAMES_IN_LABEL])
        more = f" +{len(group) - _NAMES_IN_LABEL}" if len(group) > _NAMES_IN_LABEL else ""
        ax.annotate(
            text + more,
            (1, heights[group[0]]),
            (3, 0),
            xycoords=ax.get_yaxis_transform(),
            textcoords="offset points",
            va="center",
            fontsize=7,
            parse_math=False,
        )
