"""The columns that label a table's rows: station, start, lead, member and position."""

import re

import numpy as np
import pyarrow.compute as pc

from gridcal._errors import GridcalError, listing, suggestion, warn
from gridcal.io.tables import times
from gridcal.io.tables.cells import Cells, Column, distinct, identifier
from gridcal.io.tables.headings import DATE_LIKE, TIME_ROLES, is_called, roles_of
from gridcal.io.tables.settings import Settings, option

Roles = dict[str, Column]

POSITION = ("latitude", "longitude", "elevation")
_SETTABLE = ("station", "time", "start", "valid", "lead", "member", *POSITION)
_ROW_NUMBERS = re.compile(r"Unnamed: \d+|index|\.\.\.1")  # as pandas and R head them
_SUMMARY = re.compile(r"(ens|ge)?_?(mean|avg|median|sd|std|spr|spread|obs)")
_INCHES_OF_MERCURY = re.compile(r"(2[6-9]|3[01])\.\d+")
_TIME_OF_DAY = re.compile(r"\d{1,4}z?|\d\d?[:.]\d\d(?![./]\d{4}).*|\d\d? ?([ap]m|utc)", re.IGNORECASE)


def find_roles(cells: Cells, settings: Settings) -> tuple[Roles, list[Column]]:
    """The column for each role that the table has, and the other columns."""
    roles: Roles = {}
    for role in _SETTABLE:
        if name := getattr(settings, role):
            if column := next((c for c in cells.columns if is_called(c.heading, name)), None):
                roles[role] = column
            elif role != "lead" or times.lead_from(name) is None:
                headings = (column.heading for column in cells.columns)
                raise GridcalError(f"It has no column {name!r}. {suggestion(name, headings)}")
    free = [column for column in cells.columns if column not in roles.values()]
    free = [column for column in free if not _counts_rows(column, free)]
    offers = sorted(
        (rank, at, role) for at, column in enumerate(free) for role, rank in _possible(column).items()
    )
    taken: dict[int, str] = {}
    for _, at, role in offers:
        if role not in roles and at not in taken and (role != "station" or settings.columns != "stations"):
            roles[role], taken[at] = free[at], role
    # Alone, `dd` is the wind's direction and `value` a variable.
    for group in (("year", "month", "day"), ("variable", "value")):
        if not all(role in roles for role in group):
            roles = {role: column for role, column in roles.items() if role not in group}
    if "time" not in roles and "day" in (roles_of(cells.columns[0].heading)) and _has_dates(cells.columns[0]):
        roles["time"] = cells.columns[0]
    rest = [column for column in cells.columns if column not in roles.values()]
    if roles.keys().isdisjoint(TIME_ROLES) and not any(DATE_LIKE.match(c.heading) for c in rest):
        dated = [column for column in rest[:20] if _has_dates(column)]
        if len(dated) == 1:
            roles["time"], rest = dated[0], [column for column in rest if column is not dated[0]]
    for at, column in enumerate(cells.columns[1:], 2):  # the first may number the rows
        if not column.heading and cells.separator and column in rest and _first(column)[-1:].isdecimal():
            warn(f"Column {at} of the table has no heading, and is left out.")
    # A second name for the station, say, is no variable.
    spare = {"station", "time", "start", "valid", "lead", "latitude", "longitude"}
    rest = [column for column in rest if column.heading and not _ROW_NUMBERS.fullmatch(column.heading)]
    return roles, [column for column in rest if spare.isdisjoint(roles_of(column.heading))]


def _counts_rows(column: Column, columns: list[Column]) -> bool:
    """Whether `id` is a database's key: new in each row, while another column names stations that recur."""
    rows = len(column.cells)
    if column.heading.lower() != "id" or pc.count_distinct(column.cells).as_py() < rows:
        return False
    others = (other for other in columns if "station" in roles_of(other.heading))
    return any(2 * pc.count_distinct(other.cells).as_py() <= rows for other in others)


def _possible(column: Column) -> dict[str, int]:
    """The heading's roles, less those that the cells rule out: `time` may hold dates or times of day."""
    roles = dict(roles_of(column.heading))
    if "clock" in roles and "time" in roles:
        roles.pop("time" if _TIME_OF_DAY.fullmatch(_first(column)) and not _has_dates(column) else "clock")
    elif "start" in roles and _TIME_OF_DAY.fullmatch(_first(column)) and not _has_dates(column):
        return {"clock": 0}
    elif column.name.lower() == "alti" and any(map(_INCHES_OF_MERCURY.fullmatch, distinct(column)[0])):
        return {}  # Météo-France's altitude, but the altimeter setting of airports
    return roles


