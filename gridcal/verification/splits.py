"""How cases are grouped: by lead, cycle, date and block of time, and by region or point."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from gridcal._errors import GridcalError, listing, suggestion
from gridcal.data import calendar, grids, selection
from gridcal.data.dims import space_coords, space_dims
from gridcal.data.limits import require_at_most
from gridcal.kernels.noise import scramble

By: TypeAlias = str | Sequence[str] | None
Regions: TypeAlias = Mapping[str, str | Sequence[float] | xr.DataArray]

SPLITS = ("lead", "cycle", "year", "season", "month", "day", "region", "point")
SEASONS = ("DJF", "MAM", "JJA", "SON")

_ENOUGH_BLOCKS = 24
_MOST_REGIONS = 1000  # each is a map of weights
_SHORTEST_BLOCK = 5  # days; errors stay correlated for about as long
_MOST_RESAMPLED = 5000  # each takes some tenths of a second


def checked_by(by: By, regions: Regions | None) -> tuple[str, ...]:
    """The names of the splits. To give regions is to split by them."""
    words = by.split(",") if isinstance(by, str) else by or ()
    names = {str(word).strip().lower() for word in words} - {"", "none"}
    names = {"lead" if name == "step" else name for name in names}
    for name in sorted(names - set(SPLITS)):
        raise GridcalError(f"Scores cannot be split by {name!r}. {suggestion(name, SPLITS)}")
    if regions is not None and not isinstance(regions, Mapping):
        raise GridcalError("Give each region a name, as in regions={'alps': '45,48,5,16'}.")
    require_at_most(regions, _MOST_REGIONS, "regions")
    if "region" in names and not regions:
        raise GridcalError(
            "To split by region, name some: regions={'alps': '45,48,5,16'} (--area alps=45,48,5,16)."
        )
    return tuple(name for name in SPLITS if name in names or (name == "region" and regions))


def calendar_dims(by: Sequence[str]) -> list[str]:
    """The splits in time that need a dimension: a day tells its year and month, and a month its season."""
    implied = ("year", "season", "month") if "day" in by else ("season",) if "month" in by else ()
    return [name for name in SPLITS[1:-2] if name in by and name not in implied]


@dataclass(frozen=True)
class Split:
    """One way of summing: each start and lead belongs to a group, and each point to some cells."""

    #: (row), where a row is start × leads + lead.
    group: np.ndarray
    #: (group) The position of its lead, one of its rows, and its block of time.
    lead: np.ndarray
    row: np.ndarray
    block: np.ndarray
    block_length: str
    #: (region, point), 0 outside. The first region is everywhere.
    weights: np.ndarray
    by_point: bool
    #: Whether only the basic scores are summed.
    basic: bool


class Frame:
    """The labels of all the cases that are scored together.

    Parameters
    ----------
    cases
        An array with the starts and the points. Its values are not read.
    """

    def __init__(self, cases: xr.DataArray, steps: np.ndarray, regions: Regions | None) -> None:
        self.starts, self.steps = cases["time"].values, steps
        self.space = space_dims(cases)
        shape = [cases.sizes[dim] for dim in self.space]
        self.points = xr.DataArray(np.zeros(shape, bool), space_coords(cases), self.space).compute()
        self.regions = {str(name): self._mask(name, region) for name, region in (regions or {}).items()}
        # A pole stands for next to no area, but its cases still count.
        area = np.maximum(self._flat(grids.area_weights(self.points)), 1e-12)
        self.weights = np.array([area, *(area * mask for mask in self.regions.values())])
        self._valid = np.add.outer(self.starts, self.steps).ravel()
        self.lead = np.arange(self._valid.size) % self.steps.size
        month = calendar.month(self._valid)
        #: (row) The label under each split in time, with seasons by their position.
        self.dates = {
            "cycle": calendar.hour(self.starts).repeat(self.steps.size),
            "year": self._valid.astype("M8[Y]").astype(np.int64) + 1970,
            "season": month % 12 // 3,
            "month": month,
            "day": self._valid.astype("M8[D]").astype("M8[ns]"),
        }

    def periods(self, by: Sequence[str]) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """Each row's position among all combinations of the `calendar_dims`, and the labels along those."""
        position, labels = np.zeros_like(self.lead), {}
        for dim in calendar_dims(by):
            labels[dim], own = np.unique(self.dates[dim], return_inverse=True)
            position = position * labels[dim].size + own
        return position, labels

    def by_region(self, by: Sequence[str] = ()) -> Split:
        """Sums for `by`, and for any lead, month or region, in blocks of time that suit `by`."""
        period = self.periods(by)[0]
        block, length = _blocks(self._valid, period)
        return self._split(
            (self.lead, self.dates["month"], period, block), length, by_point=False, basic=False
        )

    def by_point(self, by: Sequence[str], *, blocks: bool = False, basic: bool = False) -> Split:
        """Sums for each point, which are kept no finer than they are wanted."""
        keys = (self.lead * ("lead" in by), self.periods(by)[0])
        cells = self.points.size * np.unique(keys, axis=1).shape[1]
        if blocks and cells > _MOST_RESAMPLED:
            raise GridcalError(
                f"Intervals by point would take {cells:,} bootstraps, and {_MOST_RESAMPLED:,} is the most. "
                "Select fewer points or leads, or split by region."
            )
        block, length = _blocks(self._valid, keys[1])
        return self._split((*keys, block * blocks), length, by_point=True, basic=basic)

    def row_keys(self) -> np.ndarray:
        """Seeds of random numbers, which depend on a row's labels and not on its position."""
        starts, steps = (
            scramble(labels.astype(np.int64).view(np.uint64)) for labels in (self.starts, self.steps)
        )
        return scramble(np.add.outer(scramble(starts), steps).ravel())

    def point_keys(self) -> np.ndarray:
        """Like `row_keys`. A selected point keeps its seed."""
        names = ["latitude", "longitude"] if "station" not in self.points.coords else ["station"]
        if dim := grids.point_dim(self.points):
            names = [dim] if dim in self.points.coords else names
        if not all(name in self.points.coords for name in names):
            return scramble(np.arange(self.points.size, dtype=np.uint64))
        labels = pd.DataFrame({name: self._flat(self.points[name]) for name in names})
        return pd.util.hash_pandas_object(labels, index=False).to_numpy()

    def _split(self, keys: tuple[np.ndarray, ...], length: str, *, by_point: bool, basic: bool) -> Split:
        packed = np.ravel_multi_index(keys, [key.max() + 1 for key in keys])
        _, first, group = np.unique(packed, return_index=True, return_inverse=True)
        weights = np.ones((1, self.points.size)) if by_point else self.weights
        return Split(group, self.lead[first], first, keys[-1][first], length, weights, by_point, basic)

    def _flat(self, field: xr.DataArray) -> np.ndarray:
        return field.variable.set_dims(dict(self.points.sizes)).transpose(*self.space).values.ravel()

    def _mask(self, name: str, region: str | Sequence[float] | xr.DataArray) -> np.ndarray:
        mask = self._given(name, region) if isinstance(region, xr.DataArray) else self._box(region)
        if not mask.any():
            raise GridcalError(
                f"No point lies in the region {name!r}: the data have {grids.describe(self.points)}."
            )
        return mask

    def _given(self, name: str, mask: xr.DataArray) -> np.ndarray:
        if others := [dim for dim in mask.dims if dim not in space_dims(mask)]:
            raise GridcalError(f"The mask {name!r} varies along {listing(others)}. Give one map.")
        if set(mask.dims) < set(self.space):  # a band, such as latitude > 20
            across = {dim: self.points[dim].values for dim in self.space if dim not in mask.dims}
            mask = mask.reset_coords(drop=True).expand_dims(across)
        mask = grids.match_points(mask, self.points, names=("mask", "forecast"), subset=True)
        values = np.nan_to_num(self._flat(mask))
        if not np.isin(values, (0, 1)).all():
            raise GridcalError(
                f"The mask {name!r} holds more than 0 and 1. Make it true or false, as in mask > 0.5."
            )
        return values.astype(bool)

    def _box(self, box: str | Sequence[float]) -> np.ndarray:
        text = box if isinstance(box, str) else ",".join(map(str, np.ravel(box)))
        south, north, west, east = selection.parse_region(text)
        if not {"latitude", "longitude"} <= set(self.points.coords):
            raise GridcalError("The data have no latitude and longitude, so a region must be a mask.")
        latitude, longitude = (
            self._flat(self.points[name]).astype(float) for name in ("latitude", "longitude")
        )
        margin = grids.TOLERANCE
        eastward = (longitude - west + margin) % 360
        return (
            (latitude >= south - margin)
            & (latitude <= north + margin)
            & (eastward <= east - west + 2 * margin)
        )


def _blocks(valid: np.ndarray, group: np.ndarray) -> tuple[np.ndarray, str]:
    """The block of each valid time, and their length: months, unless a typical group has few of them."""
    months, days = (valid.astype(unit).astype(np.int64) for unit in ("M8[M]", "M8[D]"))
    typical = pd.Series(months).groupby(group).nunique().median()
    if typical >= _ENOUGH_BLOCKS:
        return months - months.min(), "1 month"
    length = max(int(30 * typical / _ENOUGH_BLOCKS), _SHORTEST_BLOCK)
    return (days - days.min()) // length, f"{length} days"
