"""Models and calibrated stores of several variables: a Zarr group with an ordinary store under each name."""

import json
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from gridcal._errors import GridcalError, listing, suggestion, warn
from gridcal._version import __version__
from gridcal.io.stores import lock
from gridcal.io.stores.folder import PARTIAL, Folder, Location
from gridcal.io.stores.manifest import (
    FORMAT_OF_SEVERAL,
    PRIVATE,
    ROOT,
    VARIABLES,
    Kind,
    kind_in,
    read_root,
    several_variables,
    variables_of,
    wrong_kind,
)

#: A root attribute: the variables of a write that has begun and not ended.
_UNFINISHED = "gridcal_unfinished"


def variables_in(path: Location) -> list[str]:
    """The variables of a store of several. Empty for any other path."""
    names = variables_of(read_root(Folder(path)))
    return checked(names) if names else []


def unfinished(path: Location) -> list[str]:
    """The variables that are being written together, or were when their writer failed."""
    return list(read_root(Folder(path)).get("attributes", {}).get(_UNFINISHED, ()))


def checked(names: Iterable[str]) -> list[str]:
    """Names that can each be a folder of one store, on any file system."""
    names = list(names)
    if not names:
        raise GridcalError("The list of variables is empty. Name at least one.")
    for at, name in enumerate(names):
        is_text = isinstance(name, str) and name.isprintable() and not set(name) & set("/\\:")
        if not is_text or name in ("", ROOT, PRIVATE) or name.startswith((".", "__")):
            raise GridcalError(f"Zarr cannot store a variable named {name!r}. Rename it.")
        if name.lower() in map(str.lower, names[:at]):
            raise GridcalError(f"The variable {name} is named twice. Name each once.")
    return names


def below(path: Location, variable: str) -> str:
    """Where a store of several keeps a variable."""
    return f"{os.fspath(path).rstrip('/')}/{variable}"


def beside(path: Location, variable: str) -> str | None:
    """Where another variable is, if `path` lies within a store of several that has it."""
    text = os.fspath(path).rstrip("/")
    parent = (text if "://" in text else Path(text).absolute().as_posix()).rpartition("/")[0]
    return below(parent, variable) if variable in variables_in(parent) else None


def part(path: Location, variable: str | None) -> Location:
    """The store of one variable, which is `path` itself unless that holds several."""
    if not (names := variables_in(path)):
        return path
    if variable is None and len(names) > 1:
        raise several_variables(Folder(path), names)
    if variable not in (None, *names):
        raise GridcalError(f"{Folder(path).name} has no {variable!r}. {suggestion(str(variable), names)}")
    if (variable or names[0]) in (pending := unfinished(path)):
        warn(
            f"{Folder(path).name} is being written, or its last write was cut short, so {listing(pending)} may be "
            "of different runs and not agree. If no job is at work on it, repeat that write."
        )
    return below(path, variable or names[0])


def parts(path: Location, variables: Sequence[str] | None = None) -> dict[str | None, Location]:
    """The stores of some or all variables by name; or `path` itself under None, unless it holds several."""
    if not (names := variables_in(path)):
        return {None: path}
    return {name: part(path, name) for name in checked(variables or names)}


@contextmanager
def writing(path: Location, kind: Kind, names: Sequence[str], *, overwrite: bool = False) -> Iterator[None]:
    """A context in which to write the stores `below` a path, each in its own transaction.

    Other variables that it holds stay. With `overwrite` they go, once these have been written. Forecasts belong
    together, so from the first change to the last their names are `unfinished`.
    """
    folder, names = Folder(path), checked(names)
    _held(folder, kind)  # before the lock, which would leave a trace in a stranger's folder
    with ExitStack() as stack:
        stack.callback(folder.remove_if_empty, PRIVATE)
        stack.enter_context(lock.held(folder))
        held = [name for name in _held(folder, kind) if folder.exists(f"{name}/{ROOT}")]
        every, before = checked(dict.fromkeys([*held, *names])), unfinished(path)
        together = names if kind == "calibrated" and len(names) > 1 else []
        roots = {name: folder.read(f"{name}/{ROOT}") for name in together}
        _declare(folder, kind, every, sorted({*before, *together}))
        try:
            yield
        except GridcalError:
            if all(folder.read(f"{name}/{ROOT}") == root for name, root in roots.items()):
                _declare(folder, kind, every, before)
            raise
        kept = names if overwrite else every
        _declare(folder, kind, kept, [name for name in before if name in kept and name not in names])
        for name in set(held) - set(kept):
            folder.remove_tree(name)


def _held(folder: Folder, kind: Kind) -> list[str]:
    root = read_root(folder)
    if (found := kind_in(root)) and found != kind:
        raise wrong_kind(folder, found, kind)
    if names := variables_of(root):
        return checked(names)
    if folder.is_file() or any(name != PRIVATE and not name.endswith(PARTIAL) for name in folder.names()):
        what = "holds a single variable" if found else "exists and is not a gridcal store"
        raise GridcalError(f"{folder.name} {what}, so it cannot take several. Choose a new path for them.")
    return []


def _declare(folder: Folder, kind: Kind, names: list[str], pending: list[str]) -> None:
    notes = {VARIABLES: names, _UNFINISHED: pending}
    stored = read_root(folder).get("attributes", {})
    if any(stored.get(key, []) != value for key, value in notes.items()):
        attrs = {"gridcal_kind": kind, "gridcal_format": FORMAT_OF_SEVERAL, "gridcal_version": __version__}
        root = {"zarr_format": 3, "node_type": "group", "attributes": attrs | notes}
        folder.write(ROOT, json.dumps(root).encode())
