"""Results as tables, as a plot of the speed-up, and as an estimate for larger jobs."""

import sys
from collections.abc import Sequence
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table

from benchmarks._measure import Result

_JOB_MEGABYTES = 9497 * 64 * 11 * 181 * 360 * 4 / 1e6  # 26 years, 64 leads, 11 members, 1°
_NODES, _NODE_CORES = (1, 8, 64), 32
_COLUMNS = ("work", "baseline", "gridcal", "result", "target", "verdict", "peak memory", "error")


def show(results: Sequence[Result], title: str, *, markdown: bool) -> None:
    """Print the table, its notes, and the sizing if a long record was fitted."""
    console = Console(markup=False, highlight=False, width=None if sys.stdout.isatty() else 260)

    def table(title: str, columns: Sequence[str], rows: list[list[str]]) -> None:
        if markdown:
            lines = (f"| {' | '.join(row)} |" for row in (columns, ["---"] * len(columns), *rows))
            print(f"{title}\n", *lines, "", sep="\n")
            return
        drawn = Table(*columns, title=title, box=box.SIMPLE_HEAD)
        for row in rows:
            drawn.add_row(*row)
        console.print(drawn)

    table(title, _COLUMNS, [_cells(row) for row in results])
    for row in results:
        if row.note:
            print(f"{'- ' * markdown}{row.work}: {row.note}")
    if rows := _sizing(results):
        print()
        columns = ["method", "MB/s a core", "core-hours", *(f"{n} node{'s' * (n > 1)}" for n in _NODES)]
        title = f"Estimate for 26 years × 64 leads × 11 members, on nodes of {_NODE_CORES} cores"
        table(f"{title}: the time, and the rate at which members must arrive", columns, rows)


def plot_speedup(results: Sequence[Result], title: str, path: Path) -> bool:
    """Draw the speed-up of each job against its workers, if any was measured."""
    rows = [row for row in results if {"job", "workers"} <= row.details.keys()]
    if not rows:
        return False
    from matplotlib.figure import Figure

    figure = Figure(figsize=(5.5, 4.5), layout="constrained")
    axes, counts = figure.subplots(), sorted({1, *(row.details["workers"] for row in rows)})
    axes.plot(counts, counts, ":", color="0.5", label="proportional")
    for job in dict.fromkeys(row.details["job"] for row in rows):
        points = [(1, 1.0), *sorted((r.details["workers"], r.ratio) for r in rows if r.details["job"] == job)]
        axes.plot(*zip(*points, strict=True), "o-", label=job)
    axes.set(xlabel="workers", ylabel="speed-up over one worker", xticks=counts, title=title)
    axes.legend(frameon=False)
    figure.savefig(path, dpi=120)
    return True


def _cells(row: Result) -> list[str]:
    found, wanted = row.stated or (f"{row.ratio:.{1 + (row.ratio < 3)}f}×", f"{row.target:g}×")
    return [
        row.work,
        f"{row.baseline}: {_rate(row.baseline_rate)} {row.unit}",
        f"{_rate(row.gridcal_rate)} {row.unit}",
        found,
        wanted,
        "met" if row.met else "missed" if row.accurate else "INACCURATE",
        "" if row.memory is None else f"{row.memory / 1e9:.1f} GB",
        f"{row.error:.1e} {row.error_unit} (limit {row.tolerance:g})",
    ]


def _rate(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{value:.2g}"


def _sizing(results: Sequence[Result]) -> list[list[str]]:
    """Each method's rate on its longest record, spread over all cores without loss."""
    fits = sorted((row.details for row in results if "sizing" in row.details), key=lambda d: d["megabytes"])
    rates = {fit["sizing"]: fit["megabytes"] / fit["seconds"] / fit["threads"] for fit in fits}
    rows = []
    for method, rate in sorted(rates.items()):
        seconds, cores = _JOB_MEGABYTES / rate, [nodes * _NODE_CORES for nodes in _NODES]
        times = [f"{_duration(seconds / count)} at {rate * count / 1e3:,.0f} GB/s" for count in cores]
        rows.append([method, f"{rate:.0f}", f"{seconds / 3600:.1f}", *times])
    return rows


def _duration(seconds: float) -> str:
    return f"{seconds / 60:.0f} min" if seconds >= 120 else f"{seconds:.0f} s"
