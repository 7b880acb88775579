"""What the checks add to a fit: the same archive on disk, fitted on one core with and without them, in turns."""

import time
from collections.abc import Iterator

import gridcal as gc
from benchmarks._inputs import record, rehearse, simulated
from benchmarks._measure import Result
from benchmarks._setup import Setup

_SHARE, _REPEATS = 0.05, 3


def run(setup: Setup) -> Iterator[Result]:
    methods = setup.chosen(["mos", "ekdmos", "emos"])
    rehearse(methods)
    world, paths = simulated(2.0, **record(4)), [setup.fresh(f"checked-{kind}.zarr") for kind in "ft"]
    gc.ingest(world.forecast, paths[0])
    gc.ingest(world.truth, paths[1], kind="truth")
    for method in methods:
        seconds: dict[bool, list[float]] = {True: [], False: []}
        for checks in (True, False) * _REPEATS:
            began = time.process_time()
            gc.method(method).fit(*paths, checks=checks)
            seconds[checks].append(time.process_time() - began)
        on, off = min(seconds[True]), min(seconds[False])
        yield Result(
            work=f"fit {method} with checks, 4 years at 2°",
            baseline="without them",
            baseline_rate=1 / off,
            gridcal_rate=1 / on,
            unit="fits/s",
            target=1 / (1 + _SHARE),
            stated=(f"{on / off - 1:+.0%}", f"at most {_SHARE:+.0%}"),
            error=0,
            tolerance=0,
            error_unit="(not checked)",
            note=f"{on:.2f} s of CPU against {off:.2f} s",
        )
