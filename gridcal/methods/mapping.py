"""Quantile mapping."""

from typing import ClassVar

import numpy as np
import xarray as xr

from gridcal.methods.seasonal import LEVELS, MemberCorrection, beyond, interpolated
from gridcal.model.cases import values
from gridcal.model.parameters import Parameter, fit_report


class Mapping(MemberCorrection):
    """Move each member from the forecast's climate to the truth's: x → G⁻¹(F(x)), as in NOAA's National Blend.

    F is the distribution of a system's members in training, and G that of the truth on the same days. Both are
    kept as 15 quantiles, from 1% to 99%, and joined by straight lines. Beyond these the last correction is kept.

    For a bounded variable the quantiles are those of the wet cases. So a forecast that drizzles too often gets
    the truth's share of dry days, and a dry member stays dry.

    Mapping corrects the climate and adds no spread. The result is members, so a method that does can follow,
    as in ``mapping+emos``.

    Parameters
    ----------
    seasons
        "half-years" fits April–September and October–March apart, by valid time; "none" does not.
    min_cases
        A system, season and point with fewer cases gets no forecast.

    Examples
    --------
    >>> import gridcal as gc
    >>> sim = gc.simulate(start="2018", end="2018", leads=["48h"], region=(40, 50, 0, 10))
    >>> gc.Mapping().fit(sim.forecast, sim.truth).parameters["truth_quantile"].dims
    ('step', 'cycle', 'season', 'system', 'knot', 'latitude', 'longitude')
    """

    _name: ClassVar[str] = "mapping"
    _described: ClassVar = {
        "forecast_quantile": Parameter("quantile of the members", ("system", "knot"), has_units=True),
        "truth_quantile": Parameter("what it is mapped to", ("system", "knot"), has_units=True),
        **fit_report("system"),
    }

    @np.errstate(divide="ignore", invalid="ignore")
    def _fit_system(self, members: np.ndarray, truth: np.ndarray, bounded: bool) -> dict[str, np.ndarray]:
        paired = np.where(np.isfinite(truth)[:, None], members, np.float32(np.nan))
        samples = _sorted(paired.reshape(-1, truth.shape[1])), _sorted(truth)
        half_a_case, levels = 0.5 / np.isfinite(truth).sum(0), LEVELS[:, None]
        if bounded:
            dry = np.maximum(*((own <= 0).sum(1) / np.isfinite(own).sum(1) for own in samples))
            levels = np.vstack([dry - half_a_case, dry + (1 - dry) * levels[1:]])
        # The members are many more than the truths, and must not reach further into the tails.
        forecast, observed = (_quantiles(own, levels.clip(half_a_case, 1 - half_a_case)) for own in samples)
        tied = forecast[:, None] == forecast
        return {"forecast_quantile": forecast, "truth_quantile": (tied * observed).sum(1) / tied.sum(1)}

    def _correct(
        self, parameters: xr.Dataset, members: np.ndarray, bounds: tuple[float, float]
    ) -> np.ndarray:
        forecast, observed = values(parameters, "forecast_quantile", "truth_quantile")
        mapped = interpolated(members, forecast, observed[:, None]) + beyond(members, forecast)
        stays = ((members <= bounds[0]) | (members >= bounds[1])) & np.isfinite(mapped)
        return np.where(stays, members, mapped).clip(*bounds)


def _sorted(sample: np.ndarray) -> np.ndarray:
    """(value, point) as (point, value), ascending, with NaN last."""
    own = sample.T.copy()
    own.sort()
    return own


def _quantiles(ordered: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """At `levels` (knot, point), with the i-th of n values at (i − ½)/n."""
    last = np.maximum(np.isfinite(ordered).sum(1) - 1, 0)
    position = np.nan_to_num(levels * (last + 1) - 0.5).clip(0, last)
    low, high = (np.take_along_axis(ordered.T, end(position).astype(int), 0) for end in (np.floor, np.ceil))
    return (low + position % 1 * (high - low)).astype(np.float32)
