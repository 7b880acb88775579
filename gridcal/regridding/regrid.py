"""Fields on other points: from grid to grid, from a grid to stations, and from stations to a grid."""

import math
import uuid
from numbers import Real
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from gridcal._errors import GridcalError, listing, suggestion, warn
from gridcal.data import quantities
from gridcal.data.grids import describe, point_names
from gridcal.data.places import Places, places_of, regular_grid, with_positions
from gridcal.data.status import LIMIT_COUNT, Status
from gridcal.kernels import stored
from gridcal.regridding.lapse import lapsed_transfers
from gridcal.regridding.operators import Analysis, heaviest, operator
from gridcal.regridding.transfer import Transfer

T = TypeVar("T", xr.Dataset, xr.DataArray)

METHODS = ("bilinear", "nearest", "mean", "analysis")

_BLOCK_VALUES = 32 * 2**20
_FLAGS = ("status", "member_count", LIMIT_COUNT)


def regrid(
    data: T,
    to: xr.Dataset | xr.DataArray | float,
    *,
    method: str = "bilinear",
    lapse_rate: float | None = None,
) -> T:
    """Put fields on other points, lazily.

    Points outside the source are NaN. Missing values are left out and the other weights scaled up, as long
    as these make up half. A direction is that of the point with the most weight.

    Parameters
    ----------
    data
        Fields with a latitude and a longitude: on a regular, Gaussian, reduced or projected grid, or at
        stations.
    to
        Anything with the latitudes and longitudes of a grid or of stations. A number is the spacing in
        degrees of a regular grid over the same area.
    method
        ``"bilinear"``, ``"nearest"``, ``"mean"`` (over the area of each cell of a grid), or ``"analysis"``
        (successive corrections from stations; quantiles cannot cross).
    lapse_rate
        Kelvin per metre by which temperatures near the ground fall with height; 0.0065 is usual. Both
        `data` and `to` need a coordinate or variable `elevation` or `orog`.

    Examples
    --------
    >>> import gridcal as gc
    >>> sim = gc.simulate(start="2019-01", end="2019-01", resolution=1, region=(40, 60, 0, 20))
    >>> gc.regrid(sim.forecast, 5.0, method="mean").sizes["latitude"]
    5
    """
    if method not in METHODS:
        raise GridcalError(f"There is no regridding method {method!r}. {suggestion(str(method), METHODS)}")
    is_target = isinstance(to, xr.Dataset | xr.DataArray | Real) and to is not True
    if not isinstance(data, xr.Dataset | xr.DataArray) or not is_target:
        raise GridcalError("regrid takes a Dataset or DataArray, and another one or a spacing in degrees.")
    if isinstance(data, xr.Dataset):
        return _regridded(data, to, method, lapse_rate)
    name = "field" if data.name is None or data.name in data.coords else data.name
    return _regridded(data.to_dataset(name=name), to, method, lapse_rate)[name].rename(data.name)


def _regridded(data: xr.Dataset, to: Any, method: str, lapse_rate: float | None) -> xr.Dataset:
    fields = with_positions(data, "source")
    source = places_of(fields, "source")
    if not source.sizes:
        raise GridcalError("The source is a single point, so there is nothing to regrid from.")
    if isinstance(to, xr.DataArray):
        to = to.coords.to_dataset() if to.name is None or to.name in to.coords else to.to_dataset()
    goal = (
        with_positions(to, "target") if isinstance(to, xr.Dataset) else regular_grid(float(to), source.points)
    )
    target = places_of(goal, "target")
    if method == "mean" and (len(target.sizes) < 2 or min(target.sizes.values()) < 2):
        raise GridcalError("An area mean needs a grid as its target. For stations, use bilinear or nearest.")
    if method == "analysis" and (len(source.sizes) > 1 or source.points.placed.size < 3):
        raise GridcalError(
            "An analysis needs three stations or more. From a grid, use bilinear, nearest or mean."
        )

    plain = Transfer(operator(method, source.points, target.points))
    _report_outside(plain.operator.reached, fields, goal, target)
    lapsed = lapsed_transfers(plain, fields, source, goal, target, lapse_rate)
    spatial = [str(name) for name, array in fields.data_vars.items() if set(source.sizes) <= set(array.dims)]
    result = fields.drop_dims(list(source.sizes)).drop_vars([*target.coords, *source.coords], errors="ignore")
    if clash := [dim for dim in target.sizes if dim in result.dims]:
        raise GridcalError(
            f"The source has a dimension {clash[0]!r} besides its points. Rename the target's."
        )
    result = result.assign_coords(target.coords)
    for name in spatial:
        if name not in (*_FLAGS, *target.coords) and fields[name].dtype.kind in "fiub":
            quantity = quantities.find(name, fields[name].attrs)
            # Between the directions 359° and 1° lies no 180°.
            transfer = _nearest(plain) if quantity and quantity.circular else lapsed.get(name, plain)
            result[name] = _moved(fields[name], transfer, source, target)
    for name in spatial:
        if name.endswith("_cdf") and (method == "analysis" or name.removesuffix("_cdf") in lapsed):
            result = _with_cdf_of_quantiles(result, name)
    flags = {name: fields[name] for name in _FLAGS if name in spatial}
    result = result.assign(_moved_flags(flags, result, plain, source, target))
    result.encoding = dict(data.encoding)
    return result


def _nearest(transfer: Transfer) -> Transfer:
    return Transfer(heaviest(transfer.operator.weights))


