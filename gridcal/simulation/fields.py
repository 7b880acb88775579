"""Standard normal fields, smooth in space and time, whose values depend on their labels alone."""

import functools
import zlib
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from gridcal.kernels import buffers
from gridcal.kernels.noise import GOLDEN, TABLE_SIZE, scramble, smooth_fields

_ROWS, _COLUMNS = 24, 36  # lattice cells of 7.5° × 10°, the size of a weather system
_WEATHER_HOURS = 48.0


class Fields:
    """Draws random fields on a latitude-longitude grid.

    A field is a cubic B-spline through independent deviates on a lattice in time, latitude and longitude.
    The weights are scaled to unit length, so that every value is standard normal.
    """

    def __init__(self, seed: int, latitude: np.ndarray, longitude: np.ndarray) -> None:
        self._seed = seed
        self._shape = (latitude.size, longitude.size)
        self._rows = _spline((latitude + 90) * _ROWS / 180)
        first, weights = _spline(longitude * _COLUMNS / 360)
        self._columns = (((first + np.arange(4)[:, None]) % _COLUMNS).astype(np.uint32), weights.T)

    def draw(
        self, name: str, hours: ArrayLike, *labels: ArrayLike, memory: float = _WEATHER_HOURS
    ) -> np.ndarray:
        """The field `name` at `hours` since 1970, as float32 (*broadcast of hours and labels, y, x).

        Fields that differ in name or in any of the integer `labels` are independent. So are values more
        than 4 × `memory` hours apart.
        """
        first, weights = _spline(np.asarray(hours) / memory)
        keys = np.zeros(1, np.uint64)
        parts = [np.asarray(label)[..., None] for label in (self._seed, zlib.crc32(name.encode()), *labels)]
        for part in (*parts, first[..., None] + np.arange(4)):
            keys = scramble(keys + GOLDEN + part.astype(np.uint64))
        out = buffers.empty((*keys.shape[:-1], *self._shape), np.float32)
        if out.size:
            smooth_fields(
                keys.reshape(-1, 4),
                np.broadcast_to(weights, keys.shape).reshape(-1, 4),
                *self._rows,
                *self._columns,
                _deviates(),
                lattice=np.empty(_COLUMNS, np.float32),
                band=np.empty((_ROWS + 4, self._shape[1]), np.float32),
                out=out.reshape(-1, *self._shape),
            )
        return out


def _spline(position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first of the four nodes that reach each position, and their weights (..., 4)."""
    first = np.floor(position)
    t = position - first
    u = 1 - t
    weights = np.stack([u * u * u, 4 - 3 * t * t * (1 + u), 4 - 3 * u * u * (1 + t), t * t * t], axis=-1)
    weights /= np.sqrt(np.square(weights).sum(axis=-1, keepdims=True))
    return first.astype(np.int64), weights.astype(np.float32)


@functools.cache
def _deviates() -> np.ndarray:
    values = np.array([NormalDist().inv_cdf((rank + 0.5) / TABLE_SIZE) for rank in range(TABLE_SIZE)])
    return (values / values.std()).astype(np.float32)
