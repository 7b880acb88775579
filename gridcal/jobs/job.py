"""What the steps of one run share."""

import copy
import hashlib
import json
import os
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial, wraps
from typing import Any, Literal, TypeVar, cast

import numpy as np
import xarray as xr

from gridcal._errors import GridcalError, about, warn
from gridcal.data.selection import select
from gridcal.io.open.opening import open_truth
from gridcal.io.stores import lock
from gridcal.io.stores.folder import Folder
from gridcal.io.stores.identity import fingerprint
from gridcal.io.urls import without_credentials
from gridcal.jobs.arrivals import Arrivals
from gridcal.jobs.inputs import open_with
from gridcal.jobs.recipe import READING_KEYS, Recipe, Truth
from gridcal.model import registry
from gridcal.model.model import Model

T = TypeVar("T")

#: After this, a run that has not come is lost, and no longer a gap.
PATIENCE = np.timedelta64(10, "D")

Request = Literal["refit", "rollback"] | None


class Job:
    """A recipe that is being carried out.

    Attributes
    ----------
    request
        What the command line asked to be done with the model.
    now
        When the run began, in UTC.
    alarms
        What the health checks found.
    keep_from
        By archive, the first time that a refit needs.
    step
        The name of the step that is under way.
    outdated
        The stores that a real run would have changed by now. Only a dry run has any.
    interrupted
        The tables whose server failed, so that their archives lack fields that a later run will get.
    waits
        Whether the remaining steps must be left to a later run.
    variable, whole
        In one of the `parts` of a job of several variables: its variable, and that job. Else None, and itself.
    """

    def __init__(
        self,
        recipe: Recipe,
        *,
        dry_run: bool = True,
        request: Request = None,
        now: np.datetime64 | None = None,
        say: Callable[[str], None] = print,
    ) -> None:
        self.recipe, self.dry_run, self.request = recipe, dry_run, request
        self.now = np.datetime64("now", "s") if now is None else now
        self.alarms: list[str] = []
        self.keep_from: dict[str, np.datetime64] = {}
        self.step = ""
        self.gaps: list[str] = []
        self.outdated: set[str] = set()
        self.interrupted: list[str] = []
        self.waits = False
        self.variable: str | None = None
        self.whole = self
        self.folder = recipe._path.parent
        self.state = (recipe.state or f"{recipe._path}.state").rstrip("/")
        self._state, self._say, self._lock = Folder(self.state), say, ExitStack()
        self._opened: dict[object, tuple[object, Any]] = {}

    def parts(self) -> list["Job"]:
        """A job for each variable, with its own recipe and notes. They share the lock, and all that they report."""
        parts = []
        for name in self.recipe.variables:
            parts.append(part := copy.copy(self))
            part.variable, part.recipe = name, self.recipe.of(name)
        return parts or [self]

    def model(self) -> Model:
        """The one that serves now."""
        path = self.recipe.fit.model
        return self._unless_changed([path], partial(registry.load, path))

    def arrivals(self, model: Model) -> Arrivals:
        """What the archives of forecasts offer to a model."""
        archives = self.forecasts()
        return self._unless_changed(list(archives.values()), partial(Arrivals, model, archives)).to(model)

    def _unless_changed(self, paths: list[str], opener: Callable[[], T]) -> T:
        """What an earlier step or part opened, if the stores are still as they were then."""
        key, state = tuple(paths), list(map(fingerprint, paths))
        if key not in self._opened or self._opened[key][0] != state:
            self._opened[key] = state, opener()
        return cast(T, self._opened[key][1])

    @contextmanager
    def alone(self) -> Iterator[None]:
        """Be the only run of the recipe within this context."""
        if not (self.dry_run or self._take_turn()):
            raise GridcalError(f"Another run of {self.recipe._path.name} is under way. This one did nothing.")
        with self._lock:
            yield

    @contextmanager
    def aside(self) -> Iterator[None]:
        """Let other runs go on during this context, and wait for the last of them at its end."""
        self._lock.close()
        try:
            yield
        finally:
            while not self._take_turn():
                time.sleep(1)

    def _take_turn(self) -> bool:
        with suppress(lock.Busy):
            return bool(self._lock.enter_context(lock.held(self._state)))
        return False

    def say(self, text: str) -> None:
        """Print a line of the log."""
        self._say(f"{self.step:8}{f'{self.variable}: ' if self.variable else ''}{text}")

    def gap(self, text: str) -> None:
        """Report something that is missing now, but may be there for a later run."""
        if text not in self.gaps:
            self.gaps.append(text)
            warn(text)

    def recall(self, name: str) -> dict[str, Any]:
        """What `note` kept. Notes only save work: the stores have the facts, so a lost note is an empty one."""
        with suppress(ValueError):
            return dict(json.loads(self._state.read(self._file(name)) or b"{}"))
        return {}

    def note(self, name: str, content: dict[str, Any]) -> None:
        """Keep something for later runs."""
        if not self.dry_run and content != self.recall(name):
            self._state.write(self._file(name), json.dumps(content).encode(), alone=True)

    def _file(self, note: str) -> str:
        return f"{note}.{self.variable}.json" if self.variable else f"{note}.json"

    def relative(self, path: str) -> str:
        """So that notes hold no credentials, and stay true if the recipe's folder is moved."""
        return without_credentials(path).removeprefix(f"{self.folder}{os.sep}")

    def forecasts(self) -> dict[str, str]:
        """The archive of each system, less those that still await their first file."""
        tables = self.recipe.forecast.items()
        return {name: t.archive for name, t in tables if not t.is_fed or Folder(t.archive).exists()}

    def health_file(self, key: Literal["page", "metrics"]) -> str | None:
        """Its path, unless the recipe wants none."""
        path = getattr(self.recipe.health, key)
        return None if path is False else path or f"{self.state}/health.{'html' if key == 'page' else 'prom'}"

    def inputs(self) -> list[str]:
        """The archives of the forecasts and of the truth."""
        return [*(table.archive for table in self.recipe.forecast.values()), self.recipe.truth.archive]


def for_each_variable(step: Callable[[Job], None]) -> Callable[[Job], None]:
    """A step for any job, from one for a single variable."""

    @wraps(step)
    def whole(job: Job) -> None:
        for part in job.parts():
            with about(part.variable):
                step(part)
            if job.waits:
                return

    return whole


def truth_source(truth: Truth, variable: str | None) -> str | xr.Dataset:
    """The path, or else the data as the table says to read them. A fed archive had that applied on the way in."""
    reading = truth.model_dump(include={"member", "lead", *READING_KEYS}, exclude_none=True)
    if truth.is_fed or not reading:
        return truth.archive
    return open_with(partial(open_truth, **reading), truth.archive, [variable] if variable else [])


def fingerprints(*paths: str) -> list[str] | None:
    """What tells whether any of some stores has changed. None if that cannot be told."""
    found = list(map(fingerprint, paths))
    return None if None in found else list(map(str, found))


def publish(path: str, content: bytes) -> None:
    """Replace a file in one step, unless it has this content already."""
    folder, name = located(path)
    if folder.read(name) != content:
        folder.write(name, content, alone=True)


def located(path: str) -> tuple[Folder, str]:
    """A file's folder and its name."""
    parent, _, name = path.replace("\\", "/").rpartition("/")
    return Folder(parent or "/"), name


def digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:16]


def in_period(starts: np.ndarray, period: str) -> np.ndarray:
    """The starts in a period, which may not have begun. The recipe's reader has checked its text."""
    with suppress(GridcalError):
        if starts.size:
            return select(xr.Dataset(coords={"time": starts}), period=period)["time"].values
    return starts[:0]
