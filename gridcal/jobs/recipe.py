"""What a recipe may say. Each class is a table of the TOML file."""

import datetime
import glob
import os
import re
from itertools import combinations, product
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
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from gridcal._errors import suggestion
from gridcal.data import selection
from gridcal.data.limits import require_at_most
from gridcal.distributions.arguments import MOST_LEVELS
from gridcal.events import grammar
from gridcal.events.areas import is_path
from gridcal.io.export import files, targets
from gridcal.io.fetch import choosing
from gridcal.io.fetch.providers import PROVIDERS
from gridcal.io.open import stated
from gridcal.io.stores import groups
from gridcal.io.tables.settings import settings_for
from gridcal.jobs.events import require_names
from gridcal.jobs.export import format_of, require_events_alone
from gridcal.model import registry
from gridcal.model.settings import Duration, OneOrMany

#: The newest version of the recipe's keys. Later releases go on reading every earlier one.
FORMAT = 1

#: The keys of an archive that only `fetch` uses.
FETCH_KEYS = ("period", "leads", "members", "cycles", "root", "connections", "timeout", "retries")

#: The keys that say what a source leaves open.
READING_KEYS = ("table", "units", "interval", "statistic")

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
    folder = str((info.context or {})["recipe"].parent)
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
    if isinstance(value, list):
        return ",".join(map(str, value))
    return str(value) if type(value) in (int, float) else value


def _leads(text: str) -> str:
    for lead in filter(str.strip, re.split("[,/]", text)):
        selection.duration(lead)
    return text


def _region(text: str) -> str:
    selection.parse_region(text)
    return text


def _area(text: str, info: ValidationInfo) -> str:
    return _located(text, info) if is_path(text) else _region(text)


def _method(text: str) -> str:
    registry.method(text)
    return text


def _loaded(paths: tuple[str, ...]) -> tuple[str, ...]:
    registry.load_plugins(paths)
    return paths


def _source(text: str) -> str:
    if text not in PROVIDERS:
        raise ValueError(f"is no source. {suggestion(text, PROVIDERS).rstrip('.')}")
    return text


def _numbers(value: object, info: ValidationInfo) -> str:
    text = str(_with_commas(value))
    choosing.numbers(text, str(info.field_name), "[0, 12] or '0/10'")
    return text


def _spacing_or_place(value: object, info: ValidationInfo) -> float | str:
    if isinstance(value, str) and not re.fullmatch(r"[\d.]+", value):
        return _located(value, info)
    if type(value) not in (int, float, str) or not 0 < float(str(value)) < np.inf:
        raise ValueError("should be a spacing in degrees, or a path")
    return float(str(value))


def _table_settings(table: dict[str, Any]) -> dict[str, Any]:
    settings_for("truth", table)
    return table


def _stated(setting: stated.Setting, info: ValidationInfo) -> stated.Setting:
    stated.checked(str(info.field_name), setting)
    return setting


def _few(values: object, info: ValidationInfo) -> object:
    require_at_most(values, MOST_LEVELS, str(info.field_name))
    return values


def _tables(value: object) -> object:
    return [value] if isinstance(value, dict) else value


def _switch(value: object, handler: ValidatorFunctionWrapHandler, info: ValidationInfo) -> object:
    """A key of [health] is on with `true`, as if it were left out, and off with `false`."""
    if isinstance(value, bool):
        return value and Health.model_fields[str(info.field_name)].default
    return handler(value)


def _span(text: str) -> str:
    if not selection.duration(text):
        raise ValueError("should be longer than nothing")
    return text


_SWITCH = WrapValidator(_switch)

