"""The time from asking for a fit of 26 years × 64 leads until Dask starts on the first lead."""

import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from dask.callbacks import Callback

import gridcal as gc
from benchmarks._inputs import LEADS, record, rehearse, simulated
from benchmarks._measure import Result
from benchmarks._setup import Setup

_METHODS = ("blend", "ekdmos", "emos", "analog")
_LIMIT = 5.0  # seconds
_LEAD_TASKS = 400  # a lead has more blocks than this; smaller graphs only look for the end of the truth


class _Started(Exception):
    pass


def run(setup: Setup) -> Iterator[Result]:
    methods = setup.chosen(_METHODS)
    rehearse(methods)
    seconds = {method: _until_first_task(method, setup) for method in methods}
    slowest = max(seconds.values())
    yield Result(
        work="graph for 26 years × 64 leads",
        baseline="the limit",
        baseline_rate=len(LEADS) / _LIMIT,
        gridcal_rate=len(LEADS) / slowest,
        unit="leads/s",
        target=1,
        stated=(f"{slowest:.1f} s", f"under {_LIMIT:g} s"),
        error=0,
        tolerance=0,
        error_unit="(nothing is computed)",
        note=", ".join(f"{method} {own:.1f} s" for method, own in seconds.items()),
        details={"seconds": seconds},
    )


def _until_first_task(method: str, setup: Setup) -> float:
    def stop(key: Any, graph: Any, state: Any) -> None:
        if len(graph) > _LEAD_TASKS:
            raise _Started

    store, start = setup.fresh("graph.zarr"), time.perf_counter()
    with Callback(pretask=stop), suppress(_Started):
        world = simulated(**record(26) | {"leads": LEADS})
        gc.method(method).fit(world.forecast, world.truth, store=store)
    seconds = time.perf_counter() - start
    setup.fresh(store.name)
    return seconds
