"""Reordering and padding of lazy arrays, in a handful of tasks where `reindex` would make thousands."""

from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

_MOST_RUNS = 16


def absent(dtype: np.dtype) -> Any:
    """What stands for a missing value: NaN, NaT, or else 0."""
    return np.array({"f": np.nan, "m": "NaT", "M": "NaT"}.get(dtype.kind, 0), dtype)[()]


def take(array: xr.Variable, dim: str, positions: np.ndarray) -> xr.Variable:
    """The array at `positions` along `dim`, lazily if it is lazy; `absent` where a position is −1."""
    if dim not in array.dims or np.array_equal(positions, np.arange(array.sizes[dim])):
        return array
    axis = array.get_axis_num(dim)
    if array.chunks is None:
        return xr.Variable(array.dims, _take(array.values, positions, axis), array.attrs)
    before, after = positions[:-1], positions[1:]
    goes_on = np.where(before < 0, after < 0, after == before + 1)
    runs = np.split(positions, np.flatnonzero(~goes_on) + 1)
    data, chunks = array.data, list(array.chunks)
    if len(runs) > _MOST_RUNS and len(chunks[axis]) == 1:
        chunks[axis] = (len(positions),)
        taken = data.map_blocks(
            partial(_take, positions=positions, axis=axis), chunks=tuple(chunks), meta=data._meta
        )
        return xr.Variable(array.dims, taken, array.attrs)
    parts = []
    for run in runs:
        if run[0] >= 0:
            parts.append(data[(slice(None),) * axis + (slice(run[0], run[-1] + 1),)])
        else:
            shape = (*data.shape[:axis], len(run), *data.shape[axis + 1 :])
            blocks = (*chunks[:axis], max(chunks[axis]), *chunks[axis + 1 :])
            parts.append(da.full(shape, absent(data.dtype), dtype=data.dtype, chunks=blocks))
    joined = da.concatenate(parts, axis)
    if len(chunks[axis]) == 1 and len(positions) <= 4 * chunks[axis][0]:
        joined = joined.rechunk({axis: -1})
    return xr.Variable(array.dims, joined, array.attrs)


def along(data: xr.Dataset, dim: str, labels: np.ndarray) -> xr.Dataset:
    """`data.reindex({dim: labels})`, by `take`."""
    positions = data.indexes[dim].get_indexer(pd.Index(labels))
    coords = {
        name: take(coord.variable, dim, positions) for name, coord in data.coords.items() if name != dim
    }
    arrays = {name: take(array.variable, dim, positions) for name, array in data.items()}
    return xr.Dataset(arrays, coords | {dim: labels}, data.attrs)


def _take(values: np.ndarray, positions: np.ndarray, axis: int) -> np.ndarray:
    taken = values.take(positions, axis)
    taken[(slice(None),) * axis + (positions < 0,)] = absent(values.dtype)
    return taken
