"""Where the points of a dataset lie, how high they are, and regular grids that cover them."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from gridcal._errors import GridcalError, listing
from gridcal.data import aliases
from gridcal.data.dims import space_coords
from gridcal.data.points import ROUNDING, Points, eastward
from gridcal.data.projections import with_latitudes
from gridcal.data.rows import reaches_pole, rows_of
from gridcal.data.units import conversion_of

MOST_POINTS = 30_000_000  # a global grid of 0.05° has 26 million

_AXES = {"latitude": "degrees_north", "longitude": "degrees_east"}
_ELEVATIONS = ("elevation", "orog", "orography", "altitude", "surface_altitude", "station_altitude")
_ABOVE_SEA = re.compile(r" ?(a\.?m?\.?s\.?l\.?|msl|above (mean )?sea level)$", re.IGNORECASE)
_LOWEST, _HIGHEST = -500, 9000  # metres; beyond them lie codes such as -9999


@dataclass(frozen=True, eq=False)
class Places:
    """The points of a dataset: their dimensions, labels and positions."""

    sizes: dict[str, int]
    coords: dict[str, xr.Variable]
    points: Points


def with_positions(data: xr.Dataset, what: str) -> xr.Dataset:
    """`data` with coordinates named `latitude` and `longitude`."""
    data = with_latitudes(data)
    found = {axis: aliases.find(data, axis) for axis in _AXES}
    if any(name not in data.variables for name in found.values()):
        raise GridcalError(f"The {what} has no latitude and longitude, which regridding needs. Add them.")
    return data.set_coords(found.values()).rename(
        {name: axis for axis, name in found.items() if name != axis}
    )


def places_of(data: xr.Dataset, what: str, order: Sequence[str] = ()) -> Places:
    """The points of a dataset that `with_positions` has seen, along the dimensions `order` or else the latitude's."""
    dims = dict.fromkeys(str(dim) for axis in _AXES for dim in data[axis].dims)
    if len(dims) > 2 or {"time", "step"} & set(dims):
        raise GridcalError(f"The positions of the {what} vary along {listing(dims)}. Give each point one.")
    sizes = {dim: data.sizes[dim] for dim in order or dims}
    latitude, longitude = (
        np.atleast_1d(data.variables[a].set_dims(sizes).values).astype(float) for a in _AXES
    )
    points = Points(latitude, longitude)
    if not points.placed.size or (np.abs(latitude) > 90.001).any() or (np.abs(longitude) > 720).any():
        raise GridcalError(f"The latitudes and longitudes of the {what} are missing, or are not in degrees.")
    own = data.drop_vars(list(data.data_vars))
    own = own.drop_dims([dim for dim in own.dims if dim not in sizes])
    return Places(sizes, space_coords(own), points)


def regular_grid(spacing: float, around: Points) -> xr.Dataset:
    """The grid of whole multiples of `spacing` degrees within the extent of some points."""
    if not 0 < spacing <= 90:
        raise GridcalError(f"{spacing!r} is no spacing for a grid. Give degrees, such as 0.25 or 1.")
    latitude, longitude = (axis.ravel()[around.placed] for axis in (around.latitude, around.longitude))
    south, north = latitude.min(), latitude.max()
    longitudes, _, closed = eastward(np.unique(longitude))
    if lines := rows_of(around):
        south = -90 if reaches_pole(lines, north=False) else south
        north = 90 if reaches_pole(lines, north=True) else north
    elif closed := bool(longitudes[0] + 360 - longitudes[-1] < 10 and np.diff(longitudes).max() < 10):
        south, north = (
            pole if abs(pole - end) < spacing else end for pole, end in ((-90, south), (90, north))
        )
    if (north - south + spacing) * (np.ptp(longitudes) + spacing) > MOST_POINTS * spacing**2:
        raise GridcalError(
            f"A grid of {spacing:g}° would have over {MOST_POINTS:,} points here. Give a wider spacing, "
            "or select a region."
        )
    west = math.ceil((longitudes[0] - ROUNDING) / spacing) * spacing
    ends = {
        "latitude": (south, north),
        "longitude": (west, west + 360 - 2 * ROUNDING if closed else longitudes[-1]),
    }
    coords = {}
    for axis, (low, high) in ends.items():
        counts = np.arange(math.ceil((low - ROUNDING) / spacing), math.floor((high + ROUNDING) / spacing) + 1)
        if not counts.size:
            raise GridcalError(
                f"No {axis} of a {spacing:g}° grid lies between {low:g} and {high:g}. Give a finer spacing."
            )
        coords[axis] = (
            axis,
            (counts * float(spacing)).round(8),
            {"standard_name": axis, "units": _AXES[axis]},
        )
    return xr.Dataset(coords=coords)


def elevation_name(data: xr.Dataset) -> str | None:
    """The coordinate or variable that holds the height of the ground."""
    return next((name for name in _ELEVATIONS if name in data.variables), None)


def in_metres(heights: np.ndarray, units: str | None, name: str = "elevation") -> np.ndarray:
    """With NaN in the place of codes. Heights without units are taken to be in metres."""
    metres = heights.astype(float) * conversion_of(name, units and _ABOVE_SEA.sub("", units), "m")[0]
    return np.where((metres > _LOWEST) & (metres < _HIGHEST), metres, np.nan)


def heights_of(data: xr.Dataset, places: Places) -> np.ndarray:
    """Metres above the sea for each point, flat; NaN where unknown."""
    if name := elevation_name(data):
        stated = data.variables[name]
        for time in (-1, 0):  # GRIB repeats the orography with each run, or gives it at one lead only
            field = stated.isel(time=time, missing_dims="ignore")
            field = field.max([dim for dim in field.dims if dim not in places.sizes])
            metres = in_metres(field.set_dims(places.sizes).values.ravel(), stated.attrs.get("units"), name)
            if np.isfinite(metres).any():
                return metres
    return np.full(places.points.size, np.nan)


def elevation_of(data: xr.Dataset, places: Places, what: str) -> np.ndarray:
    """The `heights_of` the points for a lapse rate, which needs some."""
    if np.isfinite(metres := heights_of(data, places)).any():
        return metres
    raise GridcalError(
        f"A lapse rate needs the height of the {what}'s points. Give it a coordinate or variable "
        "`elevation` (or GRIB's `orog`) in metres."
    )
