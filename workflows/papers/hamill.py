"""Hamill and Whitaker 2007: what a long reforecast gives, as a bias correction and as a store of analogs."""

from typing import Any

from archives import GERMANY, INNSBRUCK, Archive, simulated
from matplotlib.figure import SubFigure
from presenting import Table, by_lead, change, hours, legend, lines, main

import gridcal as gc

METHODS = {"raw": gc.Raw(), "reforecast bias": gc.ReforecastBias(), "analogs": gc.Analog()}
NOISE = 1.5  # K: the paper's observation error for 2 m temperature


def simulate(**changes: Any) -> Archive:
    size = {"start": "2018", "end": "2019", "reforecast_years": 25, "leads": ["24h", "120h", "240h"]}
    return simulated("2018", **size | changes)


def experiment(archive: Archive) -> Any:
    """The comparison, with rank histograms as they are and with the observation error added to the members."""
    result = archive.compare(METHODS)
    result.scorecard["noisy_histogram"] = archive.compare(METHODS, noise=NOISE).scorecard["rank_histogram"]
    return result


def tables(result: Any) -> dict[str, Table]:
    scores = result.scorecard
    ranks = scores["rank_histogram"].count("rank")

    def extremes(histogram: str) -> Any:
        ends = scores[histogram].sel(rank=1) + scores[histogram].sel(rank=ranks)
        return ends * ranks / 2

    return {
        "All leads. The two extreme ranks have the height 1 in a flat histogram.": {
            "CRPS": scores["crps"],
            "% against reforecast bias": change(scores, "reforecast bias"),
            "CRPSS": scores["crpss_climatology"],
            "stratified": scores["crpss_stratified"],
            "extreme ranks": extremes("rank_histogram"),
            f"with {NOISE} K of noise": extremes("noisy_histogram"),
        },
        "Stratified CRPSS.": by_lead(result.by_lead["crpss_stratified"]),
    }


def draw(row: SubFigure, result: Any) -> None:
    scores, leads = result.scorecard, result.by_lead
    ranks = scores["rank_histogram"].count("rank")
    plain, noisy, skill = row.subplots(1, 3)
    noisy.sharey(plain)
    for ax, name, note in [
        (plain, "rank_histogram", ""),
        (noisy, "noisy_histogram", f", with {NOISE} K of noise"),
    ]:
        ax.axhline(1, color="0.8")
        lines(
            ax,
            (scores["rank"] - 1) / (ranks - 1),
            scores[name] * ranks,
            xlabel=f"rank, from lowest to highest{note}",
            ylabel="relative frequency (flat is 1)",
        )
    lines(
        skill,
        hours(leads),
        leads["crpss_stratified"],
        xlabel="lead (h)",
        xticks=hours(leads),
        ylabel="stratified CRPSS",
    )
    legend(row, skill)


if __name__ == "__main__":
    main(__doc__, simulate, [GERMANY, INNSBRUCK], experiment, tables, draw)
