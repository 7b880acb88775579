"""What each provider of public data holds, and in which file. Leads are in hours, and member 0 is the control."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from gridcal.data.selection import format_lead
from gridcal.io.fetch.variables import VARIABLES, Variable

_MONDAY, _WEDNESDAY, _THURSDAY = 0, 2, 3


class Field(NamedTuple):
    """One map."""

    name: str
    start: datetime
    lead: int
    member: int

    @property
    def quantity(self) -> Variable:
        return VARIABLES[self.name]

    def __str__(self) -> str:
        lead = format_lead(timedelta(hours=self.lead))
        return f"{self.name} of {self.start:%Y-%m-%dT%H:%M} at {lead}, member {self.member}"


class Root(NamedTuple):
    """A server with a provider's files."""

    url: str
    first: datetime = datetime.min
    kept: timedelta | None = None  # how long it keeps a run

    def earliest(self, now: datetime) -> datetime:
        """The oldest start that it has."""
        return datetime.combine(now - self.kept, datetime.min.time()) if self.kept else self.first


class Provider(ABC):
    """One centre's public files of one system.

    Parameters
    ----------
    fine
        Use the 0.25° files where there is a choice.
    """

    system: str  # sources of one system may share an archive
    roots: tuple[Root, ...]  # the later ones stand in for the first
    first: datetime
    last: datetime | None = None
    cycles: tuple[int, ...] = (0, 6, 12, 18)
    analyses = False

    def __init__(self, *, fine: bool = False) -> None:
        self.fine = fine

    @abstractmethod
    def leads(self, start: datetime) -> Sequence[int]: ...

    @abstractmethod
    def members(self, start: datetime) -> range: ...

    @abstractmethod
    def key(self, field: Field) -> str:
        """The path of the field's file below the root."""

    @abstractmethod
    def spacing(self, name: str, start: datetime, lead: int) -> float:
        """The grid's spacing in degrees."""

    def index(self, key: str) -> str | None:
        """The path of a file's index, if it has one."""
        return key + ".idx"

    def offers(self, quantity: Variable) -> bool:
        return True

    def statistic(self, quantity: Variable) -> str:
        """CF's word for what the quantity is over its interval; empty for an instant."""
        return quantity.statistic

    def begin(self, quantity: Variable, lead: int) -> int | None:
        """Where the field that ends at `lead` begins: at `lead` for an instant. None if there is none."""
        if not self.statistic(quantity):
            return lead
        return self._interval_begin(quantity, lead) if lead else None

    def _interval_begin(self, quantity: Variable, lead: int) -> int | None:
        return (lead - 1) // 6 * 6  # NCEP empties its buckets every six hours


def _three_then_six_hourly(change: int, last: int) -> list[int]:
    return [*range(0, change, 3), *range(change, last + 1, 6)]


def _run(member: int) -> str:
    return f"p{member:02d}" if member else "c00"


class _NcepEnsemble(Provider):
    system = "GEFS"

    def statistic(self, quantity: Variable) -> str:
        return "mean" if quantity.name == "tcc" else quantity.statistic


