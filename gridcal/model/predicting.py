"""Apply a model: match a forecast to its parameters by label, and hand both to the method."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from gridcal._errors import GridcalError, listing, warn
from gridcal.data import grids
from gridcal.data.selection import duration, format_lead, format_time, select
from gridcal.distributions.base import Distribution
from gridcal.engine.record import POSITION, Record
from gridcal.io.open.wind import with_wind_speed
from gridcal.model import gathering, stages
from gridcal.model.contract import Contract
from gridcal.model.forecasting import Reading, Replay, forecast
from gridcal.model.limits import guarded
from gridcal.model.related import of_model
from gridcal.model.training import believed, observed_on

_NAMES = ("model", "forecast")
_PROVENANCE = ("method", "settings", "model_id", "training_period", "truth_source", "systems")


def predict(
    method: Contract,
    parameters: xr.Dataset,
    opened: xr.Dataset,
    truths: xr.Dataset | None,
    *,
    allow_missing: bool,
    leads: str | None = None,
    anywhere: bool = False,
) -> Distribution:
    """`Model.predict` for opened data. `leads` selects among the leads, after predictors are formed."""
    attrs, opened = parameters.attrs, conformed(method, parameters, opened, allow_missing=allow_missing)
    opened = opened if anywhere else on_known_points(opened, parameters)
    record = record_for(method, parameters, opened)
    record = gathering.at_leads(record, _known_leads(select(opened, leads=leads)["step"].values, parameters))
    own, starts = (method._anywhere if anywhere else on_points)(parameters, opened), record.starts
    check_intervals(parameters, record)
    for stage in method._stages():
        stage._check(record, False)
    record = replace(record, positions={name: own.variables[name] for name in POSITION if name in own.coords})
    record = replace(
        guarded(record, own),
        related=of_model(own, record.space, method.truth_delay),
        with_predictor_spreads=True,
    )
    record = record if stages.needs(method).forecast else replace(record, fields={})
    in_sample, replays = _in_sample(method, parameters, starts), False
    if stages.learns(method):
        truths = None if truths is None else believed(truths, "truth")
        if anywhere and truths is not None and grids.point_dim(truths) and not grids.point_dim(opened):
            raise GridcalError(
                "A truth at stations cannot be replayed on a grid. Update the model with it, and then give none."
            )
        observed = None if truths is None else observed_on(opened, truths, attrs["variable"], record.units)
        _warn_if_stale(method, parameters, starts, observed)
        record = record if observed is None else gathering.with_truths(record, observed)
        replays = observed is not None or bool(in_sample.any())
    if replays:  # the open cases are learnt again, with what is new of their truth
        record = replace(record, starts=np.union1d(starts, parameters["open_start"].values))
    reading = Reading(record, np.searchsorted(record.starts, starts[:1]).tolist())
    replay = Replay(method, reading, own, moves=replays)
    distribution = forecast([replay], record.inputs, np.isin(record.starts, starts))
    size = {"ensemble_size": len(record.members)} if record.members else {}
    provenance = {key: attrs[key] for key in _PROVENANCE if key in attrs} | size
    return labelled(distribution, replace(record, starts=starts), attrs, in_sample, provenance)


def labelled(
    distribution: Distribution,
    record: Record,
    attrs: Mapping[str, Any],
    in_sample: np.ndarray,
    provenance: dict[str, Any],
) -> Distribution:
    """A forecast of the record's cases with their labels, and with the names that a model's `attrs` give."""
    coords: dict[Any, Any] = {
        key: coord.variable
        for key, coord in record.coords.coords.items()
        if not str(key).endswith("_interval")
    }
    if (interval := f"{record.variable}_interval") in record.coords:
        coords[f"{attrs['variable']}_interval"] = record.coords.variables[interval]
    coords |= {
        "time": record.starts,
        "in_sample": ("time", in_sample),
        "valid_time": (("time", "step"), record.valid),
    }
    arrays = distribution._arrays.assign_coords(coords)
    named = distribution._replace(
        arrays=arrays, name=attrs["variable"], attrs=attrs["variable_attrs"], provenance=provenance
    )
    named._raw_name = record.variable
    return named


def known_until(parameters: xr.Dataset) -> np.datetime64 | None:
    """`Model.known_until`."""
    text = parameters.attrs.get("known_until")
    return np.datetime64(text, "ns") if text else None


def conformed(
    method: Contract, parameters: xr.Dataset, forecast: xr.Dataset, *, allow_missing: bool
) -> xr.Dataset:
    """The forecast with the model's names for its systems and only the model's cycles."""
    systems, cycles = parameters.attrs["systems"], parameters["cycle"].values.tolist()
    forecast = with_wind_speed(forecast, [name for name, _ in parameters.attrs["inputs"]])
    opened = gathering.named_like(gathering.with_lead_spacing(forecast, stages.needs(method)), systems)
    given = gathering.systems_of(opened)
    absent, strangers = [s for s in systems if s not in given], [s for s in given if s not in systems]
    if len(absent) == len(systems):
        raise GridcalError(
            f"The model is for {listing(systems)}, but the forecast is of {listing(given)}. "
            f"Name the systems as in training: {{{systems[0]!r}: ...}} (--forecast {systems[0]}=PATH)."
        )
    if absent and not allow_missing:
        raise GridcalError(
            f"The forecast lacks the system {listing(absent)}. "
            "Add it, or go on without it with allow_missing=True (--allow-missing)."
        )
    if strangers:
        warn(f"Left out the system {listing(strangers)}, which the model was not trained on.")
    hours = gathering.cycles_of(opened)
    if others := [hour for hour in hours if hour not in cycles]:
        problem = f"the model is for starts at {_hours(cycles)}, not at {_hours(others)}"
        if len(others) == len(hours):
            raise GridcalError(f"There is no start to calibrate: {problem}. Fit a model for that cycle.")
        warn(f"Left out some starts: {problem}.")
    return gathering.starts_in(opened, cycles)


def record_for(method: Contract, parameters: xr.Dataset, opened: xr.Dataset) -> Record:
    """What the model needs of a `conformed` forecast, in the units of its training."""
    attrs, needs = parameters.attrs, stages.needs(method)
    record = gathering.gather(
        opened, dict(attrs["inputs"]), attrs["systems"], parameters["cycle"].values.tolist(), needs
    )
    if not needs.distinct_members:
        return record
    members = tuple((system, member) for system, member in attrs["members"])
    if strangers := [
        f"{system} {member}" for system, member in record.members if (system, member) not in members
    ]:
        raise GridcalError(
            f"The model treats members as distinct, and was not trained on {listing(strangers)}. "
            "Leave those out, or fit with exchangeable members."
        )
    return replace(record, members=members)


def points_of(parameters: xr.Dataset) -> xr.DataArray:
    """An array without values over the model's points."""
    space = parameters.attrs["space"]
    frame = parameters.drop_dims([dim for dim in parameters.dims if dim not in space])
    shape = [parameters.sizes[dim] for dim in space]
    return xr.DataArray(np.broadcast_to(np.float32(np.nan), shape), frame.coords, space)


