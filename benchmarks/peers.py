"""Fit mapping, mbm, bma and idr to two years of 21 members on a 1° globe, store to store on one core."""

from collections.abc import Iterator
from functools import partial

import dask

import gridcal as gc
from benchmarks._inputs import TWO_YEARS, rehearse, simulated, training_stores
from benchmarks._measure import Result, cost
from benchmarks._setup import Setup

_METHODS = ("mapping", "mbm", "bma", "idr")
_MOST_SECONDS = 120


def run(setup: Setup) -> Iterator[Result]:
    methods, (forecast, truth) = setup.chosen(_METHODS), training_stores(setup)
    rehearse(methods)
    megabytes = gc.open_forecast(forecast).nbytes / 1e6
    for method in methods:
        store = setup.fresh("model.zarr")
        with dask.config.set(scheduler="synchronous"):
            took = cost(partial(gc.method(method).fit, forecast, truth, store=store))
        size = sum(path.stat().st_size for path in store.rglob("*")) / 1e6
        yield Result(
            work=f"fit {method}, 2 years, 21 members",
            baseline="two minutes",
            baseline_rate=megabytes / _MOST_SECONDS,
            gridcal_rate=megabytes / took.seconds,
            unit="MB/s",
            target=1,
            stated=(f"{took.seconds:.0f} s", f"at most {_MOST_SECONDS} s"),
            error=_error(gc.load(store)),
            tolerance=0.002,
            error_unit="K",
            memory=took.memory,
            note=f"a model of {size:.0f} MB",
            details={"seconds": took.seconds, "model_megabytes": size},
        )


def _error(model: gc.Model) -> float:
    """How far the forecast at one point is from that of a model which was fitted to it alone."""
    point: dict[str, object] = {"region": (45, 45, 10, 10)}
    past, later = (
        simulated(**TWO_YEARS | point | period) for period in ({}, {"start": "2020-02", "end": "2020-07"})
    )
    alone = model.method.fit(past.forecast, past.truth)
    found, expected = (own.predict(later.forecast).quantile([0.1, 0.5, 0.9]) for own in (model, alone))
    return float(abs(found - expected).max(skipna=False))
