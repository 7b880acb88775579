"""`gridcal compare`."""

from itertools import groupby
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridcal.cli import options, output, scoring

if TYPE_CHECKING:
    import xarray as xr

    from gridcal.verification.findings import Comparison


def command(
    methods: Annotated[list[str], typer.Argument(metavar="METHOD...", help="name[:key=value,...][+name...]")],
    forecast: options.Forecast,
    truth: options.Truth,
    split: Annotated[
        str | None, typer.Option(metavar="DATE", help="Train before this date and test from it on.")
    ] = None,
    by: scoring.By = "lead",
    area: scoring.Areas = None,
    thresholds: scoring.Thresholds = None,
    fair: scoring.Fair = False,
    rounding: scoring.Rounding = None,
    noise: scoring.Noise = None,
    variable: options.Variable = None,
    forecast_variable: options.ForecastVariable = None,
    period: options.Period = None,
    leads: options.Leads = None,
    region: options.Region = None,
    reforecast: options.Reforecast = None,
    reforecast_truth: options.ReforecastTruth = None,
    member: options.Member = None,
    lead: options.Lead = None,
    regrid: options.Regrid = None,
    lapse_rate: options.LapseRate = None,
    json: options.Json = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Rank methods by cross-validated CRPS, and mark the differences that are real.

    Each year is forecast by models fitted on the other years, and all methods are scored on the same cases.
    The raw forecast always takes part. A method that cannot be fitted is left out with a warning.

    Examples:
      gridcal compare decaying emos ekdmos --forecast gefs.zarr --truth era5.zarr
      gridcal compare mos ekdmos:spread=adjust --forecast gefs.zarr --truth era5.zarr --split 2019
      gridcal compare blend emos --forecast gefs.zarr --truth era5.zarr --by lead,season --json
    """
    from gridcal.jobs.cluster import cluster
    from gridcal.jobs.compare import compare
    from gridcal.jobs.inputs import training_data
    from gridcal.jobs.verify import named_regions
    from gridcal.verification.comparison import named_methods
    from gridcal.verification.findings import Survey

    chosen = named_methods(methods)
    survey = Survey(by, named_regions(area), None, options.items(thresholds), fair, rounding, noise)
    data = training_data(
        forecast,
        truth,
        reforecast=reforecast,
        reforecast_truth=reforecast_truth,
        member=member,
        lead=lead,
        period=period,
        region=region,
        regrid=regrid,
        lapse_rate=lapse_rate,
    )
    with cluster(workers, scheduler):
        found = compare(
            chosen,
            data,
            survey,
            split=split,
            variable=variable,
            forecast_variable=forecast_variable,
            leads=leads,
        )
    if json:
        whole = {"scorecard": scoring.document(found.scorecard)["scores"]}
        head = {"about": found.about, "ranking": found.ranking, "failed": found.failed}
        output.as_json(head | whole | scoring.document(found.scores))
    else:
        _print(found, briers=thresholds is not None)


def _print(found: "Comparison", *, briers: bool) -> None:
    about, folds = found.about, found.about["folds"]
    title = about["variable"] + (f" [{about['units']}]" if about["units"] else "")
    scheme = (
        f"leaving out each of {len(folds)} years" if len(folds) > 1 else f"holding out the starts {folds[0]}"
    )
    output.say(f"{title}: {output.count(about['cases'], 'common case')}, {scheme}.\n")
    card = found.scorecard.sel(forecast=list(found.ranking))
    rows = [
        _row(values, card, found.ranking, at, briers) for at, (_, values) in enumerate(scoring.records(card))
    ]
    output.table(list(rows[0]), [list(row.values()) for row in rows])
    if found.scores["cases"].ndim > 1:
        output.say("\nCRPS")
        _print_split(
            found.scores.sel({dim: list(found.ranking) for dim in ("forecast", "other") if dim in card.dims})
        )
    if card["crps_low"].isnull().all():
        output.say("\nThe period is too short to tell real differences from chance.")
    elif len(rows) > 1:
        output.say(
            "\n* marks the best, and each method that cannot be told from it. A difference is real if its 95%\n"
            f"interval excludes 0, in a paired bootstrap over blocks of {about['block']}."
        )


def _row(
    values: dict[str, Any], card: "xr.Dataset", ranking: tuple[str, ...], at: int, briers: bool
) -> dict[str, Any]:
    row: dict[str, Any] = {"": at + 1, "method": ranking[at], "crps": values["crps"]}
    if len(ranking) > 1:
        own = card.isel(forecast=at)
        best = {end: own[f"difference{end}"].sel(other=ranking[0]).item() for end in ("", "_low", "_high")}
        row["method"] += " *" if at == 0 or best["_low"] <= 0 else ""
        behind = "{:+.3g}" + (" ({:+.3g} to {:+.3g})" if best["_low"] == best["_low"] else "")
        row["behind the best (95%)"] = behind.format(*best.values()) if at else ""
        following = own["difference_high"].sel(other=ranking[min(at + 1, len(ranking) - 1)]).item()
        row["beats next"] = "" if at == len(ranking) - 1 else "yes" if following < 0 else "unsure"
    for name, heading in (("crpss_raw", "vs raw"), ("crpss_climatology", "vs climate")):
        if name in values:
            row[heading] = scoring.percent(values[name], "+")
    row |= {name: values[name] for name in ("crps_fair", "bias") if name in values}
    row["in 80%"] = scoring.percent(values["coverage"])
    if briers:
        limits = card["threshold"].values
        row |= {f"brier<={limit:g}": score for limit, score in zip(limits, values["brier"], strict=True)}
    return row | {"lost": values["lost"]}


def _print_split(scores: "xr.Dataset") -> None:
    wanted = scores[[name for name in ("cases", "crps", "difference_low") if name in scores]]
    rows = []
    for labels, group in groupby(scoring.records(wanted), lambda record: list(record[0].items())[:-1]):
        methods = [values for _, values in group]
        best = min(range(len(methods)), key=lambda at: methods[at]["crps"])  # noqa: B023
        cells = [
            scoring.number(own["crps"])
            + (" *" if "difference_low" in own and own["difference_low"][best] <= 0 else "")
            for own in methods
        ]
        rows.append([*(label for _, label in labels), *cells, methods[0]["cases"]])
    output.table([*(name for name, _ in labels), *scores["forecast"].values.tolist(), "cases"], rows)
