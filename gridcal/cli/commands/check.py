"""`gridcal check`."""

import typer

from gridcal._errors import reworded
from gridcal.cli import options, output
from gridcal.cli.table_options import Stated


def command(
    forecast: options.Forecast,
    truth: options.Truth,
    variable: options.Variable = None,
    forecast_variable: options.ForecastVariable = None,
    period: options.Period = None,
    leads: options.Leads = None,
    region: options.Region = None,
    member: options.Member = None,
    lead: options.Lead = None,
    *,
    stated: Stated,
    regrid: options.Regrid = None,
    as_json: options.Json = False,
) -> None:
    """Say what is wrong with forecasts and their truth, before anything is fitted.

    It looks for impossible values, other units or intervals, times that are off, a change of level and stuck
    sensors, in all variables that both have. The exit status is 4 if it finds more than a note.

    Examples:
      gridcal check --forecast gefs.zarr --truth era5.zarr
      gridcal check --forecast gefs.zarr --truth stations.csv --regrid bilinear --variable t2m --json
    """
    from gridcal.data.selection import select
    from gridcal.jobs.check import findings
    from gridcal.jobs.inputs import training_data
    from gridcal.jobs.several import names_in, one_by_name

    names = names_in(variable)
    renamed = one_by_name(options.items(forecast_variable), names, "--forecast-variable") if names else {}
    data = training_data(
        forecast,
        truth,
        member=member,
        lead=lead,
        period=period,
        region=region,
        regrid=regrid,
        variable=names or variable,
        forecast_variable=renamed if names else forecast_variable,
        **stated.keywords(),
    )
    chosen = select(data.forecast, leads=leads)
    pairs = [(name, renamed.get(name)) for name in names] if names else [(variable, forecast_variable)]
    found = findings(chosen, data.truth, pairs)
    found = [finding._replace(message=reworded(finding.message, "option")) for finding in found]
    sound = all(finding.severity == "note" for finding in found)
    if as_json:
        output.as_json({"ok": sound, "findings": [finding._asdict() for finding in found]})
    else:
        lines = [f"{finding.severity.capitalize()} ({finding.kind}): {finding.message}" for finding in found]
        output.say("\n".join(lines) or "Nothing is wrong with these data.")
    if not sound:
        raise typer.Exit(output.UNHEALTHY)
