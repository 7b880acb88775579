"""Guan, Cui and Zhu: a running bias, a reforecast's seasonal bias, and their blend."""

from typing import Any

from archives import GERMANY, INNSBRUCK, Archive, simulated
from matplotlib.figure import SubFigure
from presenting import Table, by_lead, change, hours, legend, lines, main

import gridcal as gc

METHODS = {
    "raw": gc.Raw(),
    "decaying": gc.DecayingAverage(),
    "reforecast": gc.ReforecastBias(),
    "blend": gc.Blend(),
    "blend by r": gc.Blend(exponent=1),
}
WEIGHTS = {f"weight {weight}": gc.DecayingAverage(weight=weight) for weight in (0.005, 0.01, 0.05, 0.1)}
# Thin samples are the point here, so the usual minimum of 15 cases is lifted.
SAMPLES = {
    "1 year": gc.ReforecastBias(years=1, min_cases=1),
    "2 years": gc.ReforecastBias(years=2, min_cases=1),
    "5 years": gc.ReforecastBias(years=5, min_cases=1),
    "weekly": gc.ReforecastBias(every=7, min_cases=1),
    "1-day window": gc.ReforecastBias(window=1, min_cases=1),
    "61-day window": gc.ReforecastBias(window=61),
}


def simulate(**changes: Any) -> Archive:
    # The year before the split warms up the running bias.
    size = {"start": "2016", "end": "2019", "reforecast_years": 25, "leads": ["24h", "120h", "240h"]}
    return simulated("2017", **size | changes)


def experiment(archive: Archive) -> list[gc.Comparison]:
    return [archive.compare(METHODS | WEIGHTS | SAMPLES), archive.compare(METHODS, by="lead,season")]


def tables(result: gc.Comparison, seasonal: gc.Comparison) -> dict[str, Table]:
    def variants(names: dict[str, gc.Method], default: str) -> Table:
        return by_lead(change(result.by_lead, default).sel(forecast=list(names)))

    def seasons(names: list[str], reference: str) -> Table:
        longest = change(seasonal.scores.isel(step=-1), reference).sel(forecast=names)
        return {str(season): longest.sel(season=season) for season in longest["season"].values}

    scores, lead = result.scorecard.sel(forecast=list(METHODS)), hours(result.by_lead)[-1]
    return {
        "All leads.": {
            "CRPS": scores["crps"],
            "% against decaying": change(scores, "decaying"),
            "RMSE": scores["rmse"],
        },
        "Decaying average: CRPS in % against the weight 0.02.": variants(WEIGHTS, "decaying"),
        "Reforecast bias: CRPS in % against all years, daily, in 31 days.": variants(SAMPLES, "reforecast"),
        f"At {lead} h: CRPS in % against raw.": seasons(list(METHODS)[1:], "raw"),
        f"At {lead} h: CRPS in % against the blend.": seasons(["decaying", "reforecast"], "blend"),
    }


def draw(row: SubFigure, result: gc.Comparison, seasonal: gc.Comparison) -> None:
    weights, samples, seasons = row.subplots(1, 3)
    for ax, names, default, label in [
        (weights, WEIGHTS, "decaying", "the weight 0.02"),
        (samples, SAMPLES, "reforecast", "all years, daily, 31 days"),
    ]:
        scores = result.scorecard.sel(forecast=list(names), other=default)
        percent = 100 / result.scorecard["crps"].sel(forecast=default).item()
        ax.axvline(0, color="0.8")
        ax.hlines(
            list(names), percent * scores["difference_low"], percent * scores["difference_high"], color="0.3"
        )
        ax.plot(percent * scores["difference"], list(names), "o", color="0.3")
        ax.set(xlabel=f"CRPS against {label} (%)", ylim=(len(names) - 0.5, -0.5))
    skill = seasonal.scores["crpss_raw"].isel(step=-1)
    lines(
        seasons,
        skill["season"].values,
        -100 * skill,
        ylabel=f"CRPS against raw at {hours(result.by_lead)[-1]} h (%)",
    )
    legend(row, seasons)


if __name__ == "__main__":
    main(__doc__, simulate, [GERMANY, INNSBRUCK], experiment, tables, draw)
