"""How the built-in methods describe their parameters, and report on their fits and forecasts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeVar

import numpy as np
import xarray as xr

from gridcal.data.status import Status
from gridcal.distributions.base import Distribution

D = TypeVar("D", bound=Distribution)


@dataclass(frozen=True)
class Parameter:
    """One array of a model. Its last axis, the points, is not named in `dims`."""

    long_name: str | None = None
    dims: tuple[str, ...] = ()
    dtype: str = "float32"
    #: Whether it has the variable's units.
    has_units: bool = False
    #: Its value in a running state that has learnt nothing.
    cold: float = np.nan
    #: Its value at a point that was not in training: from those nearby, none, or an extreme of all points.
    elsewhere: Literal["kriged", "absent", "least", "greatest"] = "kriged"


def fit_report(*dims: str) -> dict[str, Parameter]:
    """The number of cases and the status of each set of parameters."""
    return {
        "cases": Parameter("number of training cases", dims, "int32", cold=0),
        "status": Parameter(None, dims, "int8", cold=int(Status.NO_TRAINING_DATA), elsewhere="absent"),
    }


def by_start(described: Mapping[str, Parameter]) -> dict[str, Parameter]:
    """The same parameters as a running state issues them, for each start."""
    return {f"issued_{name}": replace(own, dims=(*own.dims, "time")) for name, own in described.items()}


def labelled(
    described: Mapping[str, Parameter],
    arrays: Mapping[str, np.ndarray],
    cases: xr.Dataset,
    **labels: Any,
) -> xr.Dataset:
    """The `described` ones among `arrays` as a Dataset. Those that are not given are cold."""
    coords: dict[str, Any] = {
        "system": cases.variables["system"],
        **{dim: list(own) for dim, own in labels.items()},
    }
    sizes: dict[Any, int] = {**cases.sizes, **{dim: len(own) for dim, own in labels.items()}}
    variables = {}
    for name, own in described.items():
        dims, attrs = (
            (*own.dims, "point"),
            {"long_name": own.long_name, "units": own.has_units and cases.attrs["units"]},
        )
        values = arrays[name] if name in arrays else np.full([sizes[dim] for dim in dims], own.cold)
        variables[name] = (
            dims,
            values.astype(own.dtype, copy=False),
            {key: text for key, text in attrs.items() if text},
        )
    used = {dim for own in described.values() for dim in own.dims}
    return xr.Dataset(variables, {dim: own for dim, own in coords.items() if dim in used})


def stacked(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """`np.stack`, which does not copy a lone array."""
    return arrays[0][None] if len(arrays) == 1 else np.stack(arrays)


def fit_status(cases: np.ndarray, needed: int) -> np.ndarray:
    """The status of sets of parameters with these numbers of cases."""
    if cases.min(initial=needed) >= needed:
        return np.full(cases.shape, Status.OK, np.int8)
    short = np.where(cases > 0, np.int8(Status.TOO_FEW_CASES), np.int8(Status.NO_TRAINING_DATA))
    return np.where(cases >= needed, np.int8(Status.OK), short)


def case_status(forecast: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    """The status of cases: fine where `forecast` is a number, else that of their parameters, else no forecast."""
    reason = np.where(fitted == Status.OK, np.int8(Status.NO_FORECAST), fitted)
    return np.where(np.isnan(forecast), reason, np.int8(Status.OK))


def by_case(values: np.ndarray) -> xr.DataArray:
    """(start, point) or (start, member, point), as a distribution takes it."""
    return xr.DataArray(values, dims=("time", "point") if values.ndim == 2 else ("time", "number", "point"))


def reported(distribution: D, status: np.ndarray, member_count: np.ndarray) -> D:
    """The distribution with the status of each case, and the number of members behind it."""
    report = {"status": (("time", "point"), status), "member_count": (("time", "point"), member_count)}
    return distribution._replace(arrays=distribution._arrays.assign(report))
