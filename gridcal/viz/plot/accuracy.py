"""How large the errors are: the ranking, and scores against lead."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gridcal._errors import GridcalError, listing
from gridcal.verification.findings import Comparison
from gridcal.verification.scores import decimals_for
from gridcal.viz.plot import sheet
from gridcal.viz.plot.evidence import Evidence, Scores
from gridcal.viz.plot.sheet import IDEAL, WIDTH, Canvas
from gridcal.viz.style import FAINT, FONT_SIZE, INK, style_axes

_BARS_UP_TO = 6  # leads; more get bands
_WIDE_TICKS = (-100_000, -10_000, -1000, -300, -100, -50, 0, 50, 100)  # per cent of skill


def ranking(scores: Scores, *, figure: Canvas | None = None) -> Figure:
    """The forecasts from the lowest CRPS up, and how far each is behind the best, with 95% intervals.

    Parameters
    ----------
    scores
        A `Comparison`, or one group of its scores, such as ``comparison.by_lead.sel(step="48h")``.
    figure
        A figure or subfigure to draw in.
    """
    evidence = Evidence(scores)
    (_, card), *more = evidence.facets()
    if more:
        raise GridcalError("A ranking is of one group of cases. Select one lead, season or region with .sel.")
    evidence.require(evidence.crps, "Select a group that has cases.")
    card = card.sortby(evidence.crps)
    names, crps = card["forecast"].values.tolist(), card[evidence.crps].values
    paired = len(names) > 1 and "difference_low" in card and "other" in card.dims
    columns = sheet.columns_for(figure, 1 + paired)
    rows = (1 + paired) // columns
    figure = sheet.canvas(figure, WIDTH, rows * _ranking_height(len(names)))
    axes = figure.subplots(rows, columns, squeeze=False, sharey=True).ravel()
    bars = axes[0].barh(range(len(names)), crps, 0.62, color=[evidence.looks[name].colour for name in names])
    axes[0].bar_label(bars, fmt=f"%.{decimals_for(crps[0])}f", padding=4, color=INK, size=FONT_SIZE)
    axes[0].margins(x=0.12)
    style_axes(axes[0], x=evidence.label(evidence.crps))
    sheet.title(axes[0], "Error: shorter is better")
    if paired:
        gaps = card.sel(other=names[0])
        for row, name in enumerate(names):
            gap, low, high = (gaps[f"difference{end}"].values[row] for end in ("", "_low", "_high"))
            axes[1].hlines(row, low, high, color=evidence.looks[name].colour, linewidth=2)
            axes[1].plot(gap, row, **evidence.looks[name].line())
        axes[1].axvline(0, **IDEAL)
        style_axes(axes[1], x=evidence.label("difference", "CRPS above the best"))
        sheet.title(axes[1], "Behind the best, with 95% interval", width=34)
    for ax in axes:
        ax.grid(axis="y", visible=False)
        ax.grid(axis="x", color=FAINT, linewidth=0.7)
        ax.spines["left"].set_visible(False)
        ax.tick_params(axis="y", length=0)
        sheet.name_rows(ax, names)
    return figure


def by_lead(
    scores: Scores, *, score: str | Sequence[str] | None = None, figure: Canvas | None = None
) -> Figure:
    """Scores against lead, with their 95% intervals where there are any.

    Parameters
    ----------
    scores
        A `Comparison`, or scores along `step`. A further split, such as by season, gives a row of panels each.
    score
        One or more names, such as "rmse". The default is the CRPS and each skill score.
    figure
        A figure or subfigure to draw in.
    """
    evidence = Evidence(scores, "by_lead")
    if "step" not in evidence.scores.dims:
        dims = listing(evidence.scores["cases"].dims)
        raise GridcalError(f"These scores are not split by lead, but by: {dims}. Verify with by='lead'.")
    wanted = [score] if isinstance(score, str) else list(score or [evidence.crps, *evidence.skills])
    panels = [(label, Evidence(own), name) for label, own in evidence.facets(["step"]) for name in wanted]
    columns = len(wanted) if 1 < len(wanted) <= 4 else None
    figure, axes = sheet.grid(
        figure, len(panels), height=2.4 if isinstance(figure, sheet.Column) else 3.0, columns=columns
    )
    for ax, (label, own, name) in zip(axes, panels, strict=True):
        _draw_leads(ax, own, name)
        sheet.title(ax, ", ".join(filter(None, [own.label(name).rsplit(" (", 1)[0], label])))
    sheet.legend(figure, {name: evidence.looks[name] for name in evidence.names})
    return figure


def overview(comparison: Comparison, figure: Canvas | None) -> Figure:
    """`Comparison.plot`."""
    if comparison.by_lead.sizes["step"] == 1:
        return ranking(comparison, figure=figure)
    heights = _ranking_height(len(comparison.ranking)), 3.45
    figure = sheet.canvas(figure, WIDTH, sum(heights))
    upper, lower = figure.subfigures(2, 1, squeeze=False, height_ratios=heights).ravel()
    ranking(comparison, figure=upper)
    by_lead(comparison, figure=lower)
    return figure


def _ranking_height(forecasts: int) -> float:
    return 0.85 + 0.33 * forecasts


def _draw_leads(ax: Axes, evidence: Evidence, score: str) -> None:
    values = [array.sortby("step") for array in (evidence.plain(score), *evidence.ends(score))]
    hours = values[0]["step"].values / np.timedelta64(1, "h")
    x, unit = (hours / 24, "days") if hours[-1] > 72 else (hours, "hours")
    skill = score in evidence.skills
    names = [name for name in evidence.names if not (skill and name == evidence.reference(score))]
    few = x.size <= _BARS_UP_TO
    # Side by side, so that no interval hides another.
    room = np.diff(x).min() if x.size > 1 else 1
    shifts = (np.arange(len(names)) - (len(names) - 1) / 2) * few * room * min(0.05, 0.3 / max(len(names), 1))
    for name, shift in zip(names, shifts, strict=True):
        look, (middle, *ends) = evidence.looks[name], (array.sel(forecast=name).values for array in values)
        ax.plot(x + shift, middle, **look.line(), markevery=-(-x.size // 16))
        if ends and few:
            ax.vlines(x + shift, ends[0], ends[1], color=look.colour, linewidth=1.3)
        elif ends:
            ax.fill_between(x, ends[0], ends[1], color=look.colour, alpha=0.16, linewidth=0)
    if skill and ax.dataLim.ymin < -150:  # or one very poor forecast would flatten the others
        ax.set_yscale("symlog", linthresh=100, linscale=2)
        ax.set_yticks([tick for tick in _WIDE_TICKS if ax.dataLim.ymin <= tick <= ax.dataLim.ymax + 10])
        ax.yaxis.set_major_formatter("{x:,.0f}")
    if skill or score == "bias":
        ax.axhline(0, **IDEAL)
    elif score.startswith(("coverage", "share")):
        ax.axhline(100 * evidence.scores[score].attrs["nominal"], **IDEAL)
        ax.set_ylim(bottom=0)
    style_axes(
        ax,
        x=f"Lead ({unit})",
        y=evidence.label(score, "Skill" if skill else "Truths" if score.startswith("share") else None),
    )
    if few:
        ax.set_xticks(x, [f"{lead:.4g}" for lead in x])
        ax.set_xlim(x[0] - 0.3 * room, x[-1] + 0.3 * room)
    else:
        ax.xaxis.set_major_locator(MaxNLocator(7, integer=True))