class Gefs(_NcepEnsemble):
    """NCEP's operational ensemble."""

    roots = (
        Root("https://noaa-gefs-pds.s3.amazonaws.com"),
        Root("https://storage.googleapis.com/gfs-ensemble-forecast-system", datetime(2021, 1, 1)),
        Root("https://nomads.ncep.noaa.gov/pub/data/nccf/com/gens/prod", kept=timedelta(days=3)),
    )
    first = datetime(2017, 1, 1)
    _SUBFOLDERS, _VERSION_12 = datetime(2018, 7, 27), datetime(2020, 9, 23, 12)

    def leads(self, start: datetime) -> Sequence[int]:
        if start < self._VERSION_12:
            return range(0, 385, 6)
        return _three_then_six_hourly(240, 384 if start.hour else 840)

    def members(self, start: datetime) -> range:
        return range(21 if start < self._VERSION_12 else 31)

    def spacing(self, name: str, start: datetime, lead: int) -> float:
        if start < self._VERSION_12:
            return 1
        return 0.25 if self.fine and lead <= 240 and not VARIABLES[name].hectopascals else 0.5

    def key(self, field: Field) -> str:
        name, start, lead, member = field
        folder, stem = f"gefs.{start:%Y%m%d/%H}", f"ge{_run(member)}.t{start:%H}z"
        product = "pgrb2b" if name in ("d2m", "gust") else "pgrb2a"
        if start < self._SUBFOLDERS:
            return f"{folder}/{stem}.{product}f{lead:03d}"
        if start < self._VERSION_12:
            return f"{folder}/{product}/{stem}.{product}f{lead:02d}"
        if self.spacing(name, start, lead) == 0.25:
            return f"{folder}/atmos/pgrb2sp25/{stem}.pgrb2s.0p25.f{lead:03d}"
        return f"{folder}/atmos/{product}p5/{stem}.{product}.0p50.f{lead:03d}"


class GefsReforecast(_NcepEnsemble):
    """Twenty years of GEFS version 12. Wednesdays have more members and longer leads."""

    roots = (Root("https://noaa-gefs-retrospective.s3.amazonaws.com"),)
    first, last = datetime(2000, 1, 1), datetime(2019, 12, 31)
    cycles = (0,)

    def leads(self, start: datetime) -> Sequence[int]:
        return _three_then_six_hourly(240, 840 if start.weekday() == _WEDNESDAY else 384)[1:]

    def members(self, start: datetime) -> range:
        return range(11 if start.weekday() == _WEDNESDAY else 5)

    def offers(self, quantity: Variable) -> bool:
        return bool(quantity.reforecast)

    def spacing(self, name: str, start: datetime, lead: int) -> float:
        return 0.5 if lead > 240 or self._is_high(name) else 0.25

    def _is_high(self, name: str) -> bool:
        return (VARIABLES[name].hectopascals or 1000) < 700

    def key(self, field: Field) -> str:
        start, run = field.start, _run(field.member)
        days = "1-10" if field.lead <= 240 else f"10-{self.leads(start)[-1] // 24}"
        # At later leads, one file has all levels.
        apart = "_abv700mb" * (field.lead <= 240 and self._is_high(field.name))
        file = f"{field.quantity.reforecast}{apart}_{start:%Y%m%d%H}_{run}.grib2"
        return f"GEFSv12/reforecast/{start:%Y/%Y%m%d%H}/{run}/Days:{days}/{file}"


class Gfs(Provider):
    """The GFS at lead 0, which unlike its `anl` file has the fields near the ground."""

    system = "GFS"
    roots = (Root("https://noaa-gfs-bdp-pds.s3.amazonaws.com"),)
    first = datetime(2021, 1, 1)
    analyses = True
    _ATMOS = datetime(2021, 3, 22, 12)

    def leads(self, start: datetime) -> Sequence[int]:
        return (0,)

    def members(self, start: datetime) -> range:
        return range(1)

    def offers(self, quantity: Variable) -> bool:
        return not self.statistic(quantity)

    def spacing(self, name: str, start: datetime, lead: int) -> float:
        return 0.25 if self.fine else 0.5

    def key(self, field: Field) -> str:
        folder = f"gfs.{field.start:%Y%m%d/%H}" + "/atmos" * (field.start >= self._ATMOS)
        return f"{folder}/gfs.t{field.start:%H}z.pgrb2.{'0p25' if self.fine else '0p50'}.f000"