def _first(column: Column) -> str:
    return distinct(Column("", column.cells[:1]))[0][0]


def _has_dates(column: Column) -> bool:
    return bool(DATE_LIKE.match(_first(column)))


def read_times(cells: Cells, roles: Roles, settings: Settings, *, has_leads: bool) -> dict[str, np.ndarray]:
    """`time` by row: the start, if there is also a `step` or the columns are leads, and else the valid time."""
    found = _instants(cells, roles, settings)
    lead = None
    if "lead" in roles and not (
        len(found) > 1 and _first(roles["lead"]).isdecimal() and not settings.lead_unit
    ):
        lead = times.read_leads(cells, roles["lead"], settings)
    elif settings.lead and "lead" not in roles:
        lead = np.full(len(cells.lines), times.lead_from(settings.lead))
    if "time" in found:
        plain = found.pop("time")
        if not found and (lead is not None or has_leads):
            name = roles["time"].name if "time" in roles else "time"
            if name.lower() != "time":
                raise GridcalError(
                    f"Column {name!r} may hold starts or valid times. Say which with "
                    f"{option('start', name)} or {option('valid', name)}."
                )
            found["start"] = plain
        else:
            found.setdefault("start" if "valid" in found else "valid", plain)
    if len(found) == 2:
        between = found["valid"] - found["start"]
        wrong = (between if lead is None else -np.abs(between - lead)) < np.timedelta64(0, "s")
        if wrong.any():
            raise GridcalError(
                f"In {cells.where(wrong.argmax())}, the valid time is not the start plus a lead. Correct it, "
                "or name the columns with --table start=COLUMN and --table valid=COLUMN."
            )
        return {"time": found["start"], "step": between}
    [(role, time)] = found.items()
    if has_leads and role == "valid":
        raise GridcalError("Its columns are leads, so its rows need starts. Add a column `start`.")
    return (
        {"time": time} if lead is None else {"time": time if role == "start" else time - lead, "step": lead}
    )


def _instants(cells: Cells, roles: Roles, settings: Settings) -> dict[str, np.ndarray]:
    """The times of each role in UTC. Separate times of day belong to the one column that has none."""
    read = {
        role: ([roles[role]], times.read_dates(cells, roles[role], settings))
        for role in ("start", "time", "valid")
        if role in roles
    }
    in_parts = "year" in roles and not read
    if in_parts:
        parts = [roles[role] for role in ("year", "month", "day")]
        read["time"] = parts, times.read_parts(cells, *parts)
    if not read:
        raise GridcalError(
            f"It has no column of times among {listing(repr(c.heading[:30]) for c in cells.columns)}. "
            f"Name it with {option('time', 'COLUMN')}, or give the header's line or names with --table header=N."
        )
    whole_days = [role for role, (_, t) in read.items() if (t.local == t.local.astype("M8[D]")).all()]
    if "clock" in roles and whole_days:
        if len(whole_days) > 1:
            raise GridcalError(
                f"Column {roles['clock'].heading!r} may hold the hour of the start or of the valid time. "
                "Write each date and its hour in one column."
            )
        (columns, dates), clock = read[whole_days[0]], times.read_clock(cells, roles["clock"])
        if "minute" in roles and not (clock.local % np.timedelta64(1, "h")).any():
            clock = clock._replace(
                local=clock.local + times.read_whole(cells, roles["minute"], 0, 59).astype("m8[m]")
            )
        offset = np.where(np.isnat(clock.offset), dates.offset, clock.offset)
        read[whole_days[0]] = [*columns, roles["clock"]], times.Times(dates.local + clock.local, offset)
    if "zone" in roles and any(np.isnat(found.offset).any() for _, found in read.values()):
        times.require_utc(cells, roles["zone"], settings)
    return {role: times.in_utc(cells, columns, found, settings) for role, (columns, found) in read.items()}


def read_names(cells: Cells, column: Column) -> tuple[list[str], np.ndarray]:
    """The distinct names of stations, members or variables, and each row's place among them."""
    names, places = distinct(column)
    names = list(map(identifier, names))
    faulty = np.array([not name or "\0" in name for name in names])
    cells.set_aside(column, faulty[places], "but every row needs a name there. Fill it in.")
    return names, places


def read_members(cells: Cells, column: Column) -> tuple[list[str], np.ndarray]:
    """As `read_names`, refusing a mean or a spread among the members."""
    names, places = read_names(cells, column)
    summaries = np.array([bool(_SUMMARY.fullmatch(name.lower())) for name in names])
    cells.refuse(column, summaries[places], "which is no member. Remove those rows.")
    return names, places
