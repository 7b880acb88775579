"""From paths, globs and URLs to lazily indexed datasets. A file's type is told by its content."""

import os
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from glob import has_magic
from itertools import chain
from numbers import Real
from pathlib import Path
from typing import Any

import fsspec
import xarray as xr

from gridcal._errors import GridcalError
from gridcal.data.dims import Kind
from gridcal.io.grib.messages import is_grib
from gridcal.io.tables.settings import Settings, settings_for
from gridcal.io.urls import refuse_keys, without_credentials

_ZARR_MARKS = ("zarr.json", ".zmetadata", ".zgroup")
_NETCDF_MARKS = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
# Files that lie beside data and that a glob picks up: GRIB indexes, checksums.
_SIDECARS = (".idx", ".index", ".inv", ".md5", ".sha256")
_LAZY: dict[str, Any] = {"chunks": None, "cache": False, "decode_cf": False}
_MANY_FILES = 100
_CODES, _PACKING = ("_FillValue", "missing_value"), ("scale_factor", "add_offset", "_Unsigned")
_CALENDARS = re.compile(r"standard|(proleptic_)?gregorian|julian|noleap|all_leap|36[056]_day", re.IGNORECASE)


def read(
    paths: Sequence[str],
    *,
    kind: Kind,
    variables: Sequence[str] | None,
    table: Mapping[str, Any] | None = None,
) -> Iterator[tuple[xr.Dataset, str]]:
    """Each dataset that the paths name, with its name for messages. A forecast's GRIB files make one dataset."""
    gribs: dict[str, str] = {}
    settings = settings_for(kind, table)
    # To try every format on each of many GRIB files would take a third of their ingest.
    is_many = len(paths) >= _MANY_FILES
    found = (
        [path] if is_many and not has_magic(path) and Path(path).is_file() else expand(path) for path in paths
    )
    files = list(dict.fromkeys(chain.from_iterable(found)))
    if len(files) >= _MANY_FILES and all("://" not in path and is_grib(path) for path in files):
        gribs, files = {path: path for path in files}, []
    for path in files:
        name = without_credentials(path)
        with _reading(path):
            if is_zarr(path):
                yield _open_zarr(path, kind), name
            elif is_netcdf(path):
                yield _open_netcdf(_local_file(path), name), name
            elif not is_grib(path):
                yield _open_table(path, kind, variables, settings), name
            else:
                # The GRIB reader names its files in messages, so it gets no URL with credentials.
                gribs[path if path == name else _local_file(path)] = name
    if gribs:
        from gridcal.io.grib.dataset import by_times, open_grib

        first, *others = gribs.values()
        data = open_grib(list(gribs), variables=variables)
        for part in by_times(data) if kind == "truth" else [data]:
            yield part, f"{first} and {len(others)} more" if others else first


@contextmanager
def _reading(path: str) -> Iterator[None]:
    """Turn the failures of file systems and readers into short messages that hold no credentials."""
    name = without_credentials(path)
    try:
        yield
    except FileNotFoundError:
        raise GridcalError(f"{name} does not exist. Check the path.") from None
    except GridcalError:
        raise
    except Exception as error:  # each file system and reader has classes of its own
        reason = re.sub(r"\w+://[^\s'\"]+", lambda url: without_credentials(url[0]), str(error)).strip()
        advice = "" if isinstance(error, ImportError) else " Check that it is whole and can be reached."
        first_line = (reason or type(error).__name__).splitlines()[0].rstrip(".")
        raise GridcalError(f"Cannot read {name}: {first_line}.{advice}") from None


def _locate(path: str) -> tuple[Any, str]:
    refuse_keys(path)
    # A local name may hold "::", which fsspec would take for a chain of file systems.
    return fsspec.core.url_to_fs(path) if "://" in path else (fsspec.filesystem("file"), path)


def expand(pattern: str) -> list[str]:
    """The paths that a glob matches; any other path as it is."""
    with _reading(pattern):
        remote = "://" in pattern
        pattern = pattern if remote else os.path.expanduser(pattern)  # noqa: PTH111 (keeps "./" as typed)
        system, inner = _locate(pattern)
        # In a web address "?" begins the query.
        if not has_magic(without_credentials(pattern) if "http" in pattern[:4] else pattern) or system.exists(
            inner
        ):
            return [pattern]
        found = data_among(
            {path: info["type"] == "directory" for path, info in system.glob(inner, detail=True).items()},
            system,
        )
        if not found:
            raise GridcalError(f"No file matches {without_credentials(pattern)}. Check the pattern.")
        if not remote or "://" in inner:
            return found
        # The file system's paths lack the protocol and the host, which the pattern has before them.
        root = pattern.removesuffix(inner.lstrip("/"))
        return [root + p.lstrip("/") if root != pattern else system.unstrip_protocol(p) for p in found]


