"""A small part of a forecast and its truth, in memory. It depends on their labels alone, not on chunks or values."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from gridcal.data import calendar, grids, units
from gridcal.data.checks.limits import Variable, is_code
from gridcal.data.dims import UNNAMED, space_dims, stem

HOUR = np.timedelta64(1, "h")
#: The hours by which a truth is tried earlier and later, at the first `NEAR_LEADS` of a sample.
SHIFTS, NEAR_LEADS = (24, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12), 2

_SHARE, _MAPS = 0.01, (24, 96)  # of a large forecast's starts and leads
_VALUES = 500_000  # of one member, up to which a small forecast is taken whole
_LEADS = (0, 1, 0.1, 0.4)  # how far along all leads, in order of need
_RUNS, _MEMBERS, _PAIRED_POINTS = 12, 3, 1000


@dataclass(frozen=True)
class Sample:
    """Some maps of one variable, at all of its points."""

    variable: Variable
    #: The starts, or a truth's valid times.
    times: np.ndarray
    #: (time, lead, member, point). A truth has one lead, which is zero, and one member.
    values: np.ndarray
    leads: np.ndarray
    #: The usual time between all of the data's leads, or of a truth's times. None if there is one.
    spacing: np.timedelta64 | None

    @property
    def valid(self) -> np.ndarray:
        return np.add.outer(self.times, self.leads)

    def without(self, times: np.ndarray) -> Self:
        """Less the times that another sample has."""
        kept = ~np.isin(self.times, times)
        return replace(self, times=self.times[kept], values=self.values[kept])

    def record(self, before: np.datetime64 | None = None) -> tuple[np.ndarray, np.ndarray]:
        """All maps (map, point) that are valid `before` a time, and those times."""
        times = np.repeat(self.valid.ravel(), self.values.shape[2])
        maps = self.values.reshape(len(times), self.values.shape[3])
        return (maps, times) if before is None else (maps[times < before], times[times < before])


@dataclass(frozen=True)
class Pairs:
    """Samples of one system's forecast and of its truth, at some points, without codes for missing values."""

    forecast: Sample
    truth: Sample
    place: Callable[[int], str]
    #: Whether the points are stations, each of which can go wrong by itself.
    stations: bool

    @cached_property
    def points(self) -> np.ndarray:
        size = self.truth.values.shape[3]
        most = _PAIRED_POINTS if self.stations else _PAIRED_POINTS // 5
        return np.linspace(0, size - 1, min(size, most)).astype(int)

    @cached_property
    def stated_mean(self) -> np.ndarray:
        """The ensemble mean (start, lead, point), in its own units."""
        members = self._cleaned(self.forecast)
        with np.errstate(invalid="ignore"):
            return np.nansum(members, 2) / np.isfinite(members).sum(2)

    @cached_property
    def mean(self) -> np.ndarray:
        """The same in the truth's units."""
        scale, offset = units.conversion(self.forecast.variable.units, self.truth.variable.units)
        return self.stated_mean * scale + offset

    @cached_property
    def series(self) -> np.ndarray:
        """The truth (time, point)."""
        return self._cleaned(self.truth)[:, 0, 0]

    def observed(self, hours: int = 0, leads: slice = slice(None)) -> np.ndarray:
        """The truth (start, lead, point), so many `hours` after the valid times."""
        valid = self.forecast.valid[:, leads] + hours * HOUR
        rows = self._times.get_indexer(valid.astype("M8[ns]").view(np.int64).ravel()).reshape(valid.shape)
        return np.vstack([self.series, np.full(self.points.size, np.nan)])[rows]

    @cached_property
    def _times(self) -> pd.Index:
        return pd.Index(self.truth.times.astype("M8[ns]").view(np.int64))  # numbers are found faster

    def _cleaned(self, sample: Sample) -> np.ndarray:
        values = sample.values[..., self.points]
        return np.where(np.isfinite(values) & ~is_code(values), values, np.nan).astype(float)


def variable_of(array: xr.DataArray) -> Variable:
    """An array's name, units and interval. Units that were only assumed count as none."""
    name = str(array.name)
    interval = next(
        (array[key] for key in (f"{name}_interval", f"{stem(name)}_interval") if key in array.coords), None
    )
    hours = np.fmax.reduce(np.ravel(interval.values / HOUR), initial=0) if interval is not None else 0
    return Variable(name, array.attrs | {"units": units.stated(array)}, float(hours) or None)


def place_of(data: xr.Dataset | xr.DataArray, sizes: Mapping[Any, int] | None = None) -> Callable[[int], str]:
    """Words for a point of the flattened data, such as "at 50°N 10°E". `sizes` are those of space."""
    sizes = {dim: data.sizes[dim] for dim in space_dims(data)} if sizes is None else dict(sizes)
    names = [name for name in (*sizes, "station", "latitude", "longitude") if name in data.coords]
    labels = {name: data[name].variable.to_base_variable() for name in names}
    return partial(
        _place, sizes, {name: own.load() for name, own in labels.items() if set(own.dims) <= set(sizes)}
    )


