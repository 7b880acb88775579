"""The scheduler's CPU time for a fit of 26 years × 64 leads on 2,048 threads.

The grid is 2,000 times smaller than a 1° globe, and so are the engine's sizes. The graph then has the real job's
shape, and the real scheduler runs it in a process of its own. The tasks that read and train do nothing.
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
from dask.task_spec import Task, TaskRef
from dask.utils import key_split
from distributed import Client, SubprocessCluster, WorkerPlugin

import gridcal as gc
from benchmarks._inputs import LEADS, rehearse
from benchmarks._measure import Result
from benchmarks._setup import Setup, warm_up

ALL_CORES = True
_WORKERS, _THREADS, _POINTS = 4, 512, 32
_COSTLY = ("read_run", "cut", "fit")
_LIMIT, _REST = 30.0, 5.0  # seconds


def run(setup: Setup) -> Iterator[Result]:
    methods = setup.chosen(["blend", "ekdmos"])
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": logging.ERROR}
    with (
        SubprocessCluster(n_workers=_WORKERS, threads_per_worker=_THREADS, **options) as cluster,
        Client(cluster) as client,
    ):
        client.wait_for_workers(_WORKERS)
        warm_up(client, partial(rehearse, methods))
        for method in methods:
            client.register_plugin(_Idle())
            rested = client.run_on_scheduler(_spent)
            time.sleep(_REST)
            before, began = client.run_on_scheduler(_spent), time.monotonic()
            with dask.config.set({"array.chunk-size": 2**27 * _POINTS // (181 * 360)}):
                gc.method(method).fit(*_data(), store=setup.fresh("scheduled.zarr"))
            seconds, tasks = np.subtract(client.run_on_scheduler(_spent), before)
            idle = (before[0] - rested[0]) / _REST * (time.monotonic() - began)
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
                note=f"{tasks:,.0f} tasks; a scheduler with none spends {idle:.0f} s in that time",
            )


class _Idle(WorkerPlugin):
    """Runs one task of each costly kind, and gives its result for all the others."""

    name = "idle"

    def setup(self, worker: Any) -> None:
        self._worker, self._results = worker, {}
        worker.executors["default"] = ThreadPoolExecutor(1)  # hundreds would only fight for the GIL

    def transition(self, key: Any, start: str, finish: str, **details: Any) -> None:
        if (kind := key_split(key)) in _COSTLY and finish == "executing":
            task = self._worker.state.tasks[key]
            task.run_spec = Task(
                key, partial(self._once, kind, task.run_spec), *map(TaskRef, task.run_spec.dependencies)
            )

    def _once(self, kind: str, task: Any, *inputs: Any) -> Any:
        if kind not in self._results:
            self._results[kind] = task(dict(zip(task.dependencies, inputs, strict=True)))
        return self._results[kind]


def _spent(dask_scheduler: Any) -> tuple[float, int]:
    return time.process_time(), dask_scheduler.n_tasks


def _data() -> tuple[xr.DataArray, xr.DataArray]:
    starts, times = pd.date_range("1994", "2019-12-31"), pd.date_range("1994", "2020-01-16", freq="6h")
    place, named = {"station": np.arange(_POINTS)}, {"name": "t2m", "attrs": {"units": "K"}}
    labels = {"time": starts, "step": pd.to_timedelta(LEADS), "number": np.arange(11)} | place
    members = da.empty((len(starts), len(LEADS), 11, _POINTS), chunks=(32, 1, -1, -1), dtype="f4")
    truth = _weather(np.empty((len(times), _POINTS)))
    return (
        xr.DataArray(members.map_blocks(_weather), labels, **named),
        xr.DataArray(truth, {"time": times} | place, **named),
    )


def _weather(like: np.ndarray) -> np.ndarray:
    return 275 + 10 * np.random.default_rng(0).random(like.shape, np.float32)
