"""The sources of each variable as they are now."""

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from gridcal.io.stores.manifest import ROOT
from gridcal.viz.explorer.sources import Sources


class Latest:
    """Opens a variable's sources when they are first wanted, and again once a path among `given` has changed.

    Attributes
    ----------
    variables
        Those of a forecast of several; else none.
    sources
        Those of `first`, which the page begins with.
    health
        The path of a job's health page.
    """

    def __init__(
        self,
        opener: Callable[..., Sources],
        given: object,
        variables: Sequence[str] = (),
        first: str | None = None,
        health: str | os.PathLike[str] | None = None,
    ) -> None:
        self._opener, self._given, self._first = opener, given, first or next(iter(variables), None)
        self._opened: dict[str | None, tuple[object, Sources]] = {}
        self.variables, self.health, self.sources = list(variables), health, self()

    def __call__(self, variable: str | None = None) -> Sources:
        name, stamps = variable or self._first, _stamps(self._given)
        if name not in self._opened or self._opened[name][0] != stamps:
            self._opened[name] = stamps, self._opener(variable=name)
        return self._opened[name][1]


def _stamps(given: object) -> object:
    """When each path last changed, or a store within it. That of a URL or a pattern is unknown, and equals no other."""
    if isinstance(given, dict | list | tuple):
        return [_stamps(own) for own in (given.values() if isinstance(given, dict) else given)]
    if not isinstance(given, str | os.PathLike):
        return None
    path = Path(given).expanduser()
    with suppress(OSError):
        return max(file.stat().st_mtime_ns for file in (path, *path.glob(ROOT), *path.glob(f"*/{ROOT}")))
    return object()