def _moved(array: xr.DataArray, transfer: Transfer, source: Places, target: Places) -> xr.Variable:
    levels, median = [], None
    if isinstance(transfer.operator, Analysis) and "quantile" in array.indexes:
        if not array.indexes["quantile"].is_monotonic_increasing:
            raise GridcalError(f"The quantiles of {array.name} are not in order. Use sortby('quantile').")
        levels, median = ["quantile"], int(np.abs(array["quantile"].values - 0.5).argmin())
    variable, shared = array.variable, xr.Variable((), np.array(transfer, object))
    if variable.chunks is not None:
        variable = variable.chunk(dict.fromkeys([*levels, *source.sizes], -1))
        # As an argument the weights are in the graph once; as a keyword they would be in every task.
        shared = shared.chunk(name=f"weights-{uuid.uuid4().hex}")
        if target.points.size > source.points.size:
            variable = _in_small_blocks(variable, [*levels, *source.sizes], target.points.size)
    moved = xr.apply_ufunc(
        _transfer_block,
        variable,
        shared,
        kwargs={"dims": len(source.sizes), "shape": tuple(target.sizes.values()), "median": median},
        input_core_dims=[[*levels, *source.sizes], []],
        output_core_dims=[[*levels, *target.sizes]],
        exclude_dims=set(source.sizes),
        dask="parallelized",
        output_dtypes=[np.result_type(variable.dtype, np.float32)],
        dask_gufunc_kwargs={"output_sizes": target.sizes},
    )
    moved.attrs = {
        key: value for key, value in array.attrs.items() if key not in ("grid_mapping", "coordinates")
    }
    return moved.transpose(*(dim for dim in array.dims if dim not in source.sizes), ...)


def _in_small_blocks(variable: xr.Variable, whole: list[str], points: int) -> xr.Variable:
    """From stations to a grid, a block grows many thousandfold."""
    sizes = {dim: max(chunks) for dim, chunks in variable.chunksizes.items() if dim not in whole}
    room = _BLOCK_VALUES // (points * (variable.sizes["quantile"] if "quantile" in whole else 1))
    if math.prod(sizes.values()) <= room:
        return variable
    for dim in sizes:
        others = math.prod(size for other, size in sizes.items() if other != dim)
        sizes[dim] = min(max(room // others, 1), sizes[dim])
    return variable.chunk(sizes)


def _transfer_block(block: np.ndarray, transfer: np.ndarray | Transfer, **arguments: Any) -> np.ndarray:
    return np.asarray(transfer).item()(block, **arguments)


def _report_outside(reached: np.ndarray, fields: xr.Dataset, goal: xr.Dataset, target: Places) -> None:
    if not reached.any():
        extent = (
            f"{float(fields[a].min()):g} to {float(fields[a].max()):g}" for a in ("latitude", "longitude")
        )
        raise GridcalError(
            "No point of the target ({}) lies within the source, which covers latitudes {} and longitudes {}. "
            "Check the positions of both.".format(describe(goal[["latitude", "longitude"]]), *extent)
        )
    if len(target.sizes) == 1 and not reached.all():
        (dim,) = target.sizes
        outside = point_names(goal[["latitude", "longitude"]], dim)[~reached]
        warn(
            f"{len(outside):,} of {len(reached):,} points lie outside the source, and are NaN: {listing(outside, 5)}."
        )


def _with_cdf_of_quantiles(result: xr.Dataset, name: str) -> xr.Dataset:
    """Probabilities do not move with height or add up like gaps, so they are read off the new quantiles."""
    quantiles = result.get(name.removesuffix("_cdf"))
    if quantiles is None or quantiles.sizes.get("quantile", 0) < 2 or "threshold" not in result.dims:
        warn(f"{name} is left out: on the new points it must be read off two quantiles or more.")
        return result.drop_vars(name)
    cdf = xr.apply_ufunc(
        _cdf,
        quantiles.variable.chunk({"quantile": -1}) if quantiles.chunks else quantiles.variable,
        kwargs={"levels": result["quantile"].values, "thresholds": result["threshold"].values},
        input_core_dims=[["quantile"]],
        output_core_dims=[["threshold"]],
        dask="parallelized",
        output_dtypes=[np.float32],
        dask_gufunc_kwargs={"output_sizes": {"threshold": result.sizes["threshold"]}},
    )
    return result.assign(
        {name: (result[name].dims, cdf.transpose(*result[name].dims).data, result[name].attrs)}
    )


def _cdf(quantiles: np.ndarray, *, levels: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    cases = quantiles.reshape(-1, len(levels), 1).astype(np.float32)
    x = np.broadcast_to(thresholds.astype(np.float32)[:, None], (len(cases), len(thresholds), 1))
    return stored.cdf_and_pdf(x, cases, levels.astype(float))[0].reshape(*quantiles.shape[:-1], -1)


def _moved_flags(
    flags: dict[str, xr.DataArray], result: xr.Dataset, plain: Transfer, source: Places, target: Places
) -> dict[str, xr.Variable]:
    """The flags of the source point with the most weight, made to agree with the new quantiles."""
    if not flags:
        return {}
    nearest = _nearest(plain)
    moved = {name: _moved(array, nearest, source, target).fillna(0) for name, array in flags.items()}
    quantiles = next(
        (array.variable for array in result.data_vars.values() if "quantile" in array.dims), None
    )
    if "status" in moved and quantiles is not None:
        reason = moved["status"].where(moved["status"] != Status.OK, int(Status.NO_FORECAST))
        moved["status"] = reason.where(quantiles.isel(quantile=0).isnull(), int(Status.OK))
    return {
        name: xr.Variable(array.dims, array.data.astype(flags[name].dtype), flags[name].attrs)
        for name, array in moved.items()
    }
