"""From the texts of a command line or a recipe to opened data."""

import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from gridcal._errors import GridcalError, listing
from gridcal.data import grids, selection
from gridcal.data.dims import space_dims, stem
from gridcal.data.leads import split_offset
from gridcal.data.places import elevation_of, places_of, with_positions
from gridcal.engine.chunking import in_chunks
from gridcal.io.open.opening import Source, open_truth, open_unchunked
from gridcal.io.urls import without_credentials
from gridcal.model.model import Model
from gridcal.model.predicting import points_of
from gridcal.model.training import Sources
from gridcal.regridding import regrid as regridding

#: Texts of the form `[NAME=]PATH`, or whatever `open_forecast` takes.
Forecasts: TypeAlias = Sequence[str] | Source
#: All systems together, or by name those that lie on different points.
Opened: TypeAlias = xr.Dataset | dict[str, xr.Dataset]


def systems(forecasts: Forecasts) -> Source:
    """What `open_forecast` takes, from `[NAME=]PATH` texts. Paths of one name are one system."""
    if not isinstance(forecasts, list | tuple) or not all(isinstance(text, str) for text in forecasts):
        return forecasts
    named: dict[str, list[str]] = {}
    unnamed: list[str] = []
    for text in map(str, forecasts):
        name, equals, path = text.partition("=")
        if not (equals and name.isidentifier()):
            unnamed.append(text)
        elif not path:
            raise GridcalError(f"{text} lacks its path. Write {name}=PATH, with no space.")
        elif os.path.lexists(text) and not os.path.lexists(path):
            raise GridcalError(f"{text} reads as the system {name!r} at {path}. For the path, write ./{text}")
        else:
            named.setdefault(name, []).append(path)
    if named and unnamed:
        raise GridcalError(
            f"{without_credentials(unnamed[0])} belongs to no system, unlike {listing(named)}. "
            "Write NAME=PATH for every path, or NAME='GLOB' for many."
        )
    return named or unnamed


def levels_from(texts: Sequence[float | str] | None) -> list[float] | None:
    """The levels of quantiles, if any are given."""
    try:
        return None if texts is None else list(map(float, texts))
    except ValueError:
        raise GridcalError(f"{listing(texts or ())} are not levels. Give numbers such as .1,.5,.9.") from None


def training_data(
    forecast: Forecasts,
    truth: Source,
    *,
    reforecast: Forecasts | None = None,
    reforecast_truth: Source | None = None,
    member: int | None = None,
    lead: str | None = None,
    period: str | None = None,
    region: str | None = None,
    regrid: str | None = None,
    lapse_rate: float | None = None,
    variable: str | Sequence[str] | None = None,
    forecast_variable: str | Mapping[str, str] | None = None,
    **reading: Any,
) -> Sources:
    """Open what `fit` and `compare` read.

    The period selects the forecast's starts. Its end also cuts the truths and the reforecast, so that no case
    is valid after it; its beginning does not, since a reforecast is there for its earlier years.
    """
    if lapse_rate is not None and regrid is None:
        raise GridcalError("--lapse-rate corrects a regridded forecast. Add --regrid bilinear, or drop it.")
    how: dict[str, Any] | None = None if regrid is None else {"method": regrid, "lapse_rate": lapse_rate}
    forecasts = partial(open_unchunked, **reading)
    analyses = partial(open_truth, member=member, lead=lead, **reading)
    names = [variable] if isinstance(variable, str) else list(variable or ())
    renamed = forecast_variable if isinstance(forecast_variable, Mapping) else {}
    is_named = isinstance(forecast_variable, str)
    forecast_names = [str(forecast_variable)] if is_named else [renamed.get(name, name) for name in names]
    given = open_systems(forecasts, systems(forecast), forecast_names, apart=bool(how))
    end = selection.period_end(period, _starts(given)["time"].values)
    starts = selection.select(_starts(given), period=period)
    truths = _until(open_with(analyses, truth, names), end, "truth")
    old = old_truths = None
    if reforecast_truth is not None:
        old_truths = _until(open_with(analyses, reforecast_truth, names), end, "reforecast truth")
    if how:
        truths = selection.select(truths, region=region)
        if lapse_rate:
            truths = _with_heights(truths)
    opened = _placed(given, starts, truths, how)
    if reforecast is not None:
        given = open_systems(forecasts, systems(reforecast), forecast_names, apart=bool(how))
        old = _placed(given, _until(_starts(given), end, "reforecast"), truths, how)
    if region is not None and not how:
        opened = selection.select(opened, region=region)
        # Stations are paired by name, so the truth need not say where they are.
        if not grids.point_dim(truths):
            truths = selection.select(truths, region=region)
    return Sources(opened, truths, old, old_truths, how)


