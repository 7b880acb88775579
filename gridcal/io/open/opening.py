"""Opening forecasts and truths from any source, lazily and in one form."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from gridcal._errors import GridcalError, listing, suggestion, warn
from gridcal.data.dims import NAMELESS, Kind, stem
from gridcal.engine.chunking import in_chunks
from gridcal.io.open import sources, stated
from gridcal.io.open.joining import join, member_numbers
from gridcal.io.open.pieces import Piece, pieces_of
from gridcal.io.open.stated import Setting
from gridcal.io.open.valid_times import by_valid_time
from gridcal.io.open.wind import COMPONENTS, with_wind_speed
from gridcal.io.urls import without_credentials

_One: TypeAlias = str | os.PathLike[str] | xr.Dataset | xr.DataArray
Source: TypeAlias = _One | Sequence[_One] | Mapping[str, _One | Sequence[_One]]
Variables: TypeAlias = str | Sequence[str] | None
Lead: TypeAlias = str | timedelta | np.timedelta64 | None
Table: TypeAlias = Mapping[str, Any] | None
Units: TypeAlias = Setting


def open_forecast(
    source: Source,
    *,
    variables: Variables = None,
    table: Table = None,
    units: Units = None,
    interval: Setting = None,
    statistic: Setting = None,
) -> xr.Dataset:
    """Open the forecasts of one or several systems, lazily.

    Parameters
    ----------
    source
        Zarr, NetCDF, GRIB, CSV or Parquet as a path, glob or URL; a Dataset or DataArray; a list of these,
        which together hold one system; or a mapping from names of systems to any of these.
    variables
        The variables to keep, each with its summaries (`t2m_mean`, `t2m_sd`, `t2m_ctrl`). Default: all.
        If `si10` is named but absent, it is made from `u10` and `v10`.
    table
        For CSV and Parquet: what the file leaves open, such as ``{"dates": "day-first", "missing": -99}``.
        A message names the setting where one is needed.
    units
        The units of data that state none, or none that can be read.
    interval
        The time that an amount or extreme covers up to its label, where the source does not say: a length such
        as ``"1h"``, ``"total"`` (since the start) or ``"daily-total"`` (since 00 UTC).
    statistic
        What a field is over its interval, where its name does not tell: sum, mean, maximum or minimum.
        These three take text, or a mapping from variables to text. A key such as ``"forecast"`` or
        ``"truth.tp"`` overrides what the source says.

    Returns
    -------
    xarray.Dataset
        Float32 variables over (`time`, `step`, `number`, *space*), where `time` is the start. `number` runs
        through all systems, with the coordinates `system` and `member`. Starts and leads are those of any
        system, and absent fields are NaN. Units and the order of points are the first system's.

    Examples
    --------
    >>> forecast = open_forecast({"gefs": "gefs.zarr", "cmc": "cmc/*.grib2"})  # doctest: +SKIP
    """
    return in_chunks(
        open_unchunked(
            source, variables=variables, table=table, units=units, interval=interval, statistic=statistic
        )
    )


def open_truth(
    source: Source,
    *,
    variables: Variables = None,
    member: int | None = None,
    lead: Lead = None,
    table: Table = None,
    units: Units = None,
    interval: Setting = None,
    statistic: Setting = None,
) -> xr.Dataset:
    """Open analyses or observations, lazily.

    Parameters
    ----------
    source
        As for `open_forecast`.
    variables
        The variables to keep. Default: all.
    member
        The member to take, where there are several. The control is 0.
    lead
        The lead at which a forecast serves as the truth, such as ``"6h"``. Without it, data that are stored by
        start and lead are read by valid time, at which all leads must agree.
    table, units, interval, statistic
        As for `open_forecast`.

    Returns
    -------
    xarray.Dataset
        Float32 variables over (`time`, *space*), where `time` is the valid time.

    Examples
    --------
    >>> import gridcal as gc
    >>> sim = gc.simulate(start="2018", end="2018", leads=["48h"], region=(40, 50, 0, 10))
    >>> short = gc.open_truth(sim.forecast.isel(number=[0]), lead="48h")
    >>> short["t2m"].dims
    ('time', 'latitude', 'longitude')
    """
    return in_chunks(
        open_unchunked(
            source,
            "truth",
            member=member,
            lead=lead,
            variables=variables,
            table=table,
            units=units,
            interval=interval,
            statistic=statistic,
        )
    )


def open_unchunked(
    source: Source,
    kind: Kind = "forecast",
    *,
    variables: Variables = None,
    member: int | None = None,
    lead: Lead = None,
    table: Table = None,
    units: Units = None,
    interval: Setting = None,
    statistic: Setting = None,
) -> xr.Dataset:
    """`open_forecast` or `open_truth` without adding Dask, so that a selection reads no more than it selects.

    Arithmetic on the result reads all of it: select, and then call `in_chunks`.
    """
    wanted = [variables] if isinstance(variables, str) else list(variables or ())
    pieces, helping = _pieces_or_components(source, kind, wanted, table)
    stated.apply(pieces, kind, units=units, interval=interval, statistic=statistic)
    if kind == "truth":
        pieces = by_valid_time(_of_member(pieces, member), lead)
    elif without := [piece.origin for piece in pieces if "step" not in piece.labels]:
        raise GridcalError(
            f"There are no leads in {without[0]}, so it is no forecast. "
            "If it is one, give it a coordinate `step`; if it is the truth, pass it as that."
        )
    data = with_wind_speed(join(pieces), wanted)
    stated.check_totals(data, kind, interval)
    if helping and (lacking := [name for name in wanted if name in COMPONENTS and name not in data]):
        raise GridcalError(
            f"The {kind} has no {lacking[0]}, and its u and v are means, which do not tell it."
        )
    return _with_source(data.drop_vars(helping, errors="ignore") if helping else data, source)


def open_source(
    source: Source, *, kind: Kind, member: int | None = None, lead: Lead = None, **reading: Any
) -> xr.Dataset:
    """Open one system as an archive stores it, unchunked: `number` holds its own member labels."""
    if kind == "truth":
        return open_unchunked(source, kind, member=member, lead=lead, **reading)
    if member is not None or lead is not None:
        raise GridcalError(
            "member= and lead= (--member, --lead) choose a truth. Add --as truth, or drop them."
        )
    data = open_unchunked(source, **reading)
    systems = dict.fromkeys(
        str(s) for key in ("system", "source") if key in data.coords for s in data[key].values
    )
    if len(systems) > 1:
        raise GridcalError(f"An archive holds one system, but the input has {listing(systems)}. Select one.")
    if "number" in data.dims:
        members = data["member"].values
        along = [name for name, coord in data.coords.items() if "number" in coord.dims]
        data = data.drop_vars(along).assign_coords(number=members)
    return data.isel(system=0, source=0, drop=True, missing_dims="ignore")


def _systems(source: Source) -> Iterator[tuple[str | None, list[_One]]]:
    """Each system's name, if it has one, and its sources."""
    named = isinstance(source, Mapping) and not isinstance(source, xr.Dataset)
    systems: Any = source if named else {None: source}
    if not systems:
        raise GridcalError("The mapping of systems is empty. Give at least one.")
    for name, given in systems.items():
        if named and not (isinstance(name, str) and name):
            raise GridcalError(f"A system's name must be text, not {name!r}.")
        items = list(given) if isinstance(given, list | tuple | set) else [given]
        if not items:
            raise GridcalError("The list of files is empty. Give at least one.")
        for item in items:
            if not isinstance(item, str | os.PathLike | xr.Dataset | xr.DataArray):
                raise GridcalError(
                    f"Cannot open a value of type {type(item).__name__}. Give a path, glob or URL, "
                    "a Dataset or DataArray, a list of these, or a mapping from names of systems to these."
                )
        yield name, items


