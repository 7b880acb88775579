"""What the columns of values are: variables in a long table; stations, members, leads or times in a wide one."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from gridcal._errors import GridcalError, listing
from gridcal.data import quantities, units
from gridcal.data.dims import NAMELESS, stem
from gridcal.io.tables.cells import Column, identifier
from gridcal.io.tables.headings import DATE_LIKE, TIME_ROLES
from gridcal.io.tables.roles import Roles
from gridcal.io.tables.settings import Settings, option
from gridcal.io.tables.times import lead_from

_MEMBER_WORD = r"member|mem|mbr|ensemble|ens|realization|number|gep|gec|pf|fc|[mpcex]"
_NUMBERED = re.compile(
    rf"(?:(?:{_MEMBER_WORD})?|(.+?)(?:[_. -](?:{_MEMBER_WORD}))?)[_. -]?(\d{{1,3}})", re.IGNORECASE
)
_CONTROL = re.compile(r"(?:(.+)[_. -])?(?:control|ctrl|ctl|cf)", re.IGNORECASE)
#: Headings that name a variable, though they do not tell which.
_VAGUE = re.compile(
    r"obs|value|truth|forecast|(.*[_ .])?(temp|wind)([_ .\d].*)?|.*(temperatur|pressure|humidity|observ).*"
)


@dataclass(frozen=True)
class Block:
    """The columns that hold one variable."""

    name: str
    columns: list[Column]
    dim: str | None = None  # what tells the columns apart
    labels: Sequence[Any] = ()


def find_blocks(
    columns: list[Column], roles: Roles, settings: Settings, *, kind: str, wanted: Sequence[str] | None
) -> list[Block]:
    """The variables among the columns of numbers."""
    asked = wanted[0] if wanted and len(wanted) == 1 else None
    taken = any(asked and asked.casefold() == stem(column.name).casefold() for column in columns)
    name = settings.variable or (asked if asked and not taken else NAMELESS)
    twice = [heading for heading, count in Counter(c.heading for c in columns).items() if count > 1]
    if twice:
        raise GridcalError(f"It has two columns called {twice[0]!r}. Rename or remove one.")
    if roles.keys().isdisjoint(TIME_ROLES):
        dated = [column for column in columns if DATE_LIKE.match(column.heading)]
        return [Block(name, dated, "time", [column.heading for column in dated])] if dated else []
    if "value" in roles:
        return [Block(name, [roles["value"]])]
    blocks: list[Block] = []
    if kind == "forecast" and settings.columns is None and "lead" not in roles:
        leads = {c.heading: lead_from(c.name) for c in columns if not c.name.isdecimal()}
        if chosen := [column for column in columns if leads.get(column.heading) is not None]:
            blocks = [Block(name, chosen, "step", [leads[column.heading] for column in chosen])]
    if not blocks and "member" not in roles and settings.columns in (None, "members"):
        blocks = _members(columns, name) if kind == "forecast" or settings.columns else []
        if settings.columns is None:
            _refuse_percentiles(blocks)
        elif not blocks:
            return [Block(name, columns, "number", [column.name for column in columns])]
    if not blocks and columns and "station" not in roles and _are_stations(columns, roles, settings, taken):
        ids = [c.name if c.remark and units.is_known(c.remark) else c.heading for c in columns]
        return [Block(name, columns, "station", list(map(identifier, ids)))]
    used = {column for block in blocks for column in block.columns}
    rest = [column for column in columns if column not in used]
    if not blocks and len(rest) == 1 and (settings.variable or rest[0].name.lower() == NAMELESS):
        return [Block(name, rest)]
    return blocks + [Block(spelt(column.name, wanted), [column]) for column in rest]


def spelt(name: str, wanted: Sequence[str] | None) -> str:
    """A variable's name: in lower case, unless the user spells it otherwise."""
    own = next((word for word in wanted or () if word.casefold() == stem(name.casefold())), None)
    return name.lower() if own is None else own + name.lower()[len(own) :]


def is_quantity(name: str) -> bool:
    """Whether a name in lower case is a usual one for weather."""
    first = re.split(r"[_ .]", name)[0]
    return any(_VAGUE.fullmatch(word) or quantities.find(word) for word in (name, first))


def _members(columns: list[Column], name: str) -> list[Block]:
    """Columns numbered from 0 or 1, by variable. `t850` and `t500` are not."""
    groups: dict[str, list[tuple[int, Column]]] = {}
    for column in columns:
        if found := _NUMBERED.fullmatch(column.name):
            groups.setdefault((found[1] or "").lower(), []).append((int(found[2]), column))
    groups = {key: group for key, group in groups.items() if len(group) > 1 and min(n for n, _ in group) <= 1}
    for column in columns:
        found = _CONTROL.fullmatch(column.name)
        group = groups.get((found[1] or "").lower()) if found else None
        if group and all(number for number, _ in group):
            group.append((0, column))
    return [
        Block(key or name, [column for _, column in group], "number", [str(number) for number, _ in group])
        for key, group in groups.items()
    ]


def _refuse_percentiles(members: list[Block]) -> None:
    for block in members:
        numbers = set(map(int, block.labels))
        if 90 <= max(numbers) <= 100 and len(numbers) < max(numbers) / 2:
            raise GridcalError(
                f"The columns {listing((column.heading for column in block.columns), 5)} look like percentiles. "
                f"If they are members, add {option('columns', 'members')}."
            )


def _are_stations(columns: list[Column], roles: Roles, settings: Settings, asked_is_column: bool) -> bool:
    if settings.columns is not None:
        return settings.columns == "stations"
    names = [column.name.lower() for column in columns]
    if asked_is_column or "latitude" in roles or any(map(is_quantity, names)):
        return False
    return len(columns) > 1 or names[0].isdecimal()
