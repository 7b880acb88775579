"""What was forecast against what happened. A calibrated forecast follows the diagonal."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gridcal._errors import GridcalError
from gridcal.viz.plot import sheet
from gridcal.viz.plot.evidence import Evidence, Scores
from gridcal.viz.plot.sheet import IDEAL, IDEAL_ON_TOP, WIDTH, Canvas
from gridcal.viz.style import FAINT, style_axes, unit_text

#: A bin of probability with fewer cases is noise, and is not drawn.
FEWEST_IN_BIN = 10
_SAME_SCALE_WITHIN = 3  # times; a wilder forecast would shrink the others' diagrams to a dot
_INTERVALS_UP_TO = 3  # forecasts in a reliability diagram; more would hide the lines


def cumulative_reliability(scores: Scores, *, figure: Canvas | None = None) -> Figure:
    """How often the truth fell below each forecast quantile, and how far that is from the quantile's level.

    Parameters
    ----------
    scores
        A `Comparison`, or scores with diagnostics. Each lead, season and so on gets a row of panels.
    figure
        A figure or subfigure to draw in.
    """
    evidence = Evidence(scores)
    evidence.require("frequency_below", "Verify with diagnostics=True.")
    facets = evidence.facets()
    figure, axes = sheet.grid(figure, 2 * len(facets), height=3.1, columns=2)
    for whole, gap, (label, facet) in zip(axes[::2], axes[1::2], facets, strict=True):
        level = 100 * facet["quantile"].values
        for name in evidence.names:
            own, look = facet.sel(forecast=name), evidence.looks[name]
            line = look.line(markevery=-(-level.size // 20))
            whole.plot(level, 100 * own["frequency_below"].values, **line)
            gap.plot(level, 100 * own["frequency_below"].values - level, **line)
            if "frequency_below_low" in own:
                low, high = (100 * own[f"frequency_below_{end}"].values - level for end in ("low", "high"))
                gap.fill_between(level, low, high, color=look.colour, alpha=0.14, linewidth=0)
        _percent_square(whole, x="Forecast quantile (%)", y="Truths below it (%)")
        gap.axhline(0, **IDEAL)
        gap.set_xlim(-2, 102)
        style_axes(gap, x="Forecast quantile (%)", y="Difference (percentage points)")
        sheet.title(whole, ", ".join(filter(None, ["Observed against forecast", label])), width=50)
        sheet.title(gap, "Distance from the diagonal")
    sheet.legend(figure, {name: evidence.looks[name] for name in evidence.names})
    return figure


def spread_error(scores: Scores, *, figure: Canvas | None = None) -> Figure:
    """The RMSE in ten equally full bins of the forecast's standard deviation, with χ² intervals.

    Parameters
    ----------
    scores
        A `Comparison`, or scores with diagnostics. Each forecast, lead, season and so on gets a panel.
    figure
        A figure or subfigure to draw in.
    """
    evidence = Evidence(scores)
    evidence.require("binned_rmse", "Verify with diagnostics=True.")
    panels = list(evidence.each("binned_rmse"))
    height = 2.1 if len(panels) > 4 else 2.5
    tops = np.array(
        [1.08 * float(np.fmax(own["binned_spread"], own["binned_rmse"]).max()) for *_, own in panels]
    )
    alike = tops.max() <= _SAME_SCALE_WITHIN * tops.min()
    figure, axes = sheet.grid(figure, len(panels), height=height, sharex=bool(alike), sharey=bool(alike))
    for ax, (title, look, own), top in zip(axes, panels, np.maximum(tops, alike * tops.max()), strict=True):
        own = own.isel(spread_bin=own["binned_rmse"].notnull().values)
        spread = own["binned_spread"].values
        ax.vlines(spread, own["binned_rmse_low"], own["binned_rmse_high"], color=look.colour, linewidth=1.2)
        ax.plot(spread, own["binned_rmse"].values, **look.line())
        ax.axline((0, 0), slope=1, **IDEAL)
        style_axes(
            ax, x=evidence.label("binned_spread", "Forecast spread"), y=evidence.label("binned_rmse", "RMSE")
        )
        ax.grid(axis="x", color=FAINT, linewidth=0.7)
        sheet.title(ax, title)
        ax.set(xlim=(0, top or 1), ylim=(0, top or 1))
    sheet.label_edges(axes)
    return figure


def reliability(scores: Scores, *, figure: Canvas | None = None) -> Figure:
    """For each threshold, how often a value at or below it followed each forecast probability.

    Below each diagram is how often those probabilities were given. Bins with under ten cases are left out.
    Up to three forecasts get their 95% intervals.

    Parameters
    ----------
    scores
        A `Comparison`, or scores with thresholds. Each threshold, lead, season and so on gets a panel.
    figure
        A figure or subfigure to draw in.
    """
    evidence = Evidence(scores)
    if "threshold" not in evidence.scores.coords:
        raise GridcalError("These scores hold no reliability diagram. Verify with thresholds=.")
    unit = evidence.scores["threshold"].attrs.get("units")
    panels = []
    for label, facet in evidence.facets():
        facet = facet if "threshold" in facet.dims else facet.expand_dims("threshold")
        for at, limit in enumerate(facet["threshold"].values):
            own = facet.isel(threshold=at)
            mark = "interpolated" * bool(np.any(own.coords.get("interpolated", False)))
            panels.append(
                (", ".join(filter(None, [f"At most {threshold_text(limit, unit)}", label, mark])), own)
            )
    columns = sheet.columns_for(figure, len(panels))
    rows = -(-len(panels) // columns)
    figure = sheet.canvas(figure, WIDTH if columns > 1 else 0.6 * WIDTH, 3.7 * rows + 0.45)
    layout = figure.add_gridspec(2 * rows, columns, height_ratios=[3.2, 1] * rows)
    for at, (title, facet) in enumerate(panels):
        row, column = divmod(at, columns)
        ax = figure.add_subplot(layout[2 * row, column])
        below = figure.add_subplot(layout[2 * row + 1, column], sharex=ax)
        for name in evidence.names:
            own, look = facet.sel(forecast=name), evidence.looks[name]
            share = own["binned_share"].values
            given = np.where(share > 0, 100 * share, np.nan)
            below.plot(100 * own["probability_bin"].values, given, **look.line(markersize=3.5))
            own = own.isel(probability_bin=share * own["cases"].item() > FEWEST_IN_BIN - 0.5)
            chance = 100 * own["binned_probability"].values
            ax.plot(chance, 100 * own["binned_frequency"].values, **look.line())
            if "binned_frequency_low" in own and len(evidence.names) <= _INTERVALS_UP_TO:
                low, high = (100 * own[f"binned_frequency_{end}"].values for end in ("low", "high"))
                ax.vlines(chance, low, high, color=look.colour, linewidth=0.9, alpha=0.5)
        _percent_square(ax, x="", y="Observed frequency (%)" * (column == 0))
        ax.tick_params(labelbottom=False)
        style_axes(below, x="Forecast probability (%)", y="Cases (%)" * (column == 0))
        below.set(yscale="log", ylim=(0.1, 150))
        below.set_yticks([0.1, 1, 10, 100], ["0.1", "1", "10", "100"])
        below.minorticks_off()
        sheet.title(ax, title)
    sheet.legend(figure, {name: evidence.looks[name] for name in evidence.names})
    return figure


def threshold_text(limit: float, unit: str | None) -> str:
    """Kelvins are given in degrees Celsius too."""
    values = [(limit, unit)]
    if unit == "K":
        values.insert(0, (round(limit - 273.15, 6), "degC"))
    first, *second = (
        f"{value:zg}".replace("-", "−") + f" {unit_text(own)}".rstrip() for value, own in values
    )
    return f"{first} ({second[0]})" if second else first


def _percent_square(ax: Axes, *, x: str, y: str) -> None:
    ax.axline((0, 0), slope=1, **IDEAL_ON_TOP)
    ax.set(xlim=(-2, 102), ylim=(-2, 102))
    style_axes(ax, x=x, y=y)
    ax.grid(axis="x", color=FAINT, linewidth=0.7)
