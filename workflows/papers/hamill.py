"""Hamill and Whitaker 2007: what a long reforecast gives, as a bias correction and as a store of analogs."""

from typing import Any

import xarray as xr
from archives import GERMANY, INNSBRUCK, WROCLAW, Archive, simulated
from matplotlib.figure import SubFigure
from presenting import Table, by_lead, change, hours, legend, lines, main

import gridcal as gc

METHODS = {
    "raw": gc.Raw(),
    "reforecast bias": gc.ReforecastBias(),
    "20 analogs": gc.Analog(size=20),
    "50 analogs": gc.Analog(size=50),
}
#: The paper's observation errors: 12 m as a geopotential, and kelvins.
NOISE = {"z500": 12 * 9.80665, "t850": 0.6, "t2m": 1.5, "tmin": 1.5}


def simulate(**changes: Any) -> Archive:
    size = {"start": "2018", "end": "2019", "reforecast_years": 25, "leads": ["24h", "120h", "240h"]}
    return simulated("2018", **size | changes)


def experiment(archive: Archive) -> list[gc.Comparison]:
    return [archive.compare(METHODS), archive.compare(METHODS, noise=NOISE[archive.variable])]


def heights(result: gc.Comparison) -> xr.DataArray:
    """The rank histograms, scaled so that flat is 1 for any number of members."""
    shares = result.scorecard["rank_histogram"]
    return shares * shares.count("rank")


def extremes(result: gc.Comparison) -> xr.DataArray:
    """The mean height of the lowest and the highest rank."""
    histogram = heights(result)
    return (histogram.sel(rank=1) + histogram.sel(rank=histogram.count("rank"))) / 2


def tables(result: gc.Comparison, noisy: gc.Comparison) -> dict[str, Table]:
    scores = result.scorecard
    return {
        "All leads. The two extreme ranks have the height 1 in a flat histogram.": {
            "CRPS": scores["crps"],
            "% against reforecast bias": change(scores, "reforecast bias"),
            "% against 50 analogs": change(scores, "50 analogs"),
            "MAE": scores["mae"],
            "CRPSS": scores["crpss_climatology"],
            "stratified": scores["crpss_stratified"],
            "extreme ranks": extremes(result),
            "with noise": extremes(noisy),
        },
        "Stratified CRPSS.": by_lead(result.by_lead["crpss_stratified"]),
    }


def draw(row: SubFigure, result: gc.Comparison, noisy: gc.Comparison) -> None:
    left, middle, skill = row.subplots(1, 3)
    for ax, own, note in [(left, result, ""), (middle, noisy, ", with observation noise")]:
        histogram = heights(own)
        position = (histogram["rank"] - 1) / (histogram.count("rank") - 1)
        ax.axhline(1, color="0.8")
        lines(ax, position, histogram, xlabel=f"relative rank{note}", ylabel="relative frequency (flat is 1)")
    x, y = hours(result.by_lead), result.by_lead["crpss_stratified"]
    lines(skill, x, y, xlabel="lead (h)", xticks=x, ylabel="stratified CRPSS")
    legend(row, skill)


if __name__ == "__main__":
    main(__doc__, simulate, [GERMANY, INNSBRUCK, *WROCLAW], experiment, tables, draw)
