"""Stations, which come and go, and report late.

An archive's field is a whole map. So the stations that are new are first added to the archive, and each
incoming map is completed with the values that are stored already.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from gridcal._errors import GridcalError, listing, warn
from gridcal.data import units
from gridcal.data.dims import space_coords, space_dims
from gridcal.data.grids import find_in_list, identifiers, is_running_number
from gridcal.data.selection import format_labels
from gridcal.io.stores import archive, lock
from gridcal.io.stores.folder import Folder, Location
from gridcal.io.stores.identity import kind_of, open_store
from gridcal.io.stores.layout import Layout
from gridcal.io.stores.manifest import Kind
from gridcal.io.stores.merging import ROUNDING
from gridcal.io.stores.rewriting import rewrite
from gridcal.io.stores.transaction import Transaction, recover
from gridcal.io.stores.writing import Appended


def append(
    data: xr.Dataset, path: Location, *, kind: Literal["forecast", "truth"], replace: bool = False
) -> Appended:
    """As `archive.append`, but named stations may be new or absent, and NaN is a report that has not come.

    A field that only gains stations counts as added.
    """
    listed = _as_list(data)
    if not (has_names(listed) and kind_of(path) == kind and has_names(open_store(path, kind=kind))):
        return archive.append(data, path, kind=kind, replace=replace)
    folder = Folder(path)
    with lock.held(folder, throughout=True):
        recover(path, kind=kind)
        stored = open_store(path, kind=kind, chunks={})
        data, new = named_as_stored(listed, stored, folder.name)
        data = data.reindex(station=joined_names(stored, new))
        shared = [str(name) for name in data.data_vars if name in stored and _overlaps(data[name], stored)]
        known = data.isel(station=slice(stored.sizes["station"]))
        if shared or new.sizes["station"]:
            # Fields without values store nothing, but are refused for all that the real ones would be.
            archive.append(xr.full_like(known, np.nan, np.float32), path, kind=kind)
        changed = sum(_count_changed(known[name], stored[name], folder.name, replace) for name in shared)
        if new.sizes["station"]:
            add_stations(path, kind, new)
            stored = open_store(path, kind=kind, chunks={})
        data = data.assign({name: _completed(data[name], stored[name]) for name in shared})
        done = archive.append(data, path, kind=kind, replace=True)
    return dataclasses.replace(done, added=done.added + done.replaced - changed, replaced=changed)


def _as_list(data: xr.Dataset) -> xr.Dataset:
    """One selected station as a list of one."""
    if "station" not in data.coords or space_dims(data):
        return data
    places = {name: coord.set_dims("station") for name, coord in space_coords(data).items()}
    return data.drop_vars(places).expand_dims("station").assign_coords(places)


def has_names(data: xr.Dataset) -> bool:
    """A running number is no name: another file may number other places."""
    is_list = space_dims(data) == ("station",) and "station" in data.coords
    return is_list and not is_running_number(data["station"].values)


def named_as_stored(data: xr.Dataset, stored: xr.Dataset, store: str) -> tuple[xr.Dataset, xr.Dataset]:
    """The data with no more of its stations than the store's names for them; and the coordinates of the new ones."""
    at = find_in_list(stored, data, names=(f"store {store}", "new data"))
    old = joined_names(stored)
    names = np.where(at < 0, joined_names(data), old[at])
    if twice := list(names[pd.Index(names).duplicated()]):
        raise GridcalError(
            f"The new data have a station more than once: {listing(twice, 5)}. Keep one of each."
        )
    data = data.assign_coords(station=names)
    places = {name: coord for name, coord in space_coords(data).items() if coord.ndim}
    return data.drop_vars(places.keys() - {"station"}), xr.Dataset(coords=places).isel(station=at < 0)


def joined_names(*lists: xr.Dataset) -> np.ndarray:
    """The stations of some data as text, end to end."""
    return np.concatenate([identifiers(own["station"].values).to_numpy(str) for own in lists])


def _overlaps(array: xr.DataArray, stored: xr.Dataset) -> bool:
    dims = (dim for dim in array.dims if dim != "station" and dim in stored.dims)
    return all(np.isin(array[dim].values, stored[dim].values).any() for dim in dims)


def _beside(array: xr.DataArray, stored: xr.DataArray) -> tuple[xr.Variable, xr.Variable, xr.Variable]:
    """The new values in the stored units, the stored values under their labels, and where they are equal."""
    target = stored.attrs.get("units")
    scale, offset = units.conversion_of(array.name, array.attrs.get("units"), target)
    values = units.convert(array, target).variable.astype(np.float32)
    labels = {dim: array[dim].values for dim in array.dims if dim != "station"}
    before = stored.reset_coords(drop=True).reindex(labels).variable
    if (scale, offset) == (1, 0):
        return values, before, values == before
    return values, before, abs(values - before) <= ROUNDING * (abs(before) + abs(offset))


def _count_changed(array: xr.DataArray, stored: xr.DataArray, store: str, replace: bool) -> int:
    """The number of fields in which a stored value would change. Refuses them, unless told to `replace`."""
    values, before, same = _beside(array, stored)
    differing = (values.notnull() & before.notnull() & ~same).transpose(..., "station")
    fields = differing.any("station").compute()
    if fields.any() and not replace:
        at: dict[Any, int] = dict(zip(fields.dims, np.argwhere(fields.values)[0], strict=True))
        at["station"] = differing.isel(at).values.argmax()
        where = format_labels({dim: array[dim].values[i] for dim, i in at.items()})
        raise GridcalError(
            f"{store} already holds a different {array.name} for {where}: {before.isel(at).values:g}, not "
            f"{values.isel(at).values:g}. Nothing was stored. To replace it, use --replace (replace=True)."
        )
    return int(fields.sum())


def _completed(array: xr.DataArray, stored: xr.DataArray) -> xr.Variable:
    """The fields that the array gives, with the stored values at the stations that it does not."""
    values, before, same = _beside(array, stored)
    absent = values.isnull()
    result = values.where(~(same | absent) | absent.all("station"), before)
    return xr.Variable(result.dims, result.data, values.attrs)


def add_stations(
    path: Location, kind: Kind, new: xr.Dataset, also: Callable[[Transaction], None] = lambda _: None
) -> None:
    """Write the store as a new edition with more stations, since its chunks hold whole maps.

    `also` makes further changes in the same transaction.
    """
    added = new.sizes["station"]

    def widened(layout: Layout, array: xr.Variable) -> xr.Variable:
        if layout.shards is not None and "station" in layout.dims:
            blocks = array.chunk(dict(zip(layout.dims, layout.shards, strict=True)))
            return blocks.pad(station=(0, added), constant_values=layout.fill_value)
        if layout.dims != ("station",):
            return array
        more = new[layout.name].values if layout.name in new.coords else np.full(added, layout.fill_value)
        return xr.Variable("station", _joined(array.values, more), array.attrs)

    with Transaction(path, kind=kind, overwrite=True) as transaction:
        rewrite(transaction, widened)
        also(transaction)
        transaction.commit()
    warn(f"Added to the stations of {transaction.folder.name}: {listing(new['station'].values, 5)}.")


def _joined(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Labels end to end. Identifiers that are stored as numbers stay numbers while they can."""
    if old.dtype.kind in "iu" and new.dtype.kind == "U" and np.char.isdecimal(new).all():
        new = new.astype(np.int64)
    is_text = any(labels.dtype.kind in "UOTS" for labels in (old, new))
    return np.concatenate([identifiers(labels).to_numpy(str) if is_text else labels for labels in (old, new)])
