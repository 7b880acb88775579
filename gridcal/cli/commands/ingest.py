"""`gridcal ingest`."""

from typing import Annotated, Literal, cast

import typer

from gridcal._errors import counted, listing
from gridcal.cli import options, output
from gridcal.cli.table_options import Stated


def command(
    files: Annotated[
        list[str],
        typer.Argument(metavar="FILE...", help="GRIB, NetCDF, Zarr, CSV or Parquet; globs or URLs."),
    ],
    store: options.Output,
    variables: Annotated[
        list[str] | None,
        typer.Option("--variable", metavar="NAME", help="A variable to take. Repeatable. Default: all."),
    ] = None,
    kind: Annotated[
        str,
        typer.Option("--as", metavar="forecast|truth", help="What the archive is, whatever the files hold."),
    ] = "forecast",
    member: options.Member = None,
    lead: options.Lead = None,
    period: options.Period = None,
    leads: options.Leads = None,
    region: options.Region = None,
    grid: Annotated[
        float | None,
        typer.Option("--grid", metavar="DEGREES", help="Store area means on a latitude-longitude grid."),
    ] = None,
    window: Annotated[
        str | None,
        typer.Option(
            "--window",
            metavar="LENGTH",
            help="Store amounts and extremes over this time: 24h. With --statistic, make them from instants.",
        ),
    ] = None,
    *,
    stated: Stated,
    replace: Annotated[
        bool, typer.Option("--replace", help="Let a field take the place of a different stored one.")
    ] = False,
    summarise: options.Summarise = False,
    work: options.Work,
) -> None:
    """Add one system's files to a Zarr archive, or begin one.

    The archive grows by starts, leads, members and variables, in any order. Fields that it holds are skipped.

    Examples:
      gridcal ingest 'gefs.20240101/00/ge*' -o gefs.zarr --variable t2m --variable t850
      gridcal ingest 'gefs/*.grib2' -o rain.zarr --variable tp --window 24h --grid 1 --region 35,60,-10,30
      gridcal ingest era5.grib -o truth.zarr --as truth --member 0
      gridcal ingest era5.nc -o tmax.zarr --as truth --variable t2m --window 24h --statistic maximum
      gridcal ingest stations.csv -o truth.zarr --as truth --units degC --table dates=day-first
    """
    from gridcal.io.urls import without_credentials
    from gridcal.jobs.ingest import ingest

    keywords = stated.keywords(both_sides=False)
    with work.running():
        done = ingest(
            files,
            store,
            variables=[name for text in variables or () for name in options.items(text) or ()],
            kind=cast(Literal["forecast", "truth"], kind),
            member=member,
            lead=lead,
            period=period,
            leads=leads,
            region=region,
            grid=grid,
            window=window,
            **keywords,
            replace=replace,
            summarise=summarise,
        )
    counts = {"replaced": done.replaced, "already there": done.skipped}
    others = "".join(f"; {count:,} {what}" for what, count in counts.items() if count)
    output.say(
        f"Added {counted(done.added, 'field')} of {listing(done.variables)} "
        f"to {without_credentials(store)}{others}."
    )
