"""What the explorer shows: a calibrated forecast, and the raw forecast, truth and model that go with it."""

import os
import pathlib
import warnings
from collections.abc import Mapping
from functools import lru_cache, partial
from typing import Any, cast

import numpy as np
import xarray as xr

from gridcal._errors import GridcalError, GridcalWarning, listing, suggestion
from gridcal.data import grids, pairing, units
from gridcal.data.dims import UNNAMED, stem
from gridcal.data.leads import split_offset
from gridcal.distributions.base import Distribution
from gridcal.distributions.members import Members
from gridcal.distributions.normal import Normal
from gridcal.distributions.quantiles import open_calibrated
from gridcal.distributions.several import ByVariable, Distributions
from gridcal.io.open.opening import Source, open_forecast, open_truth
from gridcal.io.open.wind import with_wind_speed
from gridcal.io.stores import groups
from gridcal.io.stores.identity import open_store
from gridcal.model.model import Model
from gridcal.model.predicting import points_of
from gridcal.simulation.archive import is_simulated
from gridcal.verification.matching import on_cases
from gridcal.viz.explorer.geometry import geometry_of
from gridcal.viz.explorer.limits import Believed
from gridcal.viz.explorer.reading import Calibrated, Companion, Regridder, place_of, positions_in

Path = str | os.PathLike[str]
Forecast = Distribution | Distributions | Path | xr.Dataset


