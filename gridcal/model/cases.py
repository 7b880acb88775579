"""Cases in memory: their parts, their correction, and the forms in which a user's method gets them."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from gridcal.data import calendar
from gridcal.data.grids import as_slice
from gridcal.data.places import in_metres
from gridcal.data.selection import duration
from gridcal.engine.record import MOMENTS
from gridcal.kernels import buffers
from gridcal.kernels.moments import member_moments, pooled_moments

Ranges = Sequence[tuple[int, int]]

_BY_SYSTEM = ("system", "time", "point")
_PRIVATE = ("system", "reforecast", "point_number", "closed")


def values(data: xr.Dataset, *names: str) -> Any:
    """Some variables as plain arrays."""
    return [data.variables[name].values for name in names]


def variables(data: xr.Dataset) -> dict[str, xr.Variable]:
    """The data without their labels, which `assign` would take long to compare."""
    return {str(name): data.variables[name] for name in data.data_vars}


def moments(cases: xr.Dataset) -> list[np.ndarray]:
    """Each system's mean, standard deviation and count of members."""
    return values(cases, *MOMENTS)


def where(cases: xr.Dataset, chosen: np.ndarray) -> xr.Dataset:
    """The starts that are marked."""
    return cases if chosen.all() else cases.isel(time=as_slice(np.flatnonzero(chosen)))


def by_cycle(cases: xr.Dataset, cycles: Sequence[int]) -> Iterator[xr.Dataset]:
    """The cases of each cycle, of which there may be none."""
    hours = calendar.hour(cases["time"].values)
    return (where(cases, hours == hour) for hour in cycles)


def with_truth(cases: xr.Dataset, known: np.ndarray) -> xr.Dataset:
    """The cases with their truths only at the starts that are marked."""
    if known.all():
        return cases
    names = [name for name in map(str, cases.data_vars) if name == "truth" or name.endswith("_truth")]
    blank = np.where(known, np.float32(0), np.float32(np.nan))[:, None]
    return cases.assign({name: (("time", "point"), cases.variables[name].values + blank) for name in names})


def truth_of_all_systems(cases: xr.Dataset) -> np.ndarray:
    """The truth, less the reforecast years if these lack a system: what is learnt of all together needs them all."""
    known = ~(cases["reforecast"].values & cases.attrs["reforecast_lacks_a_system"])
    return with_truth(cases[["truth"]], known)["truth"].values


def visible(start: np.ndarray, valid: np.ndarray, delay: str) -> np.ndarray:
    """For each start, how many of the cases before it had verified by then."""
    return np.minimum(np.searchsorted(valid, start - duration(delay), side="right"), np.arange(len(start)))


def less_bias(members: np.ndarray, bias: np.ndarray, ranges: Ranges) -> np.ndarray:
    """`members` (start, member, point), each less the `bias` (system, start, point) of its system."""
    corrected = buffers.empty(members.shape, np.float32)
    for own, (first, last) in zip(bias, ranges, strict=True):
        np.subtract(members[:, first:last], own[:, None], out=corrected[:, first:last])
    return corrected


def corrected(cases: xr.Dataset, bias: np.ndarray) -> xr.Dataset:
    """The cases with a bias (system, start, point) taken off the variable."""
    changed = {
        name: (_BY_SYSTEM, cases[name].values - bias)
        for name in ("ensemble_mean", "control")
        if name in cases
    }
    if "members" in cases:
        changed["members"] = (
            ("time", "number", "point"),
            less_bias(cases["members"].values, bias, cases.attrs["ranges"]),
        )
    return cases.assign(changed)


def with_members(cases: xr.Dataset, members: np.ndarray) -> xr.Dataset:
    """The cases with other members, and their moments."""
    changed = {
        name: (_BY_SYSTEM, own)
        for name, own in zip(MOMENTS, member_moments(members, cases.attrs["ranges"]), strict=True)
    }
    return cases.assign(changed | {"members": (("time", "number", "point"), members)})


def pooled(cases: xr.Dataset) -> list[np.ndarray]:
    """The mean, standard deviation and count of the members of all systems together, as (start, point)."""
    mean, sd, count = moments(cases)
    if len(mean) == 1:
        return [mean[0], sd[0], np.where(np.isnan(mean[0]), np.int16(0), count[0])]
    return [
        *pooled_moments(mean, sd, count, np.full(len(mean), np.nan)),
        np.where(np.isnan(mean), 0, count).sum(0),
    ]


def mean_of_present(values: np.ndarray, present: np.ndarray | None = None) -> np.ndarray:
    """The mean over those systems (the first axis) that are `present`; NaN where none is. It may be a view."""
    if len(values) == 1:
        return values[0] if present is None else np.where(present[0], values[0], np.float32(np.nan))
    present = np.isfinite(values) if present is None else present
    with np.errstate(invalid="ignore"):
        return np.where(present, values, 0).sum(0) / present.sum(0, dtype=np.float32)


def public(cases: xr.Dataset, *, members: bool) -> xr.Dataset:
    """The cases as `Method` describes them, in arrays of their own, which the method may change."""
    arrays = dict(zip(MOMENTS, pooled(cases), strict=True))
    arrays |= {name: mean_of_present(cases[name].values) for name in list(cases.attrs["inputs"])[1:]}
    variables = {name: (("time", "point"), own.copy()) for name, own in arrays.items()}
    kept = [name for name in ("truth", *["members"] * members) if name in cases]
    coords = cases.coords.to_dataset().drop_vars(_PRIVATE, errors="ignore")
    coords = coords if members else coords.drop_dims("number")
    if "elevation" in coords:  # and not a predictor
        coords["elevation"] = "point", in_metres(coords["elevation"].values, cases.attrs["elevation_units"])
    attrs = {key: cases.attrs[key] for key in ("variable", "units")}
    return xr.Dataset(variables | {name: cases.variables[name].copy() for name in kept}, coords.coords, attrs)


def table(cases: xr.Dataset, start: np.ndarray, point: np.ndarray) -> xr.Dataset:
    """Some cases, given by their positions, along `case`."""
    cases = cases.drop_indexes("time").assign_coords(
        step=("time", np.full(cases.sizes["time"], cases["step"].values))
    )
    rows = cases.isel(time=xr.Variable("case", start), point=xr.Variable("case", point))
    return rows.transpose("case", ...)
