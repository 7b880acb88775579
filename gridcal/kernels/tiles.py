"""Moving tiles of cases, one for each lane, between (row, value, point) arrays and scratch memory.

Cases are counted through all rows, so a tile is full even where a row holds one station.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from gridcal.kernels import buffers
from gridcal.kernels.jit import inline, step
from gridcal.kernels.lanes import WIDTH, Rows, floats_of, prefetch, rows_at

_BYTES = 4 * WIDTH
_BUFFERS = 6
_AHEAD = 256  # bytes


def run(kernel: Callable[..., None], size: int, arrays: tuple[np.ndarray, ...], *options: Any) -> np.ndarray:
    """Call `kernel(*arrays, *options, out=, work=)` for `size` values a case, and return `out`.

    The arrays broadcast along rows and points. `work` holds six buffers, each with two rows more than any
    array has values.
    """
    rows, points = np.broadcast_shapes(*(array.shape[::2] for array in arrays))
    if any(array.size == 0 for array in arrays):
        return np.full((rows, size, points), np.nan, np.float32)
    out = buffers.empty((rows, size, points), np.float32)
    longest = max(size, *(array.shape[1] for array in arrays))
    work = np.zeros((_BUFFERS, longest + 3, WIDTH), np.float32)  # the third spare row is for alignment
    kernel(*(array.astype(np.float32, copy=False) for array in arrays), *options, out=out, work=work)
    return out


@inline
def buffer(work: np.ndarray, i: int) -> Rows:
    """The i-th buffer, aligned for packed loads."""
    return rows_at((np.intp(work.ctypes.data) + i * work.strides[0] + _BYTES - 1) & -_BYTES)


@inline
def tiles(out: np.ndarray) -> range:
    """The first case of each tile."""
    return range(0, out.shape[0] * out.shape[2], WIDTH)


@step
def read(array: np.ndarray, count: int, first: int, shape: tuple[int, ...], into: Rows) -> None:
    """Copy `count` values of the tile that starts at case `first` of an output of `shape`.

    Lanes beyond the last case repeat it.
    """
    rows, _, points = shape
    row, point = divmod(first, points)
    by_row, by_value, by_point = int(array.shape[0] > 1), int(array.shape[1] > 1), int(array.shape[2] > 1)
    if not (by_row or by_point):
        for k in range(count):
            into[k] = array[0, k * by_value, 0]
    elif by_point and point + WIDTH <= points:
        address = np.intp(array.ctypes.data) + row * by_row * array.strides[0] + 4 * point
        for k in range(count):
            into[k] = rows_at(address)[0]
            prefetch(address + _AHEAD)  # the processor does not follow this many streams by itself
            address += by_value * array.strides[1]
    else:
        cells = floats_of(into)
        for lane in range(WIDTH):
            source = floats_of(
                rows_at(np.intp(array.ctypes.data) + row * by_row * array.strides[0] + 4 * point * by_point)
            )
            for k in range(count):
                cells[k * WIDTH + lane] = source[k * by_value * array.shape[2]]
            if point + 1 < points:
                point += 1
            elif row + 1 < rows:
                row, point = row + 1, 0


@step
def write(values: Rows, first: int, out: np.ndarray) -> None:
    """Copy a tile's values to the cases from `first` on."""
    rows, count, points = out.shape
    row, point = divmod(first, points)
    if point + WIDTH <= points:
        address = np.intp(out.ctypes.data) + row * out.strides[0] + 4 * point
        for k in range(count):
            rows_at(address + k * out.strides[1])[0] = values[k]
        return
    cells = floats_of(values)
    for lane in range(min(WIDTH, rows * points - first)):
        for k in range(count):
            out[row, k, point] = cells[k * WIDTH + lane]
        row, point = (row, point + 1) if point + 1 < points else (row + 1, 0)
