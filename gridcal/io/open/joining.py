"""Joining pieces by label into one canonical Dataset."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridcal._errors import GridcalError
from gridcal.data import grids, intervals
from gridcal.data.dims import UNNAMED, space_coords, space_dims, stem
from gridcal.data.selection import format_lead, format_time
from gridcal.data.units import conversion_of
from gridcal.engine.chunking import chunks_for, stored_starts
from gridcal.io.open.mosaic import Mosaic, Tile
from gridcal.io.open.pieces import Piece

Places = dict[str, np.ndarray]

# Attributes that describe the stored form, or point at variables that are dropped.
_STALE = {"coordinates", "grid_mapping", "bounds", "ancillary_variables", "valid_range", "actual_range"}


def join(pieces: Sequence[Piece]) -> xr.Dataset:
    """All the pieces in one lazy Dataset: sorted, joined outwardly and float32. It uses Dask only if they do."""
    points, places = _join_points(pieces)
    clocks: Places = {
        dim: np.unique(np.concatenate([piece.labels[dim] for piece in pieces]))
        for dim in ("time", "step")
        if dim in pieces[0].labels
    }
    for piece, place in zip(pieces, places, strict=True):
        place |= {dim: np.searchsorted(labels, piece.labels[dim]) for dim, labels in clocks.items()}
    holders: dict[str, list[int]] = {}
    for i, piece in enumerate(pieces):
        for key in piece.data.data_vars:
            holders.setdefault(str(key), []).append(i)
    kinds = {name: _third_dim(name, [pieces[i] for i in held]) for name, held in holders.items()}

    def having(dim: str) -> list[int]:
        return sorted({i for name, held in holders.items() if kinds[name] == dim for i in held})

    coords: dict[str, Any] = {**clocks, **space_coords(points)}
    axes = clocks | {dim: np.arange(points.sizes[dim]) for dim in space_dims(points)}
    if held := having("number"):
        coords |= _join_members([pieces[i] for i in held], [places[i] for i in held])
        systems, members = coords["system"][1], coords["member"][1]
        axes["number"] = np.array([f"{m} of {s}" for s, m in zip(systems, members, strict=True)])
    if held := having("source"):
        sources = pd.Index(list(dict.fromkeys(name for i in held for name in _sources(pieces[i]))))
        for i in held:
            places[i]["source"] = sources.get_indexer(pd.Index(_sources(pieces[i])))
        axes["source"] = coords["source"] = np.array(sources, dtype=str)
    given = [array.variable for piece in pieces for array in piece.data.data_vars.values()]
    stored = {"preferred_chunks": {"time": max(map(stored_starts, given))}}
    mosaics = {}
    fields = {}
    for name, held in holders.items():
        dims = (*clocks, *filter(None, [kinds[name]]), *space_dims(points))
        mine = [(pieces[i], places[i]) for i in held]
        attrs = _join_attrs(name, [piece for piece, _ in mine])
        tiles = [_tile(name, piece, {dim: place[dim] for dim in dims}, attrs) for piece, place in mine]
        mosaics[name] = Mosaic(name, tiles, {dim: axes[dim] for dim in dims})
        fields[name] = xr.Variable(dims, mosaics[name].lazy(), attrs, stored)
        coords |= _join_intervals(name, mine, clocks)
    for name in {stem(name) for name in fields} - fields.keys():  # its summaries stand in for the members
        if f"{name}_count" in fields and f"{name}_mean_interval" in coords:
            coords[f"{name}_interval"] = coords[f"{name}_mean_interval"]
    attrs = {key: value for key, value in pieces[0].data.attrs.items() if not str(key).startswith("gridcal_")}
    data = xr.Dataset(fields, coords, attrs)
    if any(array.chunks for array in given):
        chunks = chunks_for(data, given)
        for name, mosaic in mosaics.items():
            if any(tile.values.chunks for tile in mosaic.tiles):
                data.variables[name].data = mosaic.from_blocks(tuple(chunks[dim] for dim in mosaic.labels))
    return data.rename(source="system") if "source" in axes and "number" not in axes else data


def _tile(name: str, piece: Piece, places: Places, attrs: dict[str, Any]) -> Tile:
    values = piece.data.variables[name]
    for dim in ("number", "source"):
        if dim in places and dim not in values.dims and len(places[dim]) > 1:
            raise GridcalError(
                f"{name} has no members in {piece.origin}, but has elsewhere. Rename it there."
            )
    return Tile(
        values, places, conversion_of(name, values.attrs.get("units"), attrs.get("units")), piece.origin
    )


def _third_dim(name: str, pieces: list[Piece]) -> str | None:
    """`number` for members, `source` for what each system has once, and None for a plain predictor."""
    dims = {dim for piece in pieces for dim in piece.data.variables[name].dims}
    summary = stem(name) != name
    lone_member = any("number" in piece.labels and "number" not in piece.data.dims for piece in pieces)
    if "number" in dims or (lone_member and not summary and "source" not in dims):
        return "number"
    systems = {system for piece in pieces for system in _sources(piece)}
    return "source" if "source" in dims or len(systems) > 1 or (summary and systems != {UNNAMED}) else None


def _sources(piece: Piece) -> list[str]:
    return piece.labels.get("source", [piece.system or UNNAMED])


def member_numbers(labels: Sequence[Any]) -> dict[Any, int]:
    """A number for each member label of one system: 3 for 3, "3" and "p03", and 0 for "control".

    Names that carry no distinct numbers are counted in alphabetical order.
    """
    numbers = {}
    for label in labels:
        text = re.sub(r"^(control|ctrl|ctl|cf)$", "0", str(label).lower())
        if found := re.fullmatch(r"\D*?(-?\d+)(\.0)?" if not isinstance(label, str) else r"\D*(\d+)", text):
            numbers[label] = int(found[1])
    names = [label for label in set(labels) if isinstance(label, str)]
    if len(numbers) == len(set(labels)) and len({numbers[name] for name in names}) == len(names):
        return numbers
    return {label: number for number, label in enumerate(sorted(set(labels), key=str))}


def _join_members(pieces: list[Piece], places: list[Places]) -> dict[str, Any]:
    """The coordinates along `number`. Each piece's place along it is added to `places`."""
    # A system without members, beside others that have some, is an ensemble of one.
    labels = [piece.labels.get("number", [(_sources(piece)[0], 0)]) for piece in pieces]
    by_system: dict[str, list[Any]] = {}
    for system, label in (pair for pairs in labels for pair in pairs):
        by_system.setdefault(system, []).append(label)
    numbers = {system: member_numbers(found) for system, found in by_system.items()}
    axis = [(system, number) for system, found in numbers.items() for number in sorted(set(found.values()))]
    position = {pair: i for i, pair in enumerate(axis)}
    others: dict[str, np.ndarray] = {}
    for piece, pairs, place in zip(pieces, labels, places, strict=True):
        place["number"] = np.array([position[system, numbers[system][label]] for system, label in pairs])
        for name, values in piece.member_coords.items():
            others.setdefault(name, np.full(len(axis), None))[place["number"]] = values
    return {
        "number": np.arange(len(axis)),
        "system": ("number", np.array([system for system, _ in axis])),
        "member": ("number", np.array([number for _, number in axis])),
        **{name: ("number", np.array(v.tolist())) for name, v in others.items() if None not in v.tolist()},
    }