def _datasets(
    items: list[_One], kind: Kind, variables: Sequence[str] | None, system: str | None, table: Table
) -> Iterator[tuple[xr.Dataset, str]]:
    for count, item in enumerate(items, 1):
        if isinstance(item, xr.DataArray):
            asked = variables[0] if variables and len(variables) == 1 else NAMELESS
            item = item.to_dataset(name=asked if item.name is None else str(item.name))
        if isinstance(item, xr.Dataset):
            label = f"the {kind}" if system is None else f"system {system!r}"
            yield sources.unpacked(item), label if len(items) == 1 else f"item {count} of {label}"
    paths = [os.fspath(item) for item in items if isinstance(item, str | os.PathLike)]
    yield from sources.read(paths, kind=kind, variables=variables, table=table)


def _pieces_or_components(
    source: Source, kind: Kind, wanted: list[str], table: Table
) -> tuple[list[Piece], list[str]]:
    """The pieces, with u and v in the place of a wind speed that is absent; and the names that were not wanted."""
    try:
        return _pieces(source, kind, wanted or None, table), []
    except GridcalError:
        parts = list(dict.fromkeys(part for name in wanted for part in COMPONENTS.get(name, [name])))
        if COMPONENTS.keys() & wanted:
            with suppress(GridcalError):
                return _pieces(source, kind, parts, table), [name for name in parts if name not in wanted]
        raise


