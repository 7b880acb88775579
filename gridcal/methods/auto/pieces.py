"""Working on a few points at a time, so that their cases stay in the cache."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from gridcal.engine.reading import absent
from gridcal.kernels.lanes import WIDTH

Arrays = dict[str, np.ndarray]

_PIECE_VALUES = 125_000


def in_pieces(function: Callable[..., Arrays], arrays: Mapping[str, Any], *, whole: bool = False) -> Arrays:
    """Call `function(**arrays)` on a few lanes of points at a time, padded with points that have no data."""
    _, starts, points = arrays["moments"][0].shape
    size = points if whole else max(1, _PIECE_VALUES // (max(starts, 8) * WIDTH)) * WIDTH

    results: Arrays = {}
    for first in range(0, points, size):
        for name, array in function(**padded(arrays, slice(first, first + size))).items():
            if name not in results:
                results[name] = np.empty((*array.shape[:-1], points), array.dtype)
            results[name][..., first : first + size] = array[..., : min(size, points - first)]
    return results


def padded(arrays: Mapping[str, Any], points: slice = slice(None)) -> dict[str, Any]:
    """Some points of arrays, or of lists of arrays, and as many without data as fill the last lanes."""

    def piece(array: Any) -> Any:
        if isinstance(array, list):
            return list(map(piece, array))
        own = array[..., points]
        if own.shape[-1] % WIDTH == 0:
            return np.ascontiguousarray(own)
        whole = np.empty((*own.shape[:-1], -(-own.shape[-1] // WIDTH) * WIDTH), own.dtype)
        whole[..., : own.shape[-1]], whole[..., own.shape[-1] :] = own, absent(own.dtype)
        return whole

    return {name: piece(own) for name, own in arrays.items()}
