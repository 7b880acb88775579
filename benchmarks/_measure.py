"""What a benchmark yields, and how it takes its times."""

import math
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, TypeVar

import psutil

T = TypeVar("T")

_SAMPLE_SECONDS = 0.05


@dataclass(frozen=True, kw_only=True)
class Result:
    """One row of the table. Both rates are in `unit`, and higher is better."""

    work: str
    baseline: str
    baseline_rate: float
    gridcal_rate: float
    target: float  # the least ratio of the two rates
    error: float
    tolerance: float
    error_unit: str
    unit: str = "cases/s"
    note: str = ""
    #: The result and the target in words, where they are not "so many times as fast".
    stated: tuple[str, str] | None = None
    #: The peak resident size of all processes together, in bytes.
    memory: float | None = None
    #: Further figures, for the JSON.
    details: dict[str, Any] = field(default_factory=dict)

    @property
    def ratio(self) -> float:
        return self.gridcal_rate / self.baseline_rate

    @property
    def accurate(self) -> bool:
        return bool(self.error <= self.tolerance)

    @property
    def met(self) -> bool:
        return self.accurate and bool(self.ratio >= self.target)


def timed(work: Callable[[], T], *, repeats: int = 5) -> tuple[float, T]:
    """The least of `repeats` times in seconds, and the result. One untimed run compiles first."""
    result, least = work(), math.inf
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        least = min(least, time.perf_counter() - start)
    return least, result


@dataclass(frozen=True, order=True)
class Cost:
    """What one run took: wall time, and the peak resident bytes of this process and its children together."""

    seconds: float
    memory: float
    #: The mean CPU seconds of a run in this process, which holds a local cluster's scheduler, and in its children.
    cpu: tuple[float, float]


def cost(
    work: Callable[[], object], *, repeats: int = 1, before: Callable[[], object] = lambda: None
) -> Cost:
    """The least time of `repeats` runs, and the most memory. `before` prepares each, untimed. Nothing warms up."""
    processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
    sizes, done, least = [_resident(processes)], threading.Event(), math.inf

    def watch() -> None:
        while not done.wait(_SAMPLE_SECONDS):
            sizes.append(_resident(processes))

    watcher = threading.Thread(target=watch)
    watcher.start()
    spent = _cpu(processes)
    try:
        for _ in range(repeats):
            before()
            start = time.perf_counter()
            work()
            least = min(least, time.perf_counter() - start)
    finally:
        done.set()
        watcher.join()
    own, *others = ((now - then) / repeats for then, now in zip(spent, _cpu(processes), strict=True))
    return Cost(least, max(sizes), (own, sum(max(seconds, 0) for seconds in others)))


def _cpu(processes: list[psutil.Process]) -> list[float]:
    seconds = [0.0] * len(processes)
    for position, process in enumerate(processes):
        with suppress(psutil.Error):
            seconds[position] = sum(process.cpu_times()[:2])
    return seconds


def _resident(processes: list[psutil.Process]) -> int:
    total = 0
    for process in processes:
        with suppress(psutil.Error):
            total += process.memory_info().rss
    return total
