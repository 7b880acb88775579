"""What every method promises, tried on simulated data."""

import pickle
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np
import xarray as xr

from gridcal._errors import GridcalError, GridcalWarning
from gridcal.model import registry, stages
from gridcal.model.method import Method
from gridcal.model.model import Model
from gridcal.simulation.archive import simulate
from gridcal.verification.cross_validation import as_method

LEVELS = [0.1, 0.5, 0.9]
_PAST, _FUTURE = slice("2017", "2018"), slice("2019-01-03", "2019-01-22")
_LARGEST_ERROR = 5.0  # K; the climatology's median does better


def check_method(method: Method | str, *, tolerance: float = 0.002) -> None:
    """Hold a method to what gridcal's own are held to, on simulated temperatures of two systems.

    It must give a sensible forecast for every case; the same one under any chunking, order of members and choice of
    cases, and after being stored; cope with missing members and points; and let no later truth or run reach a forecast.

    Parameters
    ----------
    method
        A method, or its text.
    tolerance
        By how many kelvins quantiles may differ that should be the same.

    Raises
    ------
    GridcalError
        Names the promise that is broken.

    Examples
    --------
    >>> import gridcal as gc
    >>> gc.check_method("raw")
    """
    check(Fits(as_method(method)), tolerance)


class Fits:
    """A method on the simulated data. What several promises need is computed once."""

    def __init__(self, method: Method) -> None:
        self.method, (self.forecast, self.truth) = method, _data()
        self.future = self.forecast.sel(time=_FUTURE)
        self.land = (self.truth["latitude"] != 40) | (self.truth["longitude"] != 0)

    def fit(self, forecast: xr.Dataset, truth: xr.Dataset) -> Model:
        return self.method.fit(forecast.sel(time=_PAST), truth.sel(time=_PAST))

    @cached_property
    def model(self) -> Model:
        return self.fit(self.forecast, self.truth)

    @cached_property
    def products(self) -> xr.Dataset:
        """Of the model, for the `future`."""
        return self.model.predict(self.future, self.truth).to_dataset(quantiles=LEVELS).compute()

    @cached_property
    def products_on_land(self) -> xr.Dataset:
        """The same, where only the `land` has any data."""
        forecast, truth = self.forecast.where(self.land), self.truth.where(self.land)
        issued = self.fit(forecast, truth).predict(forecast.sel(time=_FUTURE), truth)
        return issued.to_dataset(quantiles=LEVELS).compute()


def check(fits: Fits, tolerance: float) -> None:
    """`check_method`."""
    method, forecast, truth, future = fits.method, fits.forecast, fits.truth, fits.future

    def quantiles(model: Model, forecast: xr.Dataset = future, truth: xr.Dataset = truth) -> xr.DataArray:
        return model.predict(forecast, truth).quantile(LEVELS).compute()

    def same(actual: xr.DataArray, wanted: xr.DataArray) -> None:
        np.testing.assert_allclose(actual, wanted, atol=tolerance, rtol=0)

    with _promise(method, "have settings that survive their text, and reach a worker"):
        np.testing.assert_equal(str(registry.method(str(method))), str(method))
        np.testing.assert_equal(pickle.loads(cloudpickle.dumps(method)).model_dump(), method.model_dump())
    with _promise(method, "give every case ordered quantiles, with a median near the truth"):
        model, expected = fits.model, fits.products["t2m"]
        np.testing.assert_array_equal(np.isfinite(expected) & (expected >= expected.isel(quantile=0)), True)
        error = expected.sel(quantile=0.5) - truth["t2m"].sel(time=expected["valid_time"]).values
        np.testing.assert_array_less(float(abs(error).mean()), _LARGEST_ERROR)
    with _promise(method, "give the same forecast under any chunking and order of members (is it seeded?)"):
        shuffled = forecast.isel(number=[7, 5, 8, 6, 3, 0, 4, 1, 2]).chunk(
            time=500, step=1, latitude=1, number=5
        )
        same(quantiles(fits.fit(shuffled, truth.chunk(time=400)), shuffled.sel(time=_FUTURE)), expected)
    with _promise(method, "give a case the same forecast whichever others are asked for"):
        some: dict[str, Any] = {"longitude": [20.0, 0.0]}
        if "related_leads" not in model.parameters.attrs:  # other leads and runs are its predictors
            some |= {"step": "72h", "time": future["time"].values[1::2]}
        for choice in (some, {"latitude": 50.0, "longitude": 10.0}):
            same(
                quantiles(model, future.sel(choice)).sel(some if choice is some else {}), expected.sel(choice)
            )
    with _promise(method, "treat a member that is NaN like one that is absent"):
        blanked = quantiles(model, future.where(future["number"] != 2))
        np.testing.assert_array_equal(blanked.notnull(), True)
        same(blanked, quantiles(model, future.drop_sel(number=2)))
    with _promise(method, "forecast all other points where one has no data"):
        np.testing.assert_array_equal(fits.products_on_land["t2m"].notnull() == fits.land, True)

    with _promise(method, "let no truth after a start reach its forecast"):
        start = np.datetime64("2019-01-15T12")
        changed = quantiles(model, truth=truth.where(truth["time"] <= start, truth + 3))
        np.testing.assert_array_equal(changed.sel(time=slice(start)), expected.sel(time=slice(start)))
        np.testing.assert_equal(changed.equals(expected), not stages.learns(method))
    with _promise(method, "let no later run reach a forecast"):
        changed = quantiles(model, future.where(future["time"] <= start, future + 3))
        same(changed.sel(time=slice(start)), expected.sel(time=slice(start)))
    with (
        _promise(method, "give the same forecast once it is stored"),
        tempfile.TemporaryDirectory() as folder,
    ):
        model.save(Path(folder, "model.zarr"))
        np.testing.assert_array_equal(quantiles(registry.load(Path(folder, "model.zarr"))), expected)


@contextmanager
def _promise(method: Method, text: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore", category=GridcalWarning):
            yield
    except (AssertionError, GridcalError, pickle.PicklingError) as error:
        raise GridcalError(f"{method} does not {text}.\n{str(error).strip()}") from error


@cache
def _data() -> tuple[xr.Dataset, xr.Dataset]:
    members = {"gefs": 5, "cmc": 4}
    sim = simulate(
        start="2017",
        end="2019-01",
        leads=["24h", "72h"],
        cycles=[0, 12],
        region=(40, 50, 0, 20),
        members=members,
    )
    return sim.forecast.compute(), sim.truth.sel(time=slice("2017", None)).compute()
