"""Run benchmarks on one core, and print one table.

A benchmark is a file in this folder whose name has no leading underscore. Its `run()` yields `Result`s.
"""

import argparse
import json
import os
import platform
import sys
from dataclasses import asdict
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from benchmarks._measure import Result

_PACKAGES = ("gridcal-nwp", "numpy", "scipy", "numba", "xarray", "dask", "zarr", "scoringrules")


def main() -> int:
    known = sorted(path.stem for path in Path(__file__).parent.glob("[!_]*.py"))
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description="Time gridcal against baselines on one core. Exits with 1 if a result is inaccurate.",
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"default: all of {', '.join(known)}")
    parser.add_argument("--json", type=Path, metavar="FILE", help="also write results, hardware and versions")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.names if name not in known]:
        parser.error(f"there is no benchmark {unknown[0]!r}; choose from {', '.join(known)}")
    if arguments.json and (arguments.json.is_dir() or not arguments.json.parent.is_dir()):
        parser.error(f"cannot write {arguments.json}; name a file in a folder that exists")

    machine = {"processor": _processor(), "system": platform.platform(), "pinned": _use_one_core()}
    results: list[Result] = []
    for name in arguments.names or known:
        print(f"Running {name}", file=sys.stderr, flush=True)
        results += import_module(f"benchmarks.{name}").run()
    _print(results, f"{machine['processor']}, one core")
    if arguments.json:
        versions = {"python": platform.python_version()} | {name: version(name) for name in _PACKAGES}
        report = {"hardware": machine, "versions": versions, "results": [_record(row) for row in results]}
        arguments.json.write_text(json.dumps(report, indent=2, default=float) + "\n")
    return 0 if all(row.accurate for row in results) else 1


def _use_one_core() -> bool:
    """Call before NumPy is imported. Returns whether the system could pin the process, too."""
    for library in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    import dask

    dask.config.set(scheduler="synchronous")
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    return hasattr(os, "sched_setaffinity")


def _processor() -> str:
    path = Path("/proc/cpuinfo")
    lines = path.read_text().splitlines() if path.exists() else []
    names = (line.split(":", 1)[1].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.processor() or platform.machine())


def _record(row: Result) -> dict[str, Any]:
    return asdict(row) | {"ratio": row.ratio, "accurate": row.accurate, "met": row.met}


def _print(results: list[Result], title: str) -> None:
    table = Table(
        "work", "baseline", "gridcal", "ratio", "target", "", "error", title=title, box=box.SIMPLE_HEAD
    )
    for row in results:
        table.add_row(
            row.work,
            f"{row.baseline}: {row.baseline_rate:,.0f} {row.unit}",
            f"{row.gridcal_rate:,.0f} {row.unit}",
            f"{row.ratio:.1f}×",
            f"{row.target:g}×",
            "met" if row.met else "missed" if row.accurate else "INACCURATE",
            f"{row.error:.1e} {row.error_unit} (limit {row.tolerance:g})",
        )
    console = Console(markup=False, highlight=False, width=None if sys.stdout.isatty() else 200)
    console.print(table)
    for row in results:
        if row.note:
            console.print(f"{row.work}: {row.note}")


if __name__ == "__main__":
    sys.exit(main())
