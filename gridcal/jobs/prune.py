"""Delete an archive's old starts, but none that a model still needs."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridcal._errors import GridcalError, counted
from gridcal.data import calendar, selection
from gridcal.data.dims import Kind, space_dims
from gridcal.io.stores import groups
from gridcal.io.stores.folder import Location
from gridcal.io.stores.identity import completeness, kind_of, open_store
from gridcal.io.stores.pruning import drop_until
from gridcal.io.stores.transaction import recover
from gridcal.io.urls import without_credentials
from gridcal.model import updating
from gridcal.model.model import Model
from gridcal.model.registry import load
from gridcal.model.stages import learns


@dataclass(frozen=True)
class Pruned:
    """The times that go and that stay. `spared` counts those that stay only for a model's sake."""

    deleted: np.ndarray
    kept: np.ndarray
    spared: int
    #: Of the deleted fields, before compression.
    nbytes: int
    noun: str
    dry_run: bool

    def __str__(self) -> str:
        def described(times: np.ndarray) -> str:
            return f"{counted(times.size, self.noun)} ({selection.format_span(times)})"

        deleted = "Nothing to delete."
        if self.deleted.size:
            verb = "Would delete" if self.dry_run else "Deleted"
            deleted = f"{verb} {described(self.deleted)}, {self.nbytes / 1e6:,.1f} MB uncompressed."
        spared = f", {self.spared:,} of them because a model needs them" if self.spared else ""
        return f"{deleted} Keeping {described(self.kept)}{spared}."


def prune(
    archive: Location,
    *,
    keep: str,
    models: Sequence[Model | Location] = (),
    spare_from: np.datetime64 | None = None,
    dry_run: bool = False,
) -> Pruned:
    """Delete the times before the period `keep`, and before the first that one of the `models` needs.

    `spare_from` is the first time that a refit needs.
    """
    kind: Kind = "truth" if kind_of(archive) == "truth" else "forecast"
    if not dry_run:
        recover(archive, kind=kind)
    data = open_store(archive, kind=kind)
    times = np.sort(data["time"].values)
    if selection.period_end(keep, times) is not None:
        raise GridcalError(
            f"--keep {keep} has an end, but only the oldest part of {without_credentials(os.fspath(archive))} "
            "can be deleted. Give an open period, such as 30d or 2024-01-01/."
        )
    wanted = selection.select(data[["time"]].sortby("time"), period=keep)["time"].values[0]
    fitted = [own for model in models for own in _each(model)]
    first = min([wanted, *(time for own in fitted for time in _needed(own, times, kind)[:1])])
    first = first if spare_from is None else min(first, spare_from)
    deleted, kept = times[times < first], times[times >= first]
    fields = sum(int(complete.sel(time=deleted).sum()) for complete in completeness(archive).values())
    nbytes = fields * 4 * int(np.prod([data.sizes[dim] for dim in space_dims(data)]))
    if deleted.size and not dry_run:
        drop_until(archive, deleted[-1], kind=kind)
    noun = "start" if kind == "forecast" else "time"
    return Pruned(deleted, kept, int((kept < wanted).sum()), nbytes, noun, dry_run)


def _each(model: Model | Location) -> list[Model]:
    return [model] if isinstance(model, Model) else list(map(load, groups.parts(model).values()))


def _needed(model: Model, times: np.ndarray, kind: str) -> np.ndarray:
    """The times that a model has yet to learn from.

    It needs an open start until it holds all members of it, since a late one is of use only beside the others.
    It needs the truth of all open cases, since their forecasts may come late.
    """
    parameters = model.parameters
    if not learns(model.method):
        return times[:0]
    if kind == "truth":
        return times[times > parameters["closed_until"].values.min()]
    starts = times[np.isin(calendar.hour(times), parameters["cycle"].values)]
    held = updating.members_held(parameters)
    sizes = Counter(system for system, _ in parameters.attrs["members"])
    full = np.array([sizes[system] for system in parameters.attrs["systems"]])[:, None, None]
    full = np.maximum(
        full, held.values.max(axis=1, keepdims=True)
    )  # an ensemble may have grown since the fit
    short = (held.reindex(time=starts, fill_value=-1).values < full).any(axis=0)
    return starts[(short & updating.is_open(parameters, starts)).any(axis=1)]
