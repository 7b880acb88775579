"""One fit on a cluster, with its cost, its error and the workers that it lost."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from threading import Event, Thread
from typing import Any

import gridcal as gc
from benchmarks import _checks
from benchmarks._inputs import simulated
from benchmarks._measure import cost
from benchmarks._setup import Setup

_TIMED = {"auto": "auto:network=false"}  # the targets in floors are for its regression


@dataclass(frozen=True)
class Fit:
    seconds: float
    megabytes: float  # of members
    memory: float | None
    error: float  # infinite if a worker was lost
    threads: int
    lost: int
    files: int  # the most bytes of scratch at one time
    tasks: int

    @property
    def rate(self) -> float:
        return self.megabytes / self.seconds

    def __str__(self) -> str:
        return (
            f"{self.megabytes / 1e3:.1f} GB in {self.seconds:.1f} s, with {self.tasks} tasks, "
            f"{self.files / 1e9:.1f} GB of scratch and {self.lost} workers lost"
        )


def lazy_fit(setup: Setup, client: Any, method: str, arguments: dict[str, Any], repeats: int = 1) -> Fit:
    """`measured_fit` straight from the simulator."""
    world = simulated(**arguments)
    return measured_fit(setup, client, method, (world.forecast, world.truth), arguments, repeats)


def measured_fit(
    setup: Setup,
    client: Any,
    method: str,
    sources: tuple[Any, Any],
    arguments: dict[str, Any],
    repeats: int = 1,
) -> Fit:
    """`sources` hold the simulation with these `arguments`. The model is removed again."""
    workers, folder = client.nthreads(), setup.folder / "lazy"
    sizes, done, before = [0], Event(), client.run_on_scheduler(_tasks)

    def watch() -> None:
        while not done.wait(0.5):
            sizes.append(_size(folder / "model.zarr.gridcal-scratch"))

    watcher = Thread(target=watch)
    watcher.start()
    try:
        took = cost(
            lambda: gc.method(_TIMED.get(method, method)).fit(*sources, store=folder / "model.zarr"),
            repeats=repeats,
            before=lambda: setup.fresh(folder.name).mkdir(),
        )
    finally:
        done.set()
        watcher.join()
    lost = len(workers.keys() - client.nthreads().keys())  # a restarted worker has a new address
    tasks = (client.run_on_scheduler(_tasks) - before) // repeats
    error = _checks.error(method, gc.load(folder / "model.zarr").parameters, arguments)
    setup.fresh(folder.name)
    memory = None if setup.scheduler else took.memory
    megabytes, threads = simulated(**arguments).forecast["t2m"].nbytes / 1e6, sum(workers.values())
    return Fit(
        took.seconds, megabytes, memory, float("inf") if lost else error, threads, lost, max(sizes), tasks
    )


def _tasks(dask_scheduler: Any) -> int:
    return int(dask_scheduler.n_tasks)


def _size(folder: Path) -> int:
    total = 0
    with suppress(OSError):  # files come and go
        for path in folder.rglob("*"):
            total += path.stat().st_size
    return total
