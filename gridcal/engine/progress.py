"""Progress of long work, on stderr: a bar in a terminal or notebook, plain lines in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from html import escape
from typing import Any

import dask
import xarray as xr
from dask.callbacks import Callback
from dask.system import CPU_COUNT
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

_QUIET_SECONDS = 1.0  # quick work shows no bar
_LOG_SECONDS = 30.0
_NOTEBOOK_SECONDS = 0.25
_tracking: ContextVar[bool] = ContextVar("tracking", default=False)


class Tracker:
    """Counts finished units of work, and fractions of the unit that Dask is computing."""

    def __init__(self, description: str, total: float, *, silent: bool) -> None:
        self._description, self._total, self._silent = description, max(total, 1), silent
        self._console = Console(stderr=True)
        self._bar: _TerminalBar | _NotebookBar | None = None
        self.done = 0.0
        self._last = time.monotonic()

    def advance(self, units: float = 1) -> None:
        """Count `units` as finished."""
        self.done += units
        self._show(self.done)

    def compute(self, *collections: Any, units: float = 1) -> tuple[Any, ...]:
        """`dask.compute`, counted as `units` of the total."""
        # Given a whole Dataset, Dask fuses away a variable from which another one is derived.
        parts = [_lazy_arrays(item) if isinstance(item, xr.Dataset) else item for item in collections]
        if client := cluster_client():
            results = client.gather(self._awaited(client, client.compute(parts, traverse=True), units))
        else:
            with _TaskCounter(partial(self._report, units)):
                results = dask.compute(*parts)
        self.advance(units)
        return tuple(
            _with_values(item, result) if isinstance(item, xr.Dataset) else result
            for item, result in zip(collections, results, strict=True)
        )

    def persist(self, collection: Any, *, units: float = 1) -> Any:
        """The collection once it has been computed, counted as `units` of the total."""
        with _TaskCounter(partial(self._report, units)):
            kept = collection.persist()
        if client := cluster_client():
            self._awaited(client, kept, units)
        self.advance(units)
        return kept

    def close(self) -> None:
        if self._bar:
            self._bar.stop()

    def _awaited(self, client: Any, results: Any, units: float) -> Any:
        from distributed import futures_of, wait

        futures, most = futures_of(results), 1
        while True:
            with suppress(TimeoutError):
                wait(futures, timeout=_QUIET_SECONDS)
                return results
            left = client.run_on_scheduler(_unfinished)
            most = max(most, left)
            self._report(units, 1 - left / most)

    def _report(self, units: float, fraction: float) -> None:
        self._show(self.done + units * fraction)

    def _show(self, done: float) -> None:
        waited = time.monotonic() - self._last
        if self._silent or waited < _QUIET_SECONDS:
            return
        if not (self._console.is_terminal or self._console.is_jupyter):
            if waited >= _LOG_SECONDS:
                print(f"{self._description}: {done / self._total:.0%}", file=sys.stderr, flush=True)
                self._last = time.monotonic()
            return
        if self._bar is None:
            notebook = self._console.is_jupyter
            self._bar = (
                _NotebookBar(self._description)
                if notebook
                else _TerminalBar(self._description, self._console)
            )
        self._bar.show(done / self._total)


class _TerminalBar:
    def __init__(self, description: str, console: Console) -> None:
        label = TextColumn("{task.description}", markup=False)
        columns = (label, BarColumn(), TaskProgressColumn(), TimeRemainingColumn())
        self._progress = Progress(*columns, console=console, transient=True, redirect_stdout=False)
        self._task = self._progress.add_task(description, total=1)
        self._progress.start()

    def show(self, fraction: float) -> None:
        self._progress.update(self._task, completed=fraction)

    def stop(self) -> None:
        self._progress.stop()


class _NotebookBar:
    """Plain HTML that is updated in place. Rich's bar would need ipywidgets there."""

    def __init__(self, description: str) -> None:
        from IPython.display import display

        self._label, self._last = escape(description), 0.0
        self._output = display({"text/html": ""}, raw=True, display_id=True)

    def show(self, fraction: float) -> None:
        if time.monotonic() - self._last >= _NOTEBOOK_SECONDS:
            bar = f'{self._label} <progress value="{fraction:.3f}"></progress> {fraction:.0%}'
            self._output.update({"text/html": bar}, raw=True)
            self._last = time.monotonic()

    def stop(self) -> None:
        self._output.update({"text/html": ""}, raw=True)


@contextmanager
def track(description: str, total: float = 1) -> Iterator[Tracker]:
    """Show the progress of `total` units of work. Only the outermost of nested trackers shows."""
    tracker = Tracker(description, total, silent=_tracking.get())
    if not _tracking.get() and (client := cluster_client()):
        from gridcal.engine.heap import HeapTrimmer

        client.register_plugin(HeapTrimmer())
    token = _tracking.set(True)
    try:
        yield tracker
    finally:
        _tracking.reset(token)
        tracker.close()


def cluster_client() -> Any:
    """The `distributed.Client` that Dask would compute on, or None where it would work in this process."""
    if "distributed" not in sys.modules:
        return None
    owner = getattr(dask.base.get_scheduler(), "__self__", None)
    return owner if isinstance(owner, sys.modules["distributed"].Client) else None


def threads() -> int:
    """How many tasks can run at once: on the cluster, or else in this process."""
    if client := cluster_client():
        return max(sum(client.nthreads().values()), 1)
    serial = dask.base.get_scheduler() is dask.get
    return 1 if serial else dask.config.get("num_workers", None) or CPU_COUNT


def _lazy_arrays(data: xr.Dataset) -> dict[Any, Any]:
    return {name: array.data for name, array in data.variables.items() if array.chunks is not None}


def _with_values(data: xr.Dataset, values: dict[Any, Any]) -> xr.Dataset:
    loaded = data.copy()
    for name, array in values.items():
        loaded.variables[name].data = array
    return loaded


class _TaskCounter(Callback):
    def __init__(self, report: Callable[[float], None]) -> None:
        super().__init__()
        self._report = report

    def _posttask(self, key: Any, result: Any, graph: Any, state: dict[str, Any], worker: Any) -> None:
        done = len(state["finished"])
        self._report(done / (done + sum(len(state[stage]) for stage in ("ready", "waiting", "running"))))


def _unfinished(dask_scheduler: Any) -> int:
    states = [group.states for group in dask_scheduler.task_groups.values()]
    return sum(own[state] for own in states for state in ("waiting", "queued", "processing"))
