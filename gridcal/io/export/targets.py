"""The grid or the points that products are exported on, from what the user names."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from gridcal._errors import GridcalError, listing
from gridcal.io.open import sources
from gridcal.io.stores.folder import Folder
from gridcal.io.tables.cells import Cells
from gridcal.io.tables.delimited import read_delimited
from gridcal.io.tables.headings import roles_of
from gridcal.io.tables.numbers import Numbers
from gridcal.io.tables.roles import POSITION
from gridcal.io.tables.settings import Settings
from gridcal.io.urls import without_credentials

_LISTS = (".csv", ".tsv", ".txt")
_MOST_BYTES = 100_000_000
_SETTING_ADVICE = re.compile(r",? or\b[^.]*table=.*")  # a list of points takes no settings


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
    name = without_credentials(path)
    if Path(name).suffix.lower() not in _LISTS:
        return _dataset(path)
    content = Folder(path).read("", 0, _MOST_BYTES + 1)
    if content is None or len(content) > _MOST_BYTES:
        return _dataset(path)
    try:
        return _listed(read_delimited(content, Settings(), name))
    except GridcalError as error:
        reason = _SETTING_ADVICE.sub(".", str(error))
        raise GridcalError(f"Cannot read {name} as a list of points. {reason}") from None


def _listed(table: Cells) -> xr.Dataset:
    headings = [column.heading for column in table.columns]
    ranks = {
        role: sorted(
            (roles_of(heading)[role], at) for at, heading in enumerate(headings) if role in roles_of(heading)
        )
        for role in ("station", *POSITION)
    }
    columns = {role: found[0][1] for role, found in ranks.items() if found}
    if not {"latitude", "longitude"} <= columns.keys():
        raise GridcalError(f"Its header must name a latitude and a longitude, but has {listing(headings)}.")
    if not len(table.lines):
        raise GridcalError("It lists no points. Add a row for each.")
    given = {role: table.columns[columns[role]] for role in POSITION if role in columns}
    numbers = Numbers(table, list(given.values()), Settings(), strict=True)
    rows = pd.DataFrame({role: numbers.position(role, column) for role, column in given.items()})
    rows["name"] = table.columns[columns["station"]].cells.to_pandas() if "station" in columns else ""
    stations = []
    for row, *position, name in rows.drop_duplicates().itertuples():
        texts = [f"{value:.10g}" for value in position]
        stations.append((name or ",".join(texts[:2]), texts, f"Line {table.lines[row]}"))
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
            raise GridcalError(f"{where} puts {name} at a second position. Give each point its own name.")
    columns = zip(POSITION, np.array(list(places.values())).T, strict=True)
    coords = {role: ("station", values) for role, values in columns if not np.isnan(values).all()}
    return xr.Dataset(coords={"station": list(places), **coords})
