"""The options that commands share. Use one as an annotation: ``period: options.Period = None``.

A list whose metavar ends in "..." takes several values after one flag, as well as the flag repeated.
Paths stay text, since they may be URLs. A dataclass of options is a group, which a command takes as one parameter.
"""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, is_dataclass
from typing import Annotated, Any

from typer import Option

Forecast = Annotated[
    list[str],
    Option(
        "--forecast",
        metavar="[NAME=]PATH...",
        help="Zarr, NetCDF or GRIB. Name each of several systems: gefs=gefs.zarr cmc=cmc.zarr.",
    ),
]
Truth = Annotated[str, Option("--truth", metavar="PATH", help="Analyses or observations.")]
OptionalTruth = Annotated[str | None, Option("--truth", metavar="PATH", help="Analyses or observations.")]
Reforecast = Annotated[
    list[str] | None,
    Option("--reforecast", metavar="[NAME=]PATH...", help="A long archive beside the operational one."),
]
ReforecastTruth = Annotated[
    str | None, Option("--reforecast-truth", metavar="PATH", help="Its truth, if that is not --truth.")
]
Member = Annotated[
    int | None, Option("--member", metavar="N", help="The member of the truth to take, if it has several.")
]
Lead = Annotated[
    str | None, Option("--lead", metavar="LEAD", help="The lead at which a forecast serves as the truth: 6h.")
]

Variable = Annotated[
    str | None,
    Option(
        "--variable",
        metavar="NAME",
        help="The variable as the truth names it, or several: t2m,d2m. Not needed if only one fits.",
    ),
]
ForecastVariable = Annotated[
    str | None,
    Option("--forecast-variable", metavar="NAME", help="Its name in the forecast, if that differs."),
]
Period = Annotated[
    str | None,
    Option(
        "--period", metavar="PERIOD", help="Starts, both ends included: 2000/2018, 2019-03-01/, 30d, latest."
    ),
]
Leads = Annotated[
    str | None, Option("--leads", metavar="LEADS", help="A list or a range: 24h,48h or 24h/120h.")
]
Region = Annotated[str | None, Option("--region", metavar="S,N,W,E", help="A box in degrees: 35,60,-10,30.")]
Regrid = Annotated[
    str | None,
    Option(
        "--regrid",
        metavar="HOW",
        help="Put the forecast on the truth's grid or stations: bilinear, nearest or mean.",
    ),
]
LapseRate = Annotated[
    float | None,
    Option("--lapse-rate", metavar="K_PER_M", help="With --regrid, correct temperatures for height: 0.0065."),
]

Output = Annotated[str, Option("--output", "-o", metavar="STORE", help="The Zarr store to write.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace the store, once the new one is complete.")]
Summarise = Annotated[
    bool, Option("--summarise", help="Store the members' mean, standard deviation and count in their place.")
]
Quantiles = Annotated[
    str | None,
    Option("--quantiles", metavar="LEVELS", help="Levels such as .1,.5,.9. Default: 13 from .05 to .95."),
]
Thresholds = Annotated[
    str | None,
    Option(
        "--thresholds", metavar="VALUES", help="Add the probability of at most these values: -5degC,0degC."
    ),
]
AllowMissing = Annotated[
    bool, Option("--allow-missing", help="Go on where one of the model's systems is absent.")
]
Checks = Annotated[
    bool,
    Option("--checks/--no-checks", help="Leave out impossible values, and refuse data that do not match."),
]
Json = Annotated[bool, Option("--json", help="Print JSON instead of text.")]

Workers = Annotated[
    int | None, Option("--workers", metavar="N", help="Compute in a local cluster of N processes.")
]
Scheduler = Annotated[
    str | None, Option("--scheduler", metavar="ADDRESS", help="Compute on a running Dask cluster.")
]


@dataclass(frozen=True)
class Work:
    """Where a job computes, and whether it checks what it reads."""

    checks: Checks = True
    workers: Workers = None
    scheduler: Scheduler = None

    @contextmanager
    def running(self) -> Iterator[None]:
        from gridcal.engine.checking import checking
        from gridcal.jobs.cluster import cluster

        with cluster(self.workers, self.scheduler), checking(self.checks):
            yield


def spelt_out(command: Callable[..., Any]) -> Callable[..., Any]:
    """The command as Typer takes it, with the options of each group in the group's place."""
    own = inspect.signature(command).parameters
    groups = {
        name: inspect.signature(parameter.annotation).parameters
        for name, parameter in own.items()
        if isinstance(parameter.annotation, type) and is_dataclass(parameter.annotation)
    }

    def call(**given: Any) -> Any:
        for name, keys in groups.items():
            given[name] = own[name].annotation(**{key: given.pop(key) for key in keys})
        return command(**given)

    flat = (each for name in own for each in groups.get(name, {name: own[name]}).values())
    call.__signature__ = inspect.Signature([each.replace(kind=each.KEYWORD_ONLY) for each in flat])  # type: ignore[attr-defined]
    return call


def items(text: str | None) -> list[str] | None:
    """The parts of a list with commas, such as that of --thresholds."""
    return None if text is None else [part.strip() for part in text.split(",")]


def _load(paths: list[str] | None) -> None:
    if paths:
        from gridcal.model.registry import load_plugins

        load_plugins(paths)


#: It has done its work by the time that the command runs.
Plugin = Annotated[
    list[str] | None,
    Option("--plugin", metavar="FILE.py", callback=_load, help="A file that defines a method of your own."),
]
