"""The points of Gaussian grids. ecCodes works them out too, but ends the process on a damaged header."""

import numpy as np

from gridcal.data.grids import TOLERANCE
from gridcal.io.grib.codec import Message
from gridcal.io.grib.messages import damaged

_MOST_PARALLELS = 4000  # between a pole and the equator


def latitudes(message: Message, path: str) -> np.ndarray:
    """The rows' latitudes, in the order stored."""
    from scipy.special import roots_legendre

    parallels, rows = message.integer("N"), message.integer("Nj")
    ends = np.array([message.real(f"latitudeOf{end}GridPointInDegrees") for end in ("First", "Last")])
    # The rows are so nearly even that a place among them can be told without the costly roots.
    places = (ends + 90) / 180 * (2 * parallels + 0.5) - 0.75
    first, last = np.round(places).astype(int)
    within = 0 <= min(first, last) <= max(first, last) < 2 * parallels <= 2 * _MOST_PARALLELS
    if not within or abs(last - first) + 1 != rows:
        raise damaged(
            path, f"{rows:,} rows from {ends[0]:g} to {ends[1]:g}°N fit no Gaussian grid N{parallels}"
        )
    return np.rad2deg(np.arcsin(roots_legendre(2 * parallels)[0]))[
        np.linspace(first, last, rows).round().astype(int)
    ]


def row_counts(message: Message, path: str) -> np.ndarray:
    """How many points a reduced grid has around each of its parallels."""
    counts, parallels = message.integers("pl"), message.integer("N")
    fits = len(counts) == message.integer("Nj") <= 2 * parallels <= 2 * _MOST_PARALLELS
    if not fits or not ((counts > 1) & (counts <= 8 * parallels + 16)).all():
        raise damaged(path, f"the rows of a reduced grid fit no Gaussian grid N{parallels}")
    return counts


def reduced_points(message: Message, path: str, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The latitude and longitude of each point. A row's count is that of its whole circle, even in a region."""
    rows, counts = latitudes(message, path), row_counts(message, path)
    west, east = (message.real(f"longitudeOf{end}GridPointInDegrees") for end in ("First", "Last"))
    west -= 360 * (east < west)
    firsts = np.ceil((west - TOLERANCE) * counts / 360).astype(int)
    held = np.minimum(np.floor((east + TOLERANCE) * counts / 360).astype(int) - firsts + 1, counts)
    if counts.sum() == size and west == 0:  # some files give the last longitude of another grid
        held = counts
    if held.sum() != size or held.min() < 0 or message.integer("iScansNegatively"):
        raise damaged(path, f"the rows of a reduced grid do not hold its {size:,} points")
    along = np.arange(size) - np.repeat(np.cumsum(held) - held - firsts, held)
    return np.repeat(rows, held), along * 360 / np.repeat(counts, held)
