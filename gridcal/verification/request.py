"""What is to be scored: the user's options, checked against what the forecasts can answer."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from gridcal._errors import GridcalError
from gridcal.data import quantities
from gridcal.distributions.arguments import (
    DEFAULT_LEVELS,
    Levels,
    Thresholds,
    checked_levels,
    checked_thresholds,
    none_given,
)
from gridcal.distributions.base import Distribution
from gridcal.distributions.members import Members
from gridcal.distributions.quantiles import Stored

#: Of the PIT histogram, and of the reliability and spread–error diagrams.
BINS = 10
_TAIL = 0.1  # outside each end of the interval whose coverage is a basic score


@dataclass(frozen=True)
class Request:
    """The first `rivals` forecasts are scored, on the cases that they share. Any others only measure skill."""

    rivals: int
    #: For each skill score, the position of the forecast that it is measured against.
    references: Mapping[str, int]
    #: The levels that bound the interval, and the median's; none where a store does not reach them.
    interval: tuple[float, ...]
    median: tuple[float, ...]
    #: Where a store takes part, its levels, at which all forecasts are scored alike.
    crps_levels: tuple[float, ...]
    levels: tuple[float, ...]
    thresholds: tuple[float, ...]
    #: For each rival and threshold, whether a store lacks it, and reads it off its quantiles.
    interpolated: tuple[tuple[bool, ...], ...]
    diagnostics: bool
    #: Whether to count the truths on either side of the interval, which takes the CDF wherever there are ties.
    tails: bool
    pit: bool
    #: For each rival, one more than its members; 0 if it has none.
    ranks: tuple[int, ...]
    fair: bool
    rounding: float
    noise: float
    bounded: bool

    @property
    def crps_name(self) -> str:
        return "crps_quantiles" if self.crps_levels else "crps"

    @property
    def central(self) -> list[tuple[int, int]]:
        """The positions of the `levels` that bound a central interval, from the narrowest outward."""
        sums = np.triu(abs(np.add.outer(self.levels, self.levels) - 1) < 1e-9, 1)
        return [(low, high) for low, high in np.argwhere(sums)[::-1].tolist()]


def make_request(
    forecasts: Sequence[Distribution],
    *,
    rivals: int,
    references: Mapping[str, int],
    diagnostics: bool = False,
    quantiles: Levels | None = None,
    thresholds: Thresholds | None = None,
    fair: bool = False,
    rounding: float | None = None,
    noise: float | None = None,
) -> Request:
    """Check the options, which are those of `verify`."""
    first = forecasts[0]
    stores = [forecast for forecast in forecasts if isinstance(forecast, Stored)]
    lowest = max((store._levels[0] for store in stores), default=0)
    highest = min((store._levels[-1] for store in stores), default=1)
    if lowest > highest:
        raise GridcalError("The stores have no range of quantile levels in common. Write both with the same.")
    stored = _ascending([np.clip(store._levels, lowest, highest) for store in stores[:1]])
    tail = float(max(_TAIL, lowest, round(1 - highest, 12)))
    levels = (stored or DEFAULT_LEVELS) if diagnostics else ()
    if quantiles is not None:
        levels = _ascending(checked_levels(quantiles))
    limits = _limits(thresholds, first._attrs.get("units"))
    for store in stores:  # each refuses what it cannot answer
        if levels:
            store.quantile(levels)
        if limits:
            store.cdf(limits)
    ranks = tuple(
        forecast._arrays.sizes.get("number", 1) + 1 if isinstance(forecast, Members) else 0
        for forecast in forecasts[:rivals]
    )
    if (fair or noise) and not any(ranks):
        raise GridcalError(
            f"{'fair' if fair else 'noise'} is for members, and there are none here. Leave it out."
        )
    if (noise and not diagnostics) or (rounding and not levels):
        raise GridcalError(
            "rounding and noise affect only the diagnostics. Add diagnostics=True (--diagnostics)."
        )
    return Request(
        rivals=rivals,
        references=references,
        interval=(tail, round(1 - tail, 12)) if tail < 0.5 else (),
        median=(0.5,) if lowest <= 0.5 <= highest else (),
        crps_levels=stored,
        levels=levels,
        thresholds=limits,
        interpolated=tuple(
            tuple(isinstance(forecast, Stored) and not forecast._holds(limit) for limit in limits)
            for forecast in forecasts[:rivals]
        ),
        diagnostics=diagnostics,
        tails=diagnostics,
        pit=diagnostics and all(store._levels.size > 1 for store in stores),
        ranks=ranks,
        fair=fair,
        rounding=_size("rounding", rounding),
        noise=_size("noise", noise),
        bounded=quantities.is_bounded(first._name, first._attrs),
    )


def _ascending(values: Sequence[np.ndarray] | np.ndarray) -> tuple[float, ...]:
    return tuple(np.unique(values).tolist())


def _limits(thresholds: Thresholds | None, unit: str | None) -> tuple[float, ...]:
    if isinstance(thresholds, xr.DataArray):
        raise GridcalError(
            "Give the thresholds to verify as a list of numbers, or of texts such as '0 degC'."
        )
    if none_given(thresholds):
        return ()
    return _ascending(checked_thresholds(thresholds, unit))


def _size(name: str, value: float | None) -> float:
    if value is not None and not (isinstance(value, int | float | np.number) and 0 <= value < np.inf):
        raise GridcalError(f"{name} must be a number from 0 up, in the forecast's units, not {value!r}.")
    return float(value or 0)
