"""Matching the points of two datasets by label: grids by coordinates, stations by identifier."""

from collections.abc import Hashable
from typing import TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from gridcal._errors import GridcalError, listing, warn
from gridcal.data.dims import space_coords, space_dims

Data = xr.Dataset | xr.DataArray
T = TypeVar("T", xr.Dataset, xr.DataArray)

#: Degrees within which two coordinates are the same. GRIB 1 keeps thousandths.
TOLERANCE = 1.1e-3
#: The attribute of stations whose labels were taken from another coordinate.
NAMED_BY = "named_by"
_AXES = ("latitude", "longitude")
_PLACES = (*_AXES, "y", "x", "station", "point")


def match_points(data: T, to: Data, *, names: tuple[str, str], subset: bool = False) -> T:
    """Put `data` on the points of `to`, lazily, in its order and with its coordinates.

    Parameters
    ----------
    names
        What to call `data` and `to` in a message.
    subset
        Whether `data` may hold more points than `to`.
    """
    to = _points_of(to, [])
    data = with_dims_of(data, to)
    points = _points_of(data, [*to.dims, *to.coords])
    found = locate_points(points, to, names=names, subset=subset)
    indexers = {dim: as_slice(at) if at.ndim else int(at) for dim, at in found.items()}
    data = data.isel({dim: at for dim, at in indexers.items() if not _takes_all(at, data.sizes[dim])})
    data = data.drop_vars(
        [name for name, c in points.coords.items() if c.ndim or name in (*to.coords, *_PLACES)]
    )
    space = space_dims(to)
    if lacking := [dim for dim in space if dim not in data.dims]:
        data = data.expand_dims(lacking)
    return data.transpose(..., *space).assign_coords(space_coords(to))


def blank(sizes: dict[str, int], coords: dict[str, xr.Variable]) -> xr.Dataset:
    """Points without fields. The one variable takes no memory, and fixes the order of the dimensions."""
    return xr.Dataset({"_": (tuple(sizes), np.broadcast_to(False, tuple(sizes.values())))}, coords)


def _points_of(data: Data, also: list[Hashable]) -> xr.Dataset:
    """The points alone, without dimensions such as a model's `season`. `also` names more that are space."""
    known = {*_PLACES, *also, *(dim for axis in _AXES if axis in data.coords for dim in data[axis].dims)}
    space = [dim for dim in space_dims(data) if dim in known]
    if not (space or also or _placed(data)):
        space = list(space_dims(data))
    coords = {name: coord for name, coord in space_coords(data).items() if set(coord.dims) <= set(space)}
    return blank({dim: data.sizes[dim] for dim in space}, coords)


def area_weights(data: Data) -> xr.DataArray:
    """The relative area of each point: cos(latitude) on latitude-longitude grids, else 1."""
    if "latitude" not in data.dims or "latitude" not in data.coords:
        return xr.DataArray(1.0)
    latitude = data["latitude"].values
    weights = np.cos(np.deg2rad(latitude.astype(np.float64))).clip(min=0)
    return xr.DataArray(weights, coords={"latitude": data["latitude"].variable}, dims="latitude")


def point_dim(data: Data) -> str | None:
    """The dimension of a list of points, such as `station`. None for a grid or a single point."""
    space = space_dims(data)
    return space[0] if len(space) == 1 and space[0] not in (*_AXES, "y", "x") else None


def with_dims_of(data: T, to: Data) -> T:
    """`data` with the other's names for its space dimensions, where they differ only in name."""
    points = _points_of(data, [])
    ours, theirs = space_dims(points), space_dims(to)
    lists = point_dim(points) and point_dim(to) and (_placed(points) or ours[0] in _PLACES)
    curved = len(ours) == len(theirs) == 2 and all(_placed(d) and d["latitude"].ndim == 2 for d in (data, to))
    if not (lists or curved) or set(ours) & set(theirs):
        return data
    return data.drop_vars(theirs, errors="ignore").rename(dict(zip(ours, theirs, strict=True)))


def locate_points(data: Data, to: Data, *, names: tuple[str, str], subset: bool) -> dict[str, np.ndarray]:
    """For each space dimension of `data`, where the points of `to` lie along it (0-d for a single one)."""
    ours, theirs = space_dims(data), space_dims(to)
    if any(dim not in ours and to.sizes[dim] > 1 for dim in theirs):
        raise different(data, to, names)
    if not ours:
        found = {}
    elif dim := point_dim(data):
        found = {dim: find_in_list(data, to, names=names)}
        if (found[dim] < 0).any():
            absent = point_names(to, dim)[np.atleast_1d(found[dim] < 0)]
            raise GridcalError(
                f"The {names[0]} lacks {len(absent):,} of the {names[1]}'s points: {listing(absent, 5)}. "
                "Select the points that both have."
            )
    elif _placed(data) and _placed(to) and data["latitude"].ndim == 2:
        found = _find_on_curved_grid(data, to, names)
    else:
        found = {dim: _find_on_axis(data, to, dim, names) for dim in ours}
    _check_single_labels(data, to, names)
    for dim, at in found.items():
        if not subset and len(np.unique(at)) < data.sizes[dim]:
            raise different(data, to, names, dim)
    return found