def forecast_for(
    model: Model,
    forecast: Forecasts,
    *,
    period: str | None = None,
    region: str | None = None,
    anywhere: bool = False,
    **reading: Any,
) -> xr.Dataset:
    """Open a forecast as the model's was in training: regridded in the same way, or cut to the same region.

    For a forecast `anywhere` it stays on its own points.
    """
    opener = partial(open_unchunked, **reading)
    how = None if anywhere else model.parameters.attrs.get("regridding")
    points = points_of(model.parameters)
    given = open_systems(opener, systems(forecast), inputs_of(model), apart=bool(how))
    starts = selection.select(_starts(given), period=period)
    if how:
        return _placed(given, starts, selection.select(points, region=region), how)
    opened = _placed(given, starts, points, None)
    return selection.select(opened if anywhere else _within(opened, points), region=region)


def inputs_of(model: Model) -> list[str]:
    """The forecast variables that a model reads, its own first."""
    return list(dict.fromkeys(split_offset(name)[0] for name, _ in model.parameters.attrs["inputs"]))


def open_with(opener: Callable[..., xr.Dataset], source: Source, needed: Sequence[str]) -> xr.Dataset:
    """All of a source, since any variable may be a predictor; or else the `needed` variables by name.

    A name picks one of the grids in mixed GRIB, and says what a table with a column for each station holds.
    """
    try:
        data = opener(source)
    except GridcalError:
        if not needed:
            raise
    else:
        if not needed or any(needed[0] in (name, stem(str(name))) for name in data.data_vars):
            return data
    return opener(source, variables=needed)


def open_systems(
    opener: Callable[..., xr.Dataset], source: Source, needed: Sequence[str], *, apart: bool
) -> Opened:
    """`open_with`. Systems on different points are refused or, with `apart`, opened each by itself."""
    try:
        return open_with(opener, source, needed)
    except grids.DifferentPoints:
        if not apart or isinstance(source, xr.Dataset) or not isinstance(source, Mapping):
            raise
    each = {}
    for name, own in ((str(key), own) for key, own in source.items()):
        try:
            each[name] = opener({name: own})  # it may have only predictors
        except GridcalError:
            each[name] = open_with(opener, {name: own}, needed)
    return each


def _starts(opened: Opened) -> xr.Dataset:
    parts = [opened] if isinstance(opened, xr.Dataset) else opened.values()
    return xr.Dataset(coords={"time": np.unique(np.concatenate([part["time"].values for part in parts]))})


def _placed(
    opened: Opened, starts: xr.Dataset, points: xr.Dataset | xr.DataArray, how: Mapping[str, Any] | None
) -> xr.Dataset:
    """All systems at some starts, and regridded to the points if `how` says so."""

    def cut(data: xr.Dataset) -> xr.Dataset:
        rows = np.flatnonzero(np.isin(data["time"].values, starts["time"].values))
        # A system that has none of them keeps its place among the members.
        return data.isel(time=grids.as_slice(rows) if rows.size else [0])

    def moved(data: xr.Dataset) -> xr.Dataset:
        return regridding.regrid(in_chunks(cut(data)), points, **how) if how else cut(data)

    if isinstance(opened, xr.Dataset):
        return moved(opened)
    return cut(open_unchunked({name: moved(data) for name, data in opened.items()}))


def _until(data: xr.Dataset, end: np.datetime64 | None, name: str) -> xr.Dataset:
    if end is None:
        return data
    if data["time"].values[0] > end:
        span = selection.format_span(data["time"].values)
        raise GridcalError(f"The {name} covers {span}, all after the period's end. Choose a later --period.")
    return data.sel(time=slice(None, end))


def _with_heights(truths: xr.Dataset) -> xr.Dataset:
    """The ground's height as a coordinate, which the model keeps with its points."""
    places = places_of(with_positions(truths, "truth"), "truth")
    metres = elevation_of(truths, places, "truth").reshape(tuple(places.sizes.values()))
    height = xr.Variable(tuple(places.sizes), metres, {"units": "m"})
    return truths.drop_vars("elevation", errors="ignore").assign_coords(elevation=height)


def _within(forecast: xr.Dataset, points: xr.DataArray) -> xr.Dataset:
    """The forecast on the model's grid, if that is a part of its own. Predicting judges every other case."""
    if (
        grids.point_dim(points)
        or np.prod([forecast.sizes[dim] for dim in space_dims(forecast)]) <= points.size
    ):
        return forecast
    try:
        return grids.match_points(forecast, points, names=("forecast", "model"), subset=True)
    except GridcalError:
        return forecast
