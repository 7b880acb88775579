"""The Dataset that a calibrated store holds."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from gridcal.data.status import Status, status_attrs
from gridcal.distributions.family import LEADING


def assemble(fields: Sequence[xr.DataArray], arrays: xr.Dataset, attrs: Mapping[str, Any]) -> xr.Dataset:
    """Join `fields`, the quantiles first, with the status and member count of the distribution's `arrays`."""
    products = xr.merge(fields, join="exact", compat="override", combine_attrs="override")
    quantiles = fields[0].variable
    cases = {dim: size for dim, size in quantiles.sizes.items() if dim != "quantile"}

    def on_cases(variable: xr.Variable, dtype: type, attrs: dict[str, Any]) -> xr.Variable:
        whole = variable.astype(dtype).set_dims(cases).transpose(*cases)
        if quantiles.chunks is not None:
            whole = whole.chunk({dim: quantiles.chunksizes[dim] for dim in cases})
        return xr.Variable(whole.dims, whole.data, attrs)

    if "status" in arrays:
        status = arrays.variables["status"]
    else:
        status = quantiles.isel(quantile=0).isnull() * np.int8(Status.NO_FORECAST)
    products["status"] = on_cases(status, np.int8, status_attrs())
    count_attrs = {"long_name": "number of members used", "units": "1", "comment": "0 where none is known"}
    products["member_count"] = on_cases(_member_count(arrays), np.int16, count_attrs)
    products[fields[0].name].attrs["ancillary_variables"] = "status member_count"

    if all(name in products.coords for name in LEADING):
        products = _with_times(products)
    products.attrs = {"Conventions": "CF-1.11", **attrs}
    return products


def _member_count(arrays: xr.Dataset) -> xr.Variable:
    if "member_count" in arrays:
        return arrays.variables["member_count"]
    members = next((array for array in arrays.data_vars.values() if "number" in array.dims), None)
    return xr.Variable((), 0) if members is None else members.variable.count("number")


def _with_times(products: xr.Dataset) -> xr.Dataset:
    """Give a selected start or lead its dimension back, and add what goes along the two."""
    along: dict[str, list[Any]] = {
        "time": ["in_sample"],
        "step": [key for key in products.coords if str(key).endswith("_interval")],
    }
    for dim in LEADING:
        if dim not in products.dims:
            products = products.expand_dims(dim)
            present = [key for key in along[dim] if key in products.coords]
            products = products.assign_coords({key: products[key].variable.set_dims(dim) for key in present})
    products = products.transpose(*LEADING, ...)
    if "in_sample" not in products.coords:
        products.coords["in_sample"] = ("time", np.zeros(products.sizes["time"], bool))
    valid = products["time"].values[:, None] + products["step"].values
    return products.assign_coords(valid_time=(LEADING, valid, {"standard_name": "time"}))
