"""GRIB files as one lazy Dataset."""

import math
from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.core import indexing

from gridcal._errors import GridcalError, listing, warn
from gridcal.engine.progress import cluster_client, track
from gridcal.io.grib.decoding import FieldArray, read_map
from gridcal.io.grib.geometry import Grid, read_grid
from gridcal.io.grib.headers import Header, scan
from gridcal.io.grib.naming import Variable, choose, name_variables
from gridcal.io.urls import without_credentials

_FILES_PER_TASK = 64
# In a variable's encoding: the positions of the starts, and of the leads, at which it has fields.
_HELD = "held"
# A cube is refused if it has more slots than this, and so few of them filled.
_MANY_SLOTS, _LEAST_FILL = 200_000, 0.01


def open_grib(paths: Sequence[str], *, variables: Sequence[str] | None = None) -> xr.Dataset:
    """Open GRIB files of either edition, in any order, reading only their headers.

    Parameters
    ----------
    paths
        Files or URLs.
    variables
        The names to keep, as `inventory` lists them. All by default.

    Returns
    -------
    Dataset
        Lazily indexed float32 variables (time, step, [number], *space), NaN where a field is absent.
        `number` holds the members' own labels.
    """
    wanted = [variables] if isinstance(variables, str) else variables
    chosen = _without_products(choose(name_variables(_scan_all(paths)), wanted))
    _require_one_quantity_per_name(chosen)
    grids = _one_grid(chosen)
    chosen = [_without_duplicates(variable, grids) for variable in chosen]
    headers = [header for variable in chosen for header in variable.headers]
    axes: dict[str, list[Any]] = {
        "time": sorted({header.time for header in headers}),
        "step": sorted({header.step for header in headers}),
        "number": sorted({header.member for header in headers if header.member is not None}),
    }
    _require_dense(chosen, axes)

    coords: dict[str, Any] = {
        "time": np.array(axes["time"], "datetime64[ns]"),
        "step": np.array(axes["step"], "timedelta64[ns]"),
        **({"number": axes["number"]} if axes["number"] else {}),
        **next(iter(grids.values())).coords(),
    }
    for variable in chosen:
        if lengths := {h.step: h.interval for h in variable.headers if h.interval is not None}:
            intervals = [lengths.get(step, "NaT") for step in axes["step"]]
            coords[f"{variable.name}_interval"] = ("step", np.array(intervals, "timedelta64[ns]"))
    return xr.Dataset({variable.name: _lazy(variable, axes, grids) for variable in chosen}, coords)


def by_times(data: xr.Dataset) -> Iterator[xr.Dataset]:
    """What `open_grib` gave, parted so that each variable has only its own starts and leads.

    A reanalysis mixes hourly analyses with the amounts of two forecasts a day.
    """
    groups: dict[tuple[tuple[int, ...], ...], list[str]] = {}
    for name, array in data.items():
        groups.setdefault(array.encoding[_HELD], []).append(str(name))
    for (starts, leads), names in groups.items():
        others = [key for name in data.data_vars if name not in names for key in (name, f"{name}_interval")]
        yield data.drop_vars(others, errors="ignore").isel(time=list(starts), step=list(leads))


def inventory(paths: Sequence[str]) -> pd.DataFrame:
    """What GRIB files hold: a row for each variable, under the name that `open_grib` takes.

    Fields that `open_grib` would refuse are listed too, with the reason in the column `note`.
    """
    grids: dict[bytes, str] = {}
    rows = []
    for variable in name_variables(_scan_all(paths)):
        headers, parameter = variable.headers, variable.parameter
        for header in headers:
            if header.grid not in grids:
                try:
                    grids[header.grid] = str(read_grid(header.location))
                except GridcalError:
                    grids[header.grid] = "unreadable"
        row: dict[str, Any] = {
            "name": variable.name,
            "description": parameter.description,
            "units": parameter.units,
            "level": _level(variable),
            "statistic": parameter.statistic,
            "fields": len(headers),
        }
        for word, labels in (
            ("start", {header.time for header in headers}),
            ("lead", {header.step for header in headers if not header.refusal}),
            ("member", {header.member for header in headers if header.member is not None}),
        ):
            row[f"{word}s"] = len(labels)
            row[f"first_{word}"], row[f"last_{word}"] = min(labels, default=None), max(labels, default=None)
        row["grid"] = "; ".join(dict.fromkeys(grids[header.grid] for header in headers))
        rows.append(row | {"note": variable.refusal and f"not read: {variable.refusal}"})
    return pd.DataFrame(rows).astype({"first_member": "Int64", "last_member": "Int64"})


def _scan_all(paths: Sequence[str]) -> list[Header]:
    headers = _headers(paths)
    if stray := [f"{_file(header)} ({header.stray:,} bytes)" for header in headers if header.stray]:
        warn(
            f"Skipped what follows the last GRIB message of {listing(stray, 3)}. Check that no field is missing."
        )
    return headers


def _headers(paths: Sequence[str]) -> list[Header]:
    # Absolute, since workers and later computations may have another working directory.
    files = sorted({str(path) if "://" in str(path) else str(Path(path).absolute()) for path in paths})
    if not files:
        raise GridcalError("No GRIB files were given.")
    remote = any("://" in path for path in files)
    size = 1 if remote else _FILES_PER_TASK
    with track("Scanning GRIB", total=len(files)) as tracker:
        if len(files) > size and (remote or cluster_client()):
            batches = xr.DataArray(np.array(files, object)).chunk(size)
            lazy = xr.apply_ufunc(_scan_batch, batches, dask="parallelized", output_dtypes=[object])
            return list(chain.from_iterable(tracker.compute(lazy.data, units=len(files))[0]))
        headers = []
        for path in files:  # local headers are parsed in Python, where threads would only take turns
            headers += scan(path)
            tracker.advance()
        return headers


