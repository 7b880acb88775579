"""Where the points lie on the screen.

Latitude–longitude grids and stations are drawn in degrees. A projected grid is drawn in its own rows and columns,
so that its cells stay square, and the coastlines are moved instead.
"""

import re
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from gridcal._errors import GridcalError, listing
from gridcal.data import grids
from gridcal.data.points import Points, unit_vectors
from gridcal.viz.coastlines import coastlines
from gridcal.viz.degrees import position, stretch, unbroken

_MOST_DOTS = 20_000  # more points than these are drawn as an image
_RASTER_WIDTH = 1500
_EARTH_RADIUS = 6371  # km
_NAME_COORDS = ("name", "station_name", "long_name")
_ANGLE = r"([-+]?\d+(?:\.\d*)?)\s*°?\s*"
_COORDINATES = re.compile(rf"{_ANGLE}([NS])?(?:\s*[,;]\s*|\s+|(?<=[NS])){_ANGLE}([EW])?", re.IGNORECASE)


class Box(NamedTuple):
    west: float
    east: float
    south: float
    north: float


class Geometry:
    """Points with unknown positions, which have names but no map."""

    box = Box(0, 1, 0, 1)
    #: The length of a unit of x on the screen, over that of a unit of y.
    aspect = 1.0
    in_degrees = False
    #: The point in each cell of an image that fills the box, from the lower left; -1 for none.
    raster: np.ndarray | None = None
    has_map = False

    def __init__(self, points: xr.Dataset) -> None:
        self._points, self.size = points, points["_"].size
        self.latitude, self.longitude = (self._flat(axis).astype(float) for axis in ("latitude", "longitude"))
        self.x = self.y = np.full(self.size, np.nan)
        self.names: list[str] = []
        dim = grids.point_dim(points) or "station"
        if dim in points.coords:
            self.names = [str(label) for label in self._flat(dim).tolist()]
            if key := next((key for key in _NAME_COORDS if key in points.coords), None):
                full = map(str, self._flat(key).tolist())
                self.names = [
                    a if b in (a, "", "nan") else f"{a} {b}" for a, b in zip(self.names, full, strict=True)
                ]

    def describe(self, point: int) -> str:
        """A point's name and position."""
        north, east = self.latitude[point], self.longitude[point]
        places = 3 if self.size > 100_000 else 2
        place = position(north, east, places) if np.isfinite(north + east) else ""
        if self.names:
            return f"{self.names[point]}, {place}" if place else self.names[point]
        return place or f"Point {point}"

    def locate(self, x: float, y: float) -> int | None:
        """The point that a click on the map means."""
        if self.raster is not None:
            rows, columns = self.raster.shape
            west, east, south, north = self.box
            row, column = (y - south) / (north - south) * rows, (x - west) / (east - west) * columns
            point = self.raster[int(row), int(column)] if 0 <= row < rows and 0 <= column < columns else -1
            return None if point < 0 else int(point)
        return self._closest(x, y) if self.has_map else None

    def central(self, eligible: np.ndarray) -> int:
        """A point to begin with: the eligible one nearest to the middle, or on a world map to central Europe."""
        if not self.has_map:
            return int(eligible.argmax())
        if self.in_degrees and self.box.east - self.box.west > 300:
            return self._closest(10, 50, eligible)
        return self._closest(np.nanmedian(self.x), np.nanmedian(self.y), eligible)

    def address(self, point: int) -> str:
        """What `find` takes for a point; nothing if it has neither name nor position."""
        north, east = self.latitude[point], self.longitude[point]
        return (
            self.names[point] if self.names else f"{north:.4f} {east:.4f}" * bool(np.isfinite(north + east))
        )

    def find(self, text: str) -> tuple[int, str]:
        """The point that a name, a part of one, or a latitude and longitude stands for; and how far off it is."""
        if text in self.names:
            return self.names.index(text), ""
        wanted = text.strip().casefold()
        names = [name.casefold() for name in self.names]
        for matches in (lambda name: wanted in (name, name.partition(" ")[0]), lambda name: wanted in name):
            if len(found := [i for i, name in enumerate(names) if matches(name)]) == 1:
                return found[0], ""
            if found:
                raise GridcalError(f"“{text}” fits several: {listing((self.names[i] for i in found), 5)}.")
        if (given := _COORDINATES.fullmatch(wanted.replace("−", "-"))) and np.isfinite(self.latitude).any():
            north = float(given[1]) * (-1 if given[2] == "s" else 1)
            east = float(given[3]) * (-1 if given[4] == "w" else 1)
            if abs(north) <= 90 and abs(east) <= 360:
                return self._near(north, east)
        what = "a station's name, or " if self.names else ""
        raise GridcalError(f"Found no “{text}”. Give {what}a latitude and longitude such as 52.5N 13.4E.")

    def coast(self, view: Box) -> np.ndarray:
        """Coastlines in and around a view, as (point, [x, y]) with NaN between lines."""
        if not self.in_degrees:
            return np.empty((0, 2))
        wide, high = (view.east - view.west) / 2, (view.north - view.south) / 2
        limits = (-180, 179.99) if self.box.east - self.box.west > 350 else (-540, 540)
        west, east = np.clip([view.west - wide, view.east + wide], *limits)
        return _joined(coastlines(view.south - high, view.north + high, west, east))

    def graticule(self) -> np.ndarray:
        """Parallels and meridians, as `coast` gives lines, where the axes do not show them."""
        return np.empty((0, 2))

    def _near(self, north: float, east: float) -> tuple[int, str]:
        place = position(north, east)
        if (point := self._nearest(north, east)) is None:
            raise GridcalError(f"{place} is outside the grid.")
        chord = np.linalg.norm(
            unit_vectors(north, east) - unit_vectors(self.latitude[point], self.longitude[point])
        )
        km = 2 * _EARTH_RADIUS * np.arcsin(min(chord / 2, 1))
        remark = f"The nearest point to {place} is {self.describe(point)}, {km:,.0f} km away."
        west, eastern, south, northern = self.box
        if self.in_degrees and not (south <= north <= northern and (east - west) % 360 <= eastern - west):
            raise GridcalError(f"That is outside the map. {remark}")
        return point, remark * bool(km >= 1)

    def _nearest(self, north: float, east: float) -> int | None:
        """The point at a position; None if that is outside a grid."""
        return Points(self.latitude, self.longitude).nearest(north, east)

    def _closest(self, x: float, y: float, eligible: np.ndarray | None = None) -> int:
        distance = np.nan_to_num(((self.x - x) * self.aspect) ** 2 + (self.y - y) ** 2, nan=1e30)
        return int((distance if eligible is None else np.where(eligible, distance, np.inf)).argmin())

    def _flat(self, name: str) -> np.ndarray:
        if name not in self._points.coords:
            return np.full(self.size, np.nan)
        return self._points.variables[name].set_dims(dict(self._points["_"].sizes)).values.ravel()

    def _frame(self, box: Box) -> None:
        """Draw in degrees, with true shapes at the middle latitude, or on a world map at 35°."""
        self.box, self.in_degrees, self.has_map = box, True, True
        self.aspect = 0.82 if box.north - box.south > 120 else 1 / stretch(box.south, box.north)


