"""Turning a dataset in anyone's layout into pieces with gridcal's names and labels. No field is read."""

import re
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from gridcal._errors import GridcalError, listing, warn
from gridcal.data import aliases, hindcasts
from gridcal.data.dims import NAMED_DIMS, UNNAMED, space_coords, space_dims, stem
from gridcal.data.intervals import with_intervals
from gridcal.data.projections import with_latitudes
from gridcal.data.quantities import NAMES_OF_HEIGHTS, is_bounded
from gridcal.data.stations import with_identifiers
from gridcal.data.units import conversion

# Scalar coordinates that say nothing of the place, and would clash between variables.
_STRAY = {"surface", "height", "level", "expver", "crs", "spatial_ref", "meanSea", "heightAboveGround"}
# Without positions, only dimensions of such names are space.
_SPACE = re.compile(
    r"(station|site|location|loc|point|place|cell|node|spot|region|area|catchment|basin|grid_?point)s?(_?(id|index))?"
    r"|[xyij]c?|n[xy]|r?lat(itude)?|r?lon(gitude)?|values|n(cells|points|stations)|south_north|west_east|rows?|col(umn)?s?"
    r"|projection_[xy]_coordinate|grid_l(at|ong)itude",
    re.IGNORECASE,
)
#: The attribute of a variable that names further dimensions of space.
SPACE_DIMS = "space_dimensions"
# No model has this many levels, so numbers that go beyond, up to the ground, are hPa.
_MOST_LEVELS, _GROUND_HPA = 199, 1100


@dataclass(frozen=True)
class Piece:
    """Fields that fill a rectangle of starts, leads and members, in the order they came.

    Attributes
    ----------
    data
        Its dimensions are among `time`, `step`, `number`, `source` and space, in any order. A label that is
        alone may have no dimension. Only space has coordinates.
    labels
        Along `time`, and along `step`, `number` and `source` if there are such labels. Those of `number` are
        pairs of system and member.
    """

    data: xr.Dataset
    labels: dict[str, Any]
    intervals: dict[str, np.ndarray]  # by variable: (time, step), either of length 1 where constant
    member_coords: dict[str, np.ndarray]
    system: str | None
    origin: str


def pieces_of(
    data: xr.Dataset, *, system: str | None, origin: str, variables: Sequence[str] | None
) -> tuple[list[Piece], list[str]]:
    """The pieces of a dataset that hold the wanted variables, and the names of all its variables."""
    if empty := [dim for dim, size in data.sizes.items() if size == 0]:
        raise GridcalError(f"It is empty along {listing(empty)}. Check what was selected.")
    if "quantile" in data.dims:
        raise GridcalError("It holds quantiles, not members. Open calibrated output with open_calibrated.")
    if "expver" in data.dims:  # ERA5's final and preliminary fields, each NaN where the other is not
        versions = (data.isel(expver=at, drop=True) for at in range(data.sizes["expver"]))
        found = [pieces_of(part, system=system, origin=origin, variables=variables) for part in versions]
        return [piece for pieces, _ in found for piece in pieces], found[0][1]
    if "gridcal_kind" in data.attrs and (other := set(space_dims(data)) - _dims_of_places(data)):
        stated = {SPACE_DIMS: " ".join(sorted(other))}  # in an archive, all further dimensions are space
        data = data.assign({name: array.assign_attrs(stated) for name, array in data.items()})
    data = data.set_coords(_labels_among_variables(data))
    start, step = aliases.starts_and_leads(data)
    start = hindcasts.true_starts(data, start, step)
    when = {*start.dims, *(() if step is None else step.dims)}
    data = _split_levels(with_identifiers(_rename(with_latitudes(with_intervals(data, step)))))
    # Static fields describe the points, as their elevation does.
    space = _dims_of_places(data) - when
    static = [
        name for name, own in data.items() if space and set(own.dims) == space and own.dtype.kind in "fiub"
    ]
    data = data.set_coords(static if when else [])
    offered = [
        str(name)
        for name, array in data.data_vars.items()
        if when <= set(array.dims) and array.dtype.kind in "fiub" and "grid_mapping_name" not in array.attrs
    ]
    wanted = [name for name in offered if variables is None or name in variables or stem(name) in variables]
    if not wanted:
        return [], offered
    data = _only_space_left(_only(data, wanted), when, origin if variables is None else None)
    wanted = [name for name in wanted if name in data.data_vars]
    if hidden := [name for name in wanted if _hides_zeros(name, data.variables[name])]:
        warn(
            f"In {origin}, {listing(hidden)} declares 0 to mean missing, so dry or calm cases are absent. "
            "If its zeros are real, remove its `_FillValue`, or give the Dataset after `.fillna(0)`."
        )
    labels, member_coords = _member_labels(data, system)
    pieces = []
    for part, times in _rectangles(data, start, step):
        intervals = {
            name: aliases.as_durations(part[f"{name}_interval"], missing=True)
            .set_dims(("time", "step"))
            .values
            for name in wanted
            if f"{name}_interval" in part.coords
        }
        places = {
            name: coord.compute() for name, coord in space_coords(part).items() if not _stray(part, name)
        }
        fields = xr.Dataset({name: part.variables[name] for name in wanted}, places, part.attrs)
        pieces.append(Piece(fields, times | labels, intervals, member_coords, system, origin))
    return pieces, offered


