"""`gridcal apply`."""

from typing import TYPE_CHECKING, Annotated

import typer

from gridcal._errors import counted
from gridcal.cli import options, output
from gridcal.cli.table_options import Stated

if TYPE_CHECKING:
    from gridcal.jobs.apply import Applied

_REASONS = {
    "TOO_FEW_CASES": "had too few training cases",
    "NO_TRAINING_DATA": "had no training data",
    "NO_FORECAST": "had no raw forecast",
    "OUT_OF_RANGE": "were far outside the range of training",
    "TOO_FEW_MEMBERS": "had too few members",
}


def command(
    model: Annotated[str, typer.Argument(metavar="MODEL", help="What `gridcal fit` wrote.")],
    forecast: options.Forecast,
    store: options.Output,
    truth: Annotated[
        str | None,
        typer.Option(
            "--truth", metavar="PATH", help="Replay a running state: each start sees the truth known by then."
        ),
    ] = None,
    quantiles: options.Quantiles = None,
    thresholds: options.Thresholds = None,
    members_to: Annotated[
        str | None,
        typer.Option(
            "--members-to",
            metavar="ARCHIVE",
            help="Also store calibrated members, in the rank order of the raw ones.",
        ),
    ] = None,
    midpoints: Annotated[
        bool,
        typer.Option(
            "--midpoints", help="Take those members at levels that suit the probabilities of events."
        ),
    ] = False,
    variable: options.Variable = None,
    period: options.Period = None,
    leads: options.Leads = None,
    region: options.Region = None,
    member: options.Member = None,
    lead: options.Lead = None,
    *,
    stated: Stated,
    allow_missing: options.AllowMissing = False,
    anywhere: Annotated[
        bool,
        typer.Option(
            "--anywhere",
            help="For auto and network: calibrate all the forecast's points, also those that were not in training. "
            "Nothing is regridded.",
        ),
    ] = False,
    overwrite: options.Overwrite = False,
    work: options.Work,
    plugin: options.Plugin = None,
) -> None:
    """Calibrate forecasts with a model, into a store of quantiles.

    New starts and leads are added to the store, and those that it holds are skipped. The forecast is
    regridded as in training. The exit status is 3 if a whole map or a system's run is absent, or if a
    forecast is withheld as out of range or for too few members.

    Examples:
      gridcal apply model.zarr --forecast gefs=gefs.zarr cmc=cmc.zarr --period latest -o calibrated.zarr
      gridcal apply model.zarr --forecast *.grib2 --quantiles .1,.5,.9 --thresholds -5degC,0degC -o out.zarr
      gridcal apply decaying.zarr --forecast gefs.zarr --truth era5.zarr --period 2019 -o replay.zarr
    """
    from gridcal.io.urls import without_credentials
    from gridcal.jobs.several import apply_each

    lacking = False
    with work.running():
        for applied in apply_each(
            model,
            forecast,
            store,
            truth=truth,
            member=member,
            lead=lead,
            variable=variable,
            period=period,
            leads=leads,
            region=region,
            quantiles=options.items(quantiles),
            thresholds=options.items(thresholds),
            members_to=members_to,
            midpoints=midpoints,
            allow_missing=allow_missing,
            anywhere=anywhere,
            overwrite=overwrite,
            **stated.keywords(),
        ):
            _report(applied, without_credentials(store))
            if members_to and applied.member_maps:
                maps = counted(applied.member_maps, "map")
                output.say(f"Wrote {without_credentials(members_to)}: the calibrated members of {maps}.")
            lacking |= bool(applied.gaps or applied.absent or applied.withheld)
    if lacking:
        raise typer.Exit(output.GAPS)


def _report(applied: "Applied", store: str) -> None:
    from gridcal.data.selection import format_span

    written = applied.written
    what = (
        f"{applied.variable} at {counted(applied.points, 'point')}, for "
        f"{counted(len(applied.starts), 'start')} ({format_span(applied.starts)}) and "
        f"{counted(len(applied.leads), 'lead')}"
    )
    if written.added or written.replaced:
        output.say(f"Wrote {store}: {what}.")
        if written.skipped or written.replaced:
            output.say(
                f"Maps: {written.added:,} added, {written.replaced:,} replaced, {written.skipped:,} skipped."
            )
    else:
        output.say(f"Nothing to add: {store} already holds {what}.")
    lacking = {_REASONS[code.name]: number for code, number in applied.statuses.items() if code and number}
    if lacking:
        reasons = ", ".join(f"{number:,} {reason}" for reason, number in lacking.items())
        total = sum(applied.statuses.values())
        output.say(f"No forecast in {sum(lacking.values()):,} of {total:,} cases: {reasons}.")
    for system, starts in applied.absent.items():
        when = f"{counted(len(starts), 'start')} ({format_span(starts)})"
        output.say(f"The system {system} was absent at {when}. A rerun takes it in once it has arrived.")
    if applied.gaps:
        output.say(
            f"That leaves {counted(applied.gaps, 'map')} empty. A rerun adds forecasts that came late."
        )
