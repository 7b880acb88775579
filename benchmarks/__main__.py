"""Run benchmarks, each in a process of its own, and print one table.

A benchmark is a file in this folder whose name has no leading underscore. Its `run()` yields `Result`s, and may
take a `Setup`. It is held to one core, unless it sets `ALL_CORES`.
"""

import argparse
import json
import os
import platform
import sys
import tempfile
import time
from dataclasses import asdict, fields
from importlib.metadata import version
from pathlib import Path
from typing import Any

import psutil

from benchmarks._measure import Result
from benchmarks._report import plot_speedup, show
from benchmarks._running import results_of
from benchmarks._setup import Refused, Setup

_PACKAGES = ("gridcal-nwp", "numpy", "scipy", "numba", "xarray", "dask", "zarr", "cfgrib", "scoringrules")
_ON_REQUEST = ("real_size", "scheduler", "year")


def main() -> int:
    known = sorted(path.stem for path in Path(__file__).parent.glob("[!_]*.py") if path.stem != "skill")
    known.sort(key="scaling".__eq__)  # it removes the shared inputs
    arguments = _arguments(known)
    if arguments.show:
        reports = [json.loads(path.read_text()) for path in arguments.show]
        rows = {row["work"]: _result(row) for report in reports for row in report["results"]}
        return _finish(list(rows.values()), reports[0]["hardware"], arguments)

    for library in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    versions = {"python": platform.python_version()} | {name: version(name) for name in _PACKAGES}
    report: dict[str, Any] = {"hardware": _hardware(), "versions": versions, "seconds": {}, "failed": {}}
    results: list[Result] = []

    def save() -> None:
        if arguments.json:
            text = json.dumps(report | {"results": list(map(_record, results))}, indent=2, default=float)
            arguments.json.write_text(text + "\n")

    with tempfile.TemporaryDirectory(prefix="gridcal-benchmarks-", dir=arguments.folder) as folder:
        for text in arguments.names or [name for name in known if name not in _ON_REQUEST]:
            name, _, parts = text.partition(":")
            options = arguments.workers, arguments.scheduler, arguments.full
            setup = Setup(Path(folder).absolute(), *options, tuple(parts.split(",")) if parts else ())
            print(f"Running {text}", file=sys.stderr, flush=True)
            start = time.monotonic()
            try:
                for row in results_of(name, setup):
                    print(f"  {row.work}: {(row.stated or [f'{row.ratio:.2f}×'])[0]}", file=sys.stderr)
                    results.append(row)
                    save()
            except Refused as reason:
                print(f"{text} did not finish: {reason}", file=sys.stderr)
                report["failed"][text] = str(reason)
            report["seconds"][text] = round(time.monotonic() - start, 1)
            save()
    return _finish(results, report["hardware"], arguments) or int(bool(report["failed"]))


def _arguments(known: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description="Time gridcal against baselines. Exits with 1 if a benchmark fails or is inaccurate.",
    )
    add, doubling = parser.add_argument, tuple(2**power for power in range(_cores().bit_length()))
    add(
        "names",
        nargs="*",
        metavar="NAME[:ROW,...]",
        help=f"of {', '.join(known)}; default: all but {', '.join(_ON_REQUEST)}",
    )
    add("--full", action="store_true", help="longer records and more repeats")
    add(
        "--workers",
        type=_counts,
        default=doubling,
        metavar="1,2,4",
        help="for speedup; default: up to the cores",
    )
    add("--scheduler", metavar="ADDRESS", help="a running cluster, for speedup, scaling and real_size")
    add("--folder", type=Path, help="for up to 10 GB of temporary files; all workers must see it")
    add("--json", type=Path, metavar="FILE", help="write hardware, versions, and each result as it comes")
    add("--plot", type=Path, metavar="FILE", help="for the speed-up; default: beside the JSON, as PNG")
    add("--markdown", action="store_true", help="print the tables as Markdown")
    add("--show", type=Path, nargs="+", metavar="FILE", help="run nothing, and print these JSON files")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.names if name.partition(":")[0] not in known]:
        parser.error(f"there is no benchmark {unknown[0]!r}; choose from {', '.join(known)}")
    for path in filter(None, (arguments.json, arguments.plot)):
        if path.is_dir() or not path.parent.is_dir():
            parser.error(f"cannot write {path}; name a file in a folder that exists")
    if arguments.folder and not arguments.folder.is_dir():
        parser.error(f"there is no folder {arguments.folder}")
    if absent := [path for path in arguments.show or () if not path.is_file()]:
        parser.error(f"there is no file {absent[0]}")
    return arguments


def _counts(text: str) -> tuple[int, ...]:
    if not all(part.isdecimal() and int(part) for part in text.split(",")):
        raise argparse.ArgumentTypeError("give numbers of workers, such as 1,2,4")
    return tuple(map(int, text.split(",")))


def _finish(results: list[Result], hardware: dict[str, Any], arguments: argparse.Namespace) -> int:
    title = f"{hardware['processor']}, {hardware['cores']} cores, {hardware['memory'] / 1e9:.0f} GB"
    show(results, title, markdown=arguments.markdown)
    plot = arguments.plot or (
        arguments.json and arguments.json.with_name(f"{arguments.json.stem}-speedup.png")
    )
    if plot and plot_speedup(results, title, plot):
        print(f"The speed-up is plotted in {plot}", file=sys.stderr)
    return 0 if all(row.accurate for row in results) else 1


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _hardware() -> dict[str, Any]:
    path = Path("/proc/cpuinfo")
    lines = path.read_text().splitlines() if path.exists() else []
    names = (line.split(":", 1)[1].strip() for line in lines if line.startswith("model name"))
    return {
        "processor": next(names, platform.processor() or platform.machine()),
        "cores": _cores(),
        "physical_cores": psutil.cpu_count(logical=False),
        "memory": psutil.virtual_memory().total,
        "system": platform.platform(),
        "pinned": hasattr(os, "sched_setaffinity"),
    }


def _record(row: Result) -> dict[str, Any]:
    return asdict(row) | {"ratio": row.ratio, "accurate": row.accurate, "met": row.met}


def _result(record: dict[str, Any]) -> Result:
    return Result(**{field.name: record[field.name] for field in fields(Result)})


if __name__ == "__main__":
    sys.exit(main())
