"""One fit from the lazy simulator on a cluster, with its cost, its error and the workers that it lost."""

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


@dataclass(frozen=True)
class LazyFit:
    seconds: float
    megabytes: float  # of members
    memory: float | None
    error: float  # infinite if a worker was lost
    threads: int
    lost: int
    files: int  # the most bytes of model and scratch at one time

    @property
    def rate(self) -> float:
        return self.megabytes / self.seconds

    def __str__(self) -> str:
        return (
            f"{self.megabytes / 1e3:.1f} GB in {self.seconds:.1f} s, with {self.files / 1e9:.1f} GB of files "
            f"and {self.lost} workers lost"
        )


def lazy_fit(setup: Setup, client: Any, method: str, arguments: dict[str, Any], repeats: int = 1) -> LazyFit:
    """`arguments` are those of the simulation. The model is removed again."""
    world, workers, folder = simulated(**arguments), client.nthreads(), setup.folder / "lazy"
    sizes, done = [0], Event()

    def watch() -> None:
        while not done.wait(2):
            sizes.append(_size(folder))

    watcher = Thread(target=watch)
    watcher.start()
    try:
        took = cost(
            lambda: gc.method(method).fit(world.forecast, world.truth, store=folder / "model.zarr"),
            repeats=repeats,
            before=lambda: setup.fresh(folder.name).mkdir(),
        )
    finally:
        done.set()
        watcher.join()
    lost = len(workers.keys() - client.nthreads().keys())  # a restarted worker has a new address
    error = _checks.error(method, gc.load(folder / "model.zarr").parameters, arguments)
    files = max(*sizes, _size(folder))
    setup.fresh(folder.name)
    memory = None if setup.scheduler else took.memory
    megabytes, threads = world.forecast["t2m"].nbytes / 1e6, sum(workers.values())
    return LazyFit(took.seconds, megabytes, memory, float("inf") if lost else error, threads, lost, files)


def _size(folder: Path) -> int:
    total = 0
    with suppress(OSError):  # files come and go
        for path in folder.rglob("*"):
            total += path.stat().st_size
    return total
