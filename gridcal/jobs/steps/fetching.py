"""The step that feeds archives from the providers of public data."""

from datetime import datetime, timedelta

from gridcal._errors import GridcalError, counted
from gridcal.data.dims import Kind
from gridcal.io.fetch.download import Gap
from gridcal.io.stores.folder import StoreUnavailable
from gridcal.io.stores.pruning import pruned_until
from gridcal.io.stores.transaction import recover
from gridcal.jobs.fetch import Fetched, fetch
from gridcal.jobs.job import PATIENCE, Job
from gridcal.jobs.recipe import FETCH_KEYS, Input, Truth


def fetch_missing(job: Job) -> None:
    """Fetch what each archive lacks of its period, but nothing that was pruned from it."""
    for name, table in job.recipe.archives().items():
        if table.fetch is None:
            continue
        try:
            done = _fetch(table.fetch, table, job.dry_run)
        except StoreUnavailable:
            raise
        except GridcalError as error:
            raise GridcalError(f"[{name}] cannot be fetched. {error}") from None
        if not done.added:
            job.say(f"{name}: nothing new")
        elif job.dry_run:
            job.say(f"{name}: would fetch {counted(done.added, 'field')}, {done.size / 1e6:,.1f} MB")
            job.outdated.add(table.archive)
        else:
            job.say(f"{name}: {counted(done.added, 'new field')}, {done.size / 1e6:,.1f} MB")
        _report(job, name, done)


def _fetch(source: str, table: Input, dry_run: bool) -> Fetched:
    kind: Kind = "truth" if isinstance(table, Truth) else "forecast"
    if not dry_run:
        recover(table.archive, kind=kind)
    options = table.model_dump(include={*FETCH_KEYS, "variables", "region", "grid", "window", "summarise"})
    if isinstance(table, Truth):
        options["leads"] = table.leads or table.lead
        options["members"] = table.members or table.member
    pruned = pruned_until(table.archive, kind)
    return fetch(
        source,
        table.archive,
        **{key: value for key, value in options.items() if value not in (None, ())},
        kind=kind,
        after=None if pruned is None else pruned.astype(datetime),
        dry_run=dry_run,
    )


def _report(job: Job, name: str, done: Fetched) -> None:
    """Every provider has holes. What the server has long been without is no longer awaited."""
    if not done.gaps:
        return
    patience: timedelta = PATIENCE.item()
    awaited: list[Gap] = []
    lost: list[Gap] = []
    for gap in done.gaps:
        is_lost = not gap.failed and gap.fields[0].start <= done.starts[-1] - patience
        (lost if is_lost else awaited).append(gap)
    if lost:
        job.say(f"{name}: the server lacks {_described(lost)}")
    if awaited:
        job.gap(f"[{name}] lacks {_described(awaited)}")
    if any(gap.failed for gap in awaited):
        job.interrupted.append(name)


def _described(gaps: list[Gap]) -> str:
    first = max(gaps, key=lambda gap: gap.failed)
    more = sum(len(gap.fields) for gap in gaps) - 1
    return f"{first.fields[0]}{f' and {more:,} more' if more else ''}: {first.reason}: {first.url}"
