"""A year of daily runs of six simulated variables from three systems, with refits and pruning.

A day must not grow costly. It takes most of an hour.
"""

import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil

from benchmarks._measure import Result
from tests.jobs.service import DAY, FIRST, SIX_VARIABLES, STATIONS, Service

_TRAINING, _DAYS = 60, 365
#: Each has one refit, and comes after the archives have reached their size.
_EARLY, _LATE = slice(60, 120), slice(305, 365)
_MOST_GROWTH = 1.5


def run() -> Iterator[Result]:
    recipe = SIX_VARIABLES.replace('"730d"', '"60d"').replace('"30d"', '"60d"')
    process, costs, statuses = psutil.Process(), [], []

    def spent() -> np.ndarray:
        return np.array([time.process_time(), process.io_counters().write_chars / 1e6, time.monotonic()])

    with tempfile.TemporaryDirectory() as folder:
        service = Service(Path(folder), recipe, _TRAINING + _DAYS)
        service.deliver(range(_TRAINING))
        service.run()
        for day in range(_TRAINING, _TRAINING + _DAYS):
            service.deliver(day)
            for old in service.folder.glob(f"inbox/*/{day - 10:03d}.nc"):
                old.unlink()
            before = spent()
            statuses.append(service.run(code=None).code)
            costs.append(spent() - before)
            line = "day {}: status {}, {:.2f} s of CPU, {:.3f} MB, {:.1f} s in all"
            print(line.format(len(costs), statuses[-1], *costs[-1]), file=sys.stderr)
        starts = FIRST + (_TRAINING + np.arange(_DAYS)) * DAY
        issued = [service.output_of(name)["status"].reindex(time=starts) for name in service.variables]
        is_whole = np.all([(status == 0).all(["step", "station"]) for status in issued], axis=0)
    cpu, written, elapsed = np.transpose(costs)
    for what, unit, cost in (("CPU time", "s", cpu), ("written bytes", "MB", written)):
        early, late = cost[_EARLY].mean(), cost[_LATE].mean()
        yield Result(
            work=f"a day's {what} at the end of a year, for six variables at {len(STATIONS)} stations",
            baseline="days 61 to 120",
            baseline_rate=1 / early,
            gridcal_rate=1 / late,
            target=1 / _MOST_GROWTH,
            unit=f"days/{unit}",
            stated=(f"{late / early:.2f}× as much", f"at most {_MOST_GROWTH}×"),
            error=int((~is_whole | np.isin(statuses, (1, 2, 3))).sum()),
            tolerance=0,
            error_unit="failed days",
            note=f"{early:.2f} {unit}, then {late:.2f} {unit}; most {cost.max():.2f} {unit}; "
            f"{statuses.count(4)} days of alarm",
            details={"by_day": cost.tolist(), "elapsed": elapsed.tolist(), "statuses": statuses},
        )
