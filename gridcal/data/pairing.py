"""Pairing forecasts with their truth: the variable, the points and the valid times."""

from itertools import pairwise
from typing import Any, TypeVar

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from gridcal._errors import GridcalError, listing, suggestion, warn
from gridcal.data import grids
from gridcal.data.dims import space_coords, space_dims, stem
from gridcal.data.selection import format_lead, format_span

Data = xr.Dataset | xr.DataArray
T = TypeVar("T", xr.Dataset, xr.DataArray)

_NAMES = ("truth", "forecast")


def choose_variable(
    forecast: xr.Dataset, truth: xr.Dataset, variable: str | None, forecast_variable: str | None
) -> tuple[str, str]:
    """The variable's names in the truth and in the forecast, where summaries go by their stem."""
    observed = [str(name) for name in truth.data_vars]
    stored = [str(name) for name in forecast.data_vars]
    stems = list(dict.fromkeys(name if "number" in forecast[name].dims else stem(name) for name in stored))
    if forecast_variable is not None and forecast_variable not in stored + stems:
        raise GridcalError(
            f"The forecast has no variable {forecast_variable!r}. {suggestion(forecast_variable, stems)}"
        )
    if variable is None:
        if forecast_variable is None:
            choices = [name for name in observed if name in stored + stems]
        else:
            choices = [forecast_variable] if forecast_variable in observed else observed
        if not choices:
            raise GridcalError(
                f"The forecast ({listing(stems)}) and the truth ({listing(observed)}) share no variable. "
                "Name it in each, with variable= and forecast_variable= (--variable, --forecast-variable)."
            )
        if len(choices) > 1:
            raise GridcalError(f"Choose one of {listing(choices)} with variable= (--variable).")
        variable = choices[0]
    if variable not in observed:
        raise GridcalError(f"The truth has no variable {variable!r}. {suggestion(variable, observed)}")
    if forecast_variable is None and variable not in stored + stems:
        raise GridcalError(
            f"The forecast has no variable {variable!r}, only {listing(stems)}. "
            "Name it with forecast_variable= (--forecast-variable)."
        )
    return variable, forecast_variable or variable


def common_points(forecast: T, truth: xr.DataArray) -> tuple[T, xr.DataArray]:
    """Forecast and truth on the same points: equal grids, or the stations that both have."""
    truth = grids.with_dims_of(truth, forecast)
    dim = grids.point_dim(forecast)
    if dim and dim == grids.point_dim(truth):
        truth_has = grids.find_in_list(truth, forecast, names=_NAMES) >= 0
        if not truth_has.any():
            raise GridcalError(
                f"The forecast and the truth share no point: the forecast has {grids.describe(forecast)}, "
                f"the truth {grids.describe(truth)}. Give the same points the same labels."
            )
        if not truth_has.all():
            absent = grids.point_names(forecast, dim)[~truth_has]
            warn(
                f"Left out {len(absent):,} of the forecast's {len(truth_has):,} stations, "
                f"which have no truth: {listing(absent, 5)}."
            )
            forecast = forecast.isel({dim: grids.as_slice(np.flatnonzero(truth_has))})
    subset = bool(dim) or len(space_dims(forecast)) < len(space_dims(truth))
    truth = grids.match_points(truth, forecast, names=_NAMES, subset=subset)
    if set(space_dims(truth)) != set(space_dims(forecast)):
        raise grids.different(truth, forecast, _NAMES)
    return forecast, truth


def require_overlap(forecast: Data, truth: Data) -> None:
    """Refuse a truth that verifies none of the forecasts."""
    valid, times = _valid_times(forecast), np.atleast_1d(truth["time"].values)
    if np.isin(valid, times).any():
        return
    hours = [
        listing(f"{hour:02d}" for hour in np.unique(pd.DatetimeIndex(t.ravel()).hour)) for t in (valid, times)
    ]
    advice = "Give a truth for the forecast's valid times."
    if valid.min() <= times.max() and times.min() <= valid.max() and hours[0] != hours[1]:
        advice = f"The forecast is valid at {hours[0]} UTC, the truth at {hours[1]} UTC."
    raise GridcalError(
        f"The forecast (valid {format_span(valid)}) and the truth ({format_span(times)}) "
        f"do not overlap in time. {advice}"
    )