Limit = Annotated[float, Field(gt=0), _SWITCH]
Span = Annotated[Duration, AfterValidator(_span)]
Text = Annotated[str, StringConstraints(min_length=1)]
Place = Annotated[Text, AfterValidator(_located)]
Patterns = Annotated[tuple[Annotated[Text, AfterValidator(_pattern)], ...], OneOrMany]
Period = Annotated[str, BeforeValidator(_period_text), AfterValidator(_period)]
OpenPeriod = Annotated[Period, AfterValidator(_open_period)]
Leads = Annotated[Text, BeforeValidator(_with_commas), AfterValidator(_leads)]
Region = Annotated[str, BeforeValidator(_with_commas), AfterValidator(_region)]
Area = Annotated[Text, BeforeValidator(_with_commas), AfterValidator(_area)]
Numbers = Annotated[str, BeforeValidator(_numbers)]
Thresholds = Annotated[tuple[float | str, ...], OneOrMany, BeforeValidator(_few)]
Levels = Annotated[
    tuple[Annotated[float, Field(gt=0, lt=1)], ...], OneOrMany, Field(min_length=1), BeforeValidator(_few)
]


class Table(BaseModel):
    """A table of a recipe, which refuses keys that it does not know."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Input(Table):
    """One system's data: an archive that is fed by `fetch` or from `files`, or any source to read as it is."""

    archive: Place
    files: Patterns = ()
    fetch: Annotated[Text, AfterValidator(_source)] | None = None
    period: Period | None = None
    leads: Leads | None = None
    members: Numbers | None = None
    cycles: Numbers | None = None
    root: Text | None = None
    connections: Annotated[int, Field(ge=1, le=64)] | None = None
    timeout: Annotated[float, Field(ge=0.01, le=3600)] | None = None
    retries: Annotated[int, Field(ge=0, le=100)] | None = None
    variables: Annotated[tuple[Text, ...], OneOrMany] = ()
    region: Region | None = None
    grid: Annotated[float, Field(gt=0)] | None = None
    window: Duration | None = None
    table: Annotated[dict[str, Any], AfterValidator(_table_settings)] | None = None
    units: Text | dict[str, Text] | None = None
    interval: Annotated[Text | dict[str, Text], AfterValidator(_stated)] | None = None
    statistic: Annotated[Text | dict[str, Text], AfterValidator(_stated)] | None = None
    replace: StrictBool = False
    summarise: StrictBool = False
    keep: OpenPeriod | None = None

    @property
    def is_fed(self) -> bool:
        """Whether a run adds to the archive."""
        return bool(self.files or self.fetch)

    @model_validator(mode="after")
    def _check_feeding(self) -> Self:
        reading = () if isinstance(self, Truth) and not self.fetch else READING_KEYS
        for keys, is_met, purpose in (
            (FETCH_KEYS, self.fetch, "what to fetch, but no 'fetch'. Add that"),
            ((*reading, "replace"), self.files, "how to ingest, but no 'files'. Add those"),
            (
                ("variables", "region", "grid", "window", "summarise"),
                self.is_fed,
                "how to ingest, but no 'files' or 'fetch'. Add one",
            ),
        ):
            if not is_met and (idle := sorted(self.model_fields_set.intersection(keys))):
                raise ValueError(f"has {idle[0]!r}, which says {purpose}, or drop it")
        if self.summarise and isinstance(self, Truth):
            raise ValueError("has no members to 'summarise'. Drop that")
        if self.fetch and not self.period:
            raise ValueError("needs the 'period' to fetch, such as \"60d\"")
        return self


class Truth(Input):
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

    def beside(self, age: str) -> str:
        """Where a refit keeps the "new" model until it serves, and the "previous" one after that."""
        return f"{self.model.rstrip('/')}.{age}"


class Variable(Table):
    """What one of several variables has for itself."""

    method: Annotated[Text, AfterValidator(_method)] | None = None
    forecast_variable: Text | None = None
    thresholds: Thresholds | None = None


