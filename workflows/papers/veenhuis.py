"""Veenhuis 2013: three ways to set the spread of ensemble MOS, and whether it foretells the error."""

from typing import Any

from archives import GERMANY, TOULOUSE, WIMBLEBALL, Archive, simulated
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


def experiment(archive: Archive) -> Any:
    return archive.compare({"raw": gc.Raw()} | METHODS, by="lead,season")


def tables(result: Any) -> dict[str, Table]:
    scores, leads, winter = result.scorecard, result.by_lead, result.scores.sel(season="DJF")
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


def draw(row: SubFigure, result: Any) -> None:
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
    diagram.axline((first["rmse"].min().item(),) * 2, slope=1, color="0.8", zorder=0)
    for ax, name in [(reliability, "reliability"), (resolution, "resolution")]:
        lines(ax, x, leads[f"spread_{name}"], xlabel="lead (h)", xticks=x, ylabel=f"spread–error {name} (K)")
        ax.set_ylim(0, 1.1 * leads[f"spread_{name}"].max().item())
    legend(row, diagram)


if __name__ == "__main__":
    main(__doc__, simulate, [GERMANY, TOULOUSE, WIMBLEBALL], experiment, tables, draw)
