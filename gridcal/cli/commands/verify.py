"""`gridcal verify`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridcal.cli import options, output, scoring
from gridcal.cli.several import for_each_variable
from gridcal.cli.table_options import Stated

if TYPE_CHECKING:
    import xarray as xr

_COLUMNS = (
    *("crps", "crps_quantiles", "crps_fair", "crpss", "crpss_stratified"),
    *("bias", "mae", "rmse", "spread", "coverage", "width", "sb", "crd"),
)


@for_each_variable
def command(
    store: Annotated[
        list[str],
        typer.Argument(metavar="STORE", help="A calibrated store, or raw members as [NAME=]PATH..."),
    ],
    truth: options.Truth,
    by: scoring.By = "lead",
    area: scoring.Areas = None,
    reference: Annotated[
        str | None,
        typer.Option(
            metavar="PATH", help="Measure skill against this store or raw forecast, or climatology."
        ),
    ] = None,
    uncertainty: Annotated[bool, typer.Option("--uncertainty", help="Add 95% bootstrap intervals.")] = False,
    diagnostics: Annotated[
        bool,
        typer.Option("--diagnostics", help="Add measures of reliability; with --json, the histograms too."),
    ] = False,
    thresholds: scoring.Thresholds = None,
    fair: scoring.Fair = False,
    rounding: scoring.Rounding = None,
    noise: scoring.Noise = None,
    variable: options.Variable = None,
    forecast_variable: options.ForecastVariable = None,
    regrid: options.Regrid = None,
    lapse_rate: options.LapseRate = None,
    period: options.Period = None,
    leads: options.Leads = None,
    region: options.Region = None,
    member: options.Member = None,
    lead: options.Lead = None,
    *,
    stated: Stated,
    json: options.Json = False,
    report: scoring.Report = None,
    work: options.Work,
) -> None:
    """Score a calibrated store, or raw members, against the truth.

    A store holds only quantiles, so its CRPS is crps_quantiles, which with the default levels is about 1%
    off the exact score.

    Examples:
      gridcal verify calibrated.zarr --truth era5.zarr
      gridcal verify calibrated.zarr --truth era5.zarr --by lead,season --json
      gridcal verify calibrated.zarr --truth era5.zarr --reference gefs.zarr --uncertainty
      gridcal verify calibrated.zarr --truth era5.zarr --reference gefs.zarr --report report.html
      gridcal verify stations.zarr --truth reports.csv --reference gefs.zarr --regrid bilinear --by day
      gridcal verify gefs.zarr --truth era5.zarr --area alps=45,48,5,16 --thresholds 0degC
    """
    from gridcal.jobs.verify import forecast_and_truth, named_regions
    from gridcal.verification.cross_validation import climatology_text
    from gridcal.verification.verify import verify

    chosen: dict[str, Any] = {"variable": variable, "member": member, "lead": lead, "region": region}
    chosen |= stated.keywords()
    chosen |= {"forecast_variable": forecast_variable, "regrid": regrid, "lapse_rate": lapse_rate}
    forecast, truths = forecast_and_truth(store, truth, period=period, leads=leads, **chosen)
    baseline: Any = reference
    if reference not in (None, "climatology"):
        chosen["variable"] = forecast._name
        baseline = forecast_and_truth([baseline], truth, **chosen)[0]
    with work.running():
        scores = verify(
            forecast,
            truths,
            by=by,
            regions=named_regions(area),
            reference=baseline,
            uncertainty=uncertainty,
            diagnostics=diagnostics,
            thresholds=options.items(thresholds),
            fair=fair,
            rounding=rounding,
            noise=noise,
            report=report,
        )
    if json:
        output.as_json(scoring.document(scores))
    else:
        _print(scores)
    if reference == "climatology":
        output.note(climatology_text())
    if report is not None:
        hint = " Add --reference with the raw forecast to see what was gained."
        output.note(f"Wrote {report}." + hint * (reference is None and "crps_quantiles" in scores))
    if share := float((scores["in_sample"] * scores["cases"]).sum() / max(int(scores["cases"].sum()), 1)):
        output.warning(
            f"{share:.1%} of the cases are in sample: the model was trained on their truth or a later one, so the "
            "scores flatter it. Choose a later --period."
        )


def _print(scores: "xr.Dataset") -> None:
    unit = scores["bias"].attrs.get("units")
    title = scores.attrs["variable"] + (f" [{unit}]" if unit else "")
    if "coverage" in scores:
        title += f"; coverage and width are of the central {scores['coverage'].attrs['nominal']:.0%} interval"
    output.say(title)
    cells, flattered, rows = scoring.Cells(scores), bool((scores["in_sample"] > 0).any()), []
    for labels, values in scoring.records(scores):
        row = {name: scoring.label(value) for name, value in labels.items()}
        for name in (name for name in _COLUMNS if name in values):
            row[name] = cells.text(name, values[name])
            if name in ("crps", "crps_quantiles", "crpss") and f"{name}_low" in values:
                row[f"95% of {name}"] = cells.interval(name, values[f"{name}_low"], values[f"{name}_high"])
        if "brier" in values:
            row |= cells.briers(values)
        row["cases"] = values["cases"]
        if flattered:
            row["in_sample"] = cells.text("in_sample", values["in_sample"])
        rows.append(row)
    output.table(list(rows[0]), [list(row.values()) for row in rows])
