"""A whole job from a recipe: its steps in order, one run at a time."""

import datetime
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext

from gridcal._errors import GridcalError
from gridcal.io.stores import lock
from gridcal.io.stores.folder import Folder
from gridcal.jobs.recipe import Recipe
from gridcal.jobs.steps import calibrating, exporting, fetching, inbox, learning, scoring
from gridcal.jobs.steps.job import Job

#: A step does only what is left to do, and in a dry run only says so. Applying comes before updating, which
#: would close the cases that a catching-up start must not see.
STEPS: dict[str, Callable[[Job], None]] = {
    "fetch": fetching.fetch_missing,
    "ingest": inbox.ingest_new,
    "fit": learning.fit_if_absent,
    "apply": calibrating.apply_pending,
    "export": exporting.export_changed,
    "update": learning.update_model,
    "verify": scoring.verify_output,
    "prune": inbox.prune_archives,
}


def run(recipe: Recipe, *, dry_run: bool = False, say: Callable[[str], None] = print) -> list[str]:
    """Carry out a recipe, and return its gaps: what is missing now, but may be there for a later run."""
    path = recipe._path
    state = Folder(recipe.state or path.with_name(f"{path.name}.state"))
    with nullcontext() if dry_run else _alone(state, path.name):
        began = time.monotonic()
        now = datetime.datetime.now(datetime.UTC)
        say(f"{'Plan for' if dry_run else 'Running'} {path} at {now:%Y-%m-%d %H:%M:%S} UTC")
        job = Job(recipe, state, dry_run=dry_run, say=say)
        for job.step, step in STEPS.items():
            step(job)
            if job.waits:
                break
        gaps = f", with {len(job.gaps):,} gap{'' if len(job.gaps) == 1 else 's'}" if job.gaps else ""
        say("Nothing was written." if dry_run else f"Done in {time.monotonic() - began:.1f} s{gaps}.")
    return job.gaps


@contextmanager
def _alone(state: Folder, recipe: str) -> Iterator[None]:
    with ExitStack() as stack:
        try:
            stack.enter_context(lock.held(state))
        except lock.Busy:
            raise GridcalError(f"Another run of {recipe} is under way. This one did nothing.") from None
        yield
