"""Named areas, from boxes, GeoJSON outlines or masks, as weights on the points of a forecast."""

import json
import os
import unicodedata
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from gridcal._errors import GridcalError
from gridcal.data import grids
from gridcal.data.dims import space_dims
from gridcal.data.selection import parse_region
from gridcal.io.stores.folder import Folder

Path: TypeAlias = str | os.PathLike[str]
Areas: TypeAlias = Path | Mapping[str, Path | Sequence[float] | xr.DataArray]
#: Rings of (longitude, latitude): the outline, then any holes.
_Polygon: TypeAlias = list[np.ndarray]

_MOST_BYTES = 100_000_000


def is_path(area: object) -> bool:
    """Whether an area is given as a file, rather than as a box or a mask."""
    return isinstance(area, os.PathLike) or (isinstance(area, str) and bool(area.strip("0123456789+-.,; ")))


def weights_of(areas: Areas, data: xr.Dataset) -> dict[str, xr.Variable]:
    """For each area, the weight of each point of `data`: 0 outside it."""
    if not space_dims(data):
        raise GridcalError("The members are for a single point, so they have no areas.")
    if is_path(areas):
        shapes: Mapping[Any, Any] = _outlines(areas)
        if "" in shapes:
            raise GridcalError(f"A feature of {Folder(str(areas)).name} has no property 'name'. Name each.")
    elif isinstance(areas, Mapping) and areas:
        shapes = {name: _shape(area) for name, area in areas.items()}
    else:
        raise GridcalError("Give each area a name, as in {'alps': '45,48,5,16'}, or give a GeoJSON file.")
    sizes, weights = {dim: data.sizes[dim] for dim in space_dims(data)}, {}
    for name, shape in shapes.items():
        try:
            share = _mask(shape, data) if isinstance(shape, xr.DataArray) else _inside(shape, data)
        except GridcalError as error:
            raise GridcalError(f"Cannot use the area {name!r}. {error}") from None
        if not share.any():
            raise GridcalError(
                f"No point lies in the area {name!r}. The members have {grids.describe(data)}."
            )
        weights[str(name)] = (share * grids.area_weights(data).variable).set_dims(sizes)
    return weights


def _shape(area: Any) -> xr.DataArray | str | list[_Polygon]:
    if is_path(area):
        return [polygon for polygons in _outlines(area).values() for polygon in polygons]
    return area if isinstance(area, xr.DataArray | str) else ",".join(map(str, np.ravel(area)))


def _outlines(path: Any) -> dict[str, list[_Polygon]]:
    """The polygons of a GeoJSON file, by the names of their features."""
    file = Folder(path)
    content = file.read("", 0, _MOST_BYTES + 1) if file.is_file() else None
    if content is None or len(content) > _MOST_BYTES:
        raise GridcalError(
            f"{file.name} is neither south,north,west,east nor a GeoJSON file of at most 100 MB."
        )
    found = defaultdict(list)
    try:
        whole = json.loads(content)
        for feature in whole.get("features") or [whole]:
            geometry = feature.get("geometry", feature)
            name = {key.lower(): text for key, text in (feature.get("properties") or {}).items()}.get("name")
            name = unicodedata.normalize("NFC", "" if name is None else str(name)).strip()
            if (kind := geometry and geometry["type"]) not in ("Polygon", "MultiPolygon"):
                what = f"a {kind}" if kind else "no outline"
                raise GridcalError(f"{file.name} has {what} for {name or 'a feature'}. Give only polygons.")
            for polygon in [geometry["coordinates"]] if kind == "Polygon" else geometry["coordinates"]:
                rings = [np.array(ring, float)[:, [0, 1]] for ring in polygon]
                if not (np.abs(np.concatenate(rings)) <= (360, 90)).all():
                    raise GridcalError(
                        f"{file.name} is not in degrees of longitude and latitude. Save it so."
                    )
                found[name].append(rings)
    except GridcalError:
        raise
    except json.JSONDecodeError as error:
        raise GridcalError(
            f"{file.name} is not GeoJSON. {error.msg} at line {error.lineno}, column {error.colno}."
        ) from None
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError):
        raise GridcalError(f"{file.name} is not GeoJSON of polygons in UTF-8. Save it as that.") from None
    return found


def _mask(mask: xr.DataArray, data: xr.Dataset) -> xr.Variable:
    if set(mask.dims) != set(space_dims(data)):
        raise GridcalError(f"A mask needs just the dimensions {', '.join(space_dims(data))}.")
    share = (
        grids.match_points(mask, data, names=("mask", "forecast")).astype(float).fillna(0).variable.compute()
    )
    if ((share < 0) | (share > 1)).any():
        raise GridcalError("A mask holds the share of each point that lies inside, from 0 to 1.")
    return share


def _inside(shape: str | list[_Polygon], data: xr.Dataset) -> xr.Variable:
    from matplotlib.path import Path as Ring

    if "latitude" not in data.coords or "longitude" not in data.coords:
        raise GridcalError("The members have no latitude and longitude. Give a mask.")
    if isinstance(shape, str):
        return _in_box(*parse_region(shape), data)
    north, east = (axis.variable for axis in xr.broadcast(data["latitude"], data["longitude"]))
    inside = np.zeros(north.shape, bool)
    for rings in shape:
        (left, bottom), (right, top) = rings[0].min(axis=0), rings[0].max(axis=0)
        near = _in_box(bottom, top, left, right, data).set_dims(north.dims).values
        points = np.stack([(east.values[near] - left) % 360 + left, north.values[near]], axis=1)
        inside[near] |= np.logical_xor.reduce([Ring(ring).contains_points(points) for ring in rings])
    return xr.Variable(north.dims, inside)


def _in_box(south: float, north: float, west: float, east: float, data: xr.Dataset) -> xr.Variable:
    """Refuses a box of which a latitude-longitude grid has only a part, since that would pass for the whole."""
    northward = data["latitude"].variable.astype(float) - south + grids.TOLERANCE
    eastward = (data["longitude"].variable.astype(float) - west + grids.TOLERANCE) % 360
    within = []
    for axis, offset, width in (("latitude", northward, north - south), ("longitude", eastward, east - west)):
        within.append((offset >= 0) & (offset <= width + 2 * grids.TOLERANCE))
        if axis in data.dims and offset.size > 1:
            spacing = np.median(np.abs(np.diff(data[axis].values)))
            if np.diff([0, *np.sort(offset.values[within[-1].values]), width]).max() > 1.1 * spacing:
                raise GridcalError(f"It reaches beyond the grid, which has {grids.describe(data, axis)}.")
    return within[0] & within[1]
