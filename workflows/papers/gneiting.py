"""Gneiting et al. 2005: EMOS on distinct members, pooled over places and trained on the latest weeks."""

from functools import partial
from typing import Any

from archives import UWME, Archive, simulated
from matplotlib.figure import SubFigure
from presenting import Table, change, legend, lines, main

import gridcal as gc

emos = partial(gc.EMOS, members="distinct", pool=True, rolling=40)
METHODS = {
    "raw": gc.Raw(),
    # The Kalman gain averages the first errors evenly, so it needs no months to warm up. Each place has its own bias.
    "bias-corrected": gc.DecayingAverage(gain="kalman"),
    "EMOS": emos(),
    "EMOS+": emos(nonnegative=True),
    "EMOS, likelihood": emos(loss="likelihood"),
    "bias-corrected, then EMOS": gc.Chain(gc.DecayingAverage(gain="kalman"), emos()),
}
WINDOWS = {"5 starts": 5, "10 starts": 10, "20 starts": 20, "30 starts": 30, "EMOS": 40, "60 starts": 60}


def simulate(**changes: Any) -> Archive:
    northwest = {"region": (40, 50, -130, -115), "resolution": 2.5, "members": {"gefs": 8}, "leads": ["48h"]}
    return simulated("2019", **{"start": "2018-10", "end": "2019-06"} | northwest | changes)


def experiment(archive: Archive) -> list[gc.Comparison]:
    return [archive.compare(METHODS | {name: emos(rolling=starts) for name, starts in WINDOWS.items()})]


def tables(result: gc.Comparison) -> dict[str, Table]:
    def table(names: list[str]) -> Table:
        scores = result.scorecard.sel(forecast=names)
        return {
            "CRPS": scores["crps"],
            "% against EMOS": change(scores, "EMOS"),
            "MAE": scores["mae"],
            "RMSE": scores["rmse"],
            "in the 80% interval": scores["coverage"],
            "its width": scores["width"],
        }

    return {
        "Methods.": table(list(METHODS)),
        "The training window. EMOS has 40 starts.": table(list(WINDOWS)),
    }


def draw(row: SubFigure, result: gc.Comparison) -> None:
    scores, windows = (result.scorecard.sel(forecast=list(names)) for names in (METHODS, WINDOWS))
    pit, crps, coverage = row.subplots(1, 3)
    pit.axhline(1, color="0.8")
    lines(
        pit, scores["pit_bin"], scores["pit_histogram"], xlabel="PIT", ylabel="relative frequency (flat is 1)"
    )
    coverage.axhline(0.8, color="0.8")
    for ax, score, label in [(crps, "crps", "CRPS (K)"), (coverage, "coverage", "share in the 80% interval")]:
        ax.plot(list(WINDOWS.values()), windows[score], "o-", color="C2")
        ax.set(xlabel="training window of EMOS (starts)", ylabel=label)
    legend(row, pit)


if __name__ == "__main__":
    main(__doc__, simulate, [UWME], experiment, tables, draw)
