"""The names of exported files, and how they appear: whole or not at all, on a disk or behind a URL."""

import re
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

from gridcal._errors import GridcalError
from gridcal.io.stores.folder import Folder, replacing

_FIELD = re.compile(r"\{([^{}]*)\}")


def is_pattern(output: str) -> bool:
    """Whether the name depends on the start."""
    return any(field.partition(":")[0] == "start" for field in _FIELD.findall(output))


def for_variable(pattern: str, variable: str) -> str:
    """`pattern` with ``{variable}`` filled in. The name comes from a store, and must not lead elsewhere."""
    return pattern.replace("{variable}", re.sub(r"[^\w-]", "_", variable))


def file_name(pattern: str, start: np.datetime64, variable: str) -> str:
    """`pattern` with ``{start}`` as 2024010100, ``{start:%Y/%m%d}`` as strftime writes it, and ``{variable}``."""

    def filled(found: re.Match[str]) -> str:
        field, _, form = found[1].partition(":")
        if field == "start":
            time = pd.Timestamp(start)
            return time.strftime(form or ("%Y%m%d%H%M" if time.minute else "%Y%m%d%H"))
        raise GridcalError(f"{found[0]} has no meaning in a file name. Use {{start}} or {{variable}}.")

    name = _FIELD.sub(filled, for_variable(pattern, variable))
    return name if "://" in name else str(Path(name).expanduser())


def exists(name: str) -> bool:
    """Whether there is such a file."""
    return Folder(name).is_file()


@contextmanager
def appearing(name: str, *, overwrite: bool) -> Iterator[Path]:
    """A local file to write, which takes the place `name` if all goes well, and is removed if not."""
    target = Folder(name)
    _require_free(target, overwrite)
    with (
        target.reporting("write", only=OSError),
        (_beside if target.is_local else _uploaded)(target) as draft,
    ):
        yield draft
        _require_free(target, overwrite)


def _require_free(target: Folder, overwrite: bool) -> None:
    """Refuse to replace a file unasked, or anything but a file."""
    if not target.exists():
        return
    if not target.is_file():
        raise GridcalError(f"{target.name} exists, and is not a file. Name a file to write.")
    if not overwrite:
        raise GridcalError(f"{target.name} exists. Add --overwrite to replace it, or choose another name.")


def _beside(target: Folder) -> AbstractContextManager[Path]:
    path = Path(target.locate())
    path.parent.mkdir(parents=True, exist_ok=True)
    return replacing(path, alone=True)


@contextmanager
def _uploaded(target: Folder) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="gridcal-") as folder:
        yield (draft := Path(folder) / "draft")
        target.upload("", draft)
