"""Products as GRIB2: a message for each percentile, and for the probability above each threshold."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridcal._errors import GridcalError, listing
from gridcal.data import intervals
from gridcal.data.dims import space_dims
from gridcal.data.quantities import CATALOGUE, Quantity, named
from gridcal.data.selection import duration, format_lead
from gridcal.data.units import conversion_of
from gridcal.io.export.batches import Batch
from gridcal.io.grib.writing import encoded, grid_keys, parameter_keys

Keys = dict[str, Any]  # in the order of setting; None stands for GRIB's "missing"

# Product templates at an instant, and over an interval.
_PERCENTILE, _QUANTILE, _PROBABILITY = (6, 10), (86, 87), (5, 9)
_STATISTICS = {"mean": 0, "sum": 1, "maximum": 2, "minimum": 3}  # code table 4.10
_FORECAST, _EVENT_PROBABILITY = 1, 8  # code table 1.4
_ABOVE_UPPER_LIMIT = 1  # code table 4.9
_UNITS_OF_TIME = {
    1: pd.Timedelta(hours=1),
    0: pd.Timedelta(minutes=1),
    13: pd.Timedelta(seconds=1),
}  # table 4.4
_ORIGIN = {
    "centre": 255,  # none: the sample says ECMWF
    "subCentre": 0,
    "tablesVersion": 28,
    "significanceOfReferenceTime": 1,
    "productionStatusOfProcessedData": 255,
}
_PROCESS = {"typeOfGeneratingProcess": 11, "generatingProcessIdentifier": 255}  # a bias-corrected ensemble


def write_grib(
    path: Path,
    products: xr.Dataset,
    batches: Iterable[Batch],
    *,
    parameter: str | None = None,
    interval: str | None = None,
) -> None:
    """Values are in the parameter's units, and probabilities in per cent. Maps that are wholly NaN are left out.

    Parameters
    ----------
    parameter
        What the variable is, if its name does not say.
    interval
        What each field covers, if the products do not say.
    """
    name = products.attrs["variable"]
    if space_dims(products) != ("latitude", "longitude"):
        raise GridcalError("GRIB needs a regular latitude-longitude grid. Add one, such as --grid 0.25.")
    quantity = _quantity(parameter or name)
    if not (units := products[name].attrs.get("units")):
        raise GridcalError(
            f"{name} has no units, so it cannot be written in GRIB's {quantity.units}. Give the truth units."
        )
    scale, offset = conversion_of(name, units, quantity.units)
    grid = grid_keys(products["latitude"].values, products["longitude"].values)
    statistic, lengths = _intervals(products, quantity, interval)
    levels = [_level_keys(level) for level in products["quantile"].values.tolist()]
    thresholds = products["threshold"].values.tolist() if "threshold" in products.dims else []
    limits = [_limit_keys(limit * scale + offset, at, len(thresholds)) for at, limit in enumerate(thresholds)]

    def fields(case: xr.Dataset) -> Iterator[tuple[tuple[int, int], Keys, np.ndarray, int]]:
        for (templates, keys), values in zip(levels, case[name].values, strict=True):
            yield templates, keys, values.astype(float) * scale + offset, quantity.decimals
        for at, keys in enumerate(limits):
            yield _PROBABILITY, keys, 100 * (1 - case[f"{name}_cdf"].values[at].astype(float)), 2

    with path.open("wb") as file:
        for place, part in batches:
            for i, j in np.ndindex(part.sizes["time"], part.sizes["step"]):
                case = part.isel(time=i, step=j)
                for templates, keys, values, decimals in fields(case):
                    if np.isfinite(values).any():
                        template = {"productDefinitionTemplateNumber": templates[bool(statistic)]}
                        when = _time_keys(case, statistic, lengths[place[1]][j])
                        labels = _ORIGIN | grid | template | _PROCESS | parameter_keys(quantity) | keys | when
                        file.write(encoded(labels, values, decimals))


def _quantity(name: str) -> Quantity:
    """The quantity that GRIB is read from under this name. Its other names may leave the level open."""
    own = re.sub("(_total|_avg)$", "", name)
    found = named(own)
    is_meant = found and (found.name == own.removesuffix("hPa") or found.statistic in ("maximum", "minimum"))
    if found and is_meant and _has_code(found) and not found.aloft:
        return found
    single, aloft = (
        [q.name for q in CATALOGUE.values() if _has_code(q) and q.aloft == up] for up in (False, True)
    )
    raise GridcalError(
        f"GRIB has no parameter for {name!r}. Say what it is with --parameter: {listing(single, 30)}; "
        f"or one of {listing(aloft)} with its level, as in t850."
    )


def _has_code(quantity: Quantity) -> bool:
    return bool(quantity.grib) and quantity.grib[0][2] < 192  # the rest are a centre's own


def _intervals(products: xr.Dataset, quantity: Quantity, interval: str | None) -> tuple[str, np.ndarray]:
    """The statistic, empty for an instant, and the length of each lead's interval."""
    name = products.attrs["variable"]
    stated = intervals.statistic(name, products[name].attrs)
    statistic = quantity.statistic or (stated if stated in _STATISTICS else "")
    if stated in _STATISTICS and stated != statistic:
        raise GridcalError(f"{name} is a {stated} over time, but its GRIB parameter a {statistic}.")
    if interval and not statistic:
        raise GridcalError(f"{name} is valid at an instant. Leave out --interval.")
    lengths = np.full(products.sizes["step"], duration(interval) if interval else "NaT", "m8[ns]")
    if f"{name}_interval" in products.coords:
        own = np.broadcast_to(products[f"{name}_interval"].values, lengths.shape)
        if (np.abs(own - lengths) > np.timedelta64(0, "s")).any():
            raise GridcalError(
                f"The store states another interval for {name} than {interval}. Leave out --interval."
            )
        lengths = np.where(np.isnat(own), lengths, own)
    return statistic, lengths