def _place(sizes: Mapping[Any, int], labels: Mapping[str, xr.Variable], point: int) -> str:
    at = dict(zip(sizes, np.unravel_index(point, tuple(sizes.values())), strict=True)) if sizes else {}
    own = {name: array.values[tuple(at[dim] for dim in array.dims)] for name, array in labels.items()}
    if "station" in own:
        return f"at station {own['station']}"
    if "latitude" in own and "longitude" in own:
        north, east = own["latitude"], (own["longitude"] + 180) % 360 - 180
        return f"at {abs(north):g}°{'S' if north < 0 else 'N'} {abs(east):g}°{'W' if east < 0 else 'E'}"
    return "at " + ", ".join(f"{dim} {own.get(dim, index)}" for dim, index in at.items()) if at else ""


def sample_forecast(forecast: xr.Dataset, name: str, effort: int = 1) -> dict[str, Sample]:
    """By system: runs of starts in all years and seasons, at a few leads, of a few members or else of the mean."""
    array = stored_form(forecast, name)
    starts, steps = (np.atleast_1d(array[dim].values) for dim in ("time", "step"))
    maps = effort * _maps(starts.size * steps.size, array)
    leads = np.unique(np.round(np.array(_LEADS[: max(maps // _MAPS[0], 2)]) * (steps.size - 1)).astype(int))
    rows = _runs(starts, maps // leads.size)
    dim, systems = systems_in(array)
    labels = array.coords.get("member", array["number"]).values if "number" in array.dims else None
    chosen = [
        own if labels is None else np.sort(own[labels[own].argsort()[:_MEMBERS]]) for own in systems.values()
    ]
    values = read(array, {"time": rows, "step": leads, dim: np.concatenate(chosen)})
    parts = np.split(values, np.cumsum([own.size for own in chosen])[:-1], axis=2)
    return {
        system: Sample(variable_of(array), starts[rows], part, steps[leads], _spacing(steps))
        for system, part in zip(systems, parts, strict=True)
    }


def stored_form(forecast: xr.Dataset, name: str) -> xr.DataArray:
    """A variable's members, or what stands in for them."""
    return next(forecast[key] for key in (name, f"{name}_mean", f"{name}_ctrl") if key in forecast)


def systems_in(array: xr.DataArray) -> tuple[str, dict[str, np.ndarray]]:
    """The dimension of members or of systems, and each system's positions along it."""
    dim = next((dim for dim in ("number", "source", "system") if dim in array.dims), "number")
    key = "source" if dim == "source" else "system"
    named = key in array.coords and array[key].dims == (dim,)
    labels = array[key].values.astype(str) if named else np.full(array.sizes.get(dim, 1), UNNAMED)
    return dim, {str(system): np.flatnonzero(labels == system) for system in dict.fromkeys(labels)}


def sample_truth(array: xr.DataArray, like: Sample | None = None) -> Sample:
    """The truth at the valid times of a forecast's sample, and around them; or by itself, in runs."""
    times = np.atleast_1d(array["time"].values)
    if like is None:
        rows = _runs(times, _maps(times.size, array))
    else:
        near = like.valid[:, :NEAR_LEADS].ravel()
        # Hours go wrong in tables of local times, and to try them on large grids would cost too much.
        shifts = np.array(SHIFTS if like.values.shape[3] <= 5 * _PAIRED_POINTS else SHIFTS[:1]) * HOUR
        wanted = np.concatenate([like.valid.ravel(), np.add.outer(near, [*shifts, *-shifts]).ravel()])
        rows = np.flatnonzero(pd.Index(times).isin(wanted))
    values = read(array, {"time": rows, "step": slice(1), "number": slice(1)})
    return Sample(variable_of(array), times[rows], values, np.zeros(1, "m8[s]"), _spacing(times))


def _maps(held: int, array: xr.DataArray) -> int:
    points = math.prod(array.sizes[dim] for dim in space_dims(array))
    return max(int(np.clip(_SHARE * held, *_MAPS)), _VALUES // max(points, 1))


def _runs(times: np.ndarray, count: int) -> np.ndarray:
    """The positions of about `count` times: a run in each twelfth of them, each near another month."""
    if times.size <= max(count, _RUNS):
        return np.arange(times.size)
    length, day, rows = max(count // _RUNS, 1), calendar.day_of_year(times), []
    for run, part in enumerate(np.array_split(np.arange(times.size), _RUNS)):
        firsts = part[: max(part.size - length + 1, 1)]
        away = (day[firsts] - (run * 5 % 12 + 0.5) * 365 / 12) % 365
        rows.append(part[np.minimum(away, 365 - away).argmin() :][:length])
    return np.concatenate(rows)


def read(array: xr.DataArray, positions: dict[str, np.ndarray | slice]) -> np.ndarray:
    """The values at some positions, as float32 with an axis for each of these dimensions, and one for the points."""
    space = space_dims(array)
    wanted = {dim: at if isinstance(at, slice) else grids.as_slice(at) for dim, at in positions.items()}
    some = array.variable.isel(wanted, missing_dims="ignore").transpose(
        *positions, *space, missing_dims="ignore"
    )
    shape = (*(some.sizes.get(dim, 1) for dim in positions), math.prod(some.sizes[dim] for dim in space))
    return np.asarray(some.values, np.float32).reshape(shape)


def _spacing(labels: np.ndarray) -> np.timedelta64 | None:
    return np.sort(np.diff(labels))[(labels.size - 1) // 2] if labels.size > 1 else None