class Apply(Table):
    """The calibrated store."""

    output: Place
    period: Period | None = None
    quantiles: Levels | None = None
    thresholds: Thresholds | None = None
    allow_missing: StrictBool = False
    members: Place | None = None
    midpoints: StrictBool = False
    keep_members: OpenPeriod | None = None

    @model_validator(mode="after")
    def _check_members(self) -> Self:
        for key in ("keep_members", "midpoints"):
            if getattr(self, key) and not self.members:
                raise ValueError(f"has {key!r}, but no 'members'. Add that archive, or drop it")
        return self


class Export(Table):
    """Files made of the calibrated store."""

    output: Place
    variable: Text | None = None
    format: Literal["netcdf", "csv", "grib2", "zarr"] | None = None
    period: Period | None = None
    leads: Leads | None = None
    region: Region | None = None
    quantiles: Levels | None = None
    thresholds: Thresholds | None = None
    grid: Annotated[float | str, BeforeValidator(_spacing_or_place)] | None = None
    point: Annotated[tuple[Text, ...], OneOrMany] | None = None
    points: Place | None = None
    regrid: Literal["bilinear", "nearest", "mean", "analysis"] | None = None
    lapse_rate: float | None = None
    parameter: Text | None = None
    interval: Duration | None = None
    events: dict[Text, Text] | None = None
    areas: dict[Text, Area] | Place | None = None

    @model_validator(mode="after")
    def _check_output(self) -> Self:
        # What would otherwise show only after hours of fetching and fitting.
        format_of(files.for_variable(self.output, "name"), self.format)
        files.file_name(self.output, _ANY_TIME[0], "")
        if self.point:
            targets.points_from(self.point)
        if self.events:
            require_names(self.events)
            require_events_alone(format_of(self.output, self.format), {"variable": self.variable})
        for text in (self.events or {}).values():
            if grammar.is_over_areas(grammar.parse_event(text)) != bool(self.areas):
                raise ValueError(f"needs 'areas' if, and only if, its events name an area. See {text!r}")
        return self


class Verify(Table):
    """The scores of the calibrated store, as JSON."""

    output: Place
    period: Period = "30d"


class Limits(Table):
    """When a variable's scores fail a health check. `false` silences one."""

    bias: Limit = 2.75
    coverage: Limit = 2.75
    raw: Limit = 0.1


class Health(Limits):
    """The checks that end a run with status 4, and the files that show them. None stands for a default."""

    variables: dict[Text, Limits] = {}
    forecasts: Annotated[Span | None, _SWITCH] = None
    truth: Annotated[Span | None, _SWITCH] = None
    history: Place | None = None
    page: Annotated[Place | None, _SWITCH] = None
    metrics: Annotated[Place | None, _SWITCH] = None

    def limits(self, variable: str) -> Limits:
        """Those of the whole job, but for what the variable's own table says."""
        return self.model_copy(update=self.variables.get(variable, Limits()).model_dump(exclude_unset=True))


class Refit(Table):
    """How the model is made anew."""

    period: OpenPeriod
    every: Span | None = None
    check: Span = "10d"
    tolerance: Annotated[float, Field(ge=0, strict=True)] = 0.1


