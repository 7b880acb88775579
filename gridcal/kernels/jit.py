"""How kernels are compiled: serial, without the GIL, on first use, and cached on disk."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

F = TypeVar("F", bound=Callable[..., Any])

# All of fast-math but `nnan` and `ninf`, which would remove the checks for missing values.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"nsz", "arcp", "contract", "afn", "reassoc"},
}


def kernel(function: F) -> F:
    """Compile a function that Python calls.

    Positional arrays are inputs. They arrive contiguous and read-only, so that one compiled version serves
    every caller, and processes that fill the cache at once all write the same thing. Callers fix the dtypes.
    Arrays to write into are passed by keyword. The Numba dispatcher is the attribute `compiled`.
    """
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the installation nor the user's cache folder is writable
        compiled = numba.njit(**_OPTIONS)(function)

    @functools.wraps(function)
    def call(*inputs: Any, **outputs: Any) -> Any:
        return compiled(*map(_read_only, inputs), **outputs)

    call.compiled = compiled  # type: ignore[attr-defined]
    return cast(F, call)


def step(function: F) -> F:
    """Compile a function that only kernels call. It is cached as a part of them."""
    return cast(F, numba.njit(**_OPTIONS)(function))


def inline(function: F) -> F:
    """Like `step`, for a scalar formula that must not keep its caller's loop from vectorising."""
    return cast(F, numba.njit(forceinline=True, **_OPTIONS)(function))


def _read_only(value: Any) -> Any:
    if not isinstance(value, np.ndarray):
        return value
    view = np.ascontiguousarray(value).view()
    view.flags.writeable = False
    return view