class Sources:
    """The inputs of `explore`, opened, checked against each other and read in the calibrated units."""

    def __init__(
        self,
        calibrated: Forecast,
        forecast: Source | None = None,
        truth: Source | None = None,
        model: Model | ByVariable[Model] | Path | None = None,
        *,
        variable: str | None = None,
        forecast_variable: str | None = None,
        regridding: Mapping[str, Any] | None = None,
        reference: Forecast | None = None,
    ) -> None:
        self.calibrated = Calibrated(distribution_of(calibrated, variable))
        self.reference = None if reference is None else self._opened_reference(reference)
        self.name, self.reference_name = _names(self.calibrated, self.reference)
        #: The names of the raw members, such as "cmc_3".
        self.members: list[str] = []
        self.geometry = geometry_of(self.calibrated.points)
        self._in_model = np.empty(0, int)
        self.model = None if model is None else self._checked(part_of(model, self.calibrated.name))
        self._forecast = self._truth = None
        if forecast is not None:
            self._forecast = self._opened_forecast(open_forecast(forecast), forecast_variable, regridding)
        if truth is not None:
            self._truth = self._opened_truth(truth)
        self.has_raw, self.has_truth = forecast is not None, truth is not None
        given = (own.data for own in (self._forecast, self._truth) if own)
        attrs = (own.attrs for data in given for own in (data, *data.values()))
        self.simulated = is_simulated(self.calibrated.dist._attrs, *attrs)
        self.believed = Believed(self.calibrated, self._truth, self.model, self._in_model)
        self._run_at = lru_cache(16)(self._read_run)

    def raw(self, starts: np.ndarray, leads: np.ndarray, point: int | None = None) -> Distribution:
        """The raw forecast as a distribution over (time, step, point), less what the checks leave out."""
        assert self._forecast is not None
        name, dims = self._raw_name, ("time", "step", "number", "point")
        values = self.raw_values(starts, leads, point)
        wrong = self.believed.wrong_members(values, point)
        means = xr.DataArray(
            np.where(wrong, np.float32(np.nan), values) if wrong.any() else values, dims=dims
        )
        if name in self._forecast.data:
            return Members(means)
        spreads = means * np.nan
        if f"{name}_sd" in self._forecast.data:
            spreads = means.copy(data=self._raw(f"{name}_sd", starts, leads, point))
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # cases without a forecast
            return Normal(means.mean("number"), ((spreads**2).mean("number") + means.var("number")) ** 0.5)

    def raw_values(self, starts: np.ndarray, leads: np.ndarray, point: int | None = None) -> np.ndarray:
        """The members, or else the systems' means, as they came: (time, step, member, point)."""
        assert self._forecast is not None
        name = self._raw_name
        return self._raw(name if name in self._forecast.data else f"{name}_mean", starts, leads, point)

    def of_reference(self, starts: np.ndarray, leads: np.ndarray) -> Distribution:
        """The reference at some of the calibrated forecast's starts and leads, in memory; NaN where it lacks them."""
        assert self.reference is not None
        whole = self.calibrated.dist
        cases = whole._replace(arrays=whole._arrays.isel(time=starts, step=leads))
        rows, columns = (
            grids.as_slice(np.flatnonzero(np.isin(own, cases._arrays[dim].values)))
            for dim, own in (("time", self.reference.starts), ("step", self.reference.leads))
        )
        return on_cases(self.reference.cases(rows, columns), cases)

    def in_sample(self, starts: np.ndarray, rival: str) -> dict[str, int]:
        """How many of some starts the model had learnt from, and the reference's if that is the `rival`."""
        found = {"model": int(self.calibrated.in_sample(starts).sum())}
        if self.reference and rival == "reference":
            shared = np.isin(self.reference.starts, self.calibrated.starts[starts])
            found["reference"] = int(self.reference.in_sample(shared).sum())
        return found

    def truth(self, starts: np.ndarray, leads: np.ndarray, point: int | None = None) -> np.ndarray:
        """The `observed` truth, less what the checks leave out."""
        values = self.observed(starts, leads, point)
        return np.where(self.believed.wrong_truth(values, point), np.float32(np.nan), values)

    def observed(self, starts: np.ndarray, leads: np.ndarray, point: int | None = None) -> np.ndarray:
        """The truth at the valid times, as (time, step, point)."""
        assert self._truth is not None
        valid = np.add.outer(self.calibrated.starts[starts], self.calibrated.leads[leads])
        values = self._truth.read(self._truth_name, {"time": valid.ravel()}, point)
        return self._converted(values, self._truth.data[self._truth_name]).reshape(*valid.shape, -1)

    def verified(self, lead: int, rival: str) -> np.ndarray:
        """The starts for whose valid time the truth has a label, and which any `rival` has too."""
        assert self._truth is not None
        starts = self.calibrated.starts
        found = np.isin(starts + self.calibrated.leads[lead], self._truth.data["time"].values)
        if self._forecast and rival == "raw":
            found &= np.isin(starts, self._forecast.data["time"].values)
        if self.reference and rival == "reference":
            found &= np.isin(starts, self.reference.starts)
        return np.flatnonzero(found)

    def parameter(self, name: str, at: Mapping[str, int]) -> np.ndarray:
        """One map of the model, on the calibrated points."""
        assert self.model is not None
        space = self.model.parameters.attrs["space"]
        values = (
            self.model.parameters.variables[name].isel(at, missing_dims="ignore").transpose(*space).values
        )
        return np.where(self._in_model >= 0, values.ravel()[self._in_model], np.nan)

    def predicted(self, start: int, lead: int, point: int) -> Distribution | None:
        """One case as the model makes it from the raw forecast. None if either is absent, or lacks the case."""
        if self.model is None or self._forecast is None:
            return None
        parameters, step = self.model.parameters, self.calibrated.leads[lead]
        if not (
            self._in_model[point] >= 0
            and self._forecast.covers(point)
            and step in parameters.indexes["step"]
            and self.calibrated.starts[start] in self._forecast.data.indexes["time"]
        ):
            return None
        inputs = {split_offset(name)[0] for name, _ in parameters.attrs["inputs"]}
        names = [str(name) for name in self._forecast.data if inputs & {name, stem(str(name))}]
        if not names:
            return None
        run = xr.merge([self._run_at(name, start, point) for name in names], compat="override", join="exact")
        where = place_of(self._model_points, self._in_model[point])
        own = parameters.sel(step=[step]).isel({dim: slice(at, at + 1) for dim, at in where.items()})
        try:
            with warnings.catch_warnings(action="ignore", category=GridcalWarning):
                dist = Model(self.model.method, own.compute()).predict(run, allow_missing=True)
                return dist._replace(arrays=dist._arrays.isel(dict.fromkeys(dist._case_dims(), 0)).compute())
        except GridcalError:
            return None

    def _raw(self, name: str, starts: np.ndarray, leads: np.ndarray, point: int | None) -> np.ndarray:
        assert self._forecast is not None
        at = {"time": self.calibrated.starts[starts], "step": self.calibrated.leads[leads]}
        data = self._forecast.data
        in_run = point is not None and len(starts) == 1 and at["time"][0] in data.indexes["time"]
        if point is not None and in_run and self._forecast.covers(point):
            run = self._run_at(name, int(starts[0]), point)[name].reindex(step=at["step"])
            values = run.transpose("time", "step", ...).values.reshape(1, len(leads), -1, 1)
        else:
            values = self._forecast.read(name, at, point)
        return self._converted(values, data[name])

    def _read_run(self, name: str, start: int, point: int) -> xr.Dataset:
        """All leads of one start at a point, which the fan chart and the model both need."""
        assert self._forecast is not None
        row = self._forecast.data.indexes["time"].get_loc(self.calibrated.starts[start])
        return self._forecast.part(name, {"time": slice(row, row + 1)}, point)

    def _converted(self, values: np.ndarray, array: xr.DataArray) -> np.ndarray:
        scale, offset = units.conversion_of(array.name, array.attrs.get("units"), self.calibrated.unit)
        return values if (scale, offset) == (1, 0) else values * np.float32(scale) + np.float32(offset)

    def _checked(self, model: Model | Path) -> Model:
        if isinstance(model, str | os.PathLike):
            from gridcal.model.registry import load

            model = load(model)
        if not isinstance(model, Model):
            raise GridcalError(f"model= takes a fitted model or its path, not a {type(model).__name__}.")
        if model.variable != self.calibrated.name:
            raise GridcalError(
                f"The model is of {model.variable}, but the forecast of {self.calibrated.name}. "
                "Give the model that made it."
            )
        self._model_points = points_of(model.parameters).to_dataset(name="_")
        self._in_model = positions_in(self._model_points, self.calibrated.points, "model")
        return model

    def _opened_reference(self, source: Forecast) -> Calibrated:
        own = self.calibrated
        reference = Calibrated(distribution_of(source, own.name if variables_of(source) else None))
        if reference.name != own.name or units.conversion_of("reference", reference.unit, own.unit) != (1, 0):
            raise GridcalError(
                f"The reference holds {reference.name} in {reference.unit}, but the forecast {own.name} in "
                f"{own.unit}. Fit both to the same truth."
            )
        positions_in(reference.points, own.points, "reference")
        return reference

    def _opened_forecast(
        self, data: xr.Dataset, name: str | None, regridding: Mapping[str, Any] | None
    ) -> Companion:
        attrs = {} if self.model is None else self.model.parameters.attrs
        data = with_wind_speed(data, [name or self.calibrated.name])
        stems = list(
            dict.fromkeys(str(key) if "number" in data[key].dims else stem(str(key)) for key in data)
        )
        if name is None:
            name = attrs["inputs"][0][0] if attrs else self.calibrated.name
            name = stems[0] if name not in stems and len(stems) == 1 else name
        if name not in data and f"{name}_mean" not in data:
            raise GridcalError(
                f"The forecast has no variable {name!r}. {suggestion(name, stems)} "
                "Name it with forecast_variable= (--forecast-variable)."
            )
        self._raw_name = name
        if name in data:
            self.members = _member_names(data[name])
        self._converted(np.empty(0), data[name if name in data else f"{name}_mean"])
        points, regrid = self.calibrated.points, None
        if how := attrs.get("regridding") if regridding is None else regridding:
            from gridcal.regridding import regrid as module

            regrid = cast(Regridder, partial(module.regrid, to=points, **how))
            regrid(data.isel(time=slice(1), step=slice(1)))  # lazy; refuses now what it would refuse later
        return Companion(data, points, "forecast", regrid)

    def _opened_truth(self, truth: Source) -> Companion:
        calibrated = self.calibrated
        # A lone array is meant, whatever its name.
        name = str(truth.name or calibrated.name) if isinstance(truth, xr.DataArray) else calibrated.name
        data = open_truth(truth, variables=name)
        if name not in data:
            raise GridcalError(f"The truth has no variable {name!r}, only {listing(data)}.")
        self._truth_name = name
        companion = Companion(data[[name]], calibrated.points, "truth")
        valid = np.add.outer(calibrated.starts, calibrated.leads)
        if (rows := np.flatnonzero(np.isin(valid, data["time"].values).any(axis=1))).size:
            newest = calibrated.dist.isel(time=grids.as_slice(rows[-1:]))
            mean = newest.mean() if calibrated.levels is None else newest._arrays["mean"]
            mean = mean.rename(calibrated.name).drop_attrs(deep=False).assign_attrs(newest._attrs)
            pairing.require_comparable(mean, units.convert(data[name], calibrated.unit))
        self._converted(np.empty(0), data[name])
        return companion


