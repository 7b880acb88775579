"""Glahn et al. 2009: from raw members to kernel density MOS, and how reliable each step is."""

from dataclasses import replace
from typing import Any

from archives import GERMANY, GERMANY_HRES, INNSBRUCK, Archive, simulated
from matplotlib.figure import SubFigure
from presenting import Table, by_lead, change, hours, legend, lines, main

import gridcal as gc


def simulate(**changes: Any) -> Archive:
    return simulated(
        "2018", **{"start": "2015", "end": "2019", "leads": ["24h", "48h", "120h", "240h"]} | changes
    )


def dew_point(**changes: Any) -> Archive:
    return replace(simulate(variables=["d2m", "t2m"], **changes), title="Simulated dew point", variable="d2m")


def experiment(archive: Archive) -> list[gc.Comparison]:
    # The paper screens for dew point and temperature together, so that they share their predictors.
    screening: dict[str, Any] = {"screen_with": ["t2m"]} if archive.variable == "d2m" else {}
    methods = {
        "RawEns": gc.Raw(positions="weibull"),
        "Ctl-Ctl-N": gc.MOS(basis="control", **screening),
        "EnsMOS": gc.MOS(basis="control", output="members", **screening),
        "Mn-Mn-N": gc.MOS(**screening),
        "Mn-Ens-KDE": gc.EKDMOS(spread="none", **screening),
        "KDE, adjusted": gc.EKDMOS(spread="adjust", **screening),
    }
    return [archive.compare(methods)]


def tables(result: gc.Comparison) -> dict[str, Table]:
    scores = result.scorecard
    return {
        "All leads. SB is the PIT histogram's squared bias; CRD the largest gap in cumulative reliability.": {
            "CRPS": scores["crps"],
            "% against Mn-Mn-N": change(scores, "Mn-Mn-N"),
            "SB": scores["sb"],
            "CRD": scores["crd"],
            "in the 80% interval": scores["coverage"],
        },
        "CRPS, in % against Mn-Mn-N.": by_lead(change(result.by_lead, "Mn-Mn-N")),
        "Squared bias.": by_lead(result.by_lead["sb"]),
    }


def draw(row: SubFigure, result: gc.Comparison) -> None:
    scores, leads = result.scorecard, result.by_lead
    pit, reliability, crps = row.subplots(1, 3)
    pit.axhline(1, color="0.8")
    lines(
        pit, scores["pit_bin"], scores["pit_histogram"], xlabel="PIT", ylabel="relative frequency (flat is 1)"
    )
    pit.set_yscale("symlog", linthresh=2, linscale=2)  # room for the raw ensemble's end bins
    pit.set_yticks([0, 0.5, 1, 1.5, 2, 5, 10], ["0", "0.5", "1", "1.5", "2", "5", "10"])
    reliability.axhline(0, color="0.8")
    gap = scores["frequency_below"] - scores["quantile"]
    lines(
        reliability,
        scores["quantile"],
        gap,
        xlabel="forecast probability",
        ylabel="observed less forecast probability",
    )
    lines(crps, hours(leads), leads["crps"], xlabel="lead (h)", xticks=hours(leads), ylabel="CRPS (K)")
    legend(row, pit)


if __name__ == "__main__":
    main(__doc__, simulate, [GERMANY, GERMANY_HRES, INNSBRUCK], experiment, tables, draw, dew_point)