def find_in_list(data: Data, to: Data, *, names: tuple[str, str]) -> np.ndarray:
    """Where each point of `to` is in the list of points of `data`; -1 where it is not."""
    dim = space_dims(data)[0]
    if space_dims(to) not in ((), (dim,)):
        raise different(data, to, names)
    placed = _placed(data) and _placed(to)
    if dim not in data.coords or dim not in to.coords:
        if placed:
            return _nearest(data, to)
        if not (space_coords(data) and space_coords(to)) and data.sizes[dim] == to.sizes.get(dim, 1):
            return np.arange(data.sizes[dim]).reshape([to.sizes[dim]] if dim in to.dims else [])
        raise different(data, to, names)
    ours, theirs = identifiers(data[dim].values), identifiers(to[dim].values)
    if not ours.is_unique:
        twice = listing(ours[ours.duplicated()].unique(), 5)
        raise GridcalError(f"The {names[0]} has the same {dim} more than once: {twice}. Keep one of each.")
    at = ours.get_indexer(theirs)
    if (at < 0).any() and "i" in (data[dim].dtype.kind, to[dim].dtype.kind):
        # Identifiers that were stored as numbers have lost their leading zeros.
        bare, sought = (labels.str.replace(r"^0+(?=\d+$)", "", regex=True) for labels in (ours, theirs))
        at = bare.get_indexer(sought) if bare.is_unique and sought.is_unique else at
    at = at.reshape(to[dim].shape)
    if placed:
        apart = np.linalg.norm(_on_sphere(data)[at.ravel()] - _on_sphere(to), axis=-1) * (at.ravel() >= 0)
        counted = any(is_running_number(d[dim].values) for d in (data, to))
        counted |= bool((at < 0).all()) and any(NAMED_BY in d[dim].attrs for d in (data, to))
        # A running number is no identifier: the same places may have been numbered in another order.
        if (
            counted
            and ((apart > TOLERANCE).any() or (at < 0).any())
            and ((near := _nearest(data, to)) >= 0).all()
        ):
            return near
        if (apart > 1).any():
            warn(
                f"The {names[0]} and the {names[1]} place {dim} {listing(theirs[apart > 1], 5)} "
                "more than 1° apart. They are paired by name."
            )
    return at


def is_running_number(labels: np.ndarray) -> bool:
    """Whether labels only count from 0."""
    return np.array_equal(labels, np.arange(labels.size))


def identifiers(labels: np.ndarray) -> pd.Index:
    """Labels as text, so that the station 10361 is the station "10361"."""
    return pd.Index([str(label) for label in np.ravel(labels).tolist()], dtype=object)


def point_names(data: Data, dim: str) -> np.ndarray:
    """A name for each point of a list, for messages."""
    if dim in data.coords:
        return np.ravel(data[dim].values)
    return np.array([f"({lat:g}°N {lon:g}°E)" for lat, lon in zip(*_positions(data), strict=True)])


def as_slice(index: np.ndarray) -> slice | np.ndarray:
    """Evenly spaced positions as a slice, which needs no copy; others as they are."""
    step = int(index[1] - index[0]) if len(index) > 1 else 1
    if not len(index) or step == 0 or (np.diff(index) != step).any():
        return index
    stop = int(index[-1]) + (1 if step > 0 else -1)
    return slice(int(index[0]), stop if stop >= 0 else None, step)


def describe(data: Data, dim: str | None = None) -> str:
    """The points of a dataset, or those along one dimension, in a few words."""
    if dim is None:
        place = "".join(f" {a} {data[a].values:g}" for a in _AXES if a in data.coords and not data[a].ndim)
        return " × ".join(describe(data, dim) for dim in space_dims(data)) or f"a single point{place}"
    size = data.sizes.get(dim, 1)
    if dim not in data.coords:
        return f"{size:,} {dim}"
    labels = np.ravel(data[dim].values)
    if labels.dtype.kind not in "fiu" or dim == point_dim(data):
        return f"{size:,} {dim} ({listing(labels, 3)})"
    if size == 1:
        return f"{dim} {labels[0]:g}"
    return f"{size:,} {dim} ({labels[0]:g} to {labels[-1]:g} by {(labels[-1] - labels[0]) / (size - 1):.4g})"


class DifferentPoints(GridcalError):
    """Regridding would mend it."""


def different(data: Data, to: Data, names: tuple[str, str], dim: str | None = None) -> GridcalError:
    dim = dim if dim in data.coords and dim in to.coords else None
    return DifferentPoints(
        f"The grids differ: the {names[0]} has {describe(data, dim)}, but the {names[1]} has "
        f"{describe(to, dim)}. Put both on the same points first (--regrid bilinear, or gridcal.regrid)."
    )


