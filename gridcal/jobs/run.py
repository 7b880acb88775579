"""A whole job from a recipe: its steps in order, one run at a time."""

import time
from collections.abc import Callable

import numpy as np
import pandas as pd

from gridcal._errors import counted
from gridcal.engine.checking import checking
from gridcal.jobs.job import Job, Request
from gridcal.jobs.recipe import Recipe
from gridcal.jobs.steps import (
    calibrating,
    exporting,
    fetching,
    inbox,
    learning,
    monitoring,
    refitting,
    scoring,
)

#: A step does only what is left to do, and in a dry run only says so. Applying comes before updating, which
#: would close the cases that a catching-up start must not see, and before a refit, which may take long.
STEPS: dict[str, Callable[[Job], None]] = {
    "fetch": fetching.fetch_missing,
    "ingest": inbox.ingest_new,
    "restore": refitting.restore_previous,
    "fit": learning.fit_if_absent,
    "apply": calibrating.apply_pending,
    "export": exporting.export_changed,
    "refit": refitting.refit_if_due,
    "update": learning.update_model,
    "verify": scoring.verify_output,
    "health": monitoring.check_health,
    "prune": inbox.prune_archives,
}


def run(
    recipe: Recipe,
    *,
    dry_run: bool = False,
    request: Request = None,
    now: np.datetime64 | None = None,
    say: Callable[[str], None] = print,
) -> Job:
    """Carry out a recipe. The job that comes back has the `gaps` and the `alarms`."""
    job = Job(recipe, dry_run=dry_run, request=request, now=now, say=say)
    with job.alone():
        began = time.monotonic()
        say(
            f"{'Plan for' if dry_run else 'Running'} {recipe._path} at {pd.Timestamp(job.now):%Y-%m-%d %H:%M:%S} UTC"
        )
        for job.step, step in STEPS.items():
            with checking(recipe.checks):
                step(job)
            if job.waits:
                break
        found = [counted(len(own), noun) for noun, own in (("gap", job.gaps), ("alarm", job.alarms)) if own]
        ending = f", with {' and '.join(found)}" if found else ""
        say("Nothing was written." if dry_run else f"Done in {time.monotonic() - began:.1f} s{ending}.")
    return job
