"""Calls into ecCodes, safe from any thread."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cache
from typing import Any

import numpy as np

from gridcal.io.grib.messages import damaged
from gridcal.io.grib.packing import is_sound

#: Stands for a missing point. ecCodes' default, 9999, is a height or a pressure like any other.
MISSING = 2.0**127

# ecCodes parses its definition files on first use, and crashes if two threads do so at once.
_definitions = threading.RLock()


@cache
def library() -> Any:
    """The `eccodes` module, which is slow to import."""
    with _definitions:
        import eccodes

        return eccodes


@cache
def _decodes_in_threads() -> bool:
    codes = library()
    return "THREADS" in codes.codes_get_features(codes.CODES_FEATURES_ENABLED)


class Message:
    """The keys of one message."""

    def __init__(self, handle: int) -> None:
        self._handle = handle

    def integer(self, key: str, default: int | None = None) -> int:
        if default is not None and not self._has(key):
            return default
        return library().codes_get_long(self._handle, key)

    def real(self, key: str) -> float:
        return library().codes_get_double(self._handle, key)

    def text(self, key: str) -> str:
        """The key's text, or "" where ecCodes knows none."""
        text = library().codes_get_string(self._handle, key) if self._has(key) else ""
        return "" if text in ("unknown", "~") else text

    def array(self, key: str) -> np.ndarray:
        return library().codes_get_double_array(self._handle, key)

    def integers(self, key: str) -> np.ndarray:
        return np.asarray(library().codes_get_long_array(self._handle, key), np.int64)

    def set(self, **keys: Any) -> None:
        """Set keys in the order given. None sets GRIB's "missing"."""
        for key, value in keys.items():
            if value is None:
                library().codes_set_missing(self._handle, key)
            elif isinstance(value, np.ndarray):
                library().codes_set_double_array(self._handle, key, value)
            else:
                library().codes_set(self._handle, key, value)

    def encoded(self) -> bytes:
        return library().codes_get_message(self._handle)

    def _has(self, key: str) -> bool:
        return bool(library().codes_is_defined(self._handle, key))


@contextmanager
def parsed(content: bytes, path: str) -> Iterator[Message]:
    """A message of the file `path`, to one thread at a time."""
    with _definitions, _handle(content, path) as handle:
        yield Message(handle)


@contextmanager
def sample(name: str) -> Iterator[Message]:
    """A copy of one of ecCodes' sample messages, to one thread at a time."""
    with _definitions:
        handle = library().codes_grib_new_from_samples(name)
        try:
            yield Message(handle)
        finally:
            library().codes_release(handle)


def decode(content: bytes, path: str, size: int) -> np.ndarray:
    """A message's `size` values in the order stored, as float32, NaN where missing."""
    codes = library()
    if not is_sound(content):
        raise damaged(path, "a field's packed values contradict their description")
    with nullcontext() if _decodes_in_threads() else _definitions, _handle(content, path) as handle:
        if (count := codes.codes_get_size(handle, "values")) != size:
            raise damaged(path, f"a field has {count:,} values for {size:,} points")
        codes.codes_set_double(handle, "missingValue", MISSING)
        values = codes.codes_get_double_array(handle, "values")
    with np.errstate(over="ignore"):
        values = values.astype(np.float32)
    if not -MISSING < values.min() <= values.max() < MISSING:
        if not np.isfinite(values).all():
            raise damaged(path, "a field's values are not finite")
        values[values == MISSING] = np.nan
    return values


@contextmanager
def _handle(content: bytes, path: str) -> Iterator[int]:
    codes = library()
    try:
        with _definitions:
            handle = codes.codes_new_from_message(content)
        try:
            yield handle
        finally:
            codes.codes_release(handle)
    except codes.CodesInternalError as error:
        raise damaged(path, f"ecCodes cannot decode a message ({error})") from None
