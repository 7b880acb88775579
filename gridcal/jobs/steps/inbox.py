"""The steps that keep the archives: ingest the files that are new, and prune."""

import fnmatch
import glob
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import fsspec
import numpy as np

from gridcal._errors import GridcalError, counted, listing
from gridcal.data.dims import Kind
from gridcal.data.selection import format_time
from gridcal.io.open.opening import open_source
from gridcal.io.open.sources import data_among
from gridcal.io.stores.folder import Folder, StoreUnavailable
from gridcal.io.stores.identity import kind_of
from gridcal.io.stores.pruning import pruned_until
from gridcal.io.stores.transaction import recover
from gridcal.io.urls import without_credentials
from gridcal.jobs.ingest import ingest
from gridcal.jobs.job import Job
from gridcal.jobs.prune import prune
from gridcal.jobs.recipe import FETCH_KEYS, READING_KEYS, Input, Truth

T = TypeVar("T")

# Indexes and checksums, and the names that transfers give to files that are not whole yet.
_NOT_DATA = (
    ".idx",
    ".index",
    ".inv",
    ".md5",
    ".sha256",
    ".part",
    ".partial",
    ".tmp",
    ".filepart",
    ".crdownload",
)
_NOT_INGESTING = {"archive", "files", "keep", "fetch", *FETCH_KEYS}


def ingest_new(job: Job) -> None:
    """Ingest the files whose size or time has changed since a run last did. Others are not opened."""
    for name, table in job.recipe.archives().items():
        if not table.files:
            continue
        kind: Kind = "truth" if isinstance(table, Truth) else "forecast"
        if not job.dry_run:
            recover(table.archive, kind=kind)
        note = f"ingest-{name.encode().hex()}"
        found = {pattern: dict(_listed(pattern)) for pattern in table.files}
        stamps = {path: stamp for own in found.values() for path, stamp in own.items()}
        keys = {path: job.relative(path) for path in stamps}
        what = table.model_dump(mode="json", exclude=_NOT_INGESTING, exclude_defaults=True)
        what["archive"] = job.relative(table.archive)
        before = job.recall(note)
        seen = before["files"] if before.get("settings") == what and kind_of(table.archive) else {}
        _report_unmatched(job, name, found, before.get("files", ()))
        if not (stamps or kind_of(table.archive) or table.fetch or kind_of(job.recipe.fit.model)):
            job.waits = True  # there is nothing to fit on
        new = sorted(path for path, stamp in stamps.items() if seen.get(keys[path]) != stamp)
        if not new:
            patterns = listing(map(without_credentials, table.files))
            job.say(f"{name}: nothing new" if stamps else f"{name}: no file matches {patterns}")
        elif job.dry_run:
            job.say(f"{name}: would ingest {counted(len(new), 'file')}: {listing(map(keys.get, new), 3)}")
            job.outdated.add(table.archive)
        else:
            fields, faults = _ingest_readable(new, sorted(stamps), table, kind)
            for path, fault in faults.items():
                job.gap(f"Left {keys[path]} for a later run. {fault}")
            job.say(f"{name}: {counted(fields, 'new field')} from {counted(len(new) - len(faults), 'file')}")
            job.note(
                note, {"settings": what, "files": {keys[p]: stamps[p] for p in stamps if p not in faults}}
            )


def prune_archives(job: Job) -> None:
    """Prune each archive that says what to `keep`, and the calibrated members."""
    parts = job.parts()
    for name, table in job.recipe.archives().items():
        if table.keep is None:
            continue
        if job.dry_run and {table.archive, *(part.recipe.fit.model for part in parts)} & job.outdated:
            job.say(f"{name}: would delete what is before {table.keep}, unless the model needs it")
        elif Folder(table.archive).exists():
            spared, models = job.keep_from.get(table.archive), [part.model() for part in parts]
            done = prune(
                table.archive, keep=table.keep, models=models, spare_from=spared, dry_run=job.dry_run
            )
            job.say(f"{name}: {done}")
    issued = job.recipe.apply
    if issued.members and issued.keep_members and kind_of(issued.members):
        job.say(f"members: {prune(issued.members, keep=issued.keep_members, dry_run=job.dry_run)}")


