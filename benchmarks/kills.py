"""300 kills at random moments of ingest, fit, apply, update, run and prune. None may lose anything."""

import json
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from benchmarks._measure import Result

_KILLS = 300


def run() -> Iterator[Result]:
    command = [sys.executable, "-m", "benchmarks._kills", str(_KILLS)]
    report = json.loads(subprocess.check_output(command, cwd=Path(__file__).parents[1]))
    moments = ", ".join(f"{count} {moment}" for moment, count in report["moments"].items())
    yield Result(
        work="kill -9 without loss",
        baseline="all",
        baseline_rate=_KILLS,
        gridcal_rate=sum(report["moments"].values()),
        target=1,
        error=len(report["faults"]),
        tolerance=0,
        error_unit="losses",
        unit="kills",
        stated=(f"{sum(report['moments'].values())} of {_KILLS}", "all"),
        note="; ".join([moments, *report["faults"]]),
    )
