"""The grid or the points that products are exported on, from what the user names."""

import csv
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from gridcal._errors import GridcalError, listing
from gridcal.io import sources
from gridcal.io.tables.headings import ending, roles_of

_POSITION = ("latitude", "longitude", "elevation")
_LISTS = (".csv", ".tsv", ".txt")
_MOST_BYTES = 100_000_000


def grid_from(text: str | float) -> xr.Dataset | float:
    """A spacing in degrees, or the points of a file."""
    try:
        return float(text)
    except ValueError:
        return _dataset(str(text))


def points_from(texts: Sequence[str]) -> xr.Dataset:
    """Stations from texts such as ``Oslo=59.9,10.7`` or ``59.9,10.7,23``, the third number being the elevation."""
    rows = []
    for text in texts:
        name, _, position = text.rpartition("=")
        rows.append((name or position, position.split(","), f"{text!r}"))
    return _stations(rows)


def points_in(path: str) -> xr.Dataset:
    """The stations of a table with latitudes and longitudes, or of any dataset."""
    if (
        Path(path).suffix.lower() not in _LISTS
        or not Path(path).is_file()
        or Path(path).stat().st_size > _MOST_BYTES
    ):
        return _dataset(path)
    try:
        lines = Path(path).read_text("utf-8-sig").splitlines() or [""]
        headings, *rows = csv.reader(lines, delimiter=max(",;\t", key=lines[0].count), skipinitialspace=True)
    except (UnicodeError, csv.Error, OSError):
        raise GridcalError(f"Cannot read {path} as a list of points. Save it as CSV in UTF-8.") from None
    ranks = {
        role: sorted(
            (roles_of(heading)[role], at) for at, heading in enumerate(headings) if role in roles_of(heading)
        )
        for role in ("station", *_POSITION)
    }
    columns = {role: found[0][1] for role, found in ranks.items() if found}
    if not {"latitude", "longitude"} <= columns.keys():
        raise GridcalError(
            f"The first line of {path} must name a latitude and a longitude, but has {listing(headings)}."
        )
    if "elevation" in columns and ending(headings[columns["elevation"]]) not in ("", "m"):
        raise GridcalError(f"The elevations in {path} must be in metres.")
    stations = []
    for number, row in enumerate(rows, start=2):
        if any(row):
            cells = {role: row[at].strip() if at < len(row) else "" for role, at in columns.items()}
            position = [cells.get(role, "").replace(",", ".") for role in _POSITION]
            stations.append(
                (cells.get("station") or ",".join(position[:2]), position, f"Line {number} of {path}")
            )
    if not stations:
        raise GridcalError(f"{path} lists no points. Add a row for each.")
    return _stations(stations)


def _dataset(path: str) -> xr.Dataset:
    return next(sources.read([path], kind="truth", variables=None))[0]


def _stations(rows: list[tuple[str, list[str], str]]) -> xr.Dataset:
    """Each row is a name, the texts of a position, and what to call it in a message."""
    places: dict[str, tuple[float, ...]] = {}
    for name, position, where in rows:
        try:
            latitude, longitude, elevation = (
                float(text or "nan") for text in (*position, "")[: max(len(position), 3)]
            )
        except ValueError:
            latitude = longitude = elevation = math.nan
        if not (abs(latitude) <= 90 and abs(longitude) <= 360):
            raise GridcalError(
                f"{where} is not a point. Give latitude,longitude in degrees, as in Oslo=59.9,10.7."
            )
        if places.setdefault(name, (latitude, longitude, elevation))[:2] != (latitude, longitude):
            raise GridcalError(f"{where} puts {name} in a second place. Give each point its own name.")
    columns = zip(_POSITION, np.array(list(places.values())).T, strict=True)
    coords = {role: ("station", values) for role, values in columns if not np.isnan(values).all()}
    return xr.Dataset(coords={"station": list(places), **coords})
