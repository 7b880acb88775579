"""Fit 26 years of 11 members on a 1° globe from the lazy simulator, on two workers of 3 GB each."""

from collections.abc import Iterator
from dataclasses import asdict
from functools import partial

from benchmarks import _checks
from benchmarks._inputs import record, rehearse, simulated
from benchmarks._lazy_fit import lazy_fit
from benchmarks._measure import Result, cost
from benchmarks._setup import Setup, cluster, warm_up

ALL_CORES = True
_YEARS = 26
_LEADS = {"blend": 2, "ekdmos": 2, "emos": 2, "analog": 1}


def run(setup: Setup) -> Iterator[Result]:
    methods = setup.chosen(list(_LEADS))
    setup.clear()
    setup.require_space(10)
    for method in methods:
        with cluster(2, setup.scheduler) as client:
            warm_up(client, partial(rehearse, [method]))
            members = simulated(**record(4)).forecast["t2m"].data
            floor = members.nbytes / 1e6 / cost(members.sum().compute).seconds
            fit = lazy_fit(setup, client, method, record(_YEARS, _LEADS[method]))
        yield Result(
            work=f"fit {method}, {_YEARS} years, 11 members, {_LEADS[method]} lead{'s' * (_LEADS[method] > 1)}",
            baseline="simulating and summing",
            baseline_rate=floor,
            gridcal_rate=fit.rate,
            unit="MB/s",
            target=0,
            stated=(f"{fit.seconds:.0f} s, {fit.lost} workers killed", "none killed"),
            error=fit.error,
            tolerance=_checks.TOLERANCE,
            error_unit="K",
            memory=fit.memory,
            note=str(fit),
            details=asdict(fit) | {"sizing": method},
        )
