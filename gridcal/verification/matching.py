"""Put forecasts, references and the truth on the same starts, leads and points."""

import os

import numpy as np
import xarray as xr

from gridcal._errors import GridcalError, listing
from gridcal.data import grids, units
from gridcal.distributions.base import Distribution
from gridcal.distributions.family import LEADING
from gridcal.distributions.quantiles import open_calibrated
from gridcal.io.opening import Source, open_forecast, open_truth
from gridcal.io.stores.identity import kind_of
from gridcal.methods import gathering
from gridcal.methods.raw import Raw


def as_distribution(forecast: Distribution | Source, truth: Source, variable: str | None) -> Distribution:
    """A distribution under the truth's name for it. Members are taken as they are, in the truth's units."""
    if isinstance(forecast, Distribution):
        return forecast._replace(name=variable)
    if is_calibrated(forecast):
        return open_calibrated(forecast)._replace(name=variable)  # type: ignore[arg-type]
    opened, truths = open_forecast(forecast), open_truth(truth)
    # A lone array is meant, whatever its name.
    own = str(next(iter(opened))) if isinstance(forecast, xr.DataArray) else None
    model = Raw().fit(opened, truths, variable=variable, forecast_variable=own)
    return model.predict(_trained(opened, model.parameters))


def paired(forecast: Distribution, truth: Source) -> tuple[Distribution, xr.DataArray]:
    """The forecast with both `time` and `step` as dimensions, less the starts at either end without truth."""
    if absent := [dim for dim in LEADING if dim not in forecast._arrays.coords]:
        raise GridcalError(f"The forecast has no {listing(absent)}, so its valid times are unknown.")
    if not all(forecast._arrays.sizes.values()):
        raise GridcalError("The forecast holds no cases. Select some of its starts, leads and points.")
    forecast = _with_axes(forecast)
    observed = forecast._truth(truth)
    valid = np.add.outer(forecast._arrays["time"].values, forecast._arrays["step"].values)
    if (rows := np.flatnonzero(np.isin(valid, observed["time"].values).any(1))).size:
        forecast = forecast.isel(time=slice(rows[0], rows[-1] + 1))
    return forecast._paired(observed)


def on_cases(reference: Distribution, forecast: Distribution) -> Distribution:
    """The reference on the cases of a `paired` forecast, NaN at the starts and leads that it lacks."""
    own, wanted = (side._attrs.get("units") for side in (reference, forecast))
    if units.conversion(own, wanted) != (1, 0):
        raise GridcalError(
            f"The reference is in {own}, but the forecast in {wanted}. Fit both to the same truth."
        )
    arrays = _with_axes(reference)._arrays[list(reference._parameters)]
    cases = forecast._template()
    arrays = gathering.placed(arrays, cases, ("reference", "forecast"))
    for dim, noun in zip(LEADING, ("start", "lead"), strict=True):
        if not np.isin(cases[dim].values, arrays[dim].values).any():
            raise GridcalError(f"The reference has no {noun} in common with the forecast.")
    labels = {dim: cases[dim].values for dim in LEADING}
    return reference._replace(arrays=arrays.reindex(labels, fill_value={"in_sample": False}))


def _with_axes(forecast: Distribution) -> Distribution:
    arrays = forecast._arrays
    return forecast._replace(arrays=arrays.expand_dims([dim for dim in LEADING if dim not in arrays.dims]))


def _trained(opened: xr.Dataset, parameters: xr.Dataset) -> xr.Dataset:
    """Less the stations without truth, of which the fit has warned already."""
    dim = grids.point_dim(opened)
    if not dim or dim not in opened.indexes or dim not in parameters.indexes:
        return opened
    return opened.isel({dim: grids.as_slice(np.flatnonzero(opened[dim].isin(parameters[dim].values)))})


def is_calibrated(source: Source) -> bool:
    if isinstance(source, xr.Dataset):
        return "quantile" in source.coords
    return isinstance(source, str | os.PathLike) and kind_of(source) == "calibrated"