def _report_unmatched(job: Job, name: str, found: dict[str, dict[str, str]], ingested: Iterable[str]) -> None:
    """An inbox may be empty for a while, but a pattern that has never matched is likely mistyped."""
    note, folder = f"matched-{name.encode().hex()}", f"{glob.escape(str(job.folder))}{os.sep}"
    matched = job.recall(note)
    for pattern, files in found.items():
        pattern = without_credentials(pattern).removeprefix(folder)
        if files or pattern in matched or fnmatch.filter(ingested, pattern.replace("**/", "")):
            matched[pattern] = True
        else:
            job.gap(f"[{name}] has never had a file that matches {pattern}. Check the pattern.")
    job.note(note, matched)


def _listed(pattern: str) -> Iterator[tuple[str, str]]:
    """Each file that matches, with a text that changes when the file does."""
    if "://" in pattern:
        with Folder(pattern).reporting("list"):
            system, inner = fsspec.url_to_fs(pattern)
            system.invalidate_cache()
            found = system.glob(inner, detail=True)
        for path, info in found.items():
            if info["type"] == "file" and not path.endswith(_NOT_DATA):
                marks = (info.get(key) for key in ("size", "mtime", "ETag", "etag", "created"))
                yield system.unstrip_protocol(path), " ".join(str(mark) for mark in marks if mark is not None)
        return
    matches = glob.glob(pattern, recursive=True)  # noqa: PTH207 (the pattern is absolute)
    for path in data_among({path: Path(path).is_dir() for path in matches}, fsspec.filesystem("file")):
        file = Path(path)
        if file.is_dir():  # a Zarr store, which changes with its metadata
            file = next(
                (file / m for m in ("zarr.json", ".zmetadata", ".zgroup") if (file / m).exists()), file
            )
        try:
            status = file.stat()
        except FileNotFoundError:  # a transfer has just renamed it
            continue
        if not path.endswith(_NOT_DATA):
            yield path, f"{status.st_size} {status.st_mtime_ns}"


def _ingest_readable(
    new: Sequence[str], inbox: Sequence[str], table: Input, kind: Kind
) -> tuple[int, dict[str, str]]:
    """The number of fields stored, and why each file that was left out was."""
    if table.window is None and not table.summarise:
        counts, faults = _where_possible(partial(_ingest, table, kind), new)
        return sum(counts), faults
    # A window or an ensemble may span files that came in different runs, so all are read together.
    times, faults = _where_possible(partial(_times, table, kind), new)
    if not times:
        return 0, faults
    try:
        readable = [path for path in inbox if path not in faults]
        return _ingest(table, kind, readable, since=min(found[0] for found in times)), faults
    except StoreUnavailable:
        raise
    except GridcalError as error:
        return 0, dict.fromkeys(new, str(error)) | faults


def _where_possible(
    work: Callable[[Sequence[str]], T], paths: Sequence[str]
) -> tuple[list[T], dict[str, str]]:
    """The results of `work` on groups of the files, and the reason for each that it refuses. Halving finds those."""
    try:
        return [work(paths)], {}
    except StoreUnavailable:
        raise
    except GridcalError as error:
        if len(paths) == 1:
            return [], {paths[0]: str(error)}
    half = len(paths) // 2
    first, second = (_where_possible(work, part) for part in (paths[:half], paths[half:]))
    return first[0] + second[0], first[1] | second[1]


def _reading(table: Input, kind: Kind) -> dict[str, Any]:
    reading = table.model_dump(include={"member", "lead", *READING_KEYS})
    return reading | {"kind": kind, "variables": table.variables or None}


def _times(table: Input, kind: Kind, paths: Sequence[str]) -> np.ndarray:
    reading = _reading(table, kind)
    if not table.interval:  # then the statistic is one for the window to make
        reading["statistic"] = None
    return open_source(list(paths), **reading)["time"].values


def _ingest(table: Input, kind: Kind, paths: Sequence[str], since: np.datetime64 | None = None) -> int:
    if (until := pruned_until(table.archive, kind)) is not None:
        times = _times(table, kind, paths)
        if not (later := times[times > until]).size:
            return 0
        since = later[0] if since is None else max(since, later[0])
    storing = table.model_dump(include={"region", "grid", "window", "summarise"})
    storing["replace"] = table.replace or table.summarise  # a summary is made again when members come late
    period = None if since is None else f"{format_time(since)}/"
    appended = ingest(list(paths), table.archive, period=period, **_reading(table, kind), **storing)
    return appended.added + appended.replaced