def _names(calibrated: Calibrated, reference: Calibrated | None) -> tuple[str, str]:
    """Those of the stores or else of their methods, if these tell the two apart."""
    names = [
        pathlib.Path(own.dist._arrays.encoding.get("source", "").removesuffix(f"/{own.name}")).name
        or str(own.dist._provenance.get("method", ""))
        for own in (calibrated, reference)
        if own
    ]
    first, second = names[0] or "calibrated", "".join(names[1:])
    return first, second if second not in ("", first) else "the reference"


def _member_names(members: xr.DataArray) -> list[str]:
    if "member" not in members.coords or "system" not in members.coords:
        return [f"member_{k}" for k in range(members.sizes.get("number", 1))]
    pairs = zip(*(np.atleast_1d(members[key].values).tolist() for key in ("system", "member")), strict=True)
    return [f"{'member' if system == UNNAMED else system}_{member}" for system, member in pairs]


def distribution_of(source: Forecast, variable: str | None) -> Distribution:
    """A calibrated forecast, or one variable of it. A store comes without Dask, whose graph would span all years."""
    one = part_of(source, variable)
    if isinstance(one, Distribution):
        return one
    if isinstance(one, str | os.PathLike):
        one = open_store(one, kind="calibrated")
    if not isinstance(one, xr.Dataset):
        raise GridcalError(
            f"Give a calibrated store or a distribution to explore, not a {type(source).__name__}. "
            "A model goes in model=, and raw members in forecast=."
        )
    return open_calibrated(one, variable=variable)


def part_of(source: Any, variable: str | None) -> Any:
    """One variable of a forecast or a model that may have several."""
    if isinstance(source, ByVariable):
        return source[variable or ""]
    return groups.part(source, variable) if isinstance(source, str | os.PathLike) else source


def variables_of(source: Forecast) -> list[str]:
    """Those of a forecast of several; else none."""
    if isinstance(source, ByVariable):
        return list(source)
    return groups.variables_in(source) if isinstance(source, str | os.PathLike) else []
