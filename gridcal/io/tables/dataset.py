"""A table as a Dataset over time, lead, member and station."""

import gzip
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr

from gridcal._errors import GridcalError, listing, warn
from gridcal.data import units
from gridcal.data.dims import NAMED_DIMS, stem
from gridcal.data.intervals import usual_statistic
from gridcal.data.selection import format_labels
from gridcal.io.tables import cells as limits
from gridcal.io.tables import times
from gridcal.io.tables.cells import Cells, Column, OddRows, distinct, leave_out, read_parquet
from gridcal.io.tables.delimited import looks_delimited, read_delimited
from gridcal.io.tables.headings import roles_of
from gridcal.io.tables.numbers import Numbers
from gridcal.io.tables.periods import with_periods
from gridcal.io.tables.preamble import position_in
from gridcal.io.tables.roles import POSITION, Roles, find_roles, read_members, read_names, read_times
from gridcal.io.tables.settings import Settings, option
from gridcal.io.tables.variables import Block, find_blocks, is_quantity, spelt

_PARQUET, _GZIP = b"PAR1", b"\x1f\x8b"
_HEAD_BYTES = 16384
_DIMS = ("time", "step", "number", "station")
#: A table may expand to this many places however few its values, and beyond that to so many for each value.
_ANY_PLACES, _PLACES_PER_VALUE = 50_000_000, 200
_MOVED = 0.1  # degrees


class Axis(NamedTuple):
    """Sorted labels, and the place among them of each row (1, row) or column (column, 1); -1 for none."""

    labels: np.ndarray
    places: np.ndarray
    moved: np.ndarray | None = None  # how far rounding took each time


def is_table(file: BinaryIO) -> bool:
    """Whether a file holds Parquet or delimited text, judged by its first bytes."""
    head = _unpacked(file).read(_HEAD_BYTES)
    return head.startswith(_PARQUET) or looks_delimited(head)


def open_table(
    file: BinaryIO,
    *,
    kind: str,
    variables: Sequence[str] | None,
    settings: Settings,
    origin: str,
) -> xr.Dataset:
    """The table in memory. Columns of text, and of variables that are not wanted, are left unread."""
    cells = _read(file, settings, origin)
    while True:
        try:
            return _dataset(cells, kind, variables, settings)
        except OddRows as odd:
            leave_out(int(odd.rows.sum()), len(odd.rows), f"rows of {origin}", str(odd))
            cells = cells.without(odd.rows)


def _dataset(cells: Cells, kind: str, variables: Sequence[str] | None, settings: Settings) -> xr.Dataset:
    if not len(cells.lines) or not cells.columns:
        raise GridcalError("It has no rows below its header. Check that it is whole.")
    roles, rest = find_roles(cells, settings)
    numbers = Numbers(
        cells, [*rest, *(roles[role] for role in ("value", *POSITION) if role in roles)], settings
    )
    shares = {column: numbers.share(column) for column in rest}
    named = [
        column for column in rest if shares[column] or spelt(column.name, variables) in (variables or ())
    ]
    blocks = find_blocks(named, roles, settings, kind=kind, wanted=variables)
    if naming := _naming_column(rest, blocks, variables):
        roles["variable"], blocks = naming, [block for block in blocks if block.dim]
    axes = _row_axes(cells, roles, blocks, settings)
    if kind == "forecast" and "step" not in axes and all(block.dim != "step" for block in blocks):
        raise GridcalError(
            f"It has no leads, so it is no forecast. Name their column, or the only lead, with "
            f"{option('lead', 'COLUMN', '24h')}; or, if it is the truth, pass it as that (--as truth)."
        )
    position = {role: numbers.position(role, roles[role]) for role in POSITION if role in roles}
    if not position and "station" not in axes and all(block.dim != "station" for block in blocks):
        position = {role: np.full(len(cells.lines), at) for role, at in position_in(cells.above).items()}
    if "station" not in axes and {"latitude", "longitude"} <= position.keys():
        axes |= _stations_by_position(cells, roles, position)
    if variables is None:  # remarks, of which a few happen to be numbers
        blocks = [b for b in blocks if b.dim or shares.get(b.columns[0], 1) >= 0.5 or is_quantity(b.name)]
        blocks = [block for block in blocks if block.name not in ("source", "system")]  # codes, not values
    fields: dict[str, xr.DataArray] = {}
    for block, values, unit in _variables(cells, roles, blocks, numbers, variables):
        if block.name in (*fields, *NAMED_DIMS, "station", *position):
            raise GridcalError(f"It has two meanings for the name {block.name!r}. Rename or remove a column.")
        own = axes | _column_axis(cells, block, settings)
        room = limits.MOST_CELLS - sum(field.size for field in fields.values())
        fields[block.name] = _arranged(cells, block, values, own, settings, room).assign_attrs(
            {"units": unit} if unit else {}
        )
    if not blocks:
        raise GridcalError(
            f"It has no column of numbers beside {listing(c.heading for c in roles.values())}."
        )
    data = xr.Dataset(dict(zip(fields, xr.align(*fields.values(), join="outer", copy=False), strict=True)))
    data = with_periods(data, settings) if fields else data
    offered = [block.name for block in blocks if block.name not in fields and "variable" not in roles]
    data.encoding["unread"] = offered or (
        read_names(cells, roles["variable"])[0] if "variable" in roles else []
    )
    return data.assign_coords(_places(position, axes) if fields and position else {})


