"""What a recipe may say. Each class is a table of the TOML file."""

import datetime
import glob
import os
import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PrivateAttr,
    StrictBool,
    StringConstraints,
    ValidationInfo,
    model_validator,
)

from gridcal.data import selection
from gridcal.methods import registry
from gridcal.methods.settings import Duration, OneOrMany

#: The newest version of the recipe's keys. Later releases go on reading every earlier one.
FORMAT = 1

_ANY_TIME = np.array(["2000"], "datetime64[ns]")


def _located(text: str, info: ValidationInfo, *, is_pattern: bool = False) -> str:
    """A path as seen from the recipe's folder. A URL stays as it is."""
    if re.search(r"[\x00-\x1f]", text):
        raise ValueError(
            "has a backslash that TOML read as an escape. Write / instead, or use 'single quotes'"
        )
    if "://" in text:
        return text
    if os.sep == "/" and re.search(r"\\|^[A-Za-z]:/", text):
        raise ValueError("is a Windows path. Write it with /, as this system sees it")
    folder = str((info.context or {})["folder"])
    # The folder's own name is no pattern, even if it has brackets.
    return str(Path(glob.escape(folder) if is_pattern else folder) / Path(text).expanduser())


def _pattern(text: str, info: ValidationInfo) -> str:
    return _located(text, info, is_pattern=True)


def _period_text(value: object) -> object:
    """TOML reads 2019 as a number, and 2019-03-01 as a date."""
    if isinstance(value, datetime.datetime):
        utc = value.astimezone(datetime.UTC) if value.tzinfo else value
        return utc.strftime("%Y-%m-%dT%H:%M:%S")
    return str(value) if type(value) in (int, datetime.date) else value


def _period(text: str) -> str:
    selection.period_end(text, _ANY_TIME)
    return text


def _open_period(text: str) -> str:
    if selection.period_end(text, _ANY_TIME) is not None:
        raise ValueError('should have no end, like "30d" or "2024-01-01/"')
    return text


def _with_commas(value: object) -> object:
    return ",".join(map(str, value)) if isinstance(value, list) else value


def _leads(text: str) -> str:
    for lead in filter(str.strip, re.split("[,/]", text)):
        selection.duration(lead)
    return text


def _region(text: str) -> str:
    selection.parse_region(text)
    return text


def _method(text: str) -> str:
    registry.method(text)
    return text


Text = Annotated[str, StringConstraints(min_length=1)]
Place = Annotated[Text, AfterValidator(_located)]
Patterns = Annotated[tuple[Annotated[Text, AfterValidator(_pattern)], ...], OneOrMany]
Period = Annotated[str, BeforeValidator(_period_text), AfterValidator(_period)]
Leads = Annotated[Text, BeforeValidator(_with_commas), AfterValidator(_leads)]
Region = Annotated[str, BeforeValidator(_with_commas), AfterValidator(_region)]
Levels = Annotated[tuple[Annotated[float, Field(gt=0, lt=1)], ...], OneOrMany, Field(min_length=1)]


class Table(BaseModel):
    """A table of a recipe, which refuses keys that it does not know."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Archive(Table):
    """One system's data. With `files`, the archive is fed from them; without, it is read as it is."""

    archive: Place
    files: Patterns = ()
    variables: Annotated[tuple[Text, ...], OneOrMany] = ()
    region: Region | None = None
    grid: Annotated[float, Field(gt=0)] | None = None
    table: dict[str, Any] | None = None
    units: Text | dict[str, Text] | None = None
    replace: StrictBool = False
    keep: Annotated[Period, AfterValidator(_open_period)] | None = None

    @model_validator(mode="after")
    def _check_feeding(self) -> Self:
        idle = sorted(self.model_fields_set - {"archive", "files", "keep", "member", "lead"})
        if idle and not self.files:
            raise ValueError(
                f"has {idle[0]!r}, which says how to ingest, but no 'files'. Add those, or drop it"
            )
        return self


class Truth(Archive):
    """Analyses or observations."""

    member: int | None = None
    lead: Duration | None = None


class Fit(Table):
    """The model, and how to make it if there is none."""

    model: Place
    method: Annotated[Text, AfterValidator(_method)]
    variable: Text | None = None
    forecast_variable: Text | None = None
    period: Period | None = None
    leads: Leads | None = None
    region: Region | None = None
    regrid: Literal["bilinear", "nearest", "mean"] | None = None
    lapse_rate: float | None = None


class Apply(Table):
    """The calibrated store."""

    output: Place
    period: Period | None = None
    quantiles: Levels | None = None
    thresholds: Annotated[tuple[float | str, ...], OneOrMany] | None = None
    allow_missing: StrictBool = False


class Verify(Table):
    """The scores of the calibrated store, as JSON."""

    output: Place
    period: Period = "30d"


class Recipe(Table):
    """A whole job."""

    format: Literal[1]
    state: Place | None = None
    forecast: Annotated[dict[Text, Archive], Field(min_length=1)]
    truth: Truth
    reforecast: dict[Text, Archive] = {}
    reforecast_truth: Truth | None = None
    fit: Fit
    apply: Apply
    verify: Verify | None = None

    _path: Path = PrivateAttr()

    def archives(self) -> dict[str, Archive]:
        """Each table of data, under its name in the recipe."""
        systems = {"forecast": self.forecast, "reforecast": self.reforecast}
        truths = {"truth": self.truth, "reforecast_truth": self.reforecast_truth}
        named = {
            f"{kind}.{name}": table for kind, tables in systems.items() for name, table in tables.items()
        }
        return named | {name: table for name, table in truths.items() if table}

    @model_validator(mode="after")
    def _check_places(self) -> Self:
        places = {f"forecast.{name}.archive": table.archive for name, table in self.forecast.items()}
        places |= {"fit.model": self.fit.model, "apply.output": self.apply.output}
        places |= {"verify.output": self.verify.output} if self.verify else {}
        owners: dict[str, str] = {}
        for key, place in places.items():
            if (other := owners.setdefault(os.path.normpath(place), key)) != key:
                raise ValueError(f"{other} and {key} name the same path. Give each its own")
        return self
