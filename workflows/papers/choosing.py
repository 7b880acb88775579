"""The papers' methods against each other, with their default settings, as evidence for docs/methods/choosing.md."""

from typing import Any

from archives import FRANKFURT, GERMANY, INNSBRUCK, TOULOUSE, UWME, WIMBLEBALL, Archive, simulated
from matplotlib.figure import SubFigure
from presenting import Table, change, main

import gridcal as gc

YEARS = [
    "decaying",
    "reforecast",
    "blend",
    "analog",
    "mos",
    "ekdmos",
    "emos",
    "decaying+ekdmos",
    "decaying+emos",
]
WEEKS = [
    "decaying:gain=kalman",
    "mos",
    "ekdmos",
    "emos",
    "emos:pool=true",
    "decaying:gain=kalman+emos:pool=true",
]
RAIN = [
    "analog",
    "reep:thresholds=[0,0.5,1,2,5,10,20]",
    "emos:distribution=censored-logistic,transform=sqrt,scale=log",
]


def simulate(**changes: Any) -> Archive:
    return simulated("2018", **{"start": "2015", "end": "2019"} | changes)


def experiment(archive: Archive) -> list[gc.Comparison]:
    starts = archive.forecast.indexes["time"]
    methods = RAIN if "tp" in archive.truth else YEARS if (starts[-1] - starts[0]).days > 365 else WEEKS
    return [archive.compare({text: text for text in methods})]


def tables(result: gc.Comparison) -> dict[str, Table]:
    scores, best = result.scorecard.sel(forecast=list(result.ranking)), result.ranking[0]
    return {
        "All leads, from the best down.": {
            "CRPS": scores["crps"],
            "% against the best": change(result.scorecard, best),
            "in the 80% interval": scores["coverage"],
        }
    }


def draw(row: SubFigure, result: gc.Comparison) -> None:
    scores, names = result.scorecard.sel(forecast=list(result.ranking)), list(result.ranking)
    crps, coverage = row.subplots(1, 2, sharey=True)
    crps.barh(names, scores["crps"], color="C5")
    crps.set(xlabel=f"CRPS ({result.about['units']})", ylim=(len(names) - 0.5, -0.5))
    coverage.barh(names, scores["coverage"], color="C5")
    coverage.axvline(0.8, color="0.3")
    coverage.set(xlabel="share in the 80% interval", xlim=(0, 1))


if __name__ == "__main__":
    main(
        __doc__,
        simulate,
        [GERMANY, INNSBRUCK, WIMBLEBALL, TOULOUSE, UWME, FRANKFURT],
        experiment,
        tables,
        draw,
    )