def truth_at(truth: xr.DataArray, like: Data) -> xr.DataArray:
    """The truth at the valid times of `like`, lazily, with NaN where there is none.

    The result has the dimensions (time, step, *space*) and the chunks of `like` along the first two, with
    one task for each. A scalar `time` or `step` stays scalar. The points must be matched already.
    """
    if "time" not in truth.dims:
        truth = truth.expand_dims("time")
    space = space_dims(truth)
    truth = truth.transpose("time", *space)
    rows = truth.indexes["time"].get_indexer(_valid_times(like).ravel()).reshape(like["time"].size, -1)
    _check_intervals(truth, like, rows)
    source = truth.variable.chunk(dict.fromkeys(space, -1)).data
    chunks = [_chunks_along(like, dim) for dim in ("time", "step")]
    paired = xr.DataArray(
        _gather(source, rows, chunks),
        dims=("time", "step", *space),
        coords=space_coords(truth),
        name=truth.name,
        attrs=truth.attrs,
    )
    paired = paired.isel({dim: 0 for dim in ("time", "step") if dim not in like.dims})
    return paired.assign_coords(time=like["time"].variable, step=like["step"].variable)


def _valid_times(forecast: Data) -> np.ndarray:
    return np.add.outer(np.atleast_1d(forecast["time"].values), np.atleast_1d(forecast["step"].values))


def _check_intervals(truth: xr.DataArray, like: Data, rows: np.ndarray) -> None:
    """Refuse to pair, say, a total over 24 h with one over 6 h."""
    key = f"{truth.name}_interval"
    if key not in truth.coords or key not in like.coords or "time" in like[key].dims:
        return
    observed = np.broadcast_to(truth[key].values, truth.sizes["time"])[rows]
    forecast = np.broadcast_to(like[key].values, rows.shape)
    differ = (rows >= 0) & (np.abs(observed - forecast) > np.timedelta64(0))
    if differ.any():
        at = tuple(np.argwhere(differ)[0])
        raise GridcalError(
            f"At lead {format_lead(np.atleast_1d(like['step'].values)[at[1]])} the forecast's "
            f"{truth.name} covers {format_lead(forecast[at])}, but the truth's {format_lead(observed[at])}. "
            "Select leads with the truth's interval, or give another truth."
        )


def _chunks_along(like: Data, dim: str) -> tuple[int, ...]:
    arrays = [like] if isinstance(like, xr.DataArray) else like.data_vars.values()
    return next((array.chunksizes[dim] for array in arrays if dim in array.chunksizes), (like[dim].size,))


def _gather(source: da.Array, rows: np.ndarray, chunks: list[tuple[int, ...]]) -> da.Array:
    """``source[rows]`` for 2-D `rows` in the given chunks, with NaN for the row -1."""
    name = f"truth-at-{tokenize(source, rows, chunks)}"
    dtype = np.result_type(source.dtype, np.float32)
    edges = np.cumsum((0, *source.chunks[0]))
    blocks = np.searchsorted(edges, rows, side="right") - 1  # -1 stays -1
    rows = rows - edges[blocks]
    whole = (0,) * (source.ndim - 1)
    starts, leads = ([slice(*ends) for ends in pairwise(np.cumsum((0, *sizes)))] for sizes in chunks)
    tasks: dict[Any, Any] = {}
    for i, some_starts in enumerate(starts):
        for j, some_leads in enumerate(leads):
            key, part = (name, i, j, *whole), (some_starts, some_leads)
            needed = sorted(set(blocks[part].ravel().tolist()) - {-1})
            inputs = (TaskRef((source.name, block, *whole)) for block in needed)
            tasks[key] = Task(key, _take_rows, blocks[part], rows[part], source.shape[1:], dtype, *inputs)
    graph = HighLevelGraph.from_collections(name, tasks, dependencies=[source])  # type: ignore[list-item]
    meta = np.empty((0,) * (source.ndim + 1), dtype)
    return da.Array(graph, name, (*chunks, *source.chunks[1:]), meta=meta)


def _take_rows(
    blocks: np.ndarray, rows: np.ndarray, space: tuple[int, ...], dtype: np.dtype, *inputs: np.ndarray
) -> np.ndarray:
    if len(inputs) == 1 and (blocks >= 0).all():
        taken = inputs[0][grids.as_slice(rows.ravel())]
        return np.ascontiguousarray(taken, dtype).reshape(*rows.shape, *space)
    out = np.empty((*rows.shape, *space), dtype)
    out[blocks < 0] = np.nan
    for block, values in zip(np.unique(blocks[blocks >= 0]), inputs, strict=True):
        here = blocks == block
        out[here] = values[grids.as_slice(rows[here])]
    return out
