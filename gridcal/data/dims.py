"""The dimensions that gridcal gives a meaning. All others are space."""

import xarray as xr

#: In the order that arrays hold them; space comes last.
NAMED_DIMS = ("time", "step", "system", "number", "quantile", "threshold")


def space_dims(data: xr.Dataset | xr.DataArray) -> tuple[str, ...]:
    """The dimensions that tell points apart, in the order of the data. Empty for a single point."""
    arrays = [data] if isinstance(data, xr.DataArray) else list(data.data_vars.values())
    found = dict.fromkeys(str(dim) for array in arrays for dim in array.dims)
    return tuple(dim for dim in found if dim not in NAMED_DIMS)
