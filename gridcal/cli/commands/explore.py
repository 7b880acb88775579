"""`gridcal explore`."""

from typing import Annotated

import typer

from gridcal.cli import options, output
from gridcal.cli.table_options import Stated


def command(
    store: Annotated[
        str, typer.Argument(metavar="STORE", help="A calibrated store, or the recipe of a job.")
    ],
    forecast: Annotated[
        list[str] | None,
        typer.Option("--forecast", metavar="[NAME=]PATH...", help="The raw forecast, to compare with."),
    ] = None,
    truth: options.OptionalTruth = None,
    model: Annotated[
        str | None, typer.Option("--model", metavar="MODEL", help="The model, for its maps and its kernels.")
    ] = None,
    reference: Annotated[
        str | None,
        typer.Option("--reference", metavar="STORE", help="A second store, to show beside the first."),
    ] = None,
    period: options.Period = None,
    leads: options.Leads = None,
    region: options.Region = None,
    variable: Annotated[
        str | None, typer.Option("--variable", metavar="NAME", help="The one to begin with, of several.")
    ] = None,
    forecast_variable: options.ForecastVariable = None,
    regrid: options.Regrid = None,
    member: options.Member = None,
    lead: options.Lead = None,
    *,
    stated: Stated,
    port: Annotated[
        int | None, typer.Option("--port", metavar="N", help="Default: the first free one from 5006.")
    ] = None,
    host: Annotated[
        str, typer.Option("--host", metavar="ADDRESS", help="Where to listen. There is no password.")
    ] = "127.0.0.1",
    origin: Annotated[
        list[str] | None,
        typer.Option(
            "--origin", metavar="HOST:PORT", help="Another name by which browsers reach it. Repeatable."
        ),
    ] = None,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the address.")] = False,
    plugin: options.Plugin = None,
) -> None:
    """Look at a calibrated store in a browser: maps, fan charts and densities.

    It serves this machine alone, unless --host says otherwise, and needs no network. Stop it with Ctrl+C.
    A recipe brings its output, archives, model and health page.

    Examples:
      gridcal explore calibrated.zarr
      gridcal explore calibrated.zarr --forecast gefs.zarr --truth era5.zarr --model model.zarr
      gridcal explore calibrated.zarr --port 8050 --no-browser
      gridcal explore job.toml
    """
    from gridcal.jobs.explore import latest_of
    from gridcal.viz.explorer.app import require_extra, serve

    require_extra()
    latest = latest_of(
        store,
        forecast,
        truth,
        model,
        variable=variable,
        reference=reference,
        forecast_variable=forecast_variable,
        period=period,
        leads=leads,
        region=region,
        regrid=regrid,
        member=member,
        lead=lead,
        **stated.keywords(),
    )
    serve(latest, host=host, port=port, origins=origin or (), browser=not no_browser, announce=_announce)


def _announce(url: str) -> None:
    print(url, flush=True)
    output.note("The explorer is running at that address. Stop it with Ctrl+C.")