def _join_points(pieces: Sequence[Piece]) -> tuple[xr.Dataset, list[Places]]:
    """The points of the result, and where each piece's lie among them."""
    lists = [_station_list(piece.data) for piece in pieces]
    stations = [found for found in lists if found is not None]
    if len(stations) == len(pieces):
        points = _all_stations(stations)
        if points.sizes["station"] > 1 or any("station" in piece.data.dims for piece in pieces):
            names = [(f"data in {pieces[0].origin}", f"data in {piece.origin}") for piece in pieces]
            at = (
                grids.find_in_list(points, own, names=pair) for own, pair in zip(stations, names, strict=True)
            )
            return points, [{"station": places} for places in at]
    return _join_grids(pieces)


def _join_grids(pieces: Sequence[Piece]) -> tuple[xr.Dataset, list[Places]]:
    """The first piece's points, which all the others must have too."""
    first = pieces[0].data
    space = space_dims(first)
    if set(space) in ({"latitude", "longitude"}, {"y", "x"}):
        space = ("latitude", "longitude") if "latitude" in space else ("y", "x")
    points = _blank({dim: first.sizes[dim] for dim in space}, space_coords(first))
    for dim in {"latitude", "longitude"} & set(points.indexes):
        points = _ascending(points, dim, pieces[0].origin)
    places: list[Places] = []
    for i, piece in enumerate(pieces):
        names = (f"data in {piece.origin}", f"data in {pieces[0].origin}")
        if set(space_dims(piece.data)) != set(space):
            raise grids.different(piece.data, points, names)
        if i == 0 and not {"latitude", "longitude"} & set(space):
            found = {dim: np.arange(points.sizes[dim]) for dim in space}
        else:
            found = grids.locate_points(points, piece.data, names=names[::-1], subset=False)
        places.append(found)
    return points, places


