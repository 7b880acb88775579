"""The scheduler's CPU time for a fit of 26 years × 64 leads on 2,048 threads.

The grid is 2,000 times smaller than a 1° globe, and so are the engine's sizes. The graph then has the real job's
shape, and the real scheduler runs it in a process of its own, but its tasks have next to nothing to do. A worker
offers the scheduler 512 threads, and runs what it is sent in one: so many would only fight for the GIL.
"""

import logging
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from distributed import Client, SubprocessCluster

import gridcal as gc
from benchmarks._inputs import LEADS, rehearse
from benchmarks._measure import Result
from benchmarks._setup import Setup, warm_up

ALL_CORES = True
_WORKERS, _THREADS, _POINTS = 4, 512, 32
_LIMIT = 30.0  # seconds


def run(setup: Setup) -> Iterator[Result]:
    methods = setup.chosen(["blend", "ekdmos"])
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": logging.ERROR}
    with (
        SubprocessCluster(n_workers=_WORKERS, threads_per_worker=_THREADS, **options) as cluster,
        Client(cluster) as client,
    ):
        client.wait_for_workers(_WORKERS)
        client.run(_in_one_thread)
        warm_up(client, partial(rehearse, methods))
        for method in methods:
            before = client.run_on_scheduler(_spent)
            with dask.config.set({"array.chunk-size": 2**27 * _POINTS // (181 * 360)}):
                gc.method(method).fit(*_data(), store=setup.fresh("scheduled.zarr"))
            seconds, tasks = np.subtract(client.run_on_scheduler(_spent), before)
            yield Result(
                work=f"scheduler, {method}, 26 years × 64 leads",
                baseline="the limit",
                baseline_rate=len(LEADS) / _LIMIT,
                gridcal_rate=len(LEADS) / seconds,
                unit="leads/s",
                target=1,
                stated=(f"{seconds:.1f} s of CPU", f"under {_LIMIT:g} s"),
                error=0,
                tolerance=0,
                error_unit="(not checked)",
                note=f"{tasks:,.0f} tasks",
            )


def _in_one_thread(dask_worker: Any) -> None:
    dask_worker.executors["default"] = ThreadPoolExecutor(1)


def _spent(dask_scheduler: Any) -> tuple[float, int]:
    return time.process_time(), dask_scheduler.n_tasks


def _data() -> tuple[xr.DataArray, xr.DataArray]:
    starts, times = pd.date_range("1994", "2019-12-31"), pd.date_range("1994", "2020-01-16", freq="6h")
    place, named = {"station": np.arange(_POINTS)}, {"name": "t2m", "attrs": {"units": "K"}}
    labels = {"time": starts, "step": pd.to_timedelta(LEADS), "number": np.arange(11)} | place
    # A lead has more of these chunks than the tasks that read it, as it has in a store.
    members = da.empty((len(starts), len(LEADS), 11, _POINTS), chunks=(74, 1, -1, -1), dtype="f4")
    truth = _weather(np.empty((len(times), _POINTS)))
    return (
        xr.DataArray(members.map_blocks(_weather), labels, **named),
        xr.DataArray(truth, {"time": times} | place, **named),
    )


def _weather(like: np.ndarray) -> np.ndarray:
    return 275 + 10 * np.random.default_rng(0).random(like.shape, np.float32)
