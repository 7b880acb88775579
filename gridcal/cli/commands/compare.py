"""`gridcal compare`."""

from itertools import groupby
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridcal._errors import counted
from gridcal.cli import options, output, scoring
from gridcal.cli.several import for_each_variable
from gridcal.cli.table_options import Stated

if TYPE_CHECKING:
    import xarray as xr

    from gridcal.verification.findings import Comparison

_HEADINGS = {
    "crpss_raw": "vs raw",
    "crpss_climatology": "vs climate",
    "crps_fair": "fair",
    "bias": "bias",
    "coverage": "in 80%",
}


@for_each_variable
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
    *,
    stated: Stated,
    json: options.Json = False,
    report: scoring.Report = None,
    work: options.Work,
    plugin: options.Plugin = None,
) -> None:
    """Rank methods by cross-validated CRPS, and mark the differences that are real.

    Each year is forecast by models fitted on the other years, and all methods are scored on the same cases.
    The raw forecast always takes part. A method that cannot be fitted is left out with a warning.

    Examples:
      gridcal compare decaying emos ekdmos --forecast gefs.zarr --truth era5.zarr --report report.html
      gridcal compare mos ekdmos:spread=adjust --forecast gefs.zarr --truth era5.zarr --split 2019
      gridcal compare blend emos --forecast gefs.zarr --truth era5.zarr --by lead,season --json
    """
    from gridcal.io.export.report import require_writable
    from gridcal.jobs.inputs import training_data
    from gridcal.jobs.verify import named_regions
    from gridcal.verification.comparison import compare_on, named_methods
    from gridcal.verification.cross_validation import Trial
    from gridcal.verification.findings import Survey

    if report is not None:
        require_writable(report)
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
        variable=variable,
        forecast_variable=forecast_variable,
        **stated.keywords(),
    )
    with work.running():
        found = compare_on(chosen, Trial.of(data, split, variable, forecast_variable, leads), survey)
    if json:
        whole = {"scorecard": scoring.document(found.scorecard)["scores"]}
        head = {"about": found.about, "ranking": found.ranking, "failed": found.failed}
        output.as_json(head | whole | scoring.document(found.scores))
    else:
        _print(found, briers=thresholds is not None)
    if report is not None:
        found.report(report)
        output.note(f"Wrote {report}.")


def _print(found: "Comparison", *, briers: bool) -> None:
    about, folds, ranking = found.about, found.about["folds"], list(found.ranking)
    title = about["variable"] + (f" [{about['units']}]" if about["units"] else "")
    held_out = f"each of {len(folds)} years in turn" if len(folds) > 1 else f"the starts {folds[0]}"
    output.say(f"{title}: {counted(about['cases'], 'common case')}, holding out {held_out}.\n")
    order = {dim: ranking for dim in ("forecast", "other") if dim in found.scorecard.dims}
    names = {about["score"] + end: f"crps{end}" for end in ("", "_low")}
    card, scores = (
        own.sel(order).rename({old: new for old, new in names.items() if old in own and old != new})
        for own in (found.scorecard, found.scores)
    )
    cells = scoring.Cells(card)
    rows = [
        _standing(at, ranking, values, cells) | _columns(values, cells, briers)
        for at, (_, values) in enumerate(scoring.records(card))
    ]
    output.table(list(rows[0]), [list(row.values()) for row in rows])
    if found.scores["cases"].size > len(ranking) or set(found.scores["cases"].dims) - {"forecast", "step"}:
        output.say("\nCRPS")
        _print_split(scores, cells)
    if about["score"] != "crps":
        output.say("\nA store takes part, so every CRPS is from the quantiles at its levels.")
    if about["climatology"]:
        output.say(f"\n{about['climatology']}")
    if card["crps_low"].isnull().all():
        output.say("\nThe period is too short to tell real differences from chance.")
    elif len(ranking) > 1:
        split = found.scores.attrs.get("block", about["block"])
        blocks = about["block"] + f" (for the split, {split})" * (split != about["block"])
        output.say(
            "\n* marks the best, and each method that cannot be told from it. A difference is real if its\n"
            f"95% interval excludes 0, in a paired bootstrap over blocks of {blocks}."
        )


def _standing(at: int, ranking: list[str], values: dict[str, Any], cells: scoring.Cells) -> dict[str, Any]:
    """The place of a method, whose `difference` from the others is in the order of the `ranking`."""
    row = {"": at + 1, "method": ranking[at], "crps": cells.text("crps", values["crps"])}
    if len(ranking) == 1:
        return row
    gap, low, high = (values[f"difference{end}"] for end in ("", "_low", "_high"))
    behind = f"{cells.text('difference', gap[0])} ({cells.interval('difference', low[0], high[0])})"
    return row | {
        "method": ranking[at] + " *" * bool(low[0] <= 0),
        "behind the best (95%)": behind if at else "",
        "beats next": "" if at == len(ranking) - 1 else "yes" if high[at + 1] < 0 else "unsure",
    }


def _columns(values: dict[str, Any], cells: scoring.Cells, briers: bool) -> dict[str, Any]:
    row = {heading: cells.text(name, values[name]) for name, heading in _HEADINGS.items() if name in values}
    return row | (cells.briers(values) if briers else {}) | {"lost": values["lost"]}


def _print_split(scores: "xr.Dataset", cells: scoring.Cells) -> None:
    wanted = scores[[name for name in ("cases", "crps", "difference_low") if name in scores]]
    rows = []
    for labels, group in groupby(scoring.records(wanted), lambda record: list(record[0].items())[:-1]):
        methods = [values for _, values in group]
        best = min((own["crps"], at) for at, own in enumerate(methods))[1]
        marks = [" *" * bool("difference_low" in own and own["difference_low"][best] <= 0) for own in methods]
        texts = [
            f"{cells.text('crps', own['crps'])}{mark:2}" for own, mark in zip(methods, marks, strict=True)
        ]
        rows.append([*(scoring.label(value) for _, value in labels), *texts, methods[0]["cases"]])
    output.table([*(name for name, _ in labels), *scores["forecast"].values.tolist(), "cases"], rows)
