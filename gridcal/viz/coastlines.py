"""The world's coastlines, from Natural Earth (naturalearthdata.com), which is in the public domain.

`coastlines.npz` holds the outlines of the 1:50 million land polygons (`ne_50m_land`, version 2.0.0), rounded
to 0.02°, without repeated points and without the cuts along 180° and the South Pole. `steps` is int16
(2, point): longitude and latitude in units of 0.02°, each point as its difference from the one before.
`lengths` is the number of points in each line.
"""

import functools
from importlib.resources import files

import numpy as np

_UNIT = 0.02  # degrees
_SMALLEST = 0.004  # of the map's width; smaller islands would be specks


def coastlines(south: float, north: float, west: float, east: float) -> list[np.ndarray]:
    """The lines (point, [longitude, latitude]) that reach into a box, in that box's range of longitudes."""
    lines, low, high = _read()
    wanted = (high[:, 1] >= south) & (low[:, 1] <= north)
    wanted &= (high - low).max(axis=1) >= _SMALLEST * (east - west)
    shifts = 360 * np.arange((west + 180) // 360, (east + 180) // 360 + 1)
    return [
        lines[index] + np.array([shift, 0])
        for shift in shifts
        for index in np.flatnonzero(wanted & (high[:, 0] + shift > west) & (low[:, 0] + shift < east))
    ]


@functools.cache
def _read() -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
    """The lines, and the two corners of each one's bounding box."""
    with (files(__package__) / "coastlines.npz").open("rb") as file, np.load(file) as stored:
        points = stored["steps"].cumsum(axis=1).T * _UNIT
        firsts = stored["lengths"].cumsum() - stored["lengths"]
    return (
        np.split(points, firsts[1:]),
        np.minimum.reduceat(points, firsts),
        np.maximum.reduceat(points, firsts),
    )
