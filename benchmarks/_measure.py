"""What a benchmark yields, and how it takes its times."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

T = TypeVar("T")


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
