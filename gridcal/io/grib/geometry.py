"""The points of a GRIB grid, and the order in which a message holds them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from gridcal._errors import GridcalError
from gridcal.data.grids import TOLERANCE
from gridcal.io.grib import gaussian
from gridcal.io.grib.codec import Message, parsed
from gridcal.io.grib.messages import Location, damaged, opened, read_message
from gridcal.io.grib.projections import CONFORMAL, positions
from gridcal.io.urls import without_credentials

#: Four times a global grid of 0.05°. A header that claims more would only exhaust the memory.
MOST_POINTS = 104_000_000

_REGULAR = ("regular_ll", "regular_gg")
_ROTATED = ("rotated_ll", "rotated_gg")
_PROJECTED = ("lambert", "polar_stereographic", "mercator", "lambert_azimuthal_equal_area")
_REDUCED = ("reduced_gg", "reduced_ll")


class Scanning(NamedTuple):
    """How a message's values map to rows from south to north and columns from west to east."""

    shape: tuple[int, ...]
    southward: bool = False
    westward: bool = False
    by_column: bool = False
    alternating: bool = False

    def arrange(self, values: np.ndarray) -> np.ndarray:
        """The map that `values` make. May reorder them in place."""
        if len(self.shape) == 1:
            return values
        lines = values.reshape(self.shape[::-1] if self.by_column else self.shape)
        if self.alternating:
            lines[1::2] = lines[1::2, ::-1]
        rows = lines.T if self.by_column else lines
        return rows[:: -1 if self.southward else 1, :: -1 if self.westward else 1]


@dataclass(frozen=True, eq=False)
class Grid:
    """A grid's labelled points."""

    kind: str
    dims: tuple[str, ...]
    scanning: Scanning
    latitude: np.ndarray
    longitude: np.ndarray

    def coords(self) -> dict[str, xr.Variable]:
        return {
            name: xr.Variable(
                name if name in self.dims else self.dims, values, {"standard_name": name, "units": units}
            )
            for name, values, units in (
                ("latitude", self.latitude, "degrees_north"),
                ("longitude", self.longitude, "degrees_east"),
            )
        }

    def same_points(self, other: "Grid") -> bool:
        return (
            (self.dims, self.scanning.shape) == (other.dims, other.scanning.shape)
            and np.allclose(self.latitude, other.latitude, rtol=0, atol=TOLERANCE)
            and np.allclose(self.longitude, other.longitude, rtol=0, atol=TOLERANCE)
        )

    def __str__(self) -> str:
        return (
            f"{self.kind} {' × '.join(map(str, self.scanning.shape))}, "
            f"{self.latitude.min():g} to {self.latitude.max():g}°N, "
            f"{self.longitude.min():g} to {self.longitude.max():g}°E"
        )


def read_grid(location: Location) -> Grid:
    """The grid of one field."""
    path = location.path
    with opened(path) as file, parsed(read_message(file, location), path) as message:
        kind = message.text("gridType")
        if kind not in (*_REGULAR, *_ROTATED, *_PROJECTED, *_REDUCED):
            raise _unsupported(path, f"a grid of type {kind or 'unknown'!r}")
        scanning = _scanning(message, kind, path)
        if kind in _REGULAR:
            axes = _latitudes(message, kind, scanning, path), _longitudes(message, scanning)
            return Grid(kind, ("latitude", "longitude"), scanning, *axes)
        if kind == "reduced_gg":
            return Grid(kind, ("point",), scanning, *gaussian.reduced_points(message, path, *scanning.shape))
        if kind == "reduced_ll" and message.integers("pl").sum() != scanning.shape[0]:
            raise damaged(path, f"the rows of a reduced grid do not hold its {scanning.shape[0]:,} points")
        if kind in _PROJECTED:
            _check_earth(message, path)
        # ecCodes places a projection's points from the south-western corner, whatever the message says.
        if kind in _PROJECTED and (scanning.southward or scanning.westward or scanning.by_column):
            if kind not in CONFORMAL or message.integer("earthIsOblate", 0):
                raise _unsupported(
                    path, f"a {kind} grid that is not stored in rows from its south-western corner"
                )
            rows, columns = (np.arange(size) for size in scanning.shape)
            steps = rows - scanning.southward * rows[-1], columns - scanning.westward * columns[-1]
            return Grid(kind, ("y", "x"), scanning, *positions(message, kind, *steps))
        plain = scanning._replace(alternating=False)  # ecCodes lists coordinates as if no row were reversed
        latitude, longitude = (plain.arrange(message.array(key)) for key in ("latitudes", "longitudes"))
        return Grid(kind, ("point",) if kind in _REDUCED else ("y", "x"), scanning, latitude, longitude)


def _unsupported(path: str, what: str) -> GridcalError:
    return GridcalError(
        f"{without_credentials(path)} has {what}, which gridcal cannot read. Regrid it to latitude and longitude."
    )


def _check_earth(message: Message, path: str) -> None:
    """ecCodes hangs or ends the process when it projects an impossible one."""
    keys = (
        ("earthMinorAxisInMetres", "earthMajorAxisInMetres")
        if message.integer("earthIsOblate", 0)
        else ("radius",)
    )
    radii = [message.real(key) for key in keys]
    if not 6.3e6 < radii[0] <= radii[-1] < 6.4e6:
        raise damaged(path, f"a header gives the earth a radius of {radii[0]:g} to {radii[-1]:g} m")


def _scanning(message: Message, kind: str, path: str) -> Scanning:
    if kind == "reduced_gg":  # before ecCodes counts the points from them
        gaussian.row_counts(message, path)
    size = message.integer("numberOfDataPoints")
    if not 0 < size <= MOST_POINTS:
        raise damaged(path, f"a header claims a grid of {size:,} points")
    if kind in _REDUCED:
        return Scanning((size,))
    rows, columns = message.integer("Nj"), message.integer("Ni")
    if rows * columns != size:
        raise damaged(path, f"a header claims {rows:,} × {columns:,} points for {size:,} values")
    scanning = Scanning(
        (rows, columns),
        southward=not message.integer("jScansPositively"),
        westward=bool(message.integer("iScansNegatively")),
        by_column=bool(message.integer("jPointsAreConsecutive")),
        alternating=bool(message.integer("alternativeRowScanning", 0)),
    )
    if message.integer("scanningMode") & 0x0F:
        raise _unsupported(path, "staggered rows")
    return scanning


def _latitudes(message: Message, kind: str, scanning: Scanning, path: str) -> np.ndarray:
    first, last = (message.real(f"latitudeOf{end}GridPointInDegrees") for end in ("First", "Last"))
    south, north = (last, first) if scanning.southward else (first, last)
    if not -90 - TOLERANCE <= south <= north <= 90 + TOLERANCE or (south == north and scanning.shape[0] > 1):
        raise damaged(path, f"rows from {first:g} to {last:g}°N contradict the scanning mode")
    if kind == "regular_gg":
        return np.sort(gaussian.latitudes(message, path))
    return np.linspace(south, north, scanning.shape[0]).round(6)


def _longitudes(message: Message, scanning: Scanning) -> np.ndarray:
    first, last = (message.real(f"longitudeOf{end}GridPointInDegrees") for end in ("First", "Last"))
    west, east = (last, first) if scanning.westward else (first, last)
    if east <= west and scanning.shape[1] > 1:  # 355 to 9 means -5 to 9, and 0 to -1 means 0 to 359
        west, east = (west - 360, east) if west >= 180 else (west, east + 360)
    return np.linspace(west, east, scanning.shape[1]).round(6)
