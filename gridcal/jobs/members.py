"""Keep an archive of calibrated members in step with a calibrated store."""

import os
from collections.abc import Callable

import numpy as np
import xarray as xr

from gridcal._errors import GridcalError, warn
from gridcal.data.dims import space_dims
from gridcal.data.grids import as_slice
from gridcal.distributions.base import Distribution
from gridcal.distributions.limited import Limited
from gridcal.distributions.schaake import schaake_template
from gridcal.engine.progress import track
from gridcal.io.open.opening import Source, open_truth
from gridcal.io.open.wind import with_wind_speed
from gridcal.io.stores.identity import completeness, kind_of, open_store
from gridcal.io.stores.stations import append
from gridcal.io.urls import without_credentials

Path = str | os.PathLike[str]

#: The attribute that tells calibrated members from raw ones, which must never be replaced.
_MARK = "gridcal_calibrated"


def is_calibrated(members: xr.Dataset) -> bool:
    """Whether all are members that `store_members` wrote."""
    return all(_MARK in array.attrs for array in members.data_vars.values())


def members_for(
    distribution: Distribution,
    forecast: xr.Dataset,
    archive: Path,
    store: Path,
    truth: Source | None,
    delay: str,
    runs: Callable[[], xr.Dataset],
    *,
    midpoints: bool,
) -> xr.DataArray:
    """The members to store, lazily. An `archive` of other data is refused here, before any writing.

    A single run takes its order from the errors of earlier `runs`, against the `truth` that was known `delay` before
    each start.
    """
    name = without_credentials(os.fspath(archive))
    if os.path.realpath(archive) == os.path.realpath(store):
        raise GridcalError(f"Quantiles and members cannot both go to {name}. Give --members-to its own path.")
    if kind_of(archive) is not None and not is_calibrated(open_store(archive, kind="forecast")):
        raise GridcalError(f"{name} holds raw forecasts. Give --members-to an archive of its own.")
    # A lead that was interpolated has no raw members.
    leads = np.intersect1d(distribution.mean()["step"].values, forecast["step"].values)
    like: Source = forecast
    order = "ensemble copula coupling"
    if forecast.sizes.get("number", 1) == 1 and truth is not None:
        cases = forecast.sel(time=distribution.mean()["time"].values)
        # A dew point's members are kept below the temperature's, so those are made too.
        sides = [distribution, distribution._limit] if isinstance(distribution, Limited) else [distribution]
        raw_names = {side._name: side._raw_name or side._name for side in sides}
        earlier = with_wind_speed(runs(), raw_names.values())
        earlier = xr.Dataset({own: earlier[raw] for own, raw in raw_names.items()})
        past = schaake_template(
            cases, with_wind_speed(open_truth(truth), raw_names), runs=earlier, delay=delay
        )
        like = past.rename(raw_names)
        order = "Schaake shuffle"
    elif forecast.sizes.get("number") == 1:
        warn("A single run gives one member, the median. With --truth, past observations give an ensemble.")
    members = distribution.sel(step=leads).members(like=like, midpoints=midpoints)
    members = members.drop_vars(["system", "member", "in_sample", "valid_time"], errors="ignore")
    return members.assign_attrs({_MARK: order})


def store_members(members: xr.DataArray, archive: Path, store: Path, *, overwrite: bool) -> int:
    """Write the maps of which `archive` has fewer members than `store` used, or all. Returns their number."""
    maps = {dim: members[dim].values for dim in ("time", "step")}
    calibrated = open_store(store, kind="calibrated", chunks={"time": "auto"}).sel(maps)
    space = space_dims(calibrated["status"])
    with track("Looking for new members") as tracker:
        used, issued = tracker.compute(
            calibrated["member_count"].max(space).data, (calibrated["status"] == 0).any(space).data
        )
    held = np.zeros_like(used)
    if (
        not overwrite
        and kind_of(archive)
        and (record := completeness(archive).get(str(members.name))) is not None
    ):
        held = record.sum("number").reindex(maps, fill_value=0).values
    wanted = issued & (held < np.maximum(used, 1))
    if wanted.any():
        starts = as_slice(np.flatnonzero(wanted.any(axis=1)))
        # A field that is wholly NaN counts as absent, and replaces nothing.
        new = members.isel(time=starts).where(xr.Variable(("time", "step"), wanted[starts]))
        append(new.to_dataset(), archive, kind="forecast", replace=True)
    return int(wanted.sum())