def _only(data: xr.Dataset, names: Sequence[Hashable]) -> xr.Dataset:
    data = data.drop_vars([name for name in data.data_vars if name not in names])
    used = {dim for array in data.data_vars.values() for dim in array.dims}
    return data.drop_dims([dim for dim in data.dims if dim not in used])


def _hides_zeros(name: str, array: xr.Variable) -> bool:
    """Zarr 2 fills with 0 by default, which xarray reads as missing."""
    codes = [array.encoding.get(key, np.nan) for key in ("_FillValue", "missing_value")]
    is_zero = any(np.array_equal(code, 0) for code in codes) and not array.encoding.get("add_offset")
    return is_zero and is_bounded(name, array.attrs)


def _labels_among_variables(data: xr.Dataset) -> list[Hashable]:
    """The data variables that are really coordinates, as in files that lack the attribute `coordinates`."""
    known = [own.attrs.get("bounds", own.encoding.get("bounds")) for own in data.variables.values()]
    known += ["time", "system", "elevation", *(aliases.find(data, role) for role in aliases.LABEL_ROLES)]
    return [
        name
        for name in data.data_vars
        if name in known
        or str(name).endswith(("_interval", "_bnds", "_bounds"))
        or data.variables[name].attrs.get("cf_role") == "timeseries_id"
    ]


def _rename(data: xr.Dataset) -> xr.Dataset:
    """Give members and places their usual names."""
    roles = ("number", "latitude", "longitude", "station")
    for role in roles:
        name = aliases.find(data, role)
        if name is None or name == role:
            continue
        if role in data.dims:
            data = data.assign_coords({role: data[name].variable.to_base_variable()}).drop_vars([name])
        else:
            data = data.drop_vars(role, errors="ignore").rename({name: role})
    for role in roles:
        if role in data.coords and role not in data.dims and data[role].ndim == 1:
            dim = data[role].dims[0]
            others = [axis for axis in ("latitude", "longitude") if axis != role and axis in data.coords]
            # Latitude and longitude along one dimension are a list of points; along two, a grid's axes.
            if role in ("number", "station") or (others and data[others[0]].dims not in ((), (dim,))):
                data = data.swap_dims({dim: role})
    if "system" in data.dims:
        data = data.rename(system="source")
    if "station" in data.coords and data["station"].dtype.kind == "S":
        data = data.assign_coords(station=data["station"].astype(str))
    return data


