"""Calibrate a forecast with a model, into a store."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from gridcal._errors import GridcalError, listing
from gridcal.data import grids, selection
from gridcal.data.dims import space_dims, stem
from gridcal.data.status import WITHHELD, Status
from gridcal.distributions.base import Distribution
from gridcal.engine.chunking import in_chunks
from gridcal.engine.progress import track
from gridcal.io.open.opening import Source, open_truth
from gridcal.io.stores.calibrated import stored_starts, write_calibrated
from gridcal.io.stores.identity import open_store
from gridcal.io.stores.writing import Appended
from gridcal.jobs.inputs import Forecasts, forecast_for, inputs_of, levels_from, open_with
from gridcal.jobs.members import members_for, store_members
from gridcal.model.agreement import kept, limited
from gridcal.model.gathering import placed, systems_of
from gridcal.model.model import Model
from gridcal.model.predicting import on_known_points, points_of, predict
from gridcal.model.registry import load

Path = str | os.PathLike[str]

_NAMES = ("model", "forecast")


@dataclass(frozen=True)
class Applied:
    """What `apply` was asked for, and what the store now holds of it."""

    variable: str
    starts: np.ndarray
    leads: np.ndarray
    points: int
    #: Counts maps, each of one start and lead.
    written: Appended
    #: The number of cases (start, lead and point) with each status.
    statuses: dict[Status, int]
    #: The number of maps that are empty for want of a forecast. A rerun fills them once it has arrived.
    gaps: int
    #: The starts that were calibrated without a system, by its name. A rerun improves these.
    absent: dict[str, np.ndarray]
    #: The number of maps whose calibrated members were written.
    member_maps: int = 0

    @property
    def withheld(self) -> int:
        """The number of cases whose raw forecast was not to be believed."""
        return sum(self.statuses[status] for status in WITHHELD)


def apply(
    model: Model | Path,
    forecast: Forecasts,
    store: Path,
    *,
    limit: Model | None = None,
    limits: dict[str, Distribution | None] | None = None,
    truth: Source | None = None,
    member: int | None = None,
    lead: str | None = None,
    variable: str | None = None,
    period: str | None = None,
    leads: str | None = None,
    region: str | None = None,
    quantiles: Sequence[float | str] | None = None,
    thresholds: Sequence[float | str] | None = None,
    members_to: Path | None = None,
    midpoints: bool = False,
    allow_missing: bool = False,
    anywhere: bool = False,
    overwrite: bool = False,
    **reading: Any,
) -> Applied:
    """Add the calibrated forecasts of the selected starts, leads and points to `store`.

    `truth` replays a running state, and `variable` only confirms the model's. `member`, `lead` and
    `reading` are keywords of `open_truth`. `members_to` is an archive for calibrated members.
    `limit` is the model of the variable that this one gives way to. `limits` has the names of all such
    variables, and carries their forecasts from one call to the next.
    """
    model = model if isinstance(model, Model) else load(model)
    if variable not in (None, model.variable):
        raise GridcalError(f"The model calibrates {model.variable}, not {variable}. Fit another for that.")
    if truth is None and (member, lead) != (None, None):
        raise GridcalError("--member and --lead choose within a --truth. To select leads, write --leads.")
    if midpoints and members_to is None:
        raise GridcalError("--midpoints is for calibrated members. Add --members-to, or drop it.")
    levels = levels_from(quantiles)
    opener = partial(open_truth, member=member, lead=lead, **reading)
    observed = None if truth is None else open_with(opener, truth, [model.variable])

    def calibrated(own: Model) -> tuple[xr.Dataset, Distribution]:
        opened = forecast_for(own, forecast, period=period, region=region, anywhere=anywhere, **reading)
        opened = opened if anywhere else _on_all_stations(own, opened, region)
        return opened, predict(
            own.method,
            own.parameters,
            opened,
            observed,
            allow_missing=allow_missing,
            leads=leads,
            anywhere=anywhere,
        )

    opened, distribution = calibrated(model)
    limits = limits or {}
    if model.variable in limits:
        is_new = overwrite or not np.isin(opened["time"].values, stored_starts(store)).any()
        limits[model.variable] = distribution = kept(distribution) if is_new else distribution
    if limit is not None:
        distribution = limited(distribution, limits.get(limit.variable) or calibrated(limit)[1])
    products = distribution.to_dataset(quantiles=levels, thresholds=thresholds)
    absent = _absent_systems(model, in_chunks(opened.sel(time=products["time"].values)))
    if absent and not allow_missing:
        name, starts = next(iter(absent.items()))
        raise GridcalError(
            f"The system {name} has no forecast for the start {listing(map(selection.format_time, starts), 3)}. "
            "Add it, choose another --period, or go on without it with --allow-missing."
        )
    runs = partial(forecast_for, model, forecast, region=region, anywhere=anywhere, **reading)
    known = observed, model.method.truth_delay, runs
    members = (
        None
        if members_to is None
        else members_for(distribution, opened, members_to, store, *known, midpoints=midpoints)
    )
    written = write_calibrated(products, store, overwrite=overwrite)
    applied = _summary(model.variable, products, store, written, absent)
    if members is None or members_to is None:
        return applied
    anew = overwrite or bool(limit and written.replaced)  # perhaps only the limit has gained members
    return replace(applied, member_maps=store_members(members, members_to, store, overwrite=anew))


def _on_all_stations(model: Model, forecast: xr.Dataset, region: str | None) -> xr.Dataset:
    """The forecast on all of the model's stations in the region, so that every day fits the same store."""
    points = points_of(model.parameters)
    dim = grids.point_dim(points)
    if dim and dim in forecast.coords and not space_dims(forecast):
        forecast = forecast.expand_dims(dim, axis=-1)
    if not dim or not grids.point_dim(forecast):
        return forecast
    if region is not None and "latitude" not in points.coords:  # only the forecast says where they are
        return forecast
    if (grids.find_in_list(grids.with_dims_of(points, forecast), forecast, names=_NAMES) < 0).all():
        raise GridcalError(
            f"The forecast has none of the model's stations: it has {grids.describe(forecast)}, and the model "
            f"{grids.describe(points)}. Give the same stations the same labels."
        )
    forecast = on_known_points(forecast, model.parameters)
    return placed(forecast, selection.select(points, region=region), _NAMES[::-1])


