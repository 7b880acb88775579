"""What a path holds, and opening it."""

import hashlib
from collections.abc import Mapping
from typing import Any

import xarray as xr
from dask.array.core import normalize_chunks

from gridcal._errors import GridcalError
from gridcal.io.stores.folder import Folder, Location
from gridcal.io.stores.manifest import (
    DESCRIPTIONS,
    PRIVATE,
    ROOT,
    Kind,
    Manifest,
    kind_in,
    read_root,
    several_variables,
    variables_of,
    wrong_kind,
)
from gridcal.io.stores.reading import read_dataset, read_variable
from gridcal.io.stores.transaction import DRAFT

Chunks = Mapping[str, Any] | int | str | None
#: For each case of a calibrated store, the most members behind a forecast at any point; -1 if none has a forecast.
MEMBERS = f"{PRIVATE}/members"


def kind_of(path: Location) -> Kind | None:
    """The kind of gridcal store at `path`, or None if there is none. Refuses a newer format.

    A model that is still unfinished counts as a model, though `open_store` refuses it.
    """
    folder = Folder(path)
    return _kind(folder, read_root(folder))


def open_store(path: Location, *, kind: Kind, chunks: Chunks = None) -> xr.Dataset:
    """Open a store lazily, with its labels in disk order and its coordinates in memory.

    Absent fields read as NaN. Reading a field that is recorded as complete, but whose chunk is lost or
    damaged, raises a `GridcalError`.

    Parameters
    ----------
    chunks
        None for lazy indexing without Dask. Otherwise Dask's chunks, as in `xarray.open_zarr`: dimensions
        that are not named keep the stored chunks, and "auto" takes multiples of them.
    """
    folder, root, manifest = _found(path, kind)
    if manifest is None:
        dataset = xr.open_zarr(path, chunks=None, consolidated=bool(root.get("consolidated_metadata")))
        dataset = dataset.assign_coords({name: c.variable.load() for name, c in dataset.coords.items()})
    else:
        try:
            dataset = read_dataset(folder, manifest)
        except GridcalError:
            if read_root(folder) == root:
                raise
            return open_store(path, kind=kind, chunks=chunks)  # it was overwritten in this instant
    if "provenance" in dataset.coords:  # Dask could not weigh it as objects, and would refuse "auto" chunks
        dataset.coords["provenance"] = dataset["provenance"].variable.astype(str)
    if chunks is not None:
        dataset = dataset.assign({name: _chunked(array, chunks) for name, array in dataset.data_vars.items()})
    dataset.encoding["source"] = folder.name
    if manifest is not None:
        dataset.encoding["edition"] = manifest.edition.id
    return dataset


def completeness(path: Location) -> dict[str, xr.DataArray]:
    """For each variable, which of its fields are complete, along time, step and number in disk order.

    Empty for a copy that another program made, since that has no record.
    """
    folder, _, manifest = _found(path, None)
    if manifest is None:
        return {}
    dataset = read_dataset(folder, manifest)
    result = {}
    for name in map(str, dataset.data_vars):
        layout = manifest.arrays[name]
        if dims := layout.field_dims:
            complete = layout.complete.reshape([dataset.sizes[dim] for dim in dims])
            result[name] = xr.DataArray(complete, {dim: dataset[dim].variable for dim in dims}, dims, name)
    return result


def members_behind(path: Location) -> xr.DataArray:
    """For each start and lead of a calibrated store, the members that it was made from, or -1.

    These numbers and the attribute `edition` change if a case does. They are one small read.
    """
    folder, _, manifest = _found(path, "calibrated")
    if manifest is None:
        raise GridcalError(f"{folder.name} was copied or changed by another program. Write to a new path.")
    members, time = (
        read_variable(folder, manifest.edition_of(name), manifest.arrays[name]).load()
        for name in (MEMBERS, "time")
    )
    return xr.DataArray(members, {"time": time}, attrs={"edition": manifest.edition.id}).sortby("time")


def fingerprint(path: Location) -> str | None:
    """A text that changes whenever the store does. None for anything but a store that gridcal keeps."""
    folder = Folder(path)
    if Manifest.parse(read_root(folder)) is None:
        return None
    return hashlib.sha256(folder.read(ROOT) or b"").hexdigest()[:16]


def _kind(folder: Folder, root: dict[str, Any]) -> Kind | None:
    if not root:
        return "model" if folder.read(DRAFT) else None
    kind = kind_in(root)
    # xarray passes an archive's attributes on to whatever is derived from it, which is then plain Zarr.
    return None if kind in ("forecast", "truth") and Manifest.parse(root) is None else kind


def _found(path: Location, kind: Kind | None) -> tuple[Folder, dict[str, Any], Manifest | None]:
    """The folder, root metadata and manifest of a finished store. Refuses anything else, and another `kind`."""
    folder = Folder(path)
    root = read_root(folder)
    found = _kind(folder, root)
    if found is None:
        if not folder.exists():
            raise GridcalError(f"{folder.name} does not exist. Check the path.")
        if not root and folder.exists(PRIVATE):
            raise GridcalError(f"{folder.name} is unfinished. Run the command that writes it again.")
        wanted = DESCRIPTIONS[kind] if kind else "a store"
        raise GridcalError(f"{folder.name} is not {wanted} written by gridcal. Check the path.")
    if kind is not None and found != kind:
        raise wrong_kind(folder, found, kind)
    if names := variables_of(root):
        raise several_variables(folder, names)
    if not root:
        raise GridcalError(f"{folder.name} is an unfinished model. Run the same fit again to complete it.")
    return folder, root, Manifest.parse(root)


def _chunked(array: xr.DataArray, chunks: Mapping[str, Any] | int | str) -> xr.Variable:
    stored = dict(array.sizes) | array.encoding.get("preferred_chunks", {})
    sizes = [chunks.get(str(d), stored[d]) if isinstance(chunks, Mapping) else chunks for d in array.dims]
    dtype = "int64" if array.dtype.kind in "OT" else array.dtype  # Dask cannot weigh texts
    previous = tuple(stored[dim] for dim in array.dims)
    resolved = normalize_chunks(tuple(sizes), array.shape, dtype=dtype, previous_chunks=previous or None)
    return array.variable.chunk(dict(zip(array.dims, resolved, strict=True)))