def _takes_all(indexer: slice | np.ndarray | int, size: int) -> bool:
    return isinstance(indexer, slice) and indexer == slice(0, size, 1)


def _placed(data: Data) -> bool:
    return all(axis in data.coords for axis in _AXES)


def _positions(data: Data) -> tuple[np.ndarray, np.ndarray]:
    """Latitude and longitude of every point, flattened."""
    sizes = {dim: data.sizes[dim] for dim in space_dims(data)}
    axes = (data.coords.variables[axis] for axis in _AXES)
    latitude, longitude = (own.set_dims(sizes).values.astype(float).ravel() for own in axes)
    return latitude, longitude


def _on_sphere(data: Data) -> np.ndarray:
    """Points as vectors (point, 3), scaled so that short distances are in degrees."""
    lat, lon = np.deg2rad(_positions(data))
    return np.rad2deg(np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1))


def _nearest(data: Data, to: Data) -> np.ndarray:
    """The flat position in `data` of each point of `to`, by latitude and longitude; -1 if there is none."""
    ours, theirs = _on_sphere(data), _on_sphere(to)
    shape = [to.sizes[dim] for dim in space_dims(to)]
    if ours.shape == theirs.shape and np.allclose(ours, theirs, rtol=0, atol=TOLERANCE / 20, equal_nan=True):
        return np.arange(len(ours)).reshape(shape)
    from scipy.spatial import KDTree

    # Points without a position go far from the sphere, and from each other.
    distance, at = KDTree(np.nan_to_num(ours, nan=1e3)).query(np.nan_to_num(theirs, nan=-1e3))
    return np.where(distance <= 1.5 * TOLERANCE, at, -1).reshape(shape)


def _find_on_axis(data: Data, to: Data, dim: str, names: tuple[str, str]) -> np.ndarray:
    if dim not in data.coords or dim not in to.coords:
        if data.sizes[dim] != to.sizes.get(dim):
            raise different(data, to, names)
        return np.arange(data.sizes[dim])
    if to[dim].dims not in ((), (dim,)):
        raise different(data, to, names)
    ours, theirs = data[dim].values, np.ravel(to[dim].values)
    if np.array_equal(ours, theirs):
        at = np.arange(len(ours))
    elif ours.dtype.kind in "fiu" and theirs.dtype.kind in "fiu":
        at = _find_numbers(ours.astype(float), theirs.astype(float), dim)
    else:
        at = identifiers(ours).get_indexer(identifiers(theirs))
    if (at < 0).any():
        raise different(data, to, names, dim)
    return at.reshape(to[dim].shape)


def _find_numbers(ours: np.ndarray, theirs: np.ndarray, dim: str) -> np.ndarray:
    tolerance = TOLERANCE if dim in _AXES else 1e-6 * np.abs(ours).max()
    ours, order = np.unique(ours, return_index=True)
    if len(ours) > 1:
        tolerance = min(tolerance, np.diff(ours).min() / 4)
    if dim == "longitude":
        west = ours.min() - tolerance
        theirs = (theirs - west) % 360 + west
    at = pd.Index(ours).get_indexer(pd.Index(theirs), method="nearest", tolerance=tolerance)
    return np.where(at < 0, -1, order[at])


def _find_on_curved_grid(data: Data, to: Data, names: tuple[str, str]) -> dict[str, np.ndarray]:
    """Rows and columns of a grid with 2-D coordinates, which `to` must take whole."""
    ours, theirs = space_dims(data), space_dims(to)
    flat = _nearest(data, to)
    if (flat < 0).any():
        raise GridcalError(
            f"The grids differ: {(flat < 0).sum():,} points of the {names[1]} ({describe(to)}) have a "
            f"latitude and longitude that the {names[0]} ({describe(data)}) lacks. "
            "Put both on the same points first (--regrid bilinear, or gridcal.regrid)."
        )
    found = {}
    for dim, at in zip(ours, np.unravel_index(flat, [data.sizes[dim] for dim in ours]), strict=True):
        positions = xr.Variable(theirs, at)
        along = positions.isel({other: 0 for other in theirs if other != dim})
        if (positions != along).any():
            raise different(data, to, names)
        found[dim] = along.values
    return found


def _check_single_labels(data: Data, to: Data, names: tuple[str, str]) -> None:
    """Refuse a point, row or column that was selected from `data` and is not the one in `to`."""
    ours, theirs = space_coords(data), space_coords(to)
    shared = [name for name in ours if name in theirs and ours[name].ndim == 0]
    named = [name for name in shared if name == "station" or name in space_dims(to)]
    placed = [name for name in shared if name in _AXES]
    for name in named or placed or ([] if space_dims(data) else shared):
        a, b = ours[name].values, theirs[name].values
        if name in _AXES:
            same = not (np.abs((a - b + 180) % 360 - 180) > TOLERANCE).any()
        else:
            same = identifiers(a).equals(identifiers(b))
        if not same:
            raise different(data, to, names, name)
