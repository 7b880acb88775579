"""What the user states of a source: `units`, `interval` and `statistic`.

Each is text, or a mapping whose keys name a variable (`tp`), a side (`truth`) or both (`truth.tp`). A key with
a side overrides the source. Any other only fills in what the source leaves open.
"""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
import xarray as xr

from gridcal._errors import GridcalError, listing, suggestion, warn
from gridcal.data import intervals, quantities
from gridcal.data.checks.sample import read
from gridcal.data.dims import space_dims, stem
from gridcal.data.selection import duration, format_lead
from gridcal.data.units import is_readable
from gridcal.io.open.pieces import Piece

Setting: TypeAlias = str | Mapping[str, str] | None

#: The side of a setting that goes to a forecast and a truth alike, and so may be meant for the other.
EITHER = "either"
SIDES = ("forecast", "truth", EITHER)

_TOTALS = ("total", "daily-total")
_SAMPLE = 200_000  # values
_EXAMPLES = {"units": "{'t2m': 'degC'}", "interval": "{'tp': '1h'}", "statistic": "{'t2m': 'maximum'}"}


class Entry(NamedTuple):
    """The part of a setting that holds for one variable."""

    value: str
    side: str  # empty if the key names none
    is_named: bool  # whether the key names the variable


def checked(keyword: str, setting: Setting) -> dict[str, str]:
    """A setting as a mapping, in which text has the empty key. Refuses what it cannot mean."""
    given = {} if setting is None else {"": setting} if isinstance(setting, str) else setting
    if not isinstance(given, Mapping):
        raise GridcalError(
            f"{keyword}= takes text or a mapping such as {_EXAMPLES[keyword]}, not {setting!r}."
        )
    entries = {str(key): str(value).strip() for key, value in given.items() if value is not None}
    if keyword == "units":
        return entries
    entries = {key: value.lower() for key, value in entries.items()}
    for value in entries.values():
        if keyword == "statistic" and value not in intervals.STATISTICS:
            raise GridcalError(f"There is no statistic {value!r}. {suggestion(value, intervals.STATISTICS)}")
        if keyword == "interval" and value not in _TOTALS and not (value[:1].isdigit() and duration(value)):
            raise GridcalError(
                f"{value!r} is no interval. Give a length such as 1h, or total (since the start), "
                "or daily-total (since 00 UTC)."
            )
    return entries


def entry(setting: Mapping[str, str], kind: str, name: str) -> Entry | None:
    """What a checked setting says of a variable. The narrowest key wins."""
    for variable in (name, stem(name), ""):
        for side in (kind, "", EITHER):
            if value := setting.get(f"{side}.{variable}" if side and variable else side + variable):
                return Entry(value, side, bool(variable))
    return None


def apply(pieces: list[Piece], kind: str, *, units: Setting, interval: Setting, statistic: Setting) -> None:
    """Put the settings into the pieces' attributes and intervals."""
    if units is not None:
        _state_units(pieces, kind, checked("units", units))
    if interval is not None or statistic is not None:
        _state_intervals(pieces, kind, checked("interval", interval), checked("statistic", statistic))