def data_among(matches: Mapping[str, bool], system: Any) -> list[str]:
    """Of paths, and whether each is a folder: the Zarr stores, and the files outside them that are no sidecars."""
    folders = (path.rstrip("/") for path, is_folder in matches.items() if is_folder)
    stores: set[str] = set()

    def is_outside(path: str) -> bool:
        return not stores or stores.isdisjoint(path[:at] for at, mark in enumerate(path) if mark == "/")

    for folder in sorted(folders):
        if is_outside(folder) and any(system.exists(f"{folder}/{mark}") for mark in _ZARR_MARKS):
            stores.add(folder)
    files = (path for path, is_folder in matches.items() if not (is_folder or path.endswith(_SIDECARS)))
    return sorted([*stores, *filter(is_outside, files)])


def is_zarr(path: str) -> bool:
    """Whether a path is a Zarr store."""
    system, inner = _locate(path)
    # One request settles each of many files in a bucket, and asking for the marks would take six.
    if "?" in path.partition("://")[2] or ("s3" in system.protocol and system.isfile(inner)):
        return False
    return any(system.exists(f"{inner.rstrip('/')}/{mark}") for mark in _ZARR_MARKS)


def is_netcdf(path: str) -> bool:
    """Whether a file holds NetCDF. A folder is refused."""
    system, inner = _locate(path)
    if "file" in system.protocol and Path(inner).is_dir():
        raise GridcalError(
            f"{path} is a folder, but no Zarr store. For its files, give '{Path(inner) / '*'}'."
        )
    return system.cat_file(inner, start=0, end=4).startswith(_NETCDF_MARKS)


def _open_netcdf(local: str, name: str) -> xr.Dataset:
    with Path(local).open("rb") as file:
        classic = file.read(4) in _NETCDF_MARKS[:2]
    if classic:  # the netCDF library would read what is cut off as zeros
        from scipy.io import netcdf_file

        try:
            with warnings.catch_warnings(action="ignore"), netcdf_file(local, mmap=True):
                pass
        except (ValueError, TypeError, IndexError):
            raise GridcalError(f"Cannot read {name}: it is cut off or corrupt. Fetch it again.") from None
    return _decoded(xr.open_dataset(local, engine="netcdf4", **_LAZY))


def _decoded(raw: xr.Dataset) -> xr.Dataset:
    """Decoded by CF's rules, except for what is read later, if it is needed at all.

    That is times in months or in an unknown calendar, and durations: sunshine in seconds is none.
    """
    odd = {
        name: False
        for name, array in raw.variables.items()
        if re.match(r"(month|year)s? since", str(array.attrs.get("units")))
        or not _CALENDARS.fullmatch(str(array.attrs.get("calendar", "standard")))
    }
    return xr.decode_cf(raw, decode_times=odd or True, decode_timedelta=False)  # type: ignore[arg-type]


def unpacked(data: xr.Dataset) -> xr.Dataset:
    """A Dataset whose attributes may still give a code for missing values, or the scale of its integers."""
    for name, array in list(data.data_vars.items()):
        # Floats may have been scaled by hand, which keeps the attributes.
        keys = _CODES + _PACKING if array.dtype.kind in "iu" else _CODES
        if any(isinstance(array.attrs.get(key), Real) for key in keys):
            raw = array.variable.to_base_variable()
            raw.attrs, raw.encoding = {key: array.attrs[key] for key in keys if key in array.attrs}, {}
            plain = xr.decode_cf(xr.Dataset({name: raw}))[name].variable
            plain.attrs = {key: value for key, value in array.attrs.items() if key not in keys}
            plain.encoding = array.encoding | plain.encoding
            data = data.assign({name: plain})
    return data


def _open_table(path: str, kind: Kind, variables: Sequence[str] | None, settings: Settings) -> xr.Dataset:
    from gridcal.io.tables.dataset import is_table, open_table

    name = without_credentials(path)
    with Path(_local_file(path)).open("rb") as file:
        if not is_table(file):
            advice = {b"": "It is empty.", b"PK": "Unpack it, or save it as CSV."}
            file.seek(0)
            raise GridcalError(
                f"{name} is not Zarr, NetCDF or GRIB, nor Parquet or text in columns. "
                + advice.get(file.read(2), "Check the path, or convert the file.")
            )
        try:
            return open_table(file, kind=kind, variables=variables, settings=settings, origin=name)
        except GridcalError as error:
            raise GridcalError(f"Cannot open {name}. {error}") from None


def _local_file(path: str) -> str:
    """The path itself, or a temporary copy of a remote file: the netCDF library reads only from disk."""
    system, inner = _locate(path)
    return (
        inner if "file" in system.protocol else str(fsspec.open_local(f"simplecache::{path}", expand=False))
    )


def _open_zarr(path: str, kind: Kind) -> xr.Dataset:
    from gridcal.io.stores import identity

    found = identity.kind_of(path)
    if found is None:
        return _decoded(xr.open_dataset(path, engine="zarr", consolidated=_is_consolidated(path), **_LAZY))
    return identity.open_store(path, kind="forecast" if (found, kind) == ("forecast", "truth") else kind)


def _is_consolidated(path: str) -> bool:
    import zarr

    return zarr.open_group(path, mode="r").metadata.consolidated_metadata is not None
