"""`simulate`: the simulated world as lazy, labelled archives."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from gridcal.distributions.base import Distribution
from gridcal.distributions.normal import Normal
from gridcal.simulation import arguments
from gridcal.simulation.world import World

_CHUNK_VALUES = 2**24  # 64 MB of float32
#: On each variable, since stores keep no attributes of a whole Dataset.
_MARK = {"simulated": "by gridcal.simulate: not real weather"}
_ATTRS = {
    name: {"units": units, "standard_name": standard_name, "long_name": long_name} | _MARK
    for name, units, standard_name, long_name in (
        ("t2m", "K", "air_temperature", "2 metre temperature"),
        ("t850", "K", "air_temperature", "Temperature at 850 hPa"),
        ("d2m", "K", "dew_point_temperature", "2 metre dewpoint temperature"),
        ("u10", "m s**-1", "eastward_wind", "10 metre U wind component"),
        ("v10", "m s**-1", "northward_wind", "10 metre V wind component"),
        ("si10", "m s**-1", "wind_speed", "10 metre wind speed"),
        ("i10fg", "m s**-1", "wind_speed_of_gust", "Instantaneous 10 metre wind gust"),
        ("tp", "kg m**-2", "precipitation_amount", "Total precipitation"),
        ("tcc", "%", "cloud_area_fraction", "Total cloud cover"),
    )
}


def is_simulated(*attrs: Mapping[Any, Any]) -> bool:
    """Whether any of these attributes, of variables or of Datasets, say that the data are simulated."""
    return any("simulated" in own or str(own.get("source")).startswith("gridcal.simulate") for own in attrs)


@dataclass(frozen=True, eq=False)
class Simulation:
    """Simulated archives. All are lazy.

    Attributes
    ----------
    forecast : Dataset
        The systems' members, as `open_forecast` gives them.
    truth : Dataset
        What happened, at the valid times of `forecast` and `reforecast`.
    reforecast : Dataset
        The GEFS-like system in the years before `forecast`.
    ideal : Distribution
        The distribution of t2m in each case of `forecast`, given all that its systems know of that case.
    """

    forecast: xr.Dataset
    truth: xr.Dataset
    reforecast: xr.Dataset
    _moments: xr.DataArray

    @property
    def ideal(self) -> Distribution:
        return Normal(self._moments[0], self._moments[1], name="t2m", attrs=dict(_ATTRS["t2m"]))

    def __repr__(self) -> str:
        parts = {"forecast": self.forecast, "reforecast": self.reforecast, "truth": self.truth}
        first = next(iter(self.truth))
        lines = [
            f"  {name + ':':<12}{', '.join(f'{dim} {size:,}' for dim, size in data[first].sizes.items())}"
            for name, data in parts.items()
        ]
        return "\n".join([f"<gridcal simulation of {', '.join(map(str, self.truth))}>", *lines])


def simulate(
    *,
    start: Any = "2016-01-01",
    end: Any = "2019-12-31",
    leads: Sequence[Any] = ("24h", "72h", "120h"),
    resolution: float = 10.0,
    region: Sequence[float] | str | None = None,
    cycles: Sequence[int] = (0,),
    members: Mapping[str, int] | None = None,
    reforecast_years: int = 10,
    reforecast_members: int = 11,
    variables: Sequence[str] = ("t2m",),
    seed: int = 0,
    chunks: Mapping[str, int] | None = None,
) -> Simulation:
    """Simulate a truth, biased and overconfident ensemble forecasts of it, and the ideal forecast.

    Nothing is computed until asked for. A value depends only on the seed and on its own labels, so it is the
    same in any period, region, resolution, set of leads, ensemble size and chunking.

    Parameters
    ----------
    start, end : str or date
        The first and last day on which forecasts start. A year or a month counts whole.
    leads : sequence of str or timedelta
        Whole hours, such as "6h" or "5d".
    resolution : float
        The grid's spacing in degrees. Its points are the multiples of this.
    region : (south, north, west, east), optional
        In degrees, edges included. The default is the globe, with longitudes from 0 to 360.
    cycles : sequence of int
        The hours (UTC) at which forecasts start each day.
    members : mapping, optional
        The systems and their sizes, control included. The default is ``{"gefs": 21, "cmc": 21}``.
    reforecast_years, reforecast_members : int
        The length and the ensemble size of the reforecast, which ends the day before `start`.
    variables : sequence of str
        Any of t2m, t850, d2m, u10, v10, si10, i10fg, tp and tcc. Rain covers the longest interval that divides
        a day, all leads, and the time between cycles.
    seed : int
        Chooses the weather, the forecasts' errors and the patterns of bias.
    chunks : mapping, optional
        Dask chunk lengths by dimension, -1 for all. By default a chunk holds whole maps of all members at one
        lead, for as many starts as fit in 64 MB.

    Returns
    -------
    Simulation
        With the Datasets `forecast`, `truth` and `reforecast`, and the distribution `ideal`: the best possible
        forecast of t2m. The reforecast is of the GEFS-like system.

    Examples
    --------
    >>> sim = simulate(start="2018", end="2019", resolution=5.0, region=(30, 70, -10, 40))
    >>> sim.forecast["t2m"].shape
    (730, 3, 42, 9, 11)
    """
    first, last = arguments.days(start, end)
    lead_hours, cycle_hours = arguments.lead_hours(leads), arguments.cycle_hours(cycles)
    counts = arguments.member_counts({"gefs": 21, "cmc": 21} if members is None else members)
    years = arguments.whole_number(reforecast_years, "reforecast_years", 0, arguments.MOST_REFORECAST_YEARS)
    reforecast_count = arguments.whole_number(reforecast_members, "reforecast_members", 1, 10_000)
    builder = _Builder(
        arguments.whole_number(seed, "seed", 0, 2**63 - 1),
        *arguments.grid(resolution, region),
        lead_hours,
        arguments.variable_names(variables),
        arguments.chunk_lengths(chunks),
        int(np.gcd.reduce([24, *lead_hours, *np.diff(cycle_hours)])),
    )

    earliest = first - pd.DateOffset(years=years)
    starts = arguments.hours(first, last, cycle_hours)
    earlier_starts = arguments.hours(earliest, first - pd.Timedelta(days=1), cycle_hours)
    valid_hours = np.unique((cycle_hours[:, None] + np.append(lead_hours, 0)) % 24)
    valid = arguments.hours(earliest, last + pd.Timedelta(days=int(lead_hours[-1]) // 24 + 1), valid_hours)
    return Simulation(
        builder.forecast(starts, counts),
        builder.truth(valid[valid <= starts[-1] + lead_hours[-1]]),
        builder.forecast(earlier_starts, {"gefs": reforecast_count}),
        builder.moments(starts, counts),
    )


@dataclass(frozen=True, eq=False)
class _Builder:
    """Makes each array as one blockwise layer, so the graph does not grow with the data."""

    seed: int
    latitude: np.ndarray
    longitude: np.ndarray
    leads: np.ndarray
    variables: list[str]
    chunks: dict[str, int]
    rain_hours: int

    def forecast(self, starts: np.ndarray, counts: dict[str, int]) -> xr.Dataset:
        systems = np.repeat(list(counts), list(counts.values()))
        members = np.concatenate([np.arange(count) for count in counts.values()])
        labels = [("time", starts), ("step", self.leads), ("number", systems), ("number", members)]
        data = self._dataset(World.members, labels, systems.size)
        return data.assign_coords(
            number=np.arange(systems.size), system=("number", systems), member=("number", members)
        )

    def truth(self, valid: np.ndarray) -> xr.Dataset:
        return self._dataset(World.truth, [("time", valid)], 8)  # room for the intermediate fields

    def moments(self, starts: np.ndarray, counts: dict[str, int]) -> xr.DataArray:
        ideal = partial(World.ideal, names=sorted(counts), aloft="t850" in self.variables)
        labels = [("time", starts), ("step", self.leads)]
        return self._array("ideal", ideal, labels, max(sum(counts.values()), 8), moment=2)

    def _dataset(self, method: Any, labels: list[tuple[str, np.ndarray]], depth: int) -> xr.Dataset:
        arrays = {
            name: self._array(name, partial(method, variable=name), labels, depth).assign_attrs(_ATTRS[name])
            for name in self.variables
        }
        source = f"gridcal.simulate(seed={self.seed})"
        data = xr.Dataset(arrays, attrs={"title": "Simulated data, not real weather", "source": source})
        return self._with_rain_amounts(data) if "tp" in data else data

    def _with_rain_amounts(self, data: xr.Dataset) -> xr.Dataset:
        """Rates become amounts. None has fallen at lead 0."""
        dim = "step" if "step" in data.dims else "time"
        covered = self.leads > 0 if dim == "step" else np.ones(data.sizes[dim], bool)
        hours = xr.Variable(dim, np.where(covered, self.rain_hours, np.nan).astype(np.float32))
        amounts = (data["tp"] * hours).assign_attrs(_ATTRS["tp"], cell_methods="time: sum")
        interval = pd.to_timedelta(hours.values.astype(float), "h").as_unit("ns").values
        return data.assign(tp=amounts).assign_coords(tp_interval=(dim, interval))

    def _array(
        self, name: str, method: Any, labels: list[tuple[str, np.ndarray]], depth: int, **new_dims: int
    ) -> xr.DataArray:
        """`method` of the world, over `labels` and the grid. `depth` is the number of maps in a case."""
        labels = [*labels, ("latitude", self.latitude), ("longitude", self.longitude)]
        per_start = depth * self.latitude.size * self.longitude.size
        lengths = {"time": max(_CHUNK_VALUES // per_start, 1), "step": 1} | self.chunks
        dims = (*new_dims, *dict(labels))
        sizes = new_dims | {dim: values.size for dim, values in labels}
        chunks = da.core.normalize_chunks(tuple(lengths.get(dim, -1) for dim in dims), tuple(sizes.values()))
        cuts = [(dims.index(dim), chunks[dims.index(dim)][0], values) for dim, values in labels]
        # As Dask arrays, the labels would make the optimiser spell out every block, even to compute one.
        data = da.map_blocks(
            partial(_block, self.seed, method, cuts),
            chunks=chunks,
            token=f"simulated-{name}",
            meta=np.empty((0,) * len(dims), np.float32),
        )
        coords = {dim: _coordinate(dim, values) for dim, values in labels if dim != "number"}
        return xr.DataArray(data, coords, dims, name=name)


def _block(
    seed: int,
    method: Callable[..., np.ndarray],
    cuts: list[tuple[int, int, np.ndarray]],
    block_id: tuple[int, ...],
) -> np.ndarray:
    """One chunk. `cuts` has the axis, the chunk length and all the values of each label."""
    *labels, latitude, longitude = (
        values[block_id[axis] * length :][:length] for axis, length, values in cuts
    )
    return method(World(seed, latitude, longitude), *labels)


def _coordinate(dim: str, values: np.ndarray) -> xr.Variable:
    if dim == "time":
        return xr.Variable(dim, values.astype("datetime64[h]").astype("datetime64[ns]"))
    if dim == "step":
        return xr.Variable(dim, values.astype("timedelta64[h]").astype("timedelta64[ns]"))
    units = "degrees_north" if dim == "latitude" else "degrees_east"
    return xr.Variable(dim, values, {"units": units, "standard_name": dim})
