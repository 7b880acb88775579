"""Isotonic distributional regression."""

from typing import ClassVar

import numpy as np
import xarray as xr

from gridcal.distributions.base import Distribution
from gridcal.distributions.polyline import Polyline, with_tails
from gridcal.kernels import isotonic
from gridcal.methods.seasonal import LEVELS, Seasonal, beyond, bounds, interpolated
from gridcal.model.cases import mean_of_present, values
from gridcal.model.parameters import Parameter, by_case, case_status, fit_report, reported


class IDR(Seasonal):
    """The truth's distribution, given only that it rises with the forecast (Henzi, Ziegel and Gneiting 2021).

    At each threshold z, P(truth ≤ z | x) is the least-squares fit that falls with x, the ensemble mean or a single
    run. No shape is assumed, so it suits rain; but it needs years of cases. With several systems, x is the mean
    of their means, less the biases between them.

    The model keeps 15 quantiles of the fit, from 1% to 99%, at the same 15 quantiles of x, and the chance of a
    dry day there. Between them it is linear. Beyond, the distribution moves with x, where the paper's stands still.

    Parameters
    ----------
    seasons
        "half-years" fits April–September and October–March apart, by valid time; "none" does not.
    min_cases
        A season and point with fewer cases gets no forecast.

    Examples
    --------
    >>> import gridcal as gc
    >>> sim = gc.simulate(start="2018", end="2018", leads=["48h"], region=(40, 50, 0, 10))
    >>> gc.IDR().fit(sim.forecast, sim.truth).parameters["fitted_quantile"].dims
    ('step', 'cycle', 'season', 'knot', 'level', 'latitude', 'longitude')
    """

    _name: ClassVar[str] = "idr"
    _described: ClassVar = {
        "offset": Parameter("bias against the mean of the systems", ("system",), has_units=True),
        "forecast_quantile": Parameter("quantile of the ensemble mean", ("knot",), has_units=True),
        "fitted_quantile": Parameter("quantile of the truth there", ("knot", "level"), has_units=True),
        "dry": Parameter("chance of zero there, for a bounded variable", ("knot",)),
        **fit_report(),
    }

    def _fit(self, cases: xr.Dataset) -> dict[str, np.ndarray]:
        means, truth = values(cases, "ensemble_mean", "truth")
        errors = means - truth
        enough = np.isfinite(errors).sum(1, keepdims=True) >= self.min_cases
        bias = np.array([mean_of_present(own) for own in np.where(enough, errors, np.nan)])
        offset = bias - mean_of_present(bias)
        x = np.where(np.isfinite(truth), mean_of_present(means - offset[:, None]), np.nan).T
        order, count = np.argsort(x), np.isfinite(x).sum(1)
        x, y = (np.take_along_axis(own, order, 1) for own in (x, truth.T))
        rows = (count[:, None] * LEVELS).astype(int)
        quantiles = np.full((len(LEVELS), len(LEVELS), len(x)), np.nan, np.float32)
        dry = quantiles[0].copy()
        isotonic.fit(x, y, rows, LEVELS, quantiles=quantiles, dry=dry)
        return {
            "offset": offset,
            "forecast_quantile": np.take_along_axis(x, rows, 1).T,
            "fitted_quantile": quantiles,
            "dry": dry * cases.attrs["bounded"],
            "cases": np.where(count > 0, count, np.isfinite(errors).sum(1).max(0)),
        }

    def calibrate(self, parameters: xr.Dataset, cases: xr.Dataset) -> Distribution:
        means, count = values(cases, "ensemble_mean", "member_count")
        knots, levels = np.empty((2, cases.sizes["time"], len(LEVELS) + 2, cases.sizes["point"]), np.float32)
        status, used = np.empty(means.shape[1:], np.int8), np.empty(means.shape[1:], np.int16)
        for starts, own in self._by_season(parameters, cases):
            offset, at, fitted, dry = values(own, "offset", "forecast_quantile", "fitted_quantile", "dry")
            given = means[:, starts] - offset[:, None]
            x = mean_of_present(given)[:, None]
            quantiles = interpolated(x, at, fitted) + beyond(x, at)
            chance, every = interpolated(x, at, dry[:, None]), np.array([0, *LEVELS, 1])[:, None]
            joined = with_tails(quantiles.swapaxes(1, 2), LEVELS).swapaxes(1, 2).clip(*bounds(cases))
            knots[starts] = np.where((every <= chance) & (chance > 0), 0, joined)
            levels[starts] = np.where(every > 0, np.maximum(every, chance), 0)
            status[starts], used[starts] = (
                own["status"].values,
                (count[:, starts] * np.isfinite(given)).sum(0),
            )
        return reported(Polyline(by_case(knots), by_case(levels)), case_status(knots[:, -1], status), used)

    def _copes_with_few_members(self) -> bool:
        return True
