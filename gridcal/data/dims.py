"""The dimensions that gridcal gives a meaning. All others are space."""

from typing import Literal, TypeAlias

import xarray as xr

#: The two sides of a pair, and so the kinds of archive.
Kind: TypeAlias = Literal["forecast", "truth"]

#: In the order that arrays hold them; space comes last. `source` stands in for `system` in a Dataset
#: that also has members, where `system` is a coordinate along `number`.
NAMED_DIMS = ("time", "step", "system", "source", "number", "quantile", "threshold")

#: The endings of the variables that may stand in for members.
SUMMARIES = ("_mean", "_sd", "_count", "_ctrl")

#: The name of a system that was given none.
UNNAMED = "ensemble"
#: End the names of a calibrated variable's probabilities at zero, and at an upper bound.
AT_BOUNDS = ("_at_zero", "_at_upper_bound")
#: The name of a variable that was given none.
NAMELESS = "value"


def space_dims(data: xr.Dataset | xr.DataArray) -> tuple[str, ...]:
    """The dimensions that tell points apart, in the order of the data. Empty for a single point."""
    arrays = [data.variables[name] for name in data.data_vars] if isinstance(data, xr.Dataset) else []
    found = dict.fromkeys(map(str, [dim for array in arrays for dim in array.dims] if arrays else data.dims))
    return tuple(dim for dim in found if dim not in NAMED_DIMS)


def space_coords(data: xr.Dataset | xr.DataArray) -> dict[str, xr.Variable]:
    """The coordinates that describe the points, scalar ones included."""
    space = set(space_dims(data))
    return {
        str(name): coord
        for name, coord in data.coords.variables.items()
        if set(coord.dims) <= space
        and name not in (*NAMED_DIMS, "member", "in_sample")
        and coord.dtype.kind not in "mM"
    }


def stem(name: str) -> str:
    """The variable that a summary describes (`t2m` for `t2m_sd`); any other name as it is."""
    return name.rpartition("_")[0] if name.endswith(SUMMARIES) else name