def _split_levels(data: xr.Dataset) -> xr.Dataset:
    """Make a variable of each pressure level, named as from GRIB: `t850`."""
    name = aliases.find(data, "pressure")
    if name not in data.coords or data[name].dtype.kind not in "fiu" or data[name].dims not in ((), (name,)):
        return data
    try:
        is_hpa = name == "isobaricInhPa" or _MOST_LEVELS < data[name].values.max() <= _GROUND_HPA
        units = data[name].attrs.get("units") or ("hPa" if is_hpa else "unknown")
        levels = np.atleast_1d(data[name].values) * conversion(units, "hPa")[0]
    except GridcalError:  # levels of another kind
        return data

    def called(key: Hashable, level: float) -> str:
        plain = f"{key}{level:g}"
        return plain + "hPa" * (plain in NAMES_OF_HEIGHTS or plain in data.data_vars)

    fields: dict[str, xr.Variable] = {}
    for key, array in data.data_vars.items():
        if name in array.dims:
            fields |= {called(key, level): array.variable.isel({name: i}) for i, level in enumerate(levels)}
        elif array.attrs.get("GRIB_typeOfLevel") == name and str(key).isalpha() and len(levels) == 1:
            fields[called(key, levels[0])] = array.variable
        else:
            fields[str(key)] = array.variable
    coords = {key: coord.variable for key, coord in data.coords.items() if name not in (key, *coord.dims)}
    return xr.Dataset(fields, coords, data.attrs)


def _only_space_left(data: xr.Dataset, when: set[Hashable], origin: str | None) -> xr.Dataset:
    """Squeeze out a lone height or the like, and refuse variables that lie on other points or dimensions.

    With the `origin` to name in a warning, these are left out instead, if there are others.
    """
    places = _dims_of_places(data)
    spare = [dim for dim in space_dims(data) if dim not in when | places]
    data = data.isel({dim: 0 for dim in spare if data.sizes[dim] == 1}, drop=True)
    spaces = {name: set(space_dims(array)) - when for name, array in data.data_vars.items()}
    usable = [name for name, space in spaces.items() if space == places]
    if origin and 0 < len(usable) < len(spaces):
        others = (f"{name} ({', '.join(sorted(spaces[name]))})" for name in spaces if name not in usable)
        warn(f"Left out what has other dimensions than the points of {origin}: {listing(others, 4)}.")
        return _only(data, usable)
    for name, space in spaces.items():
        if extra := space - places:
            raise GridcalError(
                f"{name} has the unknown dimension {listing(sorted(extra))}. Select one label of it, rename it to "
                "`number` if it counts members or to `station` if points, or choose other variables (--variable)."
            )
    if len({frozenset(space) for space in spaces.values()}) > 1:
        shapes = listing(f"{name} ({', '.join(sorted(space))})" for name, space in spaces.items())
        raise GridcalError(
            f"The variables lie on different points: {shapes}. Choose some (variables=, --variable)."
        )
    return data


def _dims_of_places(data: xr.Dataset) -> set[str]:
    """Those of the positions. Where there are none, those that say by name or attribute that they are space."""
    if placed := {
        str(dim) for axis in ("latitude", "longitude") if axis in data.coords for dim in data[axis].dims
    }:
        return placed
    stated = {
        dim for array in data.data_vars.values() for dim in str(array.attrs.get(SPACE_DIMS, "")).split()
    }
    return {
        dim
        for dim in space_dims(data)
        if dim in stated or _SPACE.fullmatch(dim) or data[dim].attrs.get("axis") in ("X", "Y")
    }


def _stray(data: xr.Dataset, name: str) -> bool:
    attrs = data.variables[name].attrs
    return name.endswith("_interval") or (
        data.variables[name].ndim == 0
        and (
            name in (*_STRAY, *hindcasts.NAMES)
            or "positive" in attrs
            or "grid_mapping_name" in attrs
            or any(name == array.attrs.get("GRIB_typeOfLevel") for array in data.data_vars.values())
        )
    )


