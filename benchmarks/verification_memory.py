"""The peak memory of a verification, on four times the starts."""

import tracemalloc
from collections.abc import Iterator

import dask

import gridcal as gc
from benchmarks._measure import Result

_YEARS = 8, 32  # a short record has fewer chunks than are held at once


def run() -> Iterator[Result]:
    _peak(1)  # compiles
    (short, _), (long, missed) = map(_peak, _YEARS)
    yield Result(
        work=f"Memory to verify {_YEARS[1]} years",
        baseline=f"{_YEARS[0]} years",
        baseline_rate=1e9 / short,
        gridcal_rate=1e9 / long,
        unit="verifications/GB",
        target=1 / 1.25,
        error=missed,
        tolerance=0,
        error_unit="cases missed",
        stated=(f"{long / 1e6:.0f} MB, {long / short:.2f}× as much", "at most 1.25×"),
    )


def _peak(years: int) -> tuple[int, int]:
    """The most bytes that were allocated at once, and the number of cases that were not scored."""
    simulated = gc.simulate(
        start=str(2020 - years),
        end="2019",
        leads=["48h"],
        resolution=4,
        members={"gefs": 3},
        reforecast_years=0,
        chunks={"time": 100},
    )
    with dask.config.set(scheduler="synchronous"):
        tracemalloc.start()
        try:
            scores = gc.verify(simulated.forecast, simulated.truth, by="lead,season", thresholds="0 degC")
            peak = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
    return peak, simulated.forecast["t2m"].isel(number=0).size - int(scores["cases"].sum())