class Recipe(Table):
    """A whole job."""

    format: Literal[1]
    #: Before `fit`, whose method they may define.
    plugins: Annotated[tuple[Place, ...], OneOrMany, AfterValidator(_loaded)] = ()
    state: Place | None = None
    checks: StrictBool = True
    forecast: Annotated[dict[Text, Input], Field(min_length=1)]
    truth: Truth
    reforecast: dict[Text, Input] = {}
    reforecast_truth: Truth | None = None
    fit: Fit
    variables: dict[Text, Variable] = {}
    apply: Apply
    export: Annotated[tuple[Export, ...], BeforeValidator(_tables)] = ()
    verify: Verify | None = None
    health: Health = Health()
    refit: Refit | None = None

    _path: Path = PrivateAttr()

    def archives(self) -> dict[str, Input]:
        """Each table of data, under its name in the recipe."""
        systems = {"forecast": self.forecast, "reforecast": self.reforecast}
        truths = {"truth": self.truth, "reforecast_truth": self.reforecast_truth}
        named = {
            f"{kind}.{name}": table for kind, tables in systems.items() for name, table in tables.items()
        }
        return named | {name: table for name, table in truths.items() if table}

    def of(self, name: str) -> Self:
        """The recipe of one of the `variables`, whose model and output lie within those of all."""
        own = self.variables[name]
        fit = {"model": groups.below(self.fit.model, name), "variable": name}
        fit |= own.model_dump(include={"method", "forecast_variable"}, exclude_none=True)
        apply = {"output": groups.below(self.apply.output, name), "thresholds": own.thresholds}
        tables = {"fit": self.fit.model_copy(update=fit), "apply": self.apply.model_copy(update=apply)}
        exports = [
            table.model_copy(update={"output": files.for_variable(table.output, name)})
            for table in self.export
            if table.variable in (None, name)
        ]
        return self.model_copy(update=tables | {"variables": {}, "export": tuple(exports)})

    @model_validator(mode="after")
    def _check_variables(self) -> Self:
        for table in self.export:
            if table.variable not in (None, *self.variables):
                raise ValueError(
                    f"[[export]] has variable = {table.variable!r}, which is not among the [variables]"
                )
        if not self.variables:
            return self
        groups.checked(self.variables)
        if self.fit.variable:
            raise ValueError(
                "fit.variable is for a single variable. Drop it, and give each a table [variables.NAME]"
            )
        for key, value in (
            ("fit.forecast_variable", self.fit.forecast_variable),
            ("apply.thresholds", self.apply.thresholds),
        ):
            if value:
                raise ValueError(f"{key} cannot hold for all variables. Move it to a table [variables.NAME]")
        for table in (
            table for table in self.export if not (table.variable or table.events) and len(self.variables) > 1
        ):
            if "{variable}" not in table.output:
                raise ValueError(
                    "Each variable is exported by itself. Put {variable} in export.output, or set export.variable"
                )
            if table.thresholds or table.parameter:
                raise ValueError(
                    "export.thresholds and export.parameter are for one variable. Set export.variable"
                )
        return self

    @model_validator(mode="after")
    def _check_places(self, info: ValidationInfo) -> Self:
        """A run replaces its outputs, so none may lie on an input. A truth may be read from a forecast."""
        archives = {f"{name}.archive": table for name, table in self.archives().items()}
        inputs = {key: table.archive for key, table in archives.items()}
        outputs = {"fit.model": self.fit.model, "apply.output": self.apply.output}
        outputs |= {"apply.members": self.apply.members} if self.apply.members else {}
        if not self.apply.members and any(table.events for table in self.export):
            raise ValueError('Events are answered from members. Add members = "members.zarr" to [apply]')
        outputs |= {"verify.output": self.verify.output} if self.verify else {}
        outputs |= {f"the model's {age} copy": self.fit.beside(age) for age in ("new", "previous")}
        for key in ("history", "page", "metrics"):
            outputs |= {f"health.{key}": place} if (place := getattr(self.health, key)) else {}
        inputs["the recipe"] = str((info.context or {})["recipe"])
        for count, table in enumerate(self.export, 1):
            outputs[f"export {count}"] = table.output
            if isinstance(target := table.points or table.grid, str):
                inputs[f"the points of export {count}"] = target
        systems = [key for key in archives if key.startswith("forecast.")]
        fed_truths = [key for key, table in archives.items() if isinstance(table, Truth) and table.is_fed]
        places = inputs | outputs
        for first, second in (
            *combinations(systems, 2),
            *product(systems, fed_truths),
            *product(inputs, outputs),
            *combinations(outputs, 2),
        ):
            if os.path.normpath(places[first]) == os.path.normpath(places[second]):
                raise ValueError(f"{first} and {second} name the same path. Give each its own")
        return self
