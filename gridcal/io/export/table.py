"""Products at stations as CSV: a row for each start, lead and station."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gridcal._errors import GridcalError
from gridcal.data.dims import space_coords, space_dims
from gridcal.data.status import Status
from gridcal.io.export.batches import Batch

_FORMULA_STARTS = ("=", "+", "-", "@")
_HOUR = np.timedelta64(1, "h")


def write_csv(path: Path, products: xr.Dataset, batches: Iterable[Batch]) -> None:
    """UTF-8 with commas and decimal points. Text is quoted, numbers are not, and a missing value is empty."""
    import pyarrow as pa
    from pyarrow import csv

    if len(space_dims(products)) > 1:
        raise GridcalError("CSV is for stations, but this is a grid. Choose points with --point or --points.")
    with path.open("wb") as file:
        for number, (_, part) in enumerate(batches):
            sizes = {dim: part.sizes[dim] for dim in ("time", "step", *space_dims(part))}
            columns = {}
            for heading, labelled in _columns(part).items():
                rows = xr.Variable(labelled.dims, np.arange(labelled.size).reshape(labelled.shape))
                cells = pa.array(labelled.values.ravel(), from_pandas=True)
                columns[as_text(heading)] = cells.take(rows.set_dims(sizes).values.ravel())
            csv.write_csv(pa.table(columns), file, csv.WriteOptions(include_header=number == 0))


def as_text(text: str) -> str:
    """With an apostrophe before what a spreadsheet would take for a formula."""
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) or text.startswith(("\t", "\r")) else text


def _columns(part: xr.Dataset) -> dict[str, xr.Variable]:
    name, variables = part.attrs["variable"], part.variables
    places = space_coords(part)
    first = [key for key in (*space_dims(part), "station", "latitude", "longitude") if key in places]
    columns: dict[str, xr.Variable] = {key: places[key] for key in (*first, *places)}
    columns |= {
        "start": variables["time"],
        "lead_h": variables["step"],
        "valid_time": variables["valid_time"],
    }
    if "quantile" not in part.dims:  # the probabilities of events
        columns |= {str(key): variables[key] for key in part.data_vars}
        return {heading: _cells(column) for heading, column in columns.items()}
    if f"{name}_interval" in variables:
        columns["interval_h"] = variables[f"{name}_interval"]
    for at, level in enumerate(part["quantile"].values):
        columns[f"{name}_p{100 * level:.10g}"] = variables[name].isel(quantile=at)
    columns |= {key: variables[key] for key in (f"{name}_mean", f"{name}_sd") if key in variables}
    for at, threshold in enumerate(part["threshold"].values if "threshold" in part.dims else ()):
        columns[f"{name}_at_most_{threshold!s}"] = variables[f"{name}_cdf"].isel(threshold=at)
    if "units" in part[name].attrs:
        columns["units"] = xr.Variable((), part[name].attrs["units"])
    columns = {heading: _cells(column) for heading, column in columns.items()}
    words = np.array([status.name.lower() for status in Status])
    return columns | {"status": xr.Variable(part["status"].dims, words[part["status"].values])}


def _cells(column: xr.Variable) -> xr.Variable:
    values: Any = column.values
    if values.dtype.kind == "M":
        values = np.datetime_as_string(values, "s", "UTC")
    elif values.dtype.kind == "m":
        values = values / _HOUR
    elif values.dtype.kind not in "fiub":
        values = np.array([as_text(str(value)) for value in values.ravel().tolist()]).reshape(values.shape)
    return xr.Variable(column.dims, values)
