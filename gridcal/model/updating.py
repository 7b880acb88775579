"""Teach a model's running state the newly verified cases."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from gridcal._errors import GridcalError, suggestion
from gridcal.data import calendar, pairing
from gridcal.data.grids import as_slice
from gridcal.data.selection import format_time
from gridcal.engine.progress import Tracker, track
from gridcal.engine.record import Record
from gridcal.io.stores.model import ModelWriter
from gridcal.model import gathering, leadwise, open_cases, predicting
from gridcal.model.contract import Contract
from gridcal.model.fitting import collected
from gridcal.model.forecasting import Reading, Replay
from gridcal.model.limits import guarded
from gridcal.model.open_cases import Memory, closing, fixed_part, starts_to_keep
from gridcal.model.training import believed, known_times, observed_on


@dataclass(frozen=True)
class Update:
    """An update that has not been computed yet."""

    method: Contract
    before: xr.Dataset
    #: The running parameters after it.
    after: leadwise.SomeLeads
    attrs: dict[str, Any]
    #: The starts that are open after it, and by lead the last valid time with a truth.
    open_starts: np.ndarray
    known_until: np.ndarray
    nbytes: int

    def brings_news(self) -> bool:
        """Whether the model would change. The cases are read only if their labels leave that open."""
        before = self.before
        if not np.array_equal(self.open_starts, before["open_start"].values) or not np.array_equal(
            self.known_until, before["known_until"].values, equal_nan=True
        ):
            return True
        names = [name for name in before.data_vars if str(name).startswith("open_")]
        with track("Comparing", before.sizes["step"]) as tracker:
            for leads in self._batches():
                new, old = self.after(leads, tracker), before.isel(step=as_slice(leads))
                pairs = [(new.variables[name], old.variables[name]) for name in names]
                differ = [((a != b) & (a.notnull() | b.notnull())).any().data for a, b in pairs]
                if any(tracker.compute(*differ, units=0)):
                    return True
        return False

    def store(self, path: leadwise.Path, *, edition: str | None) -> None:
        """Revise the stored model, of which `edition` was read. Its fixed parameters are not rewritten."""
        steps, fixed = self.before["step"].values, list(map(str, fixed_part(self.method, self.before)))
        with (
            ModelWriter(path, steps=steps, attrs={}, overwrite=True, revises=edition) as writer,
            track("Updating", len(steps)) as tracker,
        ):
            for leads in self._batches():
                writer.write(self.whole(leads, tracker).drop_vars(fixed))
            writer.finish(self.attrs, keep=fixed)

    def whole(self, leads: np.ndarray, tracker: Tracker) -> xr.Dataset:
        """All the parameters after it."""
        before, after = self.before.isel(step=as_slice(leads)), self.after(leads, tracker)
        changed = {name: after.variables[name].copy(deep=False) for name in after.data_vars}
        for name, array in changed.items():
            array.attrs = before.variables[name].attrs
        return before.drop_dims("open_start").assign(changed).assign_coords(open_start=self.open_starts)

    def _batches(self) -> list[np.ndarray]:
        leads = self.before.sizes["step"]
        return leadwise.batches(np.arange(leads), self.nbytes / leads)


def update(method: Contract, parameters: xr.Dataset, opened: xr.Dataset, truths: xr.Dataset) -> xr.Dataset:
    """The parameters after `Model.update`."""
    planned = plan(method, parameters, opened, truths)
    return leadwise.build(
        planned.whole,
        parameters["step"].values,
        description="Updating",
        nbytes=planned.nbytes,
        attrs=planned.attrs,
        store=None,
        overwrite=False,
    )


def plan(method: Contract, parameters: xr.Dataset, opened: xr.Dataset, truths: xr.Dataset) -> Update:
    """What these forecasts and this truth would teach the model."""
    points, steps = predicting.points_of(parameters), parameters["step"].values
    truths = believed(truths, "truth")
    opened = predicting.conformed(method, parameters, believed(opened, "forecast"), allow_missing=True)
    opened = gathering.placed(_still_open(opened, parameters), points, ("forecast", "model"))
    record = predicting.record_for(method, parameters, opened.transpose(..., *points.dims))
    record = guarded(gathering.at_leads(_since_reset(record, parameters), steps), parameters)
    predicting.check_intervals(parameters, record)
    observed = observed_on(opened, truths, parameters.attrs["variable"], record.units)
    pairing.require_comparable(gathering.as_read(opened, record), observed)

    first, starts = record.starts[:1], np.union1d(parameters["open_start"].values, record.starts)
    record = gathering.with_truths(replace(record, starts=starts), observed)
    known = np.fmax(calendar.latest(record.valid, known_times(observed)), parameters["known_until"].values)
    keep = starts_to_keep(method, starts, steps, known)

    def learnt(leads: np.ndarray, tracker: Tracker) -> xr.Dataset:
        reading = Reading(record, np.searchsorted(starts, first).tolist())
        replay, pieces = Replay(method, reading, parameters, moves=True), []
        for lead in leads:
            *_, (rows, valid, memory) = replay.steps(lead, closing(method, known[lead]))
            inputs = reading.cases(lead, rows), replay.parameters(lead, valid), *memory
            pieces.append([reading.graph.task(partial(_stored, known[lead], keep), *inputs)])
        return collected(reading.graph, [pieces], [slice(0, record.points)], record, tracker)[0]

    last = np.fmax(np.fmax.reduce(known), np.datetime64(parameters.attrs["known_until"], "ns"))
    attrs = {
        "fitted_until": parameters.attrs["known_until"],
        **parameters.attrs,
        "known_until": format_time(last),
    }
    nbytes = record.lead_bytes * len(steps) + parameters.nbytes - fixed_part(method, parameters).nbytes
    return Update(method, parameters, learnt, attrs, keep, known, nbytes)


def idle(method: Contract, parameters: xr.Dataset) -> Update:
    """The update that leaves the parameters as they are."""
    labels = parameters["open_start"].values, parameters["known_until"].values

    def same(leads: np.ndarray, tracker: Tracker) -> xr.Dataset:
        return parameters.isel(step=as_slice(leads))

    return Update(method, parameters, same, parameters.attrs, *labels, parameters.nbytes)


def for_replay(parameters: xr.Dataset) -> xr.Dataset:
    """The parameters, dated by what a replay cannot unlearn: the fit and the closed cases.

    Given a truth, they calibrate a start that arrived late as if it had come on time, and not in sample.
    """
    fitted = np.datetime64(parameters.attrs.get("fitted_until", parameters.attrs["known_until"]), "ns")
    return parameters.assign_attrs(
        known_until=format_time(max(fitted, parameters["closed_until"].values.max()))
    )


def is_open(parameters: xr.Dataset, starts: np.ndarray) -> np.ndarray:
    """By start and lead, whether the model would still learn the case."""
    return np.add.outer(starts, parameters["step"].values) > parameters["closed_until"].values


def members_held(parameters: xr.Dataset) -> xr.DataArray:
    """By system, start (`time`) and lead, the members behind each open case, at the point that has most."""
    attrs = parameters.attrs
    if "open_members" in parameters:
        owners = xr.DataArray([owner for owner, _ in attrs["members"]], dims="number")
        own = owners == xr.DataArray(attrs["systems"], dims="system")
        held = (parameters.variables["open_members"].notnull().any(attrs["space"]) & own.variable).sum(
            "number"
        )
    else:
        held = parameters.variables["open_count"].max(attrs["space"])
    labels = {
        "system": attrs["systems"],
        "time": parameters["open_start"].values,
        "step": parameters["step"].values,
    }
    return xr.DataArray(held.transpose("system", "open_start", "step").values, labels, tuple(labels))


def reset(method: Contract, parameters: xr.Dataset, system: str) -> xr.Dataset:
    """The parameters with one system's running state cold. Its starts so far will not be learnt again."""
    attrs = parameters.attrs
    if system not in attrs["systems"]:
        raise GridcalError(f"The model has no system {system!r}. {suggestion(system, attrs['systems'])}")
    fresh = open_cases.restart(method, parameters, system)
    after = {**attrs.get("reset_after", {}), system: format_time(parameters["open_start"].values[-1])}
    return fresh.assign_attrs(attrs | {"reset_after": after})


def _stored(
    known_until: np.datetime64, keep: np.ndarray, cases: xr.Dataset, fixed: xr.Dataset, memory: Memory
) -> xr.Dataset:
    return memory.add(cases).stored(fixed, known_until, keep)


def _still_open(opened: xr.Dataset, parameters: xr.Dataset) -> xr.Dataset:
    """The starts that are open at some lead, or else the last one."""
    earliest = (parameters["closed_until"] - parameters["step"]).min().values
    first = np.searchsorted(opened["time"].values, earliest, side="right")
    return opened.isel(time=slice(min(first, opened.sizes["time"] - 1), None))


def _since_reset(record: Record, parameters: xr.Dataset) -> Record:
    after = parameters.attrs.get("reset_after", {})
    return replace(record, only_after={system: np.datetime64(last, "ns") for system, last in after.items()})
