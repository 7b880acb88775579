"""Fit 26 years of 11 members on a 1° globe from the lazy simulator, on two workers of 1.5 GB each."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from benchmarks._inputs import record, rehearse, simulated
from benchmarks._lazy_fit import lazy_fit
from benchmarks._measure import Result, cost
from benchmarks._setup import Setup, cluster, warm_up
from benchmarks.fit import LIMITS, TEN_YEARS, in_floors

ALL_CORES = True
_YEARS, _WORKER_BYTES = 26, 1.5e9


def run(setup: Setup) -> Iterator[Result]:
    methods = setup.chosen(["blend", "ekdmos", "emos", "auto"])
    setup.require_space(10)
    with cluster(2, setup.scheduler, _WORKER_BYTES) as client:
        warm_up(client, partial(rehearse, methods))
        for method in methods:
            members = simulated(**record(4)).forecast["t2m"].data
            floor = members.nbytes / 1e6 / cost(members.sum().compute).seconds
            fit = lazy_fit(setup, client, method, record(_YEARS))
            row = in_floors(f"fit {method}, {_YEARS} years", fit, floor, 1.2 * LIMITS[method], sizing=method)
            shorter = lazy_fit(setup, client, method, TEN_YEARS)
            yield replace(row, note=f"{row.note}; ten years take {shorter.tasks} tasks")
