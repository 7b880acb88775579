"""Read single maps and single points of calibrated forecasts, raw forecasts and truths.

Starts and leads are positions among the calibrated forecast's. Points are positions in its flattened space.
"""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from gridcal._errors import GridcalError
from gridcal.data import grids, quantities
from gridcal.data.dims import space_coords, space_dims
from gridcal.distributions.base import Distribution
from gridcal.distributions.family import LEADING
from gridcal.distributions.quantiles import Stored
from gridcal.engine.chunking import in_chunks
from gridcal.viz.explorer import measures

Regridder = Callable[[xr.Dataset], xr.Dataset]


class Calibrated:
    """A distribution, of which nothing is computed before it has been cut to a map or a point."""

    def __init__(self, dist: Distribution) -> None:
        arrays = dist._arrays
        if absent := [dim for dim in LEADING if dim not in arrays.coords]:
            raise GridcalError(f"The forecast has no coordinate {absent[0]!r}, so it cannot be explored.")
        if empty := [str(dim) for dim, size in arrays.sizes.items() if not size]:
            raise GridcalError(
                f"The selection is empty along {empty[0]!r}. Select at least one start, lead and point."
            )
        arrays = arrays.drop_vars(["valid_time", "provenance"], errors="ignore")
        arrays = arrays.expand_dims([dim for dim in LEADING if dim not in arrays.dims])
        for dim in LEADING:
            arrays = arrays if arrays.indexes[dim].is_monotonic_increasing else arrays.sortby(dim)
        self.dist = dist = dist._replace(arrays=arrays)
        self.starts, self.leads = (arrays[dim].values for dim in LEADING)
        self.name, self.unit = dist._name, dist._attrs.get("units")
        self.bounded = quantities.is_bounded(dist._name, dist._attrs)
        self.is_rain = measures.is_rain(dist._name, dist._attrs)
        #: The units to show it in, the usual ones first.
        self.unit_choices = measures.choices(dist._name, dist._attrs)
        #: The levels of a store, which knows no others; None for any other distribution.
        self.levels = dist._levels if isinstance(dist, Stored) else None
        self.thresholds = dist._thresholds if isinstance(dist, Stored) else np.empty(0)
        space = dist._case_dims()[2:]
        coords = {key: c for key, c in space_coords(arrays).items() if set(c.dims) <= set(space)}
        self.points = grids.blank({dim: arrays.sizes[dim] for dim in space}, coords).compute()
        self._map = lru_cache(2)(lambda start, lead: self.cases(start, lead))

    def cases(self, starts: Any, leads: Any, point: int | None = None) -> Distribution:
        """Some cases, in memory."""
        at = {"time": starts, "step": leads} | ({} if point is None else place_of(self.points, point))
        return self.dist._replace(arrays=self.dist._arrays[list(self.dist._parameters)].isel(at).compute())

    def quantiles(self, levels: list[float], starts: Any, leads: Any, point: int | None = None) -> np.ndarray:
        """Quantiles along the first axis. Of a store, only these levels are read, if it has them."""
        if self.levels is not None:
            stored = np.isclose(self.levels, np.array(levels)[:, None], rtol=0, atol=1e-9)
            if stored.any(axis=1).all():
                rows = grids.as_slice(stored.argmax(axis=1))
                return self._part("quantiles", starts, leads, point, quantile=rows)
        whole = self._map(starts, leads) if point is None else self.cases(starts, leads, point)
        return whole.quantile(levels).transpose("quantile", ...).values

    def mean(self, start: int, lead: int) -> np.ndarray:
        stored = self.levels is not None
        return self._part("mean", start, lead) if stored else self._map(start, lead).mean().values

    def spread(self, start: int, lead: int) -> np.ndarray:
        stored = self.levels is not None
        return self._part("sd", start, lead) if stored else self._map(start, lead).std().values

    def cdf(self, threshold: float, start: int, lead: int) -> np.ndarray:
        if (stored := self.stored_threshold(threshold)) is not None:
            return self._part("cdf", start, lead, threshold=stored)
        return self._map(start, lead).cdf(threshold).values

    def stored_threshold(self, threshold: float) -> int | None:
        """Where a store holds the CDF at this threshold."""
        found = np.flatnonzero(self.thresholds.astype(np.float32) == np.float32(threshold))
        return int(found[0]) if found.size else None

    def status(self, start: int, lead: int, point: int | None = None) -> np.ndarray | None:
        """The codes of `Status`, if the distribution has them."""
        return self._part("status", start, lead, point) if "status" in self.dist._arrays else None

    def member_count(self, start: int, lead: int) -> np.ndarray:
        return self._part("member_count", start, lead)

    def in_sample(self, starts: Any) -> np.ndarray:
        """Whether the model had learnt from the truth of these starts."""
        marks = self.dist._arrays.variables.get("in_sample", xr.Variable((), False))
        return marks.set_dims({"time": self.starts.size}).values[starts].astype(bool)

    def _part(self, name: str, starts: Any, leads: Any, point: int | None = None, **inner: Any) -> np.ndarray:
        at = {"time": starts, "step": leads} | inner | ({} if point is None else place_of(self.points, point))
        part = self.dist._arrays.variables[name].isel(at)
        order = ("quantile", *LEADING, *self.points["_"].dims)
        return part.compute().transpose(*order, missing_dims="ignore").values


