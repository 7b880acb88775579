"""A daily job's health on one offline page, in the style of the report."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import pandas as pd
from matplotlib import dates, rc_context, ticker
from matplotlib.figure import Figure

from gridcal._version import __version__
from gridcal.data.selection import format_lead
from gridcal.verification.scores import decimals_for
from gridcal.viz.report.images import image, styled
from gridcal.viz.report.page import templates
from gridcal.viz.report.wording import percent
from gridcal.viz.style import CALIBRATED, FONT_SIZE, MUTED, RAW, number, set_title, style_axes, unit_text

_SPELL = "#FCEFD4"
_DAILY = 90  # days; a longer record is drawn as weekly means, over this many single days


@dataclass(frozen=True)
class Record:
    """One variable's scores by day, its recent ones by lead, and each failed check with its first and last day."""

    variable: str
    units: str
    by_day: pd.DataFrame
    by_lead: pd.DataFrame
    spells: Sequence[tuple[str, pd.Timestamp, pd.Timestamp]]


def health_page(
    title: str,
    alarms: Sequence[str],
    facts: Mapping[str, str],
    sources: Sequence[Sequence[str]],
    records: Sequence[Record],
    simulated: bool,
) -> str:
    """The HTML. Each of the `sources` is a name, its newest time, when that came, and a remark."""
    with styled(), rc_context({"axes.titley": 1}):  # finding room for the titles takes a third of the time
        pictures = {own.variable: image(_over_time(own)) for own in records if len(own.by_day)}
    return (
        templates()
        .get_template("health.html.jinja")
        .render(
            version=__version__,
            title=title,
            alarms=alarms,
            facts=facts,
            sources=sources,
            records=records,
            pictures=pictures,
            simulated=simulated,
            unit_text=unit_text,
            leads={own.variable: _rows(own.by_lead) for own in records},
        )
    )


def _rows(by_lead: pd.DataFrame) -> list[list[str]]:
    amount = partial(number, decimals=decimals_for(by_lead["crps"].median()))
    return [
        [
            format_lead(row["lead"]),
            amount(row["crps"]),
            amount(row["crps_raw"]),
            percent(row["skill"], decimals=0, signed=True),
            amount(row["bias"], signed=True),
            amount(row["rmse"]),
            percent(row["coverage"], decimals=0),
            number(row["cases"], 0),
        ]
        for row in by_lead.assign(skill=1 - by_lead["crps"] / by_lead["crps_raw"]).to_dict("records")
    ]


def _over_time(record: Record) -> Figure:
    daily, units = record.by_day.set_index("day").asfreq("D"), unit_text(record.units)
    figure = Figure(figsize=(4.6, 5.8))
    margins = {"left": 0.13, "right": 0.98, "top": 0.95, "bottom": 0.06, "hspace": 0.5}
    axes = figure.subplots(4, sharex=True, height_ratios=(3, 3, 3, 1.3), gridspec_kw=margins)
    panels = dict(zip(("raw", "bias", "coverage", "cases"), axes, strict=True))
    half, is_long = pd.Timedelta(hours=12), len(daily) >= _DAILY
    for panel, score, colour, label in (
        ("raw", "crps_raw", RAW, "raw"),
        ("raw", "crps", CALIBRATED, "calibrated"),
        ("bias", "bias", CALIBRATED, None),
        ("coverage", "coverage", CALIBRATED, None),
    ):
        ax, series = panels[panel], daily[score]
        if is_long:  # the page is written daily, so it must hardly grow
            ax.plot(series.iloc[-_DAILY:], color=colour, lw=0.5, alpha=0.35)
            series = series.rolling(7, center=True, min_periods=1).mean().iloc[::-7]
        ax.plot(series, color=colour, lw=1.3, marker="" if is_long else ".", markersize=4, label=label)
    panels["cases"].plot(daily["cases"].fillna(0), color=MUTED, lw=1.3, drawstyle="steps-mid")
    panels["bias"].axhline(0, color=MUTED, lw=0.8, ls="--")
    panels["coverage"].plot(daily["nominal"], color=MUTED, lw=0.8, ls="--")
    for check, since, until in record.spells:
        panels[check].axvspan(since - half, until + half, color=_SPELL, lw=0, zorder=0)
    titles = ("Error (CRPS)", "Bias", "Coverage of the central interval", "Cases verified")
    for ax, title, label in zip(axes, titles, (units, units, "", ""), strict=True):
        style_axes(ax, y=label)
        set_title(ax, title)
    panels["raw"].set_ylim(bottom=0)
    panels["raw"].legend(
        loc="lower right",
        bbox_to_anchor=(1, 0.92),
        ncols=2,
        columnspacing=1,
        frameon=False,
        fontsize=FONT_SIZE,
    )
    panels["coverage"].set(ylim=(-0.04, 1.04), yticks=(0, 0.5, 1))
    panels["coverage"].yaxis.set_major_formatter(ticker.PercentFormatter(1))
    last = panels["cases"]
    last.set(
        ylim=(0, 1.15 * daily["cases"].max()),
        xlim=(min(daily.index[0], daily.index[-1] - 20 * half) - 2 * half, daily.index[-1] + 2 * half),
    )
    last.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=3, maxticks=7))
    last.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, show_offset=False))
    return figure