def _blank(sizes: dict[str, int], coords: dict[str, xr.Variable]) -> xr.Dataset:
    """Points without fields, and without traces of how they were stored."""
    clean = {
        name: xr.Variable(c.dims, c.values, {k: v for k, v in c.attrs.items() if k not in _STALE})
        for name, c in coords.items()
    }
    return grids.blank(sizes, clean).transpose(*sizes)


def _ascending(points: xr.Dataset, dim: str, origin: str) -> xr.Dataset:
    if points[dim].dtype.kind not in "fiu" or not np.isfinite(points[dim].values).all():
        raise GridcalError(f"The {dim}s of {origin} are not all numbers. Give them in degrees.")
    labels, first = np.unique(points[dim].values, return_index=True)
    if dim == "longitude" and len(labels) > 2:
        gaps = np.diff(labels, append=labels[0] + 360)
        if gaps.max() > 1.5 * gaps[-1] > 0 and gaps.max() > 1.5 * np.sort(gaps)[-2]:
            # One box that the labels cut in two: 0..10 and 350..359 are -10..10.
            cut = gaps.argmax() + 1
            labels, first = np.r_[labels[cut:], labels[:cut] + 360], np.roll(first, -cut)
            labels = labels - 360 if labels[0] >= 180 else labels
    return points.isel({dim: first}).assign_coords({dim: (dim, labels, points[dim].attrs)})


def _station_list(data: xr.Dataset) -> xr.Dataset | None:
    """The named stations of a piece, even if there is one without a dimension. None for other points."""
    if "station" not in data.coords or space_dims(data) != data["station"].dims:
        return None
    coords = space_coords(data)
    if "station" not in data.dims:
        coords = {name: coord.set_dims("station") for name, coord in coords.items()}
    return _blank({"station": data["station"].size}, coords)


def _all_stations(given: list[xr.Dataset]) -> xr.Dataset:
    """Every station of any piece once, in order of appearance."""
    lists, known = [], pd.Index([], dtype=object)
    for stations in given:
        names = grids.identifiers(stations["station"].values)
        if (new := ~names.duplicated() & ~names.isin(known)).any():
            lists.append(stations.isel(station=new))
            known = known.append(names[new])
    if len(lists) == 1:
        return lists[0]
    shared = set.intersection(*(set(stations.coords) for stations in lists))
    lists = [stations.drop_vars(set(stations.coords) - shared) for stations in lists]
    joined = xr.concat(lists, "station", coords="different", compat="equals")
    same_kind = len({stations["station"].dtype.kind in "iu" for stations in lists}) == 1
    return joined if same_kind else joined.assign_coords(station=np.array(known, dtype=str))


def _join_attrs(name: str, pieces: list[Piece]) -> dict[str, Any]:
    """The first piece's attributes, with the first units and statistic that any states."""
    attrs = {key: value for key, value in pieces[0].data.variables[name].attrs.items() if key not in _STALE}
    statistics: dict[str, str] = {}
    for piece in pieces:
        own = piece.data.variables[name].attrs
        attrs |= {key: own[key] for key in ("units", "cell_methods") if key in own and key not in attrs}
        if found := intervals.statistic(name, own):
            statistics.setdefault(found + intervals.labelling(own), piece.origin)
    if len(statistics) > 1:
        found_in = " but a ".join(f"{statistic} in {origin}" for statistic, origin in statistics.items())
        raise GridcalError(f"Over time, {name} is a {found_in}. Make them the same quantity, or rename one.")
    return attrs


def _join_intervals(name: str, held: list[tuple[Piece, Places]], clocks: Places) -> dict[str, Any]:
    dim, axis = ("step", 1) if "step" in clocks else ("time", 0)
    stated = [(piece, place[dim]) for piece, place in held if name in piece.intervals]
    if not stated:
        return {}
    joined = np.full(len(clocks[dim]), np.timedelta64("NaT", "ns"))
    origins = np.full(len(joined), None)
    for piece, place in stated:
        for row in np.unique(np.moveaxis(piece.intervals[name], axis, 1).view(np.int64), axis=0):
            own = np.broadcast_to(row.view("m8[ns]"), place.shape)
            if (differ := np.abs(joined[place] - own) > np.timedelta64(0, "s")).any():
                at = place[differ][0]
                label = f"lead {format_lead(clocks[dim][at])}" if axis else format_time(clocks[dim][at])
                raise GridcalError(
                    f"At {label}, {name} covers {format_lead(joined[at])} in {origins[at]}, but "
                    f"{format_lead(own[differ][0])} in {piece.origin}. Bring them to the same interval first."
                )
            known = ~np.isnat(own)
            joined[place[known]], origins[place[known]] = own[known], piece.origin
    return {f"{name}_interval": (dim, joined)}