def _unpacked(file: BinaryIO) -> Any:
    file.seek(0)
    packed = file.read(2) == _GZIP
    file.seek(0)
    return gzip.GzipFile(fileobj=file, mode="rb") if packed else file


def _read(file: BinaryIO, settings: Settings, origin: str) -> Cells:
    size = file.seek(0, 2)
    if _unpacked(file).read(4) == _PARQUET:
        return read_parquet(_unpacked(file), origin)
    parts, stream = [], _unpacked(file)
    total = size if stream is file else 0
    while total <= limits.MOST_BYTES and (part := stream.read(2**26)):
        parts.append(part)
        total += 0 if stream is file else len(part)
    if total > limits.MOST_BYTES:
        raise GridcalError(f"It holds over {limits.MOST_BYTES / 1e9:g} GB of text. {limits.SPLIT}")
    content = b"".join(parts)
    parts.clear()
    return read_delimited(content, settings, origin)


def _axis(values: Any, rows: np.ndarray | None = None) -> Axis:
    """The axis of `values`, which are those of the rows, or else the distinct ones that `rows` points at."""
    places, labels = pd.factorize(
        np.asarray(values, None if isinstance(values, np.ndarray) else object), sort=True
    )
    return Axis(labels, (places if rows is None else places[rows])[np.newaxis])


def _time_axis(stamps: np.ndarray, settings: Settings) -> Axis:
    if settings.round is None:
        return _axis(stamps)
    nearest, moved = times.rounded(stamps, settings.round)
    return _axis(nearest)._replace(moved=moved[np.newaxis])


def _row_axes(cells: Cells, roles: Roles, blocks: list[Block], settings: Settings) -> dict[str, Axis]:
    across = {block.dim for block in blocks}
    clocks = {} if "time" in across else read_times(cells, roles, settings, has_leads="step" in across)
    axes = {dim: _time_axis(at, settings) if dim == "time" else _axis(at) for dim, at in clocks.items()}
    if "member" in roles:
        axes["number"] = _axis(*read_members(cells, roles["member"]))
    if "station" in roles:
        axes["station"] = _axis(*read_names(cells, roles["station"]))
    return axes | (_column_axis(cells, blocks[0], settings) if "time" in across else {})


