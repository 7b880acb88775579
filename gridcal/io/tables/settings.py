"""The settings that say what a table itself leaves open."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, get_args

from gridcal._errors import GridcalError, suggestion
from gridcal.data.dims import Kind
from gridcal.data.intervals import STATISTICS

_CHOICES = {
    "columns": ("variables", "stations", "members"),
    "dates": ("day-first", "month-first", "excel", "unix"),  # or a format
    "decimal": ("point", "comma"),
    "duplicates": ("first", "last", "mean", "drop"),
    "stamp": ("start", "end"),
    "statistic": STATISTICS,
}


@dataclass(frozen=True)
class Settings:
    """Write ``--table key=value`` for each, or ``table={"key": value}``.

    A key such as ``truth.zone`` or ``forecast.station`` holds for that side alone.

    Keys
    ----
    station, time, start, valid, member, latitude, longitude, elevation
        The column's heading.
    lead
        The column's heading, or the only lead: ``24h``.
    lead_unit
        ``hours``, ``days`` or ``minutes``, for leads that are bare numbers.
    columns
        What the columns of numbers are: ``variables``, ``stations`` or ``members``.
    variable
        The name of values that have none. Default: the one variable that is asked for, or else ``value``.
    header
        The header's line, counted from 1; or names for all columns: ``date,hour,t2m``.
    encoding
        Such as ``cp1250`` or ``shift-jis``.
    dates
        ``day-first``, ``month-first``, ``excel``, ``unix``, or a format such as ``%y%m%d``.
    zone
        Of times that state none: ``Europe/Berlin``, ``+01:00``.
    decimal
        ``point`` or ``comma``.
    missing
        More codes: ``-99,9999``. It also says that other odd values are real; ``none`` keeps even −999.
    trace
        Codes for a trace, which is read as 0: ``T``, ``-1``. A number counts only in amounts such as rain, or in
        an unknown variable that is read alone.
    flags
        Where values have quality flags (``27s``, ``+0052,1``), those that mark a faulty one: ``s``, ``2,3`` or
        ``none``.
    round
        Round times to a multiple of ``1h``, say. Of several instants the nearest is kept; several amounts are
        duplicates.
    duplicates
        For two different values under the same labels: ``first``, ``last``, ``mean`` or ``drop``. The last also
        leaves out local times that clocks skip or repeat.
    interval
        The time that amounts and extremes cover, up to their own: ``1h``. In a forecast, ``total`` means since
        the start.
    statistic
        What the values are over that interval: ``sum``, ``mean``, ``maximum`` or ``minimum``. Names such as tp,
        rain, tmax and tn tell it themselves; without this key, other variables stay instants.
    stamp
        With ``start``, a time labels the start of its interval, so amounts and extremes move to its end. Daily
        rows need no ``interval``.
    """

    station: str | None = None
    time: str | None = None
    start: str | None = None
    valid: str | None = None
    lead: str | None = None
    member: str | None = None
    latitude: str | None = None
    longitude: str | None = None
    elevation: str | None = None
    variable: str | None = None
    columns: str | None = None
    header: str | None = None
    encoding: str | None = None
    dates: str | None = None
    zone: str | None = None
    lead_unit: str | None = None
    decimal: str | None = None
    missing: str | None = None
    trace: str | None = None
    flags: str | None = None
    round: str | None = None
    duplicates: str | None = None
    interval: str | None = None
    statistic: str | None = None
    stamp: str | None = None


def settings_for(kind: str, table: Mapping[str, Any] | None) -> Settings:
    """The settings of a forecast or a truth. A key such as ``truth.zone`` holds for that kind alone."""
    if not isinstance(table, Mapping | None):
        raise GridcalError(f"table= takes a mapping such as {{'dates': 'day-first'}}, not {table!r}.")
    known = [field.name for field in fields(Settings)]
    chosen = {}
    for given, value in sorted((table or {}).items(), key=lambda item: "." in str(item[0])):
        owner, _, key = str(given).lower().replace("-", "_").rpartition(".")
        if key not in known or owner not in ("", *get_args(Kind)):
            raise GridcalError(f"Tables have no setting {given!r}. {suggestion(key, known)}")
        if value is None:
            continue
        between = "," if key == "header" else " "
        text = between.join(map(str, value)) if isinstance(value, list | tuple | set) else str(value).strip()
        if key in _CHOICES and not (key == "dates" and "%" in text):
            text = {".": "point", ",": "comma"}.get(text, text.lower())
            if text not in _CHOICES[key]:
                raise GridcalError(
                    f"The table setting {key} cannot be {value!r}. {suggestion(text, _CHOICES[key])}"
                )
        if not text:
            raise GridcalError(f"The table setting {key} is empty. Give it a value.")
        if owner in ("", kind):
            chosen[key] = text
    return Settings(**chosen)


def option(key: str, *values: str) -> str:
    """A setting as messages name it, with the other values that it might take."""
    first, *others = values
    setting = f"{key}={first}"
    return f"--table {repr(setting) if ' ' in setting else setting}" + (
        f" (or {', '.join(others)})" if others else ""
    )
