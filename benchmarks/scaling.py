"""Fit EKDMOS to ten times the years, ten times the leads and a 0.25° grid, on two workers of 3 GB each."""

from collections.abc import Iterator
from dataclasses import asdict
from functools import partial

from benchmarks import _checks
from benchmarks._inputs import record, rehearse
from benchmarks._lazy_fit import lazy_fit
from benchmarks._measure import Result
from benchmarks._setup import Setup, cluster, warm_up

ALL_CORES = True


def run(setup: Setup) -> Iterator[Result]:
    years = 2 if setup.full else 1
    larger = {
        "years": ("10× the years", record(10 * years)),
        "leads": ("10× the leads", record(years, 10)),
        "grid": ("0.25° instead of 1°", record(years) | {"resolution": 0.25}),
    }
    chosen = setup.chosen(list(larger))
    if setup.full:
        setup.clear()
    setup.require_space(5 * years)
    with cluster(2, setup.scheduler) as client:
        warm_up(client, partial(rehearse, ["ekdmos"]))
        base = lazy_fit(setup, client, "ekdmos", record(years), repeats=3)
        for name in chosen:
            work, arguments = larger[name]
            large = lazy_fit(setup, client, "ekdmos", arguments)
            yield Result(
                work=f"fit ekdmos, {work}",
                baseline=f"{years} year{'s' * (years > 1)} of 11 members at one lead",
                baseline_rate=base.rate,
                gridcal_rate=large.rate,
                unit="MB/s",
                target=1 / 1.1,
                stated=(f"{base.rate / large.rate:.2f}× proportional time", "at most 1.1×"),
                error=large.error,
                tolerance=_checks.TOLERANCE,
                error_unit="K",
                memory=large.memory,
                note=str(large),
                details=asdict(large) | ({"sizing": "ekdmos"} if name == "years" else {}),
            )