def check_totals(data: xr.Dataset, kind: str, interval: Setting) -> None:
    """Warn of an amount that is said to be a running total, but falls in a sample. Windows of it would be wrong."""
    setting, dim = checked("interval", interval), "step" if "step" in data.dims else "time"
    for name, array in data.items():
        given, key = entry(setting, kind, str(name)), f"{name}_interval"
        if not (given and given.value in _TOTALS and key in data.coords):
            continue
        if intervals.statistic(name, array.attrs) != "sum" or not quantities.is_bounded(name, array.attrs):
            continue
        # Two totals with one beginning, at each of these positions and the next.
        rows = np.flatnonzero(np.diff((data[dim] - data[key]).values) == np.timedelta64(0, "s"))
        points = math.prod(array.sizes[own] for own in space_dims(array))
        maps = int(np.clip(_SAMPLE // points, 4, 500))
        rows = rows[: 2 if dim == "step" else maps]
        others = {"time": slice(maps // 2), "number": slice(1), "source": slice(1), "system": slice(1)}
        earlier, later = (read(array, others | {dim: at}) for at in (rows, rows + 1))
        fallen = (later < 0.9 * earlier - 0.01 * np.nanmax(earlier, initial=0)).sum()  # beyond any rounding
        if fallen > max((later > earlier).sum() / 10, 2):
            warn(
                f"The {kind}'s {name} often falls from one value to the next, which no {given.value} does. "
                "If each value covers a fixed time, give that instead, as in --interval 6h."
            )


def _state_units(pieces: list[Piece], kind: str, units: Mapping[str, str]) -> None:
    arrays = [(str(name), array.variable) for piece in pieces for name, array in piece.data.items()]
    means = {stem(name) for name, _ in arrays if name.endswith("_mean")}
    arrays = [
        (name, array) for name, array in arrays if not (name.endswith("_count") and stem(name) in means)
    ]
    bare = [name for name, array in arrays if not array.attrs.get("units")]
    _warn_of_other_names("Units are", units, kind, dict(arrays), bare)
    changes = []
    for name, array in arrays:
        own, given = array.attrs.get("units"), entry(units, kind, name)
        # Units without a name are for the variable that has none, before one that spells them oddly.
        if given and (
            not own or given.side == kind or ((given.is_named or not bare) and not is_readable(own))
        ):
            changes.append((name, array, given))
    unnamed = {stem(name): given for name, _, given in changes if not given.is_named}
    if len(unnamed) > 1:
        name, given = next(iter(unnamed.items()))
        if bare or given.side == kind:
            key = f"{kind}.{name}" if given.side == kind else name
            raise GridcalError(
                f"Several variables have no units, or could take these ({listing(unnamed)}). Say whose they are, "
                f"as in --units {key}={given.value}, or choose one (--variable)."
            )
        changes = [change for change in changes if change[2].is_named]
    replaced = {
        name: f"{array.attrs['units']!r}, as {given.value}"
        for name, array, given in changes
        if array.attrs.get("units") and not (given.is_named or given.side == kind)
    }
    for name, reading in replaced.items():  # the setting may have been meant for the other side
        warn(f"Took the units of the {kind}'s {name}, {reading}.")
    for _, array, given in changes:
        array.attrs = array.attrs | {"units": given.value}


def _state_intervals(
    pieces: list[Piece], kind: str, interval: Mapping[str, str], statistic: Mapping[str, str]
) -> None:
    arrays = [(piece, str(name), array.variable) for piece in pieces for name, array in piece.data.items()]
    found = [intervals.statistic(name, array.attrs) or _usual(name, array.attrs) for _, name, array in arrays]
    names = {name for _, name, _ in arrays}
    is_alone = len(set(map(stem, names))) == 1
    has_amounts = any(own not in (None, intervals.INSTANT) for own in found)
    lacking, unused = [], {}
    for (piece, name, array), own in zip(arrays, found, strict=True):
        span, how = entry(interval, kind, name), entry(statistic, kind, name)
        is_amount = own not in (None, intervals.INSTANT)
        if how and _takes_statistic(name, array.attrs, how, kind, is_meant=how.is_named or is_alone):
            own = how.value
            if not interval and name not in piece.intervals:
                raise GridcalError(
                    f"Say what time the {own} of {name} covers, with interval= (--interval). "
                    "To make it from instants, ingest them with window= (--window)."
                )
        elif how and how.value != own and how.side != EITHER and (how.is_named or is_alone):
            unused[name] = (
                f"is a {own}, not a {how.value}. To override that, give --statistic {kind}.{name}={how.value}"
            )
        # Beside amounts and extremes, an interval without a name is theirs alone.
        if span and (span.is_named or is_amount or not has_amounts):
            if own is None and span.side != EITHER:
                raise GridcalError(
                    f"Say what {name} is over its interval, with statistic= (--statistic): "
                    f"{listing(intervals.STATISTICS)}."
                )
            if own not in (None, intervals.INSTANT) and (other := _put_interval(piece, name, span, kind)):
                unused[name] = (
                    f"covers {other}, not {span.value}. To override that, give --interval {kind}.{name}={span.value}"
                )
        if name in piece.intervals and own not in (None, intervals.INSTANT):
            if own != intervals.statistic(name, {"cell_methods": array.attrs.get("cell_methods")}):
                array.attrs = array.attrs | {"cell_methods": f"time: {own}"}
        elif own != intervals.INSTANT:
            lacking.append(name)
    _warn_of_other_names("Intervals are", interval, kind, names, lacking)
    for name, reason in unused.items():
        warn(f"The {kind} says that {name} {reason}.")


def _usual(name: str, attrs: Mapping) -> str | None:
    quantity = quantities.find(stem(name), attrs)
    return (quantity and quantity.statistic) or None


def _takes_statistic(name: str, attrs: Mapping, how: Entry, kind: str, *, is_meant: bool) -> bool:
    own = intervals.statistic(name, attrs)
    if own == intervals.INSTANT:  # as ECMWF's files also call daily means and extremes
        return how.side != EITHER
    if own is None:
        return is_meant or not _usual(name, attrs)
    return is_meant and how.side == kind


def _put_interval(piece: Piece, name: str, span: Entry, kind: str) -> str | None:
    """Returns the interval that the source states, if that stays and the user should know."""
    stated = piece.intervals.get(name) if span.side != kind else None
    if stated is not None and span.side == EITHER:
        return None
    if span.value == "total" and "step" not in piece.labels:
        raise GridcalError(
            f"{name} in {piece.origin} has no leads, so it is no total since the start. Give it another "
            "interval, such as --interval truth=24h or --interval truth=daily-total."
        )
    starts, leads = piece.labels["time"][:, None], piece.labels.get("step", np.zeros(1, "m8[ns]"))[None]
    if span.value == "total":
        lengths = leads
    elif span.value == "daily-total":  # at 00 UTC it is the whole of the day before
        lengths = starts + leads - (starts + leads - np.timedelta64(1, "ns")).astype("M8[D]")
    else:
        lengths = np.full((1, 1), duration(span.value))
    if stated is None:
        piece.intervals[name] = lengths
        return None
    stated, lengths = np.broadcast_arrays(stated, lengths)
    others = stated[(stated != lengths) & (stated > np.timedelta64(0, "s"))]
    return format_lead(others[0]) if others.size else None


def _warn_of_other_names(
    what: str, setting: Mapping[str, str], kind: str, names: Iterable[str], lacking: list[str]
) -> None:
    """A mistyped name would otherwise change nothing, without a word."""
    keys = [key for key in setting if key.partition(".")[0] not in set(SIDES) - {kind}]
    if lacking and keys and not any(entry(setting, kind, name) for name in names):
        warn(f"{what} given for {listing(keys)}, but those without are {listing(dict.fromkeys(lacking))}.")
