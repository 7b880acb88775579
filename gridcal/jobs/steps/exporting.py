"""The step that writes the output as files for other programs."""

import zlib

import numpy as np

from gridcal._errors import GridcalError, listing
from gridcal.events.areas import is_path
from gridcal.io.export import files
from gridcal.io.stores.folder import Folder, StoreUnavailable
from gridcal.io.stores.identity import fingerprint, kind_of, members_behind, open_store
from gridcal.jobs.export import export
from gridcal.jobs.job import Job, digest, for_each_variable, in_period
from gridcal.jobs.recipe import Export


def export_changed(job: Job) -> None:
    """Write the files that are absent, or whose starts have been calibrated again since they were written."""
    _export_quantiles(job)
    stores = [part.recipe.apply.output for part in job.parts()]
    for table in job.recipe.export:
        if table.events:
            _report(job, table, str(job.recipe.apply.members), stores)


@for_each_variable
def _export_quantiles(job: Job) -> None:
    for table in job.recipe.export:
        if not table.events:
            _report(job, table, job.recipe.apply.output, [job.recipe.apply.output])


def _report(job: Job, table: Export, source: str, stores: list[str]) -> None:
    """Export `source`, which changes where the calibrated `stores` do."""
    shown = job.relative(table.output)
    if job.outdated.intersection(stores):
        job.say(f"would write {shown}")
    elif not all(map(kind_of, (source, *stores))):
        job.say(f"{shown}: nothing is calibrated yet")
    else:
        try:
            job.say(_export(job, table, shown, source, stores))
        except StoreUnavailable:
            raise
        except GridcalError as error:
            raise GridcalError(f"[export] cannot write {shown}. {error}") from None


def _export(job: Job, table: Export, shown: str, source: str, stores: list[str]) -> str:
    note = f"export-{digest(shown)}"
    options = table.model_dump(exclude={"output", "variable"}, exclude_none=True)
    settings = {key: job.relative(v) if isinstance(v, str) else v for key, v in options.items()}
    if table.areas:
        areas = table.areas if isinstance(table.areas, dict) else {"": table.areas}
        settings["areas"] = {name: _outline(area) for name, area in areas.items()}
    state, before = digest([settings, fingerprint(source)]), job.recall(note)
    known: dict[str, str] = before.get("files", {})
    # A URL may have lost its credentials on the way into the note, and costs a request.
    absent = "://" not in table.output and not all(files.exists(str(job.folder / name)) for name in known)
    if state == before.get("state") and not absent:
        return f"{shown}: nothing new"
    if job.dry_run:
        return f"would write {shown}"
    behind = [members_behind(store) for store in stores]
    held = open_store(source, kind="forecast") if table.events else behind[0]  # members may have been pruned
    if not in_period(np.sort(held["time"].values), table.period or "latest").size:
        return f"{shown}: no start is in {table.period} yet"
    settings.pop("period", None)
    stamps: dict[str, str] = {}

    def is_current(name: str, starts: np.ndarray) -> bool:
        made: list[object] = [settings]
        for members in behind:
            counts = members.reindex(time=starts, fill_value=-1).values.tolist()
            made += [members.attrs["edition"], [starts.astype(str).tolist(), counts]]
        stamps[key := job.relative(name)] = digest(made)
        return known.get(key) == stamps[key]

    done = export(source, table.output, **options, is_current=is_current)
    for name in done.empty:
        del stamps[job.relative(name)]
    job.note(note, {"state": state, "files": stamps})
    written = [job.relative(name) for name in done.written]
    return f"wrote {listing(written, 3)}" if written else f"{shown}: nothing new"


def _outline(area: str) -> str | int:
    """What changes when an area does, but not when the recipe's folder is moved."""
    return zlib.crc32(Folder(area).read("") or b"") if is_path(area) else area