def _level_keys(level: float) -> tuple[tuple[int, int], Keys]:
    """A percentile is a whole number. Any other level is a quantile, such as the 25th of 1,000."""
    for total in (100, 1000, 10000):
        if abs(level * total - (count := round(level * total))) < 1e-7 * total:
            keys = (
                {"percentileValue": count}
                if total == 100
                else {"totalNumberOfQuantiles": total, "quantileValue": count}
            )
            return _PERCENTILE if total == 100 else _QUANTILE, keys | {"typeOfProcessedData": _FORECAST}
    raise GridcalError(f"GRIB cannot hold the level {level:g}. Give --quantiles with four decimals at most.")


def _limit_keys(limit: float, at: int, count: int) -> Keys:
    if count > 254 or abs(limit) >= 2**31:
        raise GridcalError("GRIB holds up to 254 thresholds, each below 2e9. Give other --thresholds.")
    digits = np.format_float_positional(float(f"{limit:.7g}"), trim="-")
    return {
        "typeOfProcessedData": _EVENT_PROBABILITY,
        "forecastProbabilityNumber": at + 1,
        "totalNumberOfForecastProbabilities": count,
        "probabilityType": _ABOVE_UPPER_LIMIT,
        "scaleFactorOfLowerLimit": None,
        "scaledValueOfLowerLimit": None,
        "scaleFactorOfUpperLimit": len(digits.partition(".")[2]),
        "scaledValueOfUpperLimit": int(digits.replace(".", "")),
    }


def _time_keys(case: xr.Dataset, statistic: str, interval: np.timedelta64) -> Keys:
    """Every key that tells a time. The end of an interval does not follow the others by itself."""
    start, lead = pd.Timestamp(case["time"].values[()]), pd.Timedelta(case["step"].values[()])
    if statistic and np.isnat(interval):
        raise GridcalError(
            f"The store does not say what the {statistic} at {format_lead(lead)} covers. Add, say, --interval 24h."
        )
    length = pd.Timedelta(interval if statistic else 0)
    unit, size = next(
        ((code, size) for code, size in _UNITS_OF_TIME.items() if not (lead % size or length % size)),
        (13, _UNITS_OF_TIME[13]),
    )
    parts = ("year", "month", "day", "hour", "minute", "second")
    keys = {part: getattr(start, part) for part in parts}
    keys |= {"indicatorOfUnitOfTimeRange": unit, "forecastTime": (lead - length) // size}
    if statistic:
        keys |= {
            "typeOfStatisticalProcessing": _STATISTICS[statistic],
            "typeOfTimeIncrement": 2,  # along one forecast
            "indicatorOfUnitForTimeRange": unit,
            "lengthOfTimeRange": length // size,
        }
        keys |= {f"{part}OfEndOfOverallTimeInterval": getattr(start + lead, part) for part in parts}
    return keys
