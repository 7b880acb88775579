"""What archives hold that a model has not learnt, going by their records, and opening no more than that."""

import copy
import os
from collections.abc import Mapping
from functools import partial
from typing import Any, Self

import numpy as np
import xarray as xr

from gridcal._errors import GridcalError
from gridcal.data import calendar
from gridcal.distributions.base import Distribution
from gridcal.engine.chunking import in_chunks
from gridcal.engine.graphs import fingerprint
from gridcal.io.open.opening import Source, open_forecast, open_truth
from gridcal.io.stores.archive import REPLACED
from gridcal.io.stores.identity import completeness, kind_of, open_store
from gridcal.jobs.inputs import Forecasts, forecast_for, inputs_of, open_with, systems
from gridcal.methods.raw import Raw
from gridcal.model import updating
from gridcal.model.limits import CHECKED
from gridcal.model.model import Model
from gridcal.model.predicting import points_of, predict


class Arrivals:
    """The forecasts on offer to a model. Making one reads labels and records, and no field.

    Attributes
    ----------
    starts
        For each system, its starts at the model's cycles. A lone system without a name is under None.
    """

    def __init__(
        self,
        model: Model,
        forecast: Forecasts,
        **reading: Any,
    ) -> None:
        opener = partial(open_forecast, **reading)
        source: Any = systems(forecast)
        named = (
            source if isinstance(source, Mapping) and not isinstance(source, xr.Dataset) else {None: source}
        )
        self._data: dict[Any, xr.Dataset] = {}
        self._records: dict[Any, dict[str, xr.DataArray]] = {}
        for name, given in named.items():
            path = _archive(given, "forecast")
            # The record comes first: what an ingest adds in between is then read too, rather than missed.
            self._records[name] = completeness(path) if path else {}
            self._data[name] = (
                open_store(path, kind="forecast") if path else open_with(opener, given, inputs_of(model))
            )
        self._shared: dict[str, xr.Dataset] = {}
        self._offer(model)

    def to(self, model: Model) -> Self:
        """The same forecasts on offer to another model. What either opens, the other need not open again."""
        other = copy.copy(self)
        other._offer(model)
        return other

    def _offer(self, model: Model) -> None:
        self._model, cycles = model, model.parameters["cycle"].values
        times = {name: np.sort(data["time"].values) for name, data in self._data.items()}
        self.starts = {name: own[np.isin(calendar.hour(own), cycles)] for name, own in times.items()}

    @property
    def all_starts(self) -> np.ndarray:
        return np.unique(np.concatenate(list(self.starts.values())))

    @property
    def newest(self) -> np.datetime64:
        """The last start that can be believed."""
        return calendar.newest(self.all_starts)

    @property
    def replacements(self) -> int:
        """How many fields have ever been replaced in the archives."""
        return sum(data.attrs.get(REPLACED, 0) for data in self._data.values())

    def fields(self, starts: np.ndarray) -> np.ndarray:
        """For each start, a number that grows as its fields arrive."""
        total = sum(np.isin(starts, own).astype(int) for own in self.starts.values())
        for complete in (array for record in self._records.values() for array in record.values()):
            by_start = complete.values.sum(axis=tuple(range(1, complete.ndim)))
            total = total + np.append(by_start, 0)[complete.indexes["time"].get_indexer(starts)]
        return np.asarray(total)

    def unlearnt(self) -> np.ndarray:
        """The open starts of which the model may lack something. Without a record to tell, that is all of them."""
        parameters = self._model.parameters
        held, steps = updating.members_held(parameters), parameters["step"].values
        offered = np.concatenate([data["step"].values for data in self._data.values()])
        # Counts say nothing of fields that were replaced, or of leads that a method derives from others.
        countable = (
            self.replacements == parameters.attrs.get("replacements", 0) and np.isin(steps, offered).all()
        )
        found = []
        for name, starts in self.starts.items():
            system = held["system"].item() if name is None and held.sizes["system"] == 1 else name
            if last := parameters.attrs.get("reset_after", {}).get(system):
                starts = starts[starts > np.datetime64(last)]
            starts = starts[updating.is_open(parameters, starts).any(axis=1)]
            complete = self._records[name].get(parameters.attrs["inputs"][0][0])
            if countable and complete is not None and system in held["system"].values:
                members = complete.sum("number") if "number" in complete.dims else complete  # a single run
                given = members.reindex(time=starts, step=steps, fill_value=0).values
                more = given > held.sel(system=system).reindex(time=starts, fill_value=0).values
                starts = starts[(more & updating.is_open(parameters, starts)).any(axis=1)]
            found.append(starts)
        return np.unique(np.concatenate(found))

    def open(self, starts: np.ndarray) -> xr.Dataset:
        """Some starts, as the model takes them. For none, a stand-in that is empty and reads nothing."""
        if starts.size:
            parameters = self._model.parameters
            points = dict(points_of(parameters).coords.variables)
            key = fingerprint(starts, points, parameters.attrs.get("regridding"))
            if key not in self._shared:
                cut = {name: _at(data, starts) for name, data in self._data.items()}
                self._shared[key] = self._opened(
                    {name: data for name, data in cut.items() if data.sizes["time"]}
                )
            return self._shared[key].copy()
        newest = self._model.parameters["open_start"].values[-1:]
        some = {name: data.isel(time=[0]).assign_coords(time=newest) for name, data in self._data.items()}
        return xr.full_like(in_chunks(self._opened(some)), np.nan)

    def raw(self, like: Distribution) -> Distribution:
        """The members of all systems as the model reads them, at the starts and leads of a calibrated forecast."""
        cases, fitted = like._arrays, self._model.parameters
        starts = np.intersect1d(cases["time"], self.all_starts)
        opened = self.open(starts)
        if not (starts.size and (leads := np.intersect1d(cases["step"], opened["step"])).size):
            raise GridcalError("The archives no longer hold these starts and leads.")
        limits = fitted.drop_vars([name for name, own in fitted.data_vars.items() if CHECKED not in own.dims])
        limits.attrs = {key: fitted.attrs[key] for key in ("variable", "variable_attrs", "systems", "space")}
        limits.attrs |= {"inputs": fitted.attrs["inputs"][:1], "members": []}  # however few they are
        return predict(Raw(), limits, opened.sel(step=leads), None, allow_missing=True)

    def _opened(self, data: dict[Any, xr.Dataset]) -> xr.Dataset:
        return forecast_for(self._model, data.get(None, data))


def truth_after(truth: Source, time: np.datetime64, variable: str, **reading: Any) -> xr.Dataset:
    """The truth that is valid after `time`, or else its last map. An archive's older maps are never read.

    `reading` holds keywords of `open_truth`.
    """
    path = _archive(truth, "truth")
    data = (
        open_store(path, kind="truth")
        if path
        else open_with(partial(open_truth, **reading), truth, [variable])
    )
    times = data["time"].values
    return open_truth(_at(data, times[(times > time) | (times == calendar.newest(times))]))


def _archive(source: Any, kind: str) -> str | os.PathLike[str] | None:
    """The path, if the source is one archive of this kind."""
    path = source[0] if isinstance(source, list | tuple) and len(source) == 1 else source
    return path if isinstance(path, str | os.PathLike) and kind_of(path) == kind else None


def _at(data: xr.Dataset, times: np.ndarray) -> xr.Dataset:
    return data.isel(time=np.flatnonzero(np.isin(data["time"].values, times)))
