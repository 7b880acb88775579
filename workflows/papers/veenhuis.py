"""Veenhuis 2013: three ways to set the spread of ensemble MOS, and whether it foretells the error."""

from typing import Any

from archives import GERMANY, TOULOUSE, WIMBLEBALL, Archive, simulated
from matplotlib.artist import setp
from matplotlib.figure import SubFigure
from presenting import Table, by_lead, change, hours, legend, lines, main

import gridcal as gc

METHODS = {
    "BC-Sorted": gc.MOS(output="recentred"),
    "Spread-Adjustment": gc.EKDMOS(spread="adjust"),
    "Spread-Skill": gc.EKDMOS(spread="skill"),
}


def simulate(**changes: Any) -> Archive:
    naefs = {"members": {"gefs": 21, "cmc": 21}, "leads": ["48h", "120h", "192h", "264h"]}
    return simulated("2018", **{"start": "2015", "end": "2019"} | naefs | changes)


def experiment(archive: Archive) -> list[gc.Comparison]:
    return [archive.compare(METHODS), archive.compare(METHODS, by="lead,season")]


def tables(result: gc.Comparison, seasonal: gc.Comparison) -> dict[str, Table]:
    scores, leads, winter = result.scorecard, result.by_lead, seasonal.scores.sel(season="DJF")
    return {
        "All leads.": {
            "CRPS": scores["crps"],
            "% against Spread-Adjustment": change(scores, "Spread-Adjustment"),
            "spread / RMSE": scores["spread"] / scores["rmse"],
        },
        "Spread–error reliability: lower is better.": by_lead(leads["spread_reliability"]),
        "Spread–error resolution: how much the spread varies.": by_lead(leads["spread_resolution"]),
        "The same in December to February, without the change of equation between seasons.": by_lead(
            winter["spread_resolution"]
        ),
    }


def draw(row: SubFigure, result: gc.Comparison, seasonal: gc.Comparison) -> None:
    leads = result.by_lead.sel(forecast=list(METHODS))
    first, x = leads.isel(step=0), hours(leads)
    diagram, reliability, resolution = row.subplots(1, 3)
    lines(
        diagram,
        first["binned_spread"],
        first["binned_rmse"],
        xlabel=f"predicted standard deviation at {x[0]} h (K)",
        ylabel="RMSE (K)",
    )
    setp(diagram.lines, linestyle="", markersize=5)
    diagram.axline((first["rmse"].min().item(),) * 2, slope=1, color="0.8", zorder=0)
    winter = seasonal.scores.sel(forecast=list(METHODS), season="DJF")
    for ax, score, label in [
        (reliability, leads["spread_reliability"], "spread–error reliability (K)"),
        (resolution, winter["spread_resolution"], "spread–error resolution in DJF (K)"),
    ]:
        lines(ax, x, score, xlabel="lead (h)", xticks=x, ylabel=label, ylim=(0, 1.1 * score.max().item()))
    legend(row, reliability)


if __name__ == "__main__":
    main(__doc__, simulate, [GERMANY, TOULOUSE, WIMBLEBALL], experiment, tables, draw)