def _member_labels(data: xr.Dataset, system: str | None) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The labels along `number` and `source`, and the other coordinates along `number`."""

    def named(coord: str) -> list[str]:
        found = (
            [str(name) for name in np.ravel(data[coord].values.astype(str))] if coord in data.coords else []
        )
        if system is not None and len(set(found)) > 1:
            raise GridcalError(
                f"It holds several systems ({listing(dict.fromkeys(found))}), so give it no name."
            )
        return found if system is None else [system] * len(found)

    labels: dict[str, Any] = {}
    lone = "system" in data.coords and data["system"].ndim == 0
    if "source" in data.dims:
        labels["source"] = named("source") or [str(i) for i in range(data.sizes["source"])]
        if any({"source", "number"} <= set(array.dims) for array in data.data_vars.values()):
            raise GridcalError(
                "Members have a dimension `system`. Give a mapping of names to systems instead."
            )
    elif "source" in data.coords or lone:
        labels["source"] = named("source") or named("system")
    if "number" not in data.dims and "number" not in data.coords:
        return labels, {}
    size = data.sizes.get("number", 1)
    systems = np.broadcast_to(named("system") or [system or UNNAMED], size)
    key = next(
        (k for k in ("member", "number") if k in data.coords and data[k].dims == data["number"].dims), None
    )
    members = np.arange(size) if key is None else np.ravel(data[key].values)
    if key != "member" and len(set(systems)) > 1 and np.array_equal(members, np.arange(size)):
        members = np.array([np.sum(systems[:i] == systems[i]) for i in range(size)])  # from a running index
    labels["number"] = list(zip(systems.tolist(), members.tolist(), strict=True))
    others = {
        str(name): coord.values
        for name, coord in data.coords.items()
        if coord.dims == ("number",) and name not in (*NAMED_DIMS, "member")
    }
    return labels, others


def _rectangles(
    data: xr.Dataset, start: xr.Variable, step: xr.Variable | None
) -> Iterator[tuple[xr.Dataset, dict[str, np.ndarray]]]:
    """Parts in which `time` counts starts and `step` leads, with their labels. Nearly always there is one."""
    leads = xr.Variable((), np.timedelta64(0, "ns")) if step is None else step
    sizes = {**start.sizes, **leads.sizes}
    if {"number", "station"} & set(sizes):
        raise GridcalError(f"Its times vary along {listing(sizes)}. Arrange the fields by `time` and `step`.")
    if len(sizes) > (1 if step is None else 2):  # such as the years of hindcasts
        extra = next(iter(sizes))
        for at in range(sizes[extra]):
            starts, steps = (labels.isel({extra: at}, missing_dims="ignore") for labels in (start, leads))
            yield from _rectangles(data.isel({extra: at}, drop=True), starts, None if step is None else steps)
        return
    start, leads = start.set_dims(sizes), leads.set_dims(sizes)

    def constant(labels: xr.Variable, dim: Hashable | None) -> bool:
        return dim is None or bool((labels == labels.isel({dim: 0})).all())

    first, second = [*sizes, None, None][:2]
    for by_start, by_lead in ((first, second), (second, first)):
        if constant(start, by_lead) and constant(leads, by_start):
            labels = {"time": np.ravel(start.isel({by_lead: 0}, missing_dims="ignore").values)}
            if step is not None:
                labels["step"] = np.ravel(leads.isel({by_start: 0}, missing_dims="ignore").values)
            clocks = {"time", *sizes, *(aliases.find(data, role) for role in ("start", "valid", "step"))}
            names = {
                old: new for old, new in ((by_start, "time"), (by_lead, "step")) if old not in (None, new)
            }
            yield data.drop_vars(clocks, errors="ignore").rename_dims(names), labels
            return
    if second is None:
        parts: list[dict] = [
            {first: np.flatnonzero(leads.values == lead)} for lead in np.unique(leads.values)
        ]
    else:
        dim = first if constant(start, second) or constant(leads, second) else second
        parts = [{dim: i} for i in range(sizes[dim])]
    for part in parts:
        yield from _rectangles(data.isel(part), start.isel(part), leads.isel(part))
