"""A calibrated store, read back as a distribution."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import xarray as xr

from gridcal._errors import GridcalError, listing
from gridcal.data.dims import AT_BOUNDS
from gridcal.distributions.arguments import (
    DEFAULT_LEVELS,
    Levels,
    Thresholds,
    checked_levels,
    checked_thresholds,
)
from gridcal.distributions.base import Distribution, just_below
from gridcal.distributions.family import LEADING, Family
from gridcal.io.stores import groups
from gridcal.io.stores.identity import open_store
from gridcal.kernels import stored

T = TypeVar("T", xr.Dataset, xr.DataArray)

_ROUNDING = 1e-12


@dataclass(frozen=True)
class StoredFamily(Family):
    """Parameters: the quantiles at `levels`, mean, standard deviation, the CDF at any `thresholds`; and the
    probability at each of the `bounds`, which are zero and perhaps an upper one."""

    levels: tuple[float, ...]
    thresholds: tuple[float, ...]
    bounds: tuple[float, ...] = ()

    def quantile(self, levels: np.ndarray, /, *parameters: np.ndarray) -> np.ndarray:
        result = stored.quantile(levels, parameters[0], np.array(self.levels))
        between = abs(levels[:, None] - self.levels).min(1) > 1e-9
        if self.bounds and len(self.levels) > 1 and between.any():
            inside = levels[between].clip(self.levels[0], self.levels[-1])
            found, top = stored.quantile_between(inside, *self._knots(parameters)), self.bounds[-1]
            result[:, between] = np.where(found == just_below(top), top, found)
        return result

    def cdf(self, x: np.ndarray, /, *parameters: np.ndarray) -> np.ndarray:
        result = self._cdf_and_pdf(x, parameters)[0]
        for k, threshold in enumerate(self.thresholds):
            result = np.where(x == np.float32(threshold), parameters[3][:, k : k + 1], result)
        return result

    def pdf(self, x: np.ndarray, /, *parameters: np.ndarray) -> np.ndarray:
        return self._cdf_and_pdf(x, parameters)[1]

    def moments(self, *parameters: np.ndarray) -> np.ndarray:
        return np.concatenate(parameters[1:3], axis=1)

    def crps(self, truth: np.ndarray, /, *parameters: np.ndarray) -> np.ndarray:
        """From the stored quantiles alone, which are exact at a bound too. Rivals are scored at the same levels."""
        return stored.crps(truth, parameters[0], np.array(self.levels))

    def _cdf_and_pdf(self, x: np.ndarray, parameters: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        cdf = pdf = np.full_like(x, np.nan)
        if len(self.levels) > 1:
            cdf, pdf = stored.cdf_and_pdf(x, *self._knots(parameters))
        for bound, mass, at, known in self._at_bounds(parameters):
            beyond = _is_beyond(x, bound, parameters[0])
            crossed = np.sign(x - at) * (cdf - known) < 0  # by a tail, which is held back and so is flat
            cdf = np.where(beyond, np.float32(bound > 0), np.where(crossed | (x == at), known, cdf))
            pdf = np.where(beyond | crossed, np.float32(0), pdf)
            pdf = np.where((x == np.float32(bound)) & (mass > stored.RARE), np.float32(np.inf), pdf)
        return cdf, pdf

    def _at_bounds(
        self, parameters: Sequence[np.ndarray]
    ) -> Iterator[tuple[float, np.ndarray, float, np.ndarray]]:
        """Each bound and its mass; and where that gives the CDF (at zero, or just below the top), and as what."""
        for bound, stated in zip(self.bounds, parameters[len(parameters) - len(self.bounds) :], strict=True):
            mass = stated.clip(0, 1)
            yield (bound, mass, just_below(bound), 1 - mass) if bound else (bound, mass, 0, mass)

    def _knots(self, parameters: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        knots = parameters[0], np.array(self.levels)
        for *_, at, known in self._at_bounds(parameters):
            knots = stored.with_knot(*knots, at, known)
        return knots


def _is_beyond(x: np.ndarray, bound: float, quantiles: np.ndarray) -> np.ndarray:
    """Whether `x` lies past a bound that the quantiles keep. The upper one itself counts."""
    if bound:
        return (x >= np.float32(bound)) & (quantiles[:, -1:] <= np.float32(bound))
    return (x < 0) & (quantiles[:, :1] >= 0)


class Stored(Distribution):
    """The products of a calibrated store; see `open_calibrated`."""

    _crps_name = "crps_quantiles"
    _inner_dims = ("quantile", "threshold")

    def __init__(self, dataset: xr.Dataset) -> None:
        name = _variable(dataset)
        keys = {"quantiles": name, "mean": f"{name}_mean", "sd": f"{name}_sd", "cdf": f"{name}_cdf"}
        keys |= {ending: name + ending for ending in AT_BOUNDS}
        parameters = {role: dataset[key] for role, key in keys.items() if key in dataset}
        for role, dim in (("quantiles", "quantile"), ("cdf", "threshold")):
            if role in parameters:
                array = parameters[role]
                parameters[role] = _ascending(array if dim in array.dims else array.expand_dims(dim), dim)
        self._levels = checked_levels(parameters["quantiles"]["quantile"].values)
        self._thresholds = parameters["cdf"]["threshold"].values if "cdf" in parameters else np.empty(0)
        self._bounds = tuple(
            float(parameters[key].attrs.get("bound", 0)) for key in AT_BOUNDS if key in parameters
        )
        family = StoredFamily(tuple(self._levels.tolist()), tuple(self._thresholds.tolist()), self._bounds)
        bare = {
            role: array.drop_vars(self._inner_dims, errors="ignore") for role, array in parameters.items()
        }
        super().__init__(family, bare, name=name, attrs=dataset[name].attrs)

        arrays = self._arrays.assign(
            {key: dataset[key].variable for key in ("status", "member_count") if key in dataset}
        )
        for dim in set(LEADING) & set(arrays.dims):
            arrays = _ascending(arrays, dim)
        arrays.encoding = {"source": dataset.encoding.get("source", "")}
        self._arrays = arrays
        self._provenance = dict(dataset.attrs)

    def quantile(self, levels: Levels = DEFAULT_LEVELS) -> xr.DataArray:
        """Stored quantiles, or straight lines between them. The default is the stored levels."""
        if levels is DEFAULT_LEVELS:
            return super().quantile(self._levels)
        asked, lowest, highest = checked_levels(levels), self._levels[0], self._levels[-1]
        outside = asked[(asked < lowest - _ROUNDING) | (asked > highest + _ROUNDING)]
        if outside.size:
            raise GridcalError(
                f"The store holds quantiles from {lowest:g} to {highest:g}, which leaves out "
                f"{listing(f'{level:g}' for level in outside)}. Apply the model again with those levels."
            )
        return super().quantile(asked)

    def cdf(self, thresholds: Thresholds) -> xr.DataArray:
        """Stored where a threshold matches; else read off the quantiles, with exponential tails."""
        if self._levels.size == 1 and not self._holds(thresholds):
            raise _one_level()
        return super().cdf(thresholds)

    def pdf(self, thresholds: Thresholds) -> xr.DataArray:
        """The slope of the CDF that the quantiles give."""
        if self._levels.size == 1:
            raise _one_level()
        return super().pdf(thresholds)

    def to_dataset(
        self, *, quantiles: Levels | None = None, thresholds: Thresholds | None = None
    ) -> xr.Dataset:
        """As for any distribution, but the defaults are the stored levels and thresholds."""
        thresholds = self._thresholds if thresholds is None else thresholds
        return super().to_dataset(quantiles=quantiles, thresholds=thresholds)

    def _check_member_levels(self, levels: np.ndarray) -> None:
        if levels[0] < self._levels[0] - _ROUNDING or levels[-1] > self._levels[-1] + _ROUNDING:
            raise GridcalError(
                f"{levels.size} members need quantiles from {levels[0]:.3g} to {levels[-1]:.3g}, but the store holds "
                f"{self._levels[0]:g} to {self._levels[-1]:g}. Use model.predict, or apply --members-to."
            )

    def _holds(self, thresholds: Thresholds) -> bool:
        if isinstance(thresholds, xr.DataArray):
            return False
        asked = checked_thresholds(thresholds, self._attrs.get("units"))
        held = [*self._thresholds, *self._bounds]
        return bool(np.isin(asked.astype(np.float32), np.array(held, np.float32)).all())

    def _known_bounds(self) -> tuple[float, ...]:
        return self._bounds

    def _describe(self) -> str:
        return f"{self._levels.size} stored quantiles"


def open_calibrated(
    source: str | os.PathLike[str] | xr.Dataset, *, variable: str | None = None
) -> Distribution:
    """Open a store that `Distribution.to_zarr` or `gridcal apply` wrote, lazily, as a distribution.

    Stored levels, thresholds, means and standard deviations come back exactly. Between the levels the CDF is
    linear. Outside them `quantile` refuses, and `cdf` and `pdf` assume exponential tails. `crps` gives
    `crps_quantiles`: twice the quantile score, each level weighted by its share of 0–1.

    Parameters
    ----------
    source
        The store's path or URL, or a Dataset with the same variables.
    variable
        The one to open, of a store of several.

    Examples
    --------
    >>> import gridcal as gc
    >>> sim = gc.simulate(start="2019-01-01", end="2019-01-02", leads=["48h"], region=(40, 60, 0, 20))
    >>> sim.ideal.to_zarr("calibrated.zarr")
    >>> gc.open_calibrated("calibrated.zarr")
    <gridcal.Distribution of t2m [K]: 13 stored quantiles (time: 2, step: 1, latitude: 3, longitude: 3)>
    """
    if isinstance(source, xr.Dataset):
        return _confirmed(Stored(source), variable)
    if not isinstance(source, str | os.PathLike):
        raise GridcalError(
            f"Give the path of a calibrated store, or its Dataset, not a {type(source).__name__}."
        )
    dataset = open_store(groups.part(source, variable), kind="calibrated", chunks={})
    return _confirmed(Stored(dataset), variable)


def _confirmed(opened: Stored, variable: str | None) -> Stored:
    if variable not in (None, opened._name):
        raise GridcalError(f"The calibrated forecast is of {opened._name}, not of {variable}.")
    return opened


def _variable(dataset: xr.Dataset) -> str:
    names = [str(name) for name in dataset.data_vars]
    found = [name for name in names if f"{name}_mean" in names and f"{name}_sd" in names]
    if len(found) != 1 or "quantile" not in dataset[found[0]].coords:
        raise GridcalError(
            "Calibrated data hold one variable along `quantile` with its `_mean` and `_sd`, but these hold: "
            f"{listing(names)}. Give what `to_dataset` or `to_zarr` made."
        )
    return found[0]


def _ascending(data: T, dim: str) -> T:
    return data if dim not in data.indexes or data.indexes[dim].is_monotonic_increasing else data.sortby(dim)


def _one_level() -> GridcalError:
    return GridcalError(
        "One stored quantile gives no CDF. Apply the model again with more levels, or these thresholds."
    )
