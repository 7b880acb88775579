"""`gridcal demo`."""

import shlex
from typing import TYPE_CHECKING, Annotated

import typer

from gridcal.cli import output

if TYPE_CHECKING:
    from gridcal.jobs.demo import DemoResult


def command(
    folder: Annotated[str, typer.Argument(metavar="DIR", help="Where to write.")] = "gridcal-demo",
) -> None:
    """Run the whole job on simulated data, and draw and report the result.

    It fits EKDMOS to two simulated global ensembles, writes their newest runs as GRIB2, ingests and
    calibrates that and some earlier starts, and scores raw against calibrated forecasts on held-out starts.
    It downloads nothing.

    Examples:
      gridcal demo
      gridcal demo /tmp/try
    """
    from gridcal.jobs import demo

    result = demo.run_demo(folder)
    _print_scores(result)
    output.say()
    output.facts(
        {
            "GRIB2 files": result.grib,
            "model": result.model,
            "quantile grids": result.calibrated,
            "figure": result.figure,
            "report": result.report,
        }
    )
    output.say()
    output.say(
        "Open the report in a browser. To explore the grids there (with the extra `explore` installed):"
    )
    explore = ["explore", result.calibrated, "--forecast", *_forecasts(result)]
    _suggest([*explore, "--truth", result.truth, "--model", result.model])
    output.say()
    output.say("Try next:")
    for words in _next_commands(result):
        _suggest(words)


def _suggest(words: list[object]) -> None:
    output.say(f"  gridcal {shlex.join(map(str, words))}")


def _forecasts(result: "DemoResult") -> list[str]:
    return [f"{name}={path}" for name, path in result.forecasts.items()]


def _print_scores(result: "DemoResult") -> None:
    raw, calibrated = (result.comparison.by_lead.sel(forecast=name) for name in ("raw", "calibrated"))
    output.say("Scores on held-out starts. All data are simulated: real ensembles will gain more or less.")
    output.say()
    output.table(
        ("lead", "raw CRPS", "calibrated", "gain", "raw coverage", "calibrated"),
        zip(
            raw["step"].values,
            raw["crps"].values,
            calibrated["crps"].values,
            *(
                [f"{share:.0%}" for share in shares.values]
                for shares in (1 - calibrated["crps"] / raw["crps"], raw["coverage"], calibrated["coverage"])
            ),
            strict=True,
        ),
    )
    output.say()
    output.say("CRPS is in K, and lower is better. The central 80% interval should cover 80% of the truth.")


def _next_commands(result: "DemoResult") -> list[list[object]]:
    frost = result.calibrated.with_name("frost.zarr")
    return [
        ["info", result.model],
        ["verify", result.calibrated, "--truth", result.truth],
        ["apply", result.model, "--forecast", *_forecasts(result), "--thresholds", "0degC", "-o", frost],
    ]