def on_points(parameters: xr.Dataset, to: xr.Dataset | xr.DataArray) -> xr.Dataset:
    """The parameters at the points of `to`."""
    points = points_of(parameters)
    renamed = grids.with_dims_of(points, to)
    rows = grids.locate_points(renamed, to, names=_NAMES, subset=True)
    own = parameters.drop_vars([name for name in points.coords if name not in POSITION])
    own = own.drop_indexes([dim for dim in points.dims if dim in own.indexes])
    own = own.rename_dims(
        {
            old: new
            for old, new in zip(points.dims, renamed.dims, strict=True)
            if old != new and old in own.dims
        }
    )
    return own.isel(
        {dim: grids.as_slice(at) if at.ndim else at for dim, at in rows.items()}, missing_dims="ignore"
    )


def on_known_points(opened: xr.Dataset, parameters: xr.Dataset) -> xr.Dataset:
    """The forecast less the stations that the model lacks, with a warning."""
    points = grids.with_dims_of(points_of(parameters), opened)
    dim = grids.point_dim(opened)
    if not dim or dim != grids.point_dim(points):
        return opened
    known = grids.find_in_list(points, opened, names=_NAMES) >= 0
    if known.all() or not known.any():  # matching the points refuses the latter
        return opened
    others = grids.point_names(opened, dim)[~known]
    warn(f"Left out {len(others):,} stations that the model was not trained on: {listing(others, 5)}.")
    return opened.isel({dim: np.flatnonzero(known)})


def _known_leads(steps: np.ndarray, parameters: xr.Dataset) -> np.ndarray:
    trained = parameters["step"].values
    known = np.isin(steps, trained)
    others = listing(map(format_lead, steps[~known]))
    if not known.any():
        raise GridcalError(
            f"The model is for the leads {listing(map(format_lead, trained))}, but the forecast has {others}."
        )
    if not known.all():
        warn(f"Left out the leads {others}, which the model was not trained on.")
    return steps[known]


def check_intervals(parameters: xr.Dataset, record: Record) -> None:
    """Refuse amounts or extremes over other intervals than those of training."""
    given = record.coords.coords.get(f"{record.variable}_interval")
    if given is None or "interval" not in parameters.coords:
        return
    trained = parameters["interval"].sel(step=record.steps).values
    for at in np.flatnonzero(abs(given.values - trained) > np.timedelta64(0, "s"))[:1]:
        raise GridcalError(
            f"At lead {format_lead(given['step'].values[at])} the forecast's {record.variable} covers "
            f"{format_lead(given.values[at])}, but the model was trained on {format_lead(trained[at])}."
        )


def _in_sample(method: Contract, parameters: xr.Dataset, starts: np.ndarray) -> np.ndarray:
    last = known_until(parameters)
    if last is None:
        return np.zeros(len(starts), bool)
    # At lead 0 a start is its own valid time, so the start at `last` is in sample too.
    own = (starts == last) & (parameters["step"].values[0] == np.timedelta64(0, "s"))
    early = own | (starts - duration(method.truth_delay) < last)
    if early.any():
        warn(
            f"{early.sum():,} of {len(starts):,} starts come before the model's last truth ({format_time(last)}) "
            "was known, so their scores will flatter it. The coordinate in_sample marks them."
        )
    return early


def _warn_if_stale(
    method: Contract, parameters: xr.Dataset, starts: np.ndarray, truth: xr.DataArray | None
) -> None:
    times = [known_until(parameters), *([] if truth is None else truth["time"].values[-1:])]
    last = max(time for time in times if time is not None)
    age = starts[-1] - last
    if age > max(stages.open_for(method), np.timedelta64(2, "D")):
        warn(
            f"The running state is {age // np.timedelta64(1, 'D')} days old at the newest start: its last truth is "
            f"of {format_time(last)}. Update the model, or give the newer truth to replay it."
        )


def _hours(hours: Sequence[int]) -> str:
    return f"{listing(f'{hour:02d}' for hour in hours)} UTC"
