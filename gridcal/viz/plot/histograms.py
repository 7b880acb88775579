"""Histograms that are flat for a calibrated forecast."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gridcal.viz.plot import sheet
from gridcal.viz.plot.evidence import Evidence, Scores
from gridcal.viz.plot.sheet import IDEAL_ON_TOP, Canvas
from gridcal.viz.style import INK, style_axes

_HEIGHT = 1.85


def pit_histogram(scores: Scores, *, figure: Canvas | None = None) -> Figure:
    """Where the truth fell in each forecast's distribution. Flat is calibrated, and a U is too confident.

    Parameters
    ----------
    scores
        A `Comparison`, or scores with diagnostics. Each forecast, lead, season and so on gets a panel.
    figure
        A figure or subfigure to draw in.
    """
    evidence = Evidence(scores)
    evidence.require("pit_histogram", "Verify with diagnostics=True.")
    panels = list(evidence.each("pit_histogram"))
    figure, axes = sheet.grid(figure, len(panels), height=_height(len(panels)), sharex=True, sharey=True)
    for ax, (title, look, own) in zip(axes, panels, strict=True):
        draw_pit(ax, own, look.colour)
        sheet.title(ax, title)
    sheet.label_edges(axes)
    return figure


def draw_pit(ax: Axes, scores: xr.Dataset, colour: str) -> None:
    """The PIT histogram of one forecast, with its intervals."""
    centres = 100 * scores["pit_bin"].values
    ax.bar(centres, scores["pit_histogram"].values, 90 / centres.size, color=colour, linewidth=0)
    if "pit_histogram_low" in scores:
        ax.vlines(
            centres, scores["pit_histogram_low"], scores["pit_histogram_high"], color=INK, linewidth=0.9
        )
    ax.axhline(1, **IDEAL_ON_TOP)
    ax.set_xlim(0, 100)
    style_axes(ax, x="Percentile of the truth (%)", y="Relative frequency")


def rank_histogram(scores: Scores, *, figure: Canvas | None = None) -> Figure:
    """The rank of the truth among the members, for each forecast that has members. Flat is calibrated.

    Parameters
    ----------
    scores
        A `Comparison`, or scores with diagnostics. Each forecast, lead, season and so on gets a panel.
    figure
        A figure or subfigure to draw in.
    """
    evidence = Evidence(scores)
    evidence.require("rank_histogram", "Verify a forecast of members, with diagnostics=True.")
    panels = list(evidence.each("rank_histogram"))
    figure, axes = sheet.grid(figure, len(panels), height=_height(len(panels)), sharey=True)
    for ax, (title, look, own) in zip(axes, panels, strict=True):
        own = own.isel(rank=own["rank_histogram"].notnull().values)
        size = own.sizes["rank"]
        edges = np.arange(size + 1) + 0.5
        ax.stairs(size * own["rank_histogram"].values, edges, fill=True, color=look.colour, linewidth=0)
        if "rank_histogram_low" in own:
            low, high = (size * own[f"rank_histogram_{end}"] for end in ("low", "high"))
            ax.vlines(own["rank"], low, high, color=INK, linewidth=min(0.9, 25 / size))
        ax.axhline(1, **IDEAL_ON_TOP)
        ax.set_xlim(0.5 - 0.02 * size, 0.5 + 1.02 * size)
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        style_axes(ax, x=f"Rank among {size - 1} members", y="Relative frequency")
        sheet.title(ax, title)
    for ax in axes:
        if not ax.get_subplotspec().is_first_col():  # type: ignore[union-attr]
            ax.set_ylabel("")
    return figure


def _height(panels: int) -> float:
    return _HEIGHT if panels > 2 else 2.2
