"""`gridcal export`."""

from typing import Annotated

import typer
from typer import Option

from gridcal.cli import options, output


def command(
    store: Annotated[str, typer.Argument(metavar="STORE", help="What `gridcal apply` wrote.")],
    file: Annotated[
        str,
        Option("--output", "-o", metavar="FILE", help="The file to write. With {start}, one for each start."),
    ],
    format: Annotated[
        str | None,
        Option(
            "--format", metavar="FORMAT", help="netcdf, csv, grib2 or zarr. Default: by the file's ending."
        ),
    ] = None,
    variable: Annotated[
        str | None, Option("--variable", metavar="NAMES", help="Of a store of several. Default: all.")
    ] = None,
    period: options.Period = None,
    leads: options.Leads = None,
    region: options.Region = None,
    quantiles: Annotated[
        str | None, Option("--quantiles", metavar="LEVELS", help="Such as .1,.5,.9. Default: those stored.")
    ] = None,
    thresholds: Annotated[
        str | None,
        Option("--thresholds", metavar="VALUES", help="Such as -5degC,0degC. Default: those stored."),
    ] = None,
    grid: Annotated[
        str | None,
        Option("--grid", metavar="DEGREES|PATH", help="On a regular grid, or on the grid of a file."),
    ] = None,
    point: Annotated[
        list[str] | None,
        Option("--point", metavar="[NAME=]LAT,LON[,METRES]", help="At this point. Repeat it for more."),
    ] = None,
    points: Annotated[
        str | None, Option("--points", metavar="PATH", help="At the stations of a table or a dataset.")
    ] = None,
    regrid: Annotated[
        str | None,
        Option(
            "--regrid",
            metavar="HOW",
            help="bilinear (default from a grid), analysis (from stations), nearest or mean.",
        ),
    ] = None,
    lapse_rate: Annotated[
        float | None,
        Option("--lapse-rate", metavar="K_PER_M", help="Correct temperatures for height: 0.0065."),
    ] = None,
    parameter: Annotated[
        str | None,
        Option("--parameter", metavar="NAME", help="For GRIB: what the variable is, such as t2m or tp."),
    ] = None,
    interval: Annotated[
        str | None,
        Option("--interval", metavar="LENGTH", help="For GRIB: what a total covers, if not stored: 24h."),
    ] = None,
    event: Annotated[
        list[str] | None,
        Option(
            "--event", metavar="NAME=TEXT", help="From members: the probability of this. Repeat it for more."
        ),
    ] = None,
    area: Annotated[
        list[str] | None,
        Option(
            "--area", metavar="NAME=BOX|GEOJSON", help="For events: south,north,west,east, or an outline."
        ),
    ] = None,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace files, once the new ones are complete.")
    ] = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Write calibrated forecasts as NetCDF, CSV or GRIB2.

    A file appears only when it is complete. With {start} in the name, files that exist are skipped. The exit
    status is 3 if a file is not written because the store has no forecast for it.

    A name that ends in .zarr gives a calibrated store on other points. The table of --points has the columns
    name, latitude, longitude and perhaps elevation.

    Examples:
      gridcal export calibrated.zarr --period latest -o latest.nc
      gridcal export calibrated.zarr --thresholds 0degC -o 'out/t2m.{start}.grib2'
      gridcal export calibrated.zarr --point Oslo=59.9,10.7 --point Bern=46.9,7.4 -o cities.csv
      gridcal export stations.zarr --grid orography.nc --lapse-rate 0.0065 -o analysed.nc
      gridcal export members.zarr --event 'frost=min(t2m, 12h) < 0degC' -o frost.nc
    """
    from gridcal._errors import listing
    from gridcal.jobs.cluster import cluster
    from gridcal.jobs.events import areas_from, named
    from gridcal.jobs.several import export_each

    with cluster(workers, scheduler):
        done = export_each(
            store,
            file,
            format=format,
            variable=variable,
            period=period,
            leads=leads,
            region=region,
            quantiles=options.items(quantiles),
            thresholds=options.items(thresholds),
            grid=grid,
            point=point,
            points=points,
            regrid=regrid,
            lapse_rate=lapse_rate,
            parameter=parameter,
            interval=interval,
            events=named(event or (), "--event"),
            areas=areas_from(area) if area else None,
            overwrite=overwrite,
        )
    if done.written:
        output.say(f"Wrote {listing(done.written, 3)}.")
    if done.skipped:
        output.say(f"Already there: {listing(done.skipped, 3)}.")
    if done.gaps:
        output.say(f"Empty maps: {done.gaps:,}. If their forecasts arrive, export again with --overwrite.")
    if done.empty:
        output.say(f"Not written, since the store has no forecast for them: {listing(done.empty, 3)}.")
        raise typer.Exit(output.GAPS)