def _absent_systems(model: Model, forecast: xr.Dataset) -> dict[str, np.ndarray]:
    """For each of the model's systems, the starts of which it has no value although another system has."""
    attrs, starts = model.parameters.attrs, forecast["time"].values
    if len(attrs["systems"]) < 2:
        return {}
    inputs = set(inputs_of(model))
    forecast = forecast[[name for name in forecast.data_vars if inputs & {name, stem(str(name))}]]
    present = {}
    for system in attrs["systems"]:
        if system not in systems_of(forecast):
            present[system] = np.zeros(len(starts), bool)
        elif fields := _fields_of(system, forecast):
            # One map settles most starts, and only the others are read whole.
            found = _has_values([fields[0].isel(step=-1, number=0, missing_dims="ignore")])
            if not found.all():
                found[~found] = _has_values([field.isel(time=~found) for field in fields])
            present[system] = found
    anyone = np.any(list(present.values()), axis=0)
    return {name: starts[anyone & ~found] for name, found in present.items() if (anyone & ~found).any()}


def _fields_of(system: str, forecast: xr.Dataset) -> list[xr.DataArray]:
    """The system's members and summaries. A plain predictor belongs to none."""
    fields = []
    for array in forecast.data_vars.values():
        for dim, labels in (("number", "system"), ("system", "system"), ("source", "source")):
            if dim in array.dims and (own := array[labels].values == system).any():
                fields.append(array.isel({dim: grids.as_slice(np.flatnonzero(own))}))
    return fields


def _has_values(fields: list[xr.DataArray]) -> np.ndarray:
    lazy = [field.notnull().any([dim for dim in field.dims if dim != "time"]).data for field in fields]
    with track("Looking for absent runs") as tracker:
        return np.any(tracker.compute(*lazy), axis=0)


def _summary(
    variable: str, products: xr.Dataset, store: Path, written: Appended, absent: dict[str, np.ndarray]
) -> Applied:
    starts, leads = products["time"].values, products["step"].values
    status = open_store(store, kind="calibrated")["status"].sel(time=starts, step=leads)
    status = status.chunk(dict.fromkeys(status.dims, -1) | {"time": "auto"})
    codes = xr.DataArray(list(map(int, Status)), dims="code")
    with track("Counting cases") as tracker:
        (counts,) = tracker.compute((status == codes).sum(space_dims(status)).transpose("code", ...).data)
    empty = (counts[Status.OK] == 0) & (counts[Status.NO_FORECAST] > 0)
    statuses = {code: int(counts[code].sum()) for code in Status}
    return Applied(variable, starts, leads, status[0, 0].size, written, statuses, int(empty.sum()), absent)
