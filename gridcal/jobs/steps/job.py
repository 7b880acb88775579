"""What the steps of one run share."""

import json
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from gridcal._errors import GridcalError, warn
from gridcal.data.selection import select
from gridcal.io.stores.folder import Folder
from gridcal.io.stores.identity import fingerprint
from gridcal.jobs.recipe import Recipe, Truth


class Job:
    """A recipe that is being carried out.

    Attributes
    ----------
    step
        The name of the step that is under way.
    outdated
        The stores that a real run would have changed by now. Only a dry run has any.
    """

    def __init__(self, recipe: Recipe, state: Folder, *, dry_run: bool, say: Callable[[str], None]) -> None:
        self.recipe, self.dry_run = recipe, dry_run
        self.step = ""
        self.gaps: list[str] = []
        self.outdated: set[str] = set()
        self._state, self._say = state, say

    def say(self, text: str) -> None:
        """Print a line of the log."""
        self._say(f"{self.step:8}{text}")

    def gap(self, text: str) -> None:
        """Report something that is missing now, but may be there for a later run."""
        self.gaps.append(text)
        warn(text)

    def recall(self, name: str) -> dict[str, Any]:
        """What `note` kept. Notes only save work: the stores have the facts, so a lost note is an empty one."""
        with suppress(ValueError):
            return dict(json.loads(self._state.read(f"{name}.json") or b"{}"))
        return {}

    def note(self, name: str, content: dict[str, Any]) -> None:
        """Keep something for later runs."""
        if not self.dry_run and content != self.recall(name):
            self._state.write(f"{name}.json", json.dumps(content).encode())

    def forecasts(self) -> dict[str, str]:
        """The archive of each system, less those that still await their first file."""
        tables = self.recipe.forecast.items()
        return {name: t.archive for name, t in tables if not t.files or Folder(t.archive).exists()}

    def inputs(self) -> list[str]:
        """The archives of the forecasts and of the truth."""
        return [*(table.archive for table in self.recipe.forecast.values()), self.recipe.truth.archive]


def truth_options(truth: Truth) -> dict[str, Any]:
    """The keywords that open a truth. One that is fed from files had them applied when it was ingested."""
    return {} if truth.files else {"member": truth.member, "lead": truth.lead}


def fingerprints(*paths: str) -> list[str] | None:
    """What tells whether any of some stores has changed. None if that cannot be told."""
    found = list(map(fingerprint, paths))
    return None if None in found else list(map(str, found))


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def in_period(starts: np.ndarray, period: str) -> np.ndarray:
    """The starts in a period, which may not have begun. The recipe's reader has checked its text."""
    with suppress(GridcalError):
        if starts.size:
            return select(xr.Dataset(coords={"time": starts}), period=period)["time"].values
    return starts[:0]
