"""Parameters for points that were not in training, kriged from those nearby.

A model's points get three more parameters here. `shift` and `doubt` go on top of the location and the scale, and
`neighbours` with their `shares` say whose recent errors a new point follows.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from gridcal._errors import GridcalError
from gridcal.data import grids
from gridcal.data.dims import space_dims
from gridcal.data.places import heights_of, places_of
from gridcal.data.units import convert
from gridcal.engine.reading import absent
from gridcal.methods.auto.terms import SCALE_PER_SD
from gridcal.model.limits import LIMITS
from gridcal.model.parameters import Parameter
from gridcal.model.predicting import points_of
from gridcal.regridding.kriging import Kriging, Weights

#: From parameters: the usual `bias` of the ensemble mean, that mean's `centre`, and the `slope` of the bias there.
Line = Callable[[xr.Dataset], xr.Dataset]

_LEAST_POINTS = 10
_SAME_PLACE = 2e-6  # of the unit sphere: about ten metres
_TUNED_MAPS = 8
_TREND_POINTS = 20  # a trend is shrunk as if so many more points showed none


def at_points(
    parameters: xr.Dataset, forecast: xr.Dataset, line: Line, described: Mapping[str, Parameter]
) -> xr.Dataset:
    """The parameters on the forecast's points. Those of training keep their own."""
    space, predictors = parameters.attrs["space"], parameters.attrs["inputs"]
    source = _Places(points_of(parameters).to_dataset(name="_"), "model", predictors)
    target = _Places(forecast, "forecast", predictors)
    flat = parameters.drop_dims(space).assign(
        {
            name: own.variable.stack(row=space)
            for name, own in parameters.items()
            if set(space) & set(own.dims)
        }
    )
    trained = (flat["cases"] > 0).compute()
    used = np.flatnonzero(trained.any(["step", "cycle"]).values & source.placed)
    if len(used) < _LEAST_POINTS:
        raise GridcalError(
            f"To forecast anywhere takes a model of {_LEAST_POINTS} or more points with a position, "
            f"and this has {len(used)}."
        )
    own = _same_points(source, target)
    statics = [name for name in source.fields if name in target.fields]
    sources, fields = source.filled(statics, source, used)[:, used], target.filled(statics, source, used)
    heights = [own[0] if "elevation" in statics else np.zeros(own.shape[1]) for own in (sources, fields)]

    given, known = flat.isel(row=used), trained.isel(row=used)
    lines = line(given).where(known).transpose("step", "cycle", "row").compute()
    maps = lines["bias"].values.reshape(-1, len(used))
    kriging = Kriging.of(source.vectors[used], heights[0], maps[:: -(-len(maps) // _TUNED_MAPS)])
    trend, variance = _left_out(kriging, lines, sources)
    weights = kriging.at(np.nan_to_num(target.vectors), heights[1])
    weights.weights[~target.placed] = np.nan

    spread = given.drop_dims("row").assign(
        {
            name: _elsewhere(weights, known, array, described)
            for name, array in given.items()
            if "row" in array.dims
        }
    )
    dims = "step", "cycle", "row"
    wanted = weights(lines["bias"].values) + trend @ (fields - weights(sources))
    new = {
        "shift": (xr.Variable(dims, wanted) - line(spread)["bias"].variable).astype(np.float32),
        "doubt": xr.Variable(dims, np.sqrt(variance[..., None] * weights.variance).astype(np.float32)),
    }
    is_own = xr.Variable("row", own >= 0) & trained.variable.isel(row=own)
    arrays = {name: array.where(~is_own, 0) for name, array in new.items()}
    for name, array in spread.items():
        if "row" in array.dims:
            kept = _along(is_own, array)
            arrays[str(name)] = flat.variables[name].isel(row=own).where(kept, array.variable)
    # Where each of the model's points is among the forecast's, or -1.
    position = np.full(len(source.placed), -1, np.int32)
    position[own[own >= 0]] = np.flatnonzero(own >= 0)
    arrays["neighbours"] = xr.Variable(("neighbour", "row"), position[used][weights.sources.T])
    arrays["shares"] = xr.Variable(("neighbour", "row"), weights.weights.T.astype(np.float32))
    shaped = {
        name: array.unstack(row=target.sizes) if target.sizes else array.squeeze("row")
        for name, array in arrays.items()
    }
    return flat.drop_dims("row").assign(shaped)


def widened(forecast: np.ndarray, parameters: xr.Dataset) -> np.ndarray:
    """A location and scale (2, start, point), with what `at_points` has added."""
    if "doubt" not in parameters:
        return forecast
    shift, doubt = parameters["shift"].values, parameters["doubt"].values
    return np.array([forecast[0] + shift, np.hypot(forecast[1], SCALE_PER_SD * doubt)])


def following(issued: xr.Dataset, parameters: xr.Dataset) -> xr.Dataset:
    """What a state has issued, where new points follow their neighbours if most of these are in the forecast."""
    if "doubt" not in parameters:
        return issued
    near, shares = parameters["neighbours"].values.T, parameters["shares"].values.T
    shares = np.where((near >= 0) & (near < len(near)), shares, 0)
    (new,) = np.nonzero((parameters["doubt"].values > 0) & (shares.sum(1) > 0.5))
    weights, issued = Weights(near[new].clip(0, len(near) - 1), shares[new], new), issued.copy(deep=True)
    for array in issued.values() if new.size else ():
        array.values[..., new] = weights(array.values)
    return issued


class _Places:
    """The points of a dataset in one row."""

    def __init__(self, data: xr.Dataset, what: str, predictors: Sequence[Sequence[Any]]) -> None:
        if not {"latitude", "longitude"} <= set(data.coords):
            raise GridcalError(
                f"To forecast anywhere takes the latitude and longitude of the {what}'s points."
            )
        places = places_of(data, what, space_dims(data))
        self.data, self.sizes, self.vectors = data, places.sizes, places.points.vectors
        self.placed = np.isfinite(self.vectors).all(1)
        fields = {
            name: convert(data[name], unit).variable.set_dims(self.sizes).values.astype(float).ravel()
            for name, unit in predictors
            if name in places.coords and name != "elevation"
        }
        fields = {"elevation": heights_of(data, places)} | fields
        #: The static fields that have any value: the elevation in metres, and predictors in the units of training.
        self.fields = {name: own for name, own in fields.items() if np.isfinite(own).any()}

    def filled(self, names: list[str], source: "_Places", used: np.ndarray) -> np.ndarray:
        """Static fields (field, point), where the nearest of the source's points stands in for a missing value."""
        values = np.array([self.fields[name] for name in names]).reshape(len(names), len(self.placed))
        for row, name in zip(values, names, strict=True):
            known = used[np.isfinite(source.fields[name][used])]
            nearest = KDTree(source.vectors[known]).query(np.nan_to_num(self.vectors[np.isnan(row)]))[1]
            row[np.isnan(row)] = source.fields[name][known[nearest]]
        return values


def _same_points(source: _Places, target: _Places) -> np.ndarray:
    """For each of the target's points, the source's of the same name or else place; -1 for a new one."""
    if all("station" in own.data.dims and "station" in own.data.coords for own in (source, target)):
        return grids.find_in_list(source.data, target.data, names=("model", "forecast"))
    placed = np.flatnonzero(source.placed)
    distance, nearest = KDTree(source.vectors[placed]).query(np.nan_to_num(target.vectors))
    return np.where(distance < _SAME_PLACE, placed[nearest], -1)


def _left_out(kriging: Kriging, lines: xr.Dataset, fields: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By lead and cycle, how the bias depends on the static `fields`, and the factor of the kriging variance."""
    points, weights = kriging.left_out()
    bias, centre, slope = (lines[name].values for name in ("bias", "centre", "slope"))
    error = bias[..., points] - weights(bias) - weights(slope) * (centre[..., points] - weights(centre))
    known, x = np.isfinite(error), fields[:, points] - weights(fields)
    error, normal = np.where(known, error, 0), x @ x.T
    ridge = np.diag(np.diag(normal)) * _TREND_POINTS / len(points)
    trend = error @ x.T @ np.linalg.pinv(normal + ridge)
    # From the mean size, as of a normal: a few odd stations would swamp the squares.
    sizes = known * abs(error - trend @ x) / np.sqrt(weights.variance)
    return trend, np.pi / 2 * (sizes.sum(-1) / np.maximum(known.sum(-1), 1)) ** 2


def _elsewhere(
    weights: Weights, trained: xr.DataArray, array: xr.DataArray, described: Mapping[str, Parameter]
) -> Any:
    """One parameter at the new points, which have no open cases of their own."""
    name, variable = str(array.name).removeprefix("closed_"), array.variable
    rule = "absent" if "open_start" in array.dims else {**described, **LIMITS}[name].elsewhere
    if rule != "kriged":
        if rule == "absent":
            one = xr.full_like(variable.isel(row=0), absent(variable.dtype))
        else:
            one = variable.min("row") if rule == "least" else variable.max("row")
        return one.set_dims({**one.sizes, "row": len(weights.sources)})
    kriged = xr.apply_ufunc(
        lambda values: weights(values).astype(np.float32),
        variable.where(_along(trained.variable, array)),
        input_core_dims=[["row"]],
        output_core_dims=[["row"]],
        exclude_dims={"row"},
        dask="parallelized",
        output_dtypes=[np.float32],
        dask_gufunc_kwargs={"output_sizes": {"row": len(weights.sources)}, "allow_rechunk": True},
    )
    return kriged if variable.dtype.kind == "f" else kriged.fillna(0).round().astype(variable.dtype)


def _along(marks: xr.Variable, array: xr.DataArray) -> xr.Variable:
    """Marks by lead, cycle and point, along those of these that the array has."""
    return marks.any([dim for dim in marks.dims if dim not in array.dims])
