"""Teach a model's running state the newly verified cases."""

from dataclasses import replace

import numpy as np
import xarray as xr
from dask.base import tokenize

from gridcal._errors import GridcalError, suggestion
from gridcal.data import calendar, padding
from gridcal.data.dims import space_coords
from gridcal.data.selection import format_time
from gridcal.io.opening import Source, open_truth
from gridcal.methods import gathering, leadwise, open_cases, predicting
from gridcal.methods.cases import Cases
from gridcal.methods.running import Learner
from gridcal.methods.training import known_times, observed_on


def update(
    method: Learner,
    parameters: xr.Dataset,
    forecast: Source,
    truth: Source,
    *,
    store: leadwise.Path | None = None,
) -> xr.Dataset:
    """The parameters after `Model.update`. With `store`, they replace the model there, lead by lead."""
    points, steps = predicting.points_of(parameters), parameters["step"].values
    opened = predicting.conformed(method, parameters, forecast, allow_missing=True)
    opened = gathering.placed(_still_open(opened, parameters), points, ("forecast", "model"))
    cases = _since_reset(predicting.cases_for(method, parameters, opened), parameters)
    cases = replace(cases, forecast=padding.along(cases.forecast, "step", steps))
    observed = observed_on(opened, open_truth(truth), parameters.attrs["variable"], cases.units)

    starts = np.union1d(parameters["open_start"].values, cases.start.values)
    newest = calendar.latest(np.add.outer(starts, steps), known_times(observed))
    known = xr.DataArray(np.fmax(newest, parameters["known_until"].values), dims="step")
    keep = open_cases.starts_to_keep(method, starts, known, cases)
    own = predicting.on_points(parameters, points)

    def learnt(leads: slice | np.ndarray) -> xr.Dataset:
        part = own.isel(step=leads)
        history = open_cases.merged(method, part, cases.select(step=leads), observed)
        return open_cases.learn(method, part, history, known.isel(step=leads), keep).assign_coords(
            space_coords(points)
        )

    last = np.fmax(np.fmax.reduce(known.values), np.datetime64(parameters.attrs["known_until"], "ns"))
    return leadwise.build(
        learnt,
        steps,
        description="Updating",
        nbytes=cases.forecast.nbytes + parameters.nbytes,
        attrs={**parameters.attrs, "known_until": format_time(last)},
        store=store,
        overwrite=True,
        job=tokenize(parameters.attrs, cases.forecast, observed),
    )


def reset(method: Learner, parameters: xr.Dataset, system: str) -> xr.Dataset:
    """The parameters with one system's running state cold. Its starts so far will not be learnt again."""
    attrs = parameters.attrs
    if system not in attrs["systems"]:
        raise GridcalError(f"The model has no system {system!r}. {suggestion(system, attrs['systems'])}")
    fresh = open_cases.restart(method, parameters, system, [owner == system for owner, _ in attrs["members"]])
    after = {**attrs.get("reset_after", {}), system: format_time(parameters["open_start"].values[-1])}
    return fresh.assign_attrs(attrs | {"reset_after": after})


def _still_open(opened: xr.Dataset, parameters: xr.Dataset) -> xr.Dataset:
    """The starts that are open at some lead, or else the last one."""
    earliest = (parameters["closed_until"] - parameters["step"]).min().values
    first = np.searchsorted(opened["time"].values, earliest, side="right")
    return opened.isel(time=slice(min(first, opened.sizes["time"] - 1), None))


def _since_reset(cases: Cases, parameters: xr.Dataset) -> Cases:
    forecast = cases.forecast
    for system, last in parameters.attrs.get("reset_after", {}).items():
        new = cases.start > np.datetime64(last)
        others = {
            "number": xr.DataArray([owner != system for owner, _ in cases.labels], dims="number"),
            "system": xr.DataArray([name != system for name in cases.systems], dims="system"),
        }
        for name, array in forecast.items():
            for dim in () if new.all() else others.keys() & set(array.dims):
                forecast = forecast.assign({name: array.where(new | others[dim])})
    return replace(cases, forecast=forecast)
