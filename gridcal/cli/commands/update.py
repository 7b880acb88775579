"""`gridcal update`."""

from typing import Annotated

import typer

from gridcal.cli import options, output
from gridcal.cli.table_options import Stated


def command(
    model: Annotated[
        str, typer.Argument(metavar="MODEL", help="What `gridcal fit` wrote. It is changed in place.")
    ],
    forecast: Annotated[
        list[str] | None,
        typer.Option("--forecast", metavar="[NAME=]PATH...", help="The archives, or only the newest runs."),
    ] = None,
    truth: options.OptionalTruth = None,
    reset: Annotated[
        list[str] | None,
        typer.Option(
            "--reset", metavar="SYSTEM", help="First forget this system's running state, after its upgrade."
        ),
    ] = None,
    member: options.Member = None,
    lead: options.Lead = None,
    *,
    stated: Stated,
    work: options.Work,
    plugin: options.Plugin = None,
) -> None:
    """Teach a model's running state the newly verified cases.

    Only what is new is read, and with nothing new nothing is written. Truth and members may come late by up
    to the method's grace (10 days): the result is that of one replay.

    Examples:
      gridcal update model.zarr --forecast gefs=gefs.zarr cmc=cmc.zarr --truth analysis.zarr
      gridcal update model.zarr --reset cmc
    """
    from gridcal.jobs.several import update_each

    with work.running():
        updates = update_each(
            model,
            forecast or None,
            truth,
            member=member,
            lead=lead,
            **stated.keywords(),
            reset=reset,
        )
        lines = [f"{name}: {updated}" if name else str(updated) for name, updated in updates]
    if reset:
        output.say(f"Reset {', '.join(reset)}, to be learnt afresh from the next start.")
    if forecast:
        output.say("\n".join(lines))