def _column_axis(cells: Cells, block: Block, settings: Settings) -> dict[str, Axis]:
    if block.dim is None:
        return {}
    labels: Any = np.array(block.labels) if block.dim == "step" else block.labels
    if block.dim == "time":
        column = Column("of the header", pa.chunked_array([labels]))
        header = Cells([column], np.ones(len(labels), int), ",", cells.origin, cells.above)
        try:
            labels = times.in_utc(header, [column], times.read_dates(header, column, settings), settings)
        except OddRows as error:  # these are not the table's rows
            raise GridcalError(str(error)) from None
    axis = _time_axis(labels, settings) if block.dim == "time" else _axis(labels)
    return {block.dim: Axis(axis.labels, axis.places.T, None if axis.moved is None else axis.moved.T)}


def _variables(
    cells: Cells, roles: Roles, blocks: list[Block], numbers: Numbers, wanted: Sequence[str] | None
) -> Iterator[tuple[Block, np.ndarray, str | None]]:
    """Each wanted variable, its values (column, row) and its units."""
    parts: list[tuple[Block, Any]] = [(block, True) for block in blocks]
    if "variable" in roles:
        names, places = read_names(cells, roles["variable"])
        axis = _axis([spelt(name, wanted) for name in names], places)
        if len(axis.labels) > 1000:
            raise GridcalError(f"Column {roles['variable'].heading!r} names over 1,000 variables. Rename it.")
        parts = [(replace(blocks[0], name=name), axis.places[0] == i) for i, name in enumerate(axis.labels)]
    shared = numbers.read(blocks[0].columns) if "variable" in roles else None
    described = _described(roles, blocks)
    parts = [
        (block, rows) for block, rows in parts if wanted is None or {block.name, stem(block.name)} & {*wanted}
    ]
    for block, rows in parts:
        values = numbers.read(block.columns) if shared is None else np.where(rows, shared, np.nan)
        stated = {
            column.remark
            for column in block.columns
            if column.remark and (block.dim != "station" or units.is_known(column.remark))
        }
        if "units" in roles and (block.name in described or shared is not None):
            names, places = distinct(roles["units"])
            stated |= {names[i] for i in np.unique(places[~np.isnan(values).all(axis=0)])} - {""}
        if len(stated) > 1:
            raise GridcalError(f"It has {block.name} in several units ({listing(sorted(stated))}). Use one.")
        values = numbers.without_codes(values, block.columns, block.name, alone=len(parts) == 1)
        yield block, values, next(iter(stated), None)


def _naming_column(rest: list[Column], blocks: list[Block], wanted: Sequence[str] | None) -> Column | None:
    """The column that says whose values a wide table has in each row, if it has several or the one asked for."""
    column = next((column for column in rest if "variable" in roles_of(column.heading)), None)
    if column is None or sum(block.dim is not None for block in blocks) != 1:
        return None
    names = distinct(column)[0]
    return column if len(names) > 1 or spelt(names[0], wanted) in (wanted or ()) else None


def _described(roles: Roles, blocks: list[Block]) -> set[str]:
    """The variable of which a column of units speaks: the only one, the only wide one, or the only weather."""
    if "units" not in roles or "variable" in roles or not blocks:
        return set()
    for chosen in (blocks, [b for b in blocks if b.dim], [b for b in blocks if is_quantity(b.name)]):
        if len(names := {stem(block.name) for block in chosen}) == 1:
            return {block.name for block in blocks if stem(block.name) in names}
    warn(
        f"Column {roles['units'].heading!r} is left out, since it may speak of any of "
        f"{listing(block.name for block in blocks)}. Put the units in their headings."
    )
    return set()


