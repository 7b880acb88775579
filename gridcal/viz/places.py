"""The point that a figure shows."""

from typing import Any

import numpy as np

from gridcal._errors import GridcalError
from gridcal.data.dims import space_dims
from gridcal.distributions.base import Distribution


def at_point(distribution: Distribution, case: dict[str, Any]) -> Distribution:
    """One point of a distribution: the one that `case` names or is nearest to, or else the middle one.

    The keys that were used are taken out of `case`.
    """
    cases = distribution._template()
    place = [case.pop(axis) for axis in ("latitude", "longitude") if axis in case]
    if not place:
        named = {dim: case.pop(dim) for dim in space_dims(cases) if dim in case}
        chosen = distribution.sel(named)
        left = chosen._template()
        return chosen.isel({dim: left.sizes[dim] // 2 for dim in space_dims(left)})
    if len(place) < 2 or not {"latitude", "longitude"} <= set(cases.coords):
        raise GridcalError("A place needs both latitude and longitude, in the keywords and in the forecast.")
    north, east = np.deg2rad(place)
    latitude, longitude = (np.deg2rad(cases[axis].astype(float)) for axis in ("latitude", "longitude"))
    nearness = np.sin(north) * np.sin(latitude) + np.cos(north) * np.cos(latitude) * np.cos(longitude - east)
    nearest = np.unravel_index(np.nanargmax(nearness.values), nearness.shape)
    return distribution.isel(dict(zip(nearness.dims, map(int, nearest), strict=True)))