class Geps(Provider):
    """The Canadian ensemble. A file holds all members of one variable, and has no index."""

    system = "GEPS"
    roots = (Root("https://dd.weather.gc.ca", kept=timedelta(days=29)),)
    first = datetime(2018, 9, 18)
    cycles = (0, 12)

    def leads(self, start: datetime) -> Sequence[int]:
        extended = start.hour == 0 and start.weekday() in (_MONDAY, _THURSDAY)
        return _three_then_six_hourly(192, 936 if extended else 384)

    def members(self, start: datetime) -> range:
        return range(21)

    def offers(self, quantity: Variable) -> bool:
        return bool(quantity.cmc)

    def spacing(self, name: str, start: datetime, lead: int) -> float:
        return 0.5

    def key(self, field: Field) -> str:
        start, lead = field.start, f"{field.lead:03d}"
        file = f"CMC_geps-raw_{field.quantity.cmc}_latlon0p5x0p5_{start:%Y%m%d%H}_P{lead}_allmbrs.grib2"
        return f"{start:%Y%m%d}/WXO-DD/ensemble/geps/grib2/raw/{start:%H}/{lead}/{file}"

    def index(self, key: str) -> None:
        return None

    def _interval_begin(self, quantity: Variable, lead: int) -> int | None:
        if quantity.statistic == "sum":
            return 0
        return lead - 6 if lead % 6 == 0 and lead <= 384 else None


class Ecmwf(Provider):
    """ECMWF's open data: the ensemble of the IFS."""

    system = "IFS"
    roots = (
        Root("https://ecmwf-forecasts.s3.eu-central-1.amazonaws.com"),
        Root("https://storage.googleapis.com/ecmwf-open-data", datetime(2023, 7, 12)),
        Root("https://data.ecmwf.int/forecasts", kept=timedelta(days=2)),
    )
    first = datetime(2023, 1, 18)
    _QUARTER_DEGREE, _MODEL_FOLDER = datetime(2024, 2, 1), datetime(2024, 2, 28, 6)
    _CONTROL_APART = datetime(2026, 5, 12, 6)

    def leads(self, start: datetime) -> Sequence[int]:
        return _three_then_six_hourly(144, 144 if start.hour % 12 else 360)

    def members(self, start: datetime) -> range:
        return range(51)

    def offers(self, quantity: Variable) -> bool:
        return bool(quantity.ecmwf)

    def spacing(self, name: str, start: datetime, lead: int) -> float:
        return 0.4 if start < self._QUARTER_DEGREE else 0.25

    def key(self, field: Field) -> str:
        start = field.start
        grid = "0p4-beta" if start < self._QUARTER_DEGREE else "0p25"
        folder = f"{start:%Y%m%d/%H}z/" + "ifs/" * (start >= self._MODEL_FOLDER) + grid
        stream, kind = (
            ("oper", "fc") if field.member == 0 and start >= self._CONTROL_APART else ("enfo", "ef")
        )
        return f"{folder}/{stream}/{start:%Y%m%d%H}0000-{field.lead}h-{stream}-{kind}.grib2"

    def index(self, key: str) -> str:
        return key.removesuffix(".grib2") + ".index"

    def _interval_begin(self, quantity: Variable, lead: int) -> int:
        return 0 if quantity.statistic == "sum" else lead - (3 if lead <= 144 else 6)


class Aifs(Ecmwf):
    """ECMWF's machine-learnt ensemble. Its control has a file of its own."""

    system = "AIFS"
    first = datetime(2025, 7, 2)

    def leads(self, start: datetime) -> Sequence[int]:
        return range(0, 361, 6)

    def offers(self, quantity: Variable) -> bool:
        return quantity.ecmwf not in ("", "mx2t", "mn2t", "tcwv", "r")

    def key(self, field: Field) -> str:
        start, kind = field.start, "pf" if field.member else "cf"
        return f"{start:%Y%m%d/%H}z/aifs-ens/0p25/enfo/{start:%Y%m%d%H}0000-{field.lead}h-enfo-{kind}.grib2"


#: By the names that `gridcal fetch` takes.
PROVIDERS: dict[str, type[Provider]] = {
    "gefs": Gefs,
    "gefs-reforecast": GefsReforecast,
    "cmc": Geps,
    "ecmwf": Ecmwf,
    "aifs": Aifs,
    "gfs": Gfs,
}