class Scattered(Geometry):
    """Stations, or any other list of points."""

    def __init__(self, points: xr.Dataset) -> None:
        super().__init__(points)
        self.x, self.y = unbroken(self.longitude), self.latitude
        ends = [float(end(axis)) for axis in (self.x, self.y) for end in (np.nanmin, np.nanmax)]
        margin = max(0.03 * (ends[1] - ends[0]), 0.03 * (ends[3] - ends[2]), 0.2 if self.size > 20 else 3)
        self._frame(Box(*(end + margin * sign for end, sign in zip(ends, (-1, 1, -1, 1), strict=True))))
        if self.size > _MOST_DOTS:
            self.raster = self._nearest_in_cells()

    def _nearest_in_cells(self) -> np.ndarray:
        west, east, south, north = self.box
        cell = max(east - west, north - south) / min(_RASTER_WIDTH, 3 * np.sqrt(self.size))
        y, x = np.meshgrid(_centres(south, north, cell), _centres(west, east, cell), indexing="ij")
        tree = KDTree(np.nan_to_num(unit_vectors(self.y, self.x), nan=9))
        spacing = np.percentile(tree.query(tree.data[:: self.size // 1000], k=2)[0][:, 1], 90)
        distance, at = tree.query(unit_vectors(y, x), distance_upper_bound=1.2 * spacing)
        return np.where(np.isfinite(distance) & (abs(y) <= 90), at, -1)


class Regular(Geometry):
    """A grid along latitude and longitude, whose rows may be unevenly spaced, as Gaussian ones are."""

    def __init__(self, points: xr.Dataset) -> None:
        super().__init__(points)
        frame = points["_"]
        longitudes = unbroken(points["longitude"].values.astype(float))
        self.x = xr.Variable("longitude", longitudes).set_dims(dict(frame.sizes)).values.ravel()
        self.y = self.latitude
        rows, south, north = _evenly(points["latitude"].values.astype(float))
        columns, west, east = _evenly(longitudes)
        numbers = xr.Variable(frame.dims, np.arange(self.size).reshape(frame.shape))
        self.raster = numbers.transpose("latitude", "longitude").values[np.ix_(rows, columns)]
        self._frame(Box(west, east, south, north))

    def _nearest(self, north: float, east: float) -> int | None:
        return self.locate((east - self.box.west) % 360 + self.box.west, north)


class Projected(Geometry):
    """A grid of rows and columns, turned so that the map is not mirrored and north is more or less up."""

    def __init__(self, points: xr.Dataset) -> None:
        super().__init__(points)
        raster = np.arange(self.size).reshape(points["_"].shape)
        self._placed = bool(np.isfinite(self.latitude + self.longitude).any())
        if self._placed:
            raster, self.aspect = self._upright(raster)
        self.raster, self.has_map = raster, True
        self.box = Box(-0.5, raster.shape[1] - 0.5, -0.5, raster.shape[0] - 0.5)
        self.y, self.x = np.empty((2, self.size))
        self.y[raster], self.x[raster] = np.indices(raster.shape)

    def coast(self, view: Box) -> np.ndarray:
        return self._coast

    def graticule(self) -> np.ndarray:
        if not self._placed:
            return super().graticule()
        west, east, south, north = self._extent
        step = next((s for s in (0.5, 1, 2, 5, 10) if north - south <= 6 * s), 20)
        parallels, meridians = np.arange(-80, 81, step), np.arange(0, 360, step if east - west < 150 else 30)
        along = np.linspace(0, 1, 200)
        lines = [np.stack([west + along * (east - west), y + 0 * along], 1) for y in parallels]
        lines += [np.stack([x + 0 * along, south + along * (north - south)], 1) for x in meridians]
        return self._moved(_joined(lines))

    def _nearest(self, north: float, east: float) -> int | None:
        inside = np.isfinite(self._moved(np.array([[east, north]]))).any()
        return super()._nearest(north, east) if inside else None

    @cached_property
    def _extent(self) -> Box:
        x, y = unbroken(self.longitude), self.latitude
        return Box(np.nanmin(x) - 1, np.nanmax(x) + 1, max(np.nanmin(y) - 1, -90), min(np.nanmax(y) + 1, 90))

    @cached_property
    def _coast(self) -> np.ndarray:
        if not self._placed:
            return np.empty((0, 2))
        west, east, south, north = self._extent
        return self._moved(_joined(coastlines(south, north, west, min(east, west + 360))))

    @cached_property
    def _mesh(self) -> tuple[KDTree, np.ndarray, np.ndarray]:
        """A coarser copy of the grid: a search tree, each node's x and y, and its vector's slopes along them."""
        assert self.raster is not None
        rows, columns = (np.unique(np.linspace(0, n - 1, 200).round().astype(int)) for n in self.raster.shape)
        nodes = self.raster[np.ix_(rows, columns)]
        vectors = unit_vectors(self.latitude[nodes], self.longitude[nodes])
        slopes = np.stack(np.gradient(vectors, rows, columns, axis=(0, 1))[::-1], axis=-1).reshape(-1, 3, 2)
        known = np.isfinite(slopes).all(axis=(1, 2)) & np.isfinite(vectors).all(axis=-1).ravel()
        places = np.stack([self.x[nodes].ravel(), self.y[nodes].ravel()], axis=1)
        return KDTree(vectors.reshape(-1, 3)[known]), places[known], slopes[known]

    def _moved(self, lines: np.ndarray) -> np.ndarray:
        """From longitude and latitude to columns and rows: the nearest node, and a linear step from there."""
        tree, places, slopes = self._mesh
        vectors = np.nan_to_num(unit_vectors(lines[:, 1], lines[:, 0]), nan=9)
        reach = np.linalg.norm(slopes, axis=1).max() * max(self.box.east / 100, self.box.north / 100, 2)
        distance, at = tree.query(vectors, distance_upper_bound=reach)
        near = np.isfinite(distance)
        offsets = (vectors[near] - tree.data[at[near]])[..., None]
        moved = np.full(lines.shape, np.nan)
        moved[near] = places[at[near]] + (np.linalg.pinv(slopes[at[near]]) @ offsets)[..., 0]
        west, east, south, north = self.box
        inside = ((moved >= (west, south)) & (moved <= (east, north))).all(axis=1)
        moved[~inside] = np.nan
        return moved[inside | np.roll(inside, 1)]

    def _upright(self, raster: np.ndarray) -> tuple[np.ndarray, float]:
        def steps(raster: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            some = tuple(slice(None, None, max(n // 20, 1)) for n in raster.shape)
            here, right, above = (
                unit_vectors(self.latitude[part[some]], self.longitude[part[some]])
                for part in (raster[:-1, :-1], raster[:-1, 1:], raster[1:, :-1])
            )
            return here, right - here, above - here

        here, right, up = steps(raster)
        if abs(np.nanmean(right[..., 2])) > abs(np.nanmean(up[..., 2])) + np.nanmean(abs(right)) / 2:
            raster = raster.T
        here, right, up = steps(raster)
        if np.nanmean(up[..., 2]) < -np.nanmean(abs(up)) / 10:
            raster = raster[::-1]
        here, right, up = steps(raster)
        mirrored = np.nanmean((np.cross(right, up) * here).sum(axis=-1)) < 0
        wide, high = (np.nanmedian(np.linalg.norm(step, axis=-1)) for step in (right, up))
        return raster[:, ::-1] if mirrored else raster, float(wide / high) if wide * high > 0 else 1.0


def geometry_of(points: xr.Dataset) -> Geometry:
    """The geometry of what `grids.blank` made."""
    frame = points["_"]
    if frame.ndim == 2 and min(frame.shape) > 1:
        return Regular(points) if {"latitude", "longitude"} <= set(points.indexes) else Projected(points)
    plain = Geometry(points)
    return Scattered(points) if np.isfinite(plain.latitude + plain.longitude).any() else plain


def _evenly(labels: np.ndarray) -> tuple[np.ndarray, float, float]:
    """The position of the label nearest to each of some even cells, and the outer edges of these."""
    ascending, order = np.unique(labels, return_index=True)
    gaps = np.diff(ascending) if ascending.size > 1 else np.ones(1)
    low, high = ascending[0] - gaps[0] / 2, ascending[-1] + gaps[-1] / 2
    if abs(ascending - np.linspace(ascending[0], ascending[-1], ascending.size)).max() < 0.1 * gaps.min():
        return order, low, high
    centres = _centres(low, high, max(gaps.min() / 4, (high - low) / max(4 * labels.size, _RASTER_WIDTH)))
    return order[np.searchsorted((ascending[1:] + ascending[:-1]) / 2, centres)], low, high


def _centres(low: float, high: float, cell: float) -> np.ndarray:
    count = max(round((high - low) / cell), 1)
    return low + (np.arange(count) + 0.5) * (high - low) / count


def _joined(lines: list[np.ndarray]) -> np.ndarray:
    gap = np.full((1, 2), np.nan)
    return np.concatenate([gap, *(part for line in lines for part in (line, gap))])