def _arranged(
    cells: Cells, block: Block, values: np.ndarray, axes: dict[str, Axis], settings: Settings, room: int
) -> xr.DataArray:
    """The values, each under its labels."""
    dims = [dim for dim in _DIMS if dim in axes]
    shape = [len(axes[dim].labels) for dim in dims]
    size = math.prod(shape)
    if size > min(room, max(_ANY_PLACES, _PLACES_PER_VALUE * values.size)):
        extent = " × ".join(f"{n:,} {dim}" for dim, n in zip(dims, shape, strict=True))
        raise GridcalError(
            f"Its {values.size:,} values of {block.name} would spread over {size:,} places ({extent}), which "
            f"is beyond the limits. Keep fewer times, or round them, as with --table round=1h. {limits.SPLIT}"
        )
    flat, present = np.zeros(values.shape, np.int64), ~np.isnan(values)
    for dim, n in zip(dims, shape, strict=True):
        flat = flat * n + axes[dim].places
        present &= axes[dim].places >= 0
    moved = axes["time"].moved
    if moved is not None and not (settings.statistic or usual_statistic(block.name)):
        # Of several instants, the nearest stands for the round time. No part of an amount can stand for it.
        distances = pd.Series(np.broadcast_to(moved, values.shape)[present])
        present[present.copy()] = distances == distances.groupby(flat[present]).transform("min")
    # By row, so that "first" and "last" follow the file.
    at, given = flat.T[present.T], values.T[present.T].astype(np.float32)
    field = np.full(size, np.nan, np.float32)
    field[at] = given
    if (differ := field[at] != given).any():
        clashing = np.isin(at, at[differ])
        if settings.duplicates is None:
            place = at[differ.argmax()]
            labels = {
                dim: axes[dim].labels[i] for dim, i in zip(dims, np.unravel_index(place, shape), strict=True)
            }
            fault = _two_values(cells, block, values, present & (flat == place), labels)
            leave_out(
                len(np.unique(at[differ])), int(np.isfinite(field).sum()), f"values of {cells.origin}", fault
            )
        groups = pd.Series(given[clashing], dtype=float).groupby(at[clashing])
        settled = (
            groups.first() * np.nan
            if settings.duplicates in (None, "drop")
            else groups.agg(settings.duplicates)
        )
        field[settled.index] = settled.to_numpy()
    coords = {dim: axes[dim].labels.astype(str) if dim in _DIMS[2:] else axes[dim].labels for dim in dims}
    return xr.DataArray(field.reshape(shape), coords, dims)


def _two_values(
    cells: Cells, block: Block, values: np.ndarray, clashing: np.ndarray, labels: dict[str, Any]
) -> str:
    rows, found = np.nonzero(clashing.T)[0], values.T[clashing.T]
    pair = " and ".join(f"{found[i]:g} in {cells.where(rows[i])}" for i in (0, np.argmax(found != found[0])))
    other = " If the rows are of different stations, name their column with --table station=COLUMN."
    return (
        f"It has two values of {block.name} for {format_labels(labels)}: {pair}. Remove one, or choose with "
        f"{option('duplicates', 'first', 'last', 'mean', 'drop')}.{'' if 'station' in labels else other}"
    )


def _stations_by_position(cells: Cells, roles: Roles, position: dict[str, np.ndarray]) -> dict[str, Axis]:
    """Points without names are called by their positions, if there are several."""
    places, points = pd.factorize(position["latitude"] + 1j * position["longitude"])
    if len(points) < 2:
        return {}
    problem = f"and the row has neither a whole position nor a station. Add {option('station', 'COLUMN')}."
    cells.set_aside(roles["latitude"], places < 0, problem)
    return {"station": _axis([f"{point.real:.8g},{point.imag:.8g}" for point in points], places)}


def _places(position: dict[str, np.ndarray], axes: dict[str, Axis]) -> dict[str, Any]:
    """Each station's latest position."""
    stations, clock = axes.get("station"), axes["time"]
    frame = pd.DataFrame(position).assign(station=0 if stations is None else stations.places[0])
    if clock.places.shape == (1, len(frame)):
        frame = frame.iloc[np.argsort(clock.places[0], kind="stable")]
    groups = frame.groupby("station")
    ranges = (groups.max() - groups.min()).drop(columns="elevation", errors="ignore")
    if stations is not None and (moved := (ranges > _MOVED).any(axis=1).to_numpy()).any():
        warn(
            f"Station {listing(stations.labels[moved], 5)} moves by over {_MOVED}°. Its latest position is used."
        )
    latest = groups.last()
    return {
        role: latest[role].iloc[0] if stations is None else ("station", latest[role].to_numpy())
        for role in position
    }
