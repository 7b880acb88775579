"""`gridcal fetch`."""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from gridcal._errors import counted
from gridcal.cli import options, output

if TYPE_CHECKING:
    from gridcal.jobs.fetch import Fetched

_MOST_GAPS = 20


def command(
    source: Annotated[
        str, Argument(metavar="SOURCE", help="gefs, gefs-reforecast, cmc, ecmwf, aifs, or gfs for analyses.")
    ],
    store: options.Output,
    period: options.Period = None,
    variables: Annotated[
        list[str] | None,
        Option("--variable", metavar="NAME", help="Such as t2m (the default), tp or t850. May be repeated."),
    ] = None,
    leads: Annotated[
        str | None,
        Option(
            "--leads", metavar="LEADS", help="24h,48h, or 24h/120h for all between. Default: daily to 240h."
        ),
    ] = None,
    members: Annotated[
        str | None, Option("--members", metavar="LIST", help="Such as 0/10; 0 is the control. Default: all.")
    ] = None,
    cycles: Annotated[
        str | None,
        Option("--cycles", metavar="HOURS", help="Such as 0,12. Default: 00 UTC, or every analysis."),
    ] = None,
    kind: Annotated[
        str | None,
        Option("--as", metavar="forecast|truth", help="As truth, the control is stored by its valid time."),
    ] = None,
    region: options.Region = None,
    grid: Annotated[
        float | None,
        Option("--grid", metavar="DEGREES", help="This spacing: area means if coarser, else bilinear."),
    ] = None,
    window: Annotated[
        str | None,
        Option("--window", metavar="LENGTH", help="Store amounts and extremes over this time: 24h."),
    ] = None,
    summarise: options.Summarise = False,
    root: Annotated[
        str | None,
        Option("--root", metavar="URL", help="A mirror with the same layout, or several with commas."),
    ] = None,
    connections: Annotated[int, Option("--connections", metavar="N", help="Requests at once.")] = 8,
    timeout: Annotated[
        float, Option("--timeout", metavar="SECONDS", help="The silence after which a request fails.")
    ] = 60,
    retries: Annotated[int, Option("--retries", metavar="N", help="Further attempts at a request.")] = 4,
    dry_run: Annotated[bool, Option("--dry-run", help="List URLs and sizes, and store nothing.")] = False,
) -> None:
    """Fetch forecasts or analyses from a provider of public data.

    Only the wanted fields travel, and a rerun fetches only what the store lacks. The default period is the
    latest run whose last wanted lead is out; 30d and open periods end there too. Fields that cannot be had are
    named, with exit status 3. They are regridded before windows are made, for which the leads in between
    travel too.

    Examples:
      gridcal fetch gefs --period 60d --leads 24h,48h --region 35,60,-10,30 --grid 1 -o gefs.zarr
      gridcal fetch gfs --period 60d --region 35,60,-10,30 --grid 1 -o analyses.zarr
      gridcal fetch gefs-reforecast --period 2019 --variable tp --window 24h --dry-run -o rain.zarr
    """
    from gridcal.jobs.fetch import fetch

    given: dict[str, Any] = {"period": period, "variables": variables, "kind": kind}
    result = fetch(
        source,
        store,
        **{name: value for name, value in given.items() if value is not None},
        leads=leads,
        members=members,
        cycles=cycles,
        region=region,
        grid=grid,
        window=window,
        summarise=summarise,
        root=root,
        connections=connections,
        timeout=timeout,
        retries=retries,
        dry_run=dry_run,
    )
    if dry_run and result.transfers:
        rows = ((t.url, t.size, ",".join(map(str, t.spans))) for t in result.transfers)
        output.table(("url", "bytes", "ranges"), rows)
    output.say(_summary(result, store, dry_run))
    if result.gaps:
        _name_gaps(result, None if dry_run else _MOST_GAPS)
        raise Exit(output.GAPS)


def _summary(result: "Fetched", store: str, dry_run: bool) -> str:
    from gridcal.io.urls import without_credentials

    span = " to ".join(dict.fromkeys(f"{result.starts[at]:%Y-%m-%dT%H:%M}" for at in (0, -1)))
    return (
        f"{'Would add' if dry_run else 'Added'} {counted(result.added, 'field')} "
        f"({result.size / 1e6:,.1f} MB of GRIB) to {without_credentials(store)}, which had {result.held:,} "
        f"already: {', '.join(result.variables)} of {counted(len(result.starts), 'start')}, {span}."
    )


def _name_gaps(result: "Fetched", most: int | None) -> None:
    for url, reason, fields, _ in result.gaps[:most]:
        more = f" and {len(fields) - 1:,} more" if len(fields) > 1 else ""
        output.note(f"Gap: {fields[0]}{more}: {reason}: {url}")
    if most and len(result.gaps) > most:
        output.note(
            f"There are {len(result.gaps) - most:,} more gaps. --dry-run lists all files that are absent."
        )
    output.warning(f"{counted(result.missing, 'field')} missing. Run the same command later to fill in.")