def _scan_batch(paths: np.ndarray) -> np.ndarray:
    return np.fromiter(map(scan, paths), object)


def _file(header: Header) -> str:
    return without_credentials(header.location.path)


def _level(variable: Variable) -> str:
    return f"{variable.parameter.level_type} {variable.parameter.level}".strip()


def _without_products(variables: list[Variable]) -> list[Variable]:
    refused = [variable for variable in variables if variable.refusal]
    if not refused:
        return variables
    first = refused[0]
    what = f"{_file(first.headers[0])} holds {first.refusal} ({listing(v.name for v in refused)})"
    if len(refused) == len(variables):
        raise GridcalError(f"{what}, which gridcal does not read. Give it members, single runs or analyses.")
    warn(f"{what}, which are left out.")
    return [variable for variable in variables if not variable.refusal]


def _require_one_quantity_per_name(variables: list[Variable]) -> None:
    first: dict[str, tuple[Variable, Header]] = {}
    for variable in variables:
        for header in variable.headers:
            owner, known = first.setdefault(variable.name, (variable, header))
            if owner is not variable or header.parameter.units != known.parameter.units:
                one, other = (
                    f"{h.parameter.description} [{h.parameter.units}] in {_file(h)}" for h in (known, header)
                )
                apart = owner.stems[1], variable.stems[1]
                advice = f"Ask for {' or '.join(apart)}" if len(set(apart)) > 1 else "Read them separately"
                raise GridcalError(f"{variable.name} names both {one} and {other}. {advice}.")


def _one_grid(variables: list[Variable]) -> dict[bytes, Grid]:
    """The grid of each header. They may differ only in the order of their points."""
    grids: dict[bytes, Grid] = {}
    first = variables[0].headers[0]
    for variable in variables:
        for header in variable.headers:
            if header.grid in grids:
                continue
            grid = grids[header.grid] = read_grid(header.location)
            if not grid.same_points(grids[first.grid]):
                raise GridcalError(
                    f"The grids differ: {variables[0].name} in {_file(first)} is on {grids[first.grid]}, but "
                    f"{variable.name} in {_file(header)} on {grid}. Choose files or variables on one grid."
                )
    return grids


def _without_duplicates(variable: Variable, grids: dict[bytes, Grid]) -> Variable:
    unique: dict[tuple[Any, ...], Header] = {}
    for header in variable.headers:
        known = unique.setdefault((header.time, header.step, header.member), header)
        if known is header:
            continue
        one, other = (read_map(h.location, grids[h.grid].scanning) for h in (known, header))
        if not np.array_equal(one, other, equal_nan=True):
            member = "" if header.member is None else f", member {header.member}"
            raise GridcalError(
                f"Two different fields are {variable.name} of {header.time:%Y-%m-%d %H:%M} at "
                f"{header.step.total_seconds() / 3600:g}h{member}, in "
                f"{' and '.join(dict.fromkeys([_file(known), _file(header)]))}. "
                "Leave one out; each system needs an archive of its own."
            )
    return variable._replace(headers=list(unique.values()))


def _require_dense(variables: list[Variable], axes: dict[str, list[Any]]) -> None:
    slots = math.prod(len(labels) or 1 for labels in axes.values())
    fields = len({(h.time, h.step, h.member) for variable in variables for h in variable.headers})
    if slots > _MANY_SLOTS and fields < _LEAST_FILL * slots:
        starts, leads, members = (len(labels) or 1 for labels in axes.values())
        raise GridcalError(
            f"The GRIB fields are too sparse: {fields:,} of them span {starts:,} starts × {leads:,} leads × "
            f"{members:,} members, as in a lagged ensemble. Give them common starts, or read fewer files."
        )


def _lazy(variable: Variable, axes: dict[str, list[Any]], grids: dict[bytes, Grid]) -> xr.Variable:
    dims = ("time", "step", "number")[: 2 if variable.headers[0].member is None else 3]
    places = {dim: {label: at for at, label in enumerate(axes[dim])} for dim in dims}
    slots = np.full([len(axes[dim]) for dim in dims], -1, np.int32)
    for at, header in enumerate(variable.headers):
        labels = {"time": header.time, "step": header.step, "number": header.member}
        slots[tuple(places[dim][labels[dim]] for dim in dims)] = at
    fields = FieldArray([(h.location, grids[h.grid].scanning) for h in variable.headers], slots)
    space = next(iter(grids.values())).dims
    held = tuple(tuple(np.unique(at).tolist()) for at in np.nonzero(slots >= 0)[:2])
    return xr.Variable(
        (*dims, *space), indexing.LazilyIndexedArray(fields), _attributes(variable), {_HELD: held}
    )


def _attributes(variable: Variable) -> dict[str, str]:
    parameter = variable.parameter
    attrs = {
        "long_name": parameter.description,
        "units": parameter.units,
        "standard_name": "" if variable.headers[0].role == "sd" else parameter.standard_name,
        "cell_methods": parameter.statistic and f"time: {parameter.statistic}",
        "GRIB_stepType": "instant" if all(header.interval is None for header in variable.headers) else "",
        "level": _level(variable),
    }
    return {key: text for key, text in attrs.items() if text}
