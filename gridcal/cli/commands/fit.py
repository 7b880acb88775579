"""`gridcal fit`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridcal._errors import counted
from gridcal.cli import options, output
from gridcal.cli.table_options import Stated

if TYPE_CHECKING:
    from gridcal.model.model import Model


def command(
    method: Annotated[str, typer.Argument(metavar="METHOD", help="name[:key=value,...][+name...]")],
    forecast: options.Forecast,
    truth: options.Truth,
    store: options.Output,
    variable: options.Variable = None,
    forecast_variable: options.ForecastVariable = None,
    methods: Annotated[
        list[str] | None,
        typer.Option(
            "--method", metavar="NAME=METHOD", help="Another method for one of several variables. Repeatable."
        ),
    ] = None,
    period: options.Period = None,
    leads: options.Leads = None,
    region: options.Region = None,
    reforecast: options.Reforecast = None,
    reforecast_truth: options.ReforecastTruth = None,
    member: options.Member = None,
    lead: options.Lead = None,
    *,
    stated: Stated,
    regrid: options.Regrid = None,
    lapse_rate: options.LapseRate = None,
    scratch: Annotated[
        str | None,
        typer.Option(
            "--scratch",
            metavar="DIR",
            help="For the temporary files of a long record; all workers must see it. Default: beside the model.",
        ),
    ] = None,
    overwrite: options.Overwrite = False,
    work: options.Work,
    plugin: options.Plugin = None,
) -> None:
    """Learn a model from past forecasts and their truth.

    The methods are auto, raw, climatology, decaying, reforecast, blend, analog, mos, ekdmos, reep, emos, network,
    mapping, mbm, bma and idr, and your own. Settings follow a colon, lists go in brackets, and + makes a chain.
    Cases valid after the period's end are left out. An interrupted fit resumes when it is run again.

    Examples:
      gridcal fit auto --forecast gefs.zarr --truth era5.zarr --period 2000/2018 -o model.zarr
      gridcal fit decaying+ekdmos --forecast gefs=gefs.zarr cmc=cmc.zarr --truth era5.zarr -o model.zarr
      gridcal fit 'mos:predictors=[t2m,t850]' --forecast gefs.zarr --truth era5.zarr -o model.zarr
      gridcal fit emos --forecast gefs.zarr --truth stations.nc --regrid bilinear -o model.zarr
      gridcal fit emos --variable t2m,tp --method tp=auto --forecast gefs.zarr --truth era5.zarr -o model.zarr
    """
    from gridcal.io.urls import without_credentials
    from gridcal.jobs.fit import fit
    from gridcal.jobs.inputs import training_data
    from gridcal.jobs.several import methods_for, names_in, one_by_name
    from gridcal.model.several import fit_each

    names = names_in(variable)
    chosen = methods_for(names, method, methods)
    renamed = one_by_name(options.items(forecast_variable), names, "--forecast-variable") if names else {}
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
        variable=names or variable,
        forecast_variable=renamed if names else forecast_variable,
        **stated.keywords(),
    )
    how: dict[str, Any] = {"leads": leads, "overwrite": overwrite, "scratch": scratch}
    with work.running():
        if isinstance(chosen, dict):
            models = list(fit_each(chosen, data, forecast_variable=renamed, store=store, **how).values())
        else:
            models = [fit(chosen, data, store, variable=variable, forecast_variable=forecast_variable, **how)]
    for model in models:
        _report(model, without_credentials(store))


def _report(model: "Model", store: str) -> None:
    from gridcal.data.selection import format_lead
    from gridcal.model import predicting

    parameters = model.parameters
    steps = parameters["step"].values
    span = " to ".join(dict.fromkeys(map(format_lead, (steps[0], steps[-1]))))
    points = counted(predicting.points_of(parameters).size, "point")
    starts = " to ".join(parameters.attrs.get("training_period", ()))
    trained = f"\nTrained on the starts of {starts}." if starts else ""
    output.say(
        f"Wrote {store}: {model.method} for {model.variable} at {points} and "
        f"{counted(len(steps), 'lead')} ({span}).{trained}"
    )