class Companion:
    """A forecast or a truth, read on the calibrated points. What it lacks is NaN."""

    def __init__(
        self, data: xr.Dataset, points: xr.Dataset, noun: str, regrid: Regridder | None = None
    ) -> None:
        self.data, self._points, self._regrid = data, points, regrid
        own = points
        if regrid is None:
            space = {dim: data.sizes[dim] for dim in space_dims(data)}
            own = grids.blank(
                space, {k: c for k, c in space_coords(data).items() if set(c.dims) <= set(space)}
            )
        self._own = own
        #: Where each calibrated point is among its own, or -1.
        self.index = positions_in(own, points, noun)

    def read(self, name: str, at: Mapping[str, np.ndarray], point: int | None = None) -> np.ndarray:
        """A variable at some labels of `time` and `step`, as (time, [step], member or system, point)."""
        array = self.data[name]
        inner = [dim for dim in array.dims if dim not in (*at, *space_dims(array))]
        rows = {dim: self.data.indexes[dim].get_indexer(labels) for dim, labels in at.items()}
        index = self.index if point is None else self.index[[point]]
        shape = (*map(len, rows.values()), int(np.prod([array.sizes[dim] for dim in inner])), index.size)
        runs = [_runs(positions) for positions in rows.values()]
        whole = all(len(run) == 1 and (row >= 0).all() for run, row in zip(runs, rows.values(), strict=True))
        result = np.empty(shape, np.float32) if whole else np.full(shape, np.nan, np.float32)
        for choice in np.ndindex(*map(len, runs)) if (index >= 0).any() else ():
            target, source = zip(*(run[i] for run, i in zip(runs, choice, strict=True)), strict=True)
            part = self.part(name, dict(zip(at, source, strict=True)), point)[name]
            values = part.transpose(*at, *inner, *self._own["_"].dims).values
            values = values.reshape(*result[target].shape[:-1], -1)
            in_order = point is not None or np.array_equal(index, np.arange(values.shape[-1]))
            result[target] = values if in_order else values.take(index, axis=-1)
        result[..., index < 0] = np.nan
        return result

    def part(self, name: str, at: Mapping[str, slice], point: int | None) -> xr.Dataset:
        """One variable in memory, with all its dimensions, on its own points or on one."""
        where = {} if point is None else place_of(self._own, self.index[point])
        spans = {dim: slice(position, position + 1) for dim, position in where.items()}
        if self._regrid is None:
            return self.data[[name]].isel({**at, **spans}).compute()
        return self._regrid(in_chunks(self.data.isel(at)))[[name]].isel(spans).compute()

    def covers(self, point: int) -> bool:
        return bool(self.index[point] >= 0)


def place_of(points: xr.Dataset, point: int) -> dict[str, int]:
    """A point's position along each dimension of space."""
    frame = points["_"]
    return dict(zip(map(str, frame.dims), map(int, np.unravel_index(point, frame.shape)), strict=True))


def positions_in(own: xr.Dataset, points: xr.Dataset, noun: str) -> np.ndarray:
    """Where each of `points` is among `own`, both flattened; -1 for a station that it lacks."""
    names = (noun, "calibrated forecast")
    own = grids.with_dims_of(own, points)
    if grids.point_dim(own) and grids.point_dim(own) == grids.point_dim(points):
        index = grids.find_in_list(own, points, names=names)
        if (index < 0).all():
            raise GridcalError(
                f"The {noun} has {grids.describe(own)}, but none of the calibrated forecast's "
                f"{grids.describe(points)}. Give the same points the same labels."
            )
        return index
    numbered = own["_"].copy(data=np.arange(own["_"].size).reshape(own["_"].shape))
    return grids.match_points(numbered, points, names=names, subset=True).values.ravel()


def _runs(rows: np.ndarray) -> list[tuple[slice, slice]]:
    """For each run of consecutive rows, its place in `rows` and the rows themselves. -1 is in none."""
    present = np.flatnonzero(rows >= 0)
    breaks = np.flatnonzero((np.diff(present) != 1) | (np.diff(rows[present]) != 1)) + 1
    return [
        (slice(int(run[0]), int(run[-1]) + 1), slice(int(rows[run[0]]), int(rows[run[-1]]) + 1))
        for run in np.split(present, breaks)
        if run.size
    ]
