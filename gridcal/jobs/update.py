"""Teach a stored model the cases that have verified since it last learnt."""

import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from gridcal._errors import GridcalError, counted, listing, warn
from gridcal.data.dims import space_dims
from gridcal.data.selection import format_lead, format_time
from gridcal.io.open.opening import Source
from gridcal.io.stores.transaction import recover
from gridcal.jobs.arrivals import Arrivals, truth_after
from gridcal.jobs.inputs import Forecasts
from gridcal.model import updating
from gridcal.model.model import Model
from gridcal.model.registry import load
from gridcal.model.stages import learns, open_for

_AWAITED = "awaited_truth"  # an attribute: the valid times that the model passed over for want of a truth
_MOST_AWAITED = 400


@dataclass(frozen=True)
class Updated:
    """What an update did. `starts` counts those whose members were read."""

    model: Model
    changed: bool
    starts: int = 0

    def __str__(self) -> str:
        if not learns(self.model.method):
            return (
                f"Nothing to learn: {self.model.method} has no running state. To train it anew, fit it again."
            )
        known = f"The model has learnt the truth up to {self.model.parameters.attrs['known_until']}."
        if not self.changed:
            return f"Nothing new. {known}"
        return f"Updated, reading {counted(self.starts, 'start')}. {known}"


def update(
    path: str | os.PathLike[str],
    forecast: Forecasts | None,
    truth: Source | None,
    *,
    member: int | None = None,
    lead: str | None = None,
    reset: list[str] | None = None,
    **reading: Any,
) -> Updated:
    """`Model.update` in place and in one step. With nothing new, nothing is written.

    The systems in `reset` start over first; the forecast and the truth may then be left out.
    """
    if (forecast is None) != (truth is None) or (forecast is None and not reset):
        raise GridcalError("Give both --forecast and --truth, or --reset SYSTEM.")
    recover(path, kind="model")
    model = load(path)
    method, parameters = model.method, model.parameters
    if not learns(method):
        if reset:
            raise GridcalError(f"{model.method} has no running state to reset. Fit it again instead.")
        return Updated(model, changed=False)
    for system in reset or ():
        parameters = updating.reset(method, parameters, system)
    planned, starts = updating.idle(method, parameters), np.empty(0)
    if forecast is not None and truth is not None:
        arrivals = Arrivals(Model(method, parameters), forecast, **reading)
        starts, awaited = arrivals.unlearnt(), _awaited(parameters)
        since = min([parameters["closed_until"].values.min(), *(awaited[:1] - np.timedelta64(1, "s"))])
        observed = truth_after(truth, since, model.variable, member=member, lead=lead, **reading)
        planned = updating.plan(method, parameters, arrivals.open(starts), observed)
        awaited = _still_awaited(planned, awaited, starts, observed[model.variable])
        notes = {_AWAITED: list(map(format_time, awaited)), "replacements": arrivals.replacements}
        planned = replace(planned, attrs=planned.attrs | notes)
    if not reset and not planned.brings_news():
        return Updated(model, changed=False)
    planned.store(path, edition=model.parameters.encoding.get("edition"))
    return Updated(load(path), changed=True, starts=starts.size)


def _awaited(parameters: xr.Dataset) -> np.ndarray:
    """The valid times before the model's last truth that had none. A fresh fit knows only its open ones."""
    if _AWAITED in parameters.attrs:
        return np.array(parameters.attrs[_AWAITED], "datetime64[ns]")
    starts = parameters["open_start"].values
    valid = np.add.outer(starts, parameters["step"].values)
    held = parameters["open_truth"].notnull().any(parameters.attrs["space"]).transpose("open_start", "step")
    passed = updating.is_open(parameters, starts) & (valid < parameters["known_until"].values)
    return np.unique(valid[passed & ~held.values])


def _still_awaited(
    planned: updating.Update, awaited: np.ndarray, starts: np.ndarray, truth: xr.DataArray
) -> np.ndarray:
    """`_awaited` after the planned. Warns of those times whose truth has come, but too late."""
    before = planned.before
    valid = np.add.outer(np.union1d(before["open_start"].values, starts), before["step"].values)
    passed = (valid > np.datetime64(before.attrs["known_until"])) & (valid < planned.known_until)
    wanted = np.union1d(awaited, valid[passed])
    maps = truth.isel(time=np.flatnonzero(np.isin(truth["time"].values, wanted)))
    arrived = maps["time"].values[maps.notnull().any(space_dims(maps)).values] if maps.size else wanted[:0]
    if (late := arrived[arrived <= before["closed_until"].values.max()]).size:
        warn(
            f"Ignored the truth of {listing(map(format_time, late), 5)}, which came after its cases had closed "
            f"({format_lead(open_for(planned.method))} before the newest truth). "
            "To wait longer, fit with a larger grace."
        )
    return np.setdiff1d(wanted, arrived)[-_MOST_AWAITED:]
