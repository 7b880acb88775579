"""The names of exported files, and how they appear: whole or not at all."""

import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

from gridcal._errors import GridcalError

_FIELD = re.compile(r"\{([^{}]*)\}")


def is_pattern(output: str) -> bool:
    """Whether the name depends on the start."""
    return any(field.partition(":")[0] == "start" for field in _FIELD.findall(output))


def file_name(pattern: str, start: np.datetime64, variable: str) -> Path:
    """`pattern` with ``{start}`` as 2024010100, ``{start:%Y/%m%d}`` as strftime writes it, and ``{variable}``."""

    def filled(found: re.Match[str]) -> str:
        field, _, form = found[1].partition(":")
        if field == "start":
            time = pd.Timestamp(start)
            return time.strftime(form or ("%Y%m%d%H%M" if time.minute else "%Y%m%d%H"))
        if found[1] == "variable":
            return re.sub(r"[^\w-]", "_", variable)  # it comes from the store, and must not lead elsewhere
        raise GridcalError(f"{found[0]} has no meaning in a file name. Use {{start}} or {{variable}}.")

    return Path(_FIELD.sub(filled, pattern)).expanduser()


def require_free(path: Path, overwrite: bool) -> None:
    """Refuse to replace a file unasked, or anything but a file."""
    if path.exists() and not path.is_file():
        raise GridcalError(f"{path} exists, and is not a file. Name a file to write.")
    if path.exists() and not overwrite:
        raise GridcalError(f"{path} exists. Add --overwrite to replace it, or choose another name.")


@contextmanager
def appearing(path: Path, *, overwrite: bool) -> Iterator[Path]:
    """A hidden file to write, which takes the name `path` if all goes well, and is removed if not."""
    draft = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        require_free(path, overwrite)
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield draft
            require_free(path, overwrite)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise GridcalError(f"Cannot write {path}: {error.strerror or error}.") from None