def _pieces(source: Source, kind: Kind, wanted: list[str] | None, table: Table) -> list[Piece]:
    pieces: list[Piece] = []
    offered: list[str] = []
    systems = dict(_systems(source))
    for system, items in systems.items():
        try:
            datasets = list(_datasets(items, kind, wanted, system, table))
        except GridcalError:
            if wanted is None or len(systems) == 1:
                raise
            # The GRIB reader refuses a variable that it lacks, but another system may have it.
            datasets = list(_datasets(items, kind, None, system, table))
        for data, origin in datasets:
            offered += data.encoding.get("unread", [])
            if "unread" in data.encoding and not data.data_vars:  # a table without the wanted variables
                continue
            try:
                found, names = pieces_of(data, system=system, origin=origin, variables=wanted)
            except GridcalError as error:
                raise GridcalError(f"Cannot open {origin}. {error}") from None
            pieces += found
            offered += names
    for name in wanted or ():
        if name not in offered and name not in map(stem, offered):
            raise GridcalError(f"The {kind} has no variable {name!r}. {suggestion(name, offered)}")
    if not pieces:
        raise GridcalError(
            f"The {kind} holds no numbers that vary with its times. Check that it is the right one."
        )
    if idle := [system for system in systems if all(piece.system != system for piece in pieces)]:
        warn(f"Left out {listing(idle)}, which has none of the variables {listing(wanted or offered)}.")
    return pieces


def _of_member(pieces: list[Piece], member: int | None) -> list[Piece]:
    """The pieces cut to one member, and without its label."""
    pairs = [pair for piece in pieces for pair in piece.labels.get("number", ())]
    systems = {s for s, _ in pairs} | {s for piece in pieces for s in piece.labels.get("source", ())}
    if len(systems) > 1:
        raise GridcalError(f"The truth holds several systems ({listing(sorted(systems))}). Give one.")
    numbers = member_numbers([label for _, label in pairs])
    choices = sorted(set(numbers.values()))
    if member is None and len(choices) > 1:
        raise GridcalError(
            f"The truth has {len(choices)} members ({listing(choices, 4)}). "
            "Choose one with member= (--member)."
        )
    if member is not None and choices and member not in choices:
        raise GridcalError(f"The truth has no member {member!r}. Its members are {listing(choices, 12)}.")
    kept = []
    for piece in pieces:
        own = [numbers[label] for _, label in piece.labels.get("number", ())]
        labels: dict[str, Any] = {dim: piece.labels[dim] for dim in ("time", "step") if dim in piece.labels}
        for at in [i for i, number in enumerate(own) if member in (None, number)] if own else [0]:
            data = piece.data.isel(number=at, source=0, missing_dims="ignore")
            kept.append(replace(piece, data=data, labels=labels, system=None))
    return kept


def _with_source(data: xr.Dataset, source: Source) -> xr.Dataset:
    """Record the paths, as given, on the Dataset and on each variable, which may travel alone."""
    paths = [
        item.encoding.get("source") if isinstance(item, xr.Dataset | xr.DataArray) else os.fspath(item)
        for _, items in _systems(source)
        for item in items
    ]
    if known := dict.fromkeys(without_credentials(str(path)) for path in paths if path):
        for encoding in (data.encoding, *(data.variables[name].encoding for name in data.data_vars)):
            encoding["source"] = listing(known)
    return data
