"""Fit ten years of 11 members on a 1° globe, store to store on two workers, against a Dask sum of the members."""

import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import gridcal as gc
from benchmarks import _checks
from benchmarks._inputs import record, rehearse, simulated
from benchmarks._lazy_fit import Fit, measured_fit
from benchmarks._measure import Cost, Result, cost
from benchmarks._setup import Setup, cluster, warm_up
from gridcal.io.stores.identity import open_store

ALL_CORES = True
TEN_YEARS = record(10)
#: The most time that each row may take, in read floors.
LIMITS = {"blend": 1.5, "decaying": 1.5, "reforecast": 1.5, "mos": 1.5, "ekdmos": 2, "emos": 2.5, "auto": 5}
LIMITS |= {"blend-summarised": 1, "ekdmos-summarised": 1}
_COMPARED = ["blend", "ekdmos", "emos"]
_READINGS = 2.1  # twice, and the checks' sample and the chunks in which a fold ends
_OPENED: list[str] = []  # in a worker, the files of the members that it has opened
_STARTS = (8, 16, 32)  # in a Dask chunk of the floor


def run(setup: Setup) -> Iterator[Result]:
    rows = setup.chosen([*LIMITS, "compare"]) if setup.parts else list(LIMITS)  # `compare` is long
    with cluster(2, setup.scheduler) as client:
        forecast, summaries, truth = stores(setup, any("-" in row for row in rows))
        methods = {row.partition("-")[0] for row in rows} - {"compare"}
        warm_up(client, partial(rehearse, sorted({*methods, *(_COMPARED if "compare" in rows else ())})))
        megabytes, starts = (
            gc.open_forecast(forecast).nbytes / 1e6,
            min(_STARTS, key=partial(_floor, forecast, part=600)),
        )
        floors, fits = [_floor(forecast, starts)], {}
        for row in (row for row in rows if row != "compare"):
            method, _, summarised = row.partition("-")
            sources = (summaries if summarised else forecast), truth
            floors.append(_floor(forecast, starts))  # the machine's speed wanders, and the best time counts
            fits[row] = measured_fit(
                setup, client, method, sources, TEN_YEARS, repeats=1 if method == "auto" else 2
            )
        for row, fit in fits.items():
            yield in_floors(f"fit {row}, 10 years", fit, megabytes / min(floors), LIMITS[row])
        if "compare" in rows:
            yield _compare(client, forecast, truth, megabytes, min(floors))


def stores(setup: Setup, with_summaries: bool) -> tuple[Path, Path, Path]:
    """The members, their summaries and the truth."""
    forecast, summaries, truth = (
        setup.folder / f"ten-{name}.zarr" for name in ("forecast", "summaries", "truth")
    )
    if not truth.exists():
        setup.require_space(12)
        world = simulated(**TEN_YEARS)
        gc.ingest(world.forecast, forecast)
        gc.ingest(world.truth, truth, kind="truth")
    if with_summaries and not summaries.exists():
        gc.ingest(forecast, summaries, summarise=True)
    return forecast, summaries, truth


def in_floors(work: str, fit: Fit, floor_rate: float, limit: float, **details: Any) -> Result:
    """A fit against the rate at which its members are read and summed."""
    return Result(
        work=work,
        baseline="read floor",
        baseline_rate=floor_rate,
        gridcal_rate=fit.rate,
        unit="MB/s",
        target=1 / limit,
        stated=(f"{floor_rate / fit.rate:.2f} floors", f"at most {limit:g}"),
        error=fit.error,
        tolerance=_checks.TOLERANCE,
        error_unit="K",
        memory=fit.memory,
        note=str(fit),
        details=vars(fit) | details,
    )


def _floor(store: Path, starts: int, part: int | None = None) -> float:
    members = open_store(store, kind="forecast", chunks={"time": starts, "number": -1})["t2m"].data
    return cost(members[:part].sum().compute).seconds


def _compare(client: Any, forecast: Path, truth: Path, megabytes: float, floor: float) -> Result:
    """A store's file is opened for each chunk that is read, so the openings count the readings."""

    def counted(work: Callable[[], object]) -> tuple[Cost, int]:
        before = sum(client.run(_openings).values())
        return cost(work), sum(client.run(_openings).values()) - before

    tiny = simulated(60.0, **record(3))
    gc.compare(_COMPARED, tiny.forecast, tiny.truth)  # compiles
    client.run(_watch, str(forecast))
    found = []
    _, once = counted(partial(_floor, forecast, max(_STARTS)))
    took, openings = counted(lambda: found.append(gc.compare(_COMPARED, forecast, truth)))
    return Result(
        work=f"compare {', '.join(_COMPARED)}, ten folds",
        baseline="read floor",
        baseline_rate=megabytes / floor,
        gridcal_rate=megabytes / took.seconds,
        unit="MB/s",
        target=0,
        stated=(f"{took.seconds / floor:.0f} floors", "none"),
        error=openings / once if found[0].ranking[-1] == "raw" else float("inf"),
        tolerance=_READINGS,
        error_unit="readings of the members",
        memory=took.memory,
        note=f"{took.seconds:.0f} s",
    )


def _watch(store: str) -> None:
    def note(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and str(arguments[0]).startswith(store):
            _OPENED.append(arguments[0])

    sys.addaudithook(note)


def _openings() -> int:
    return len(_OPENED)
