"""How kernels are compiled: serial, without the GIL, on first use, and cached on disk."""

import functools
import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite.binding import get_host_cpu_features, get_host_cpu_name
from numba.core.caching import FunctionCache

F = TypeVar("F", bound=Callable[..., Any])

# All of fast-math but `nnan` and `ninf`, which would remove the checks for missing values. `np.isfinite(a + b)` is
# lost all the same, since it subtracts the sum from itself: write `abs(x) < np.inf`.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"nsz", "arcp", "contract", "afn", "reassoc"},
}


def kernel(function: F) -> F:
    """Compile a function that Python calls.

    Positional arrays are inputs. They arrive contiguous and read-only, so that one compiled version serves
    every caller. Callers fix the dtypes.
    Arrays to write into are passed by keyword. The Numba dispatcher is the attribute `compiled`.
    """
    compiled: Any = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError):  # neither the installation nor the user's cache folder is writable
        compiled._cache = _Cache(function)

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


class _Cache(FunctionCache):
    """Numba's cache, with files named for all that decides their content.

    Numba numbers a function's versions as they come, without a lock. Two processes that compile different ones at
    once would take the same number, and later run each other's code.
    """

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._function = function

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        return self._files(sig).load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        self._files(sig).save_overload(sig, data)

    def _files(self, signature: Any) -> FunctionCache:
        named = FunctionType(self._function.__code__, {}, closure=self._function.__closure__)
        named.__qualname__ += "_" + hashlib.sha256(f"{_build()} {signature}".encode()).hexdigest()[:12]
        return FunctionCache(named)


@functools.cache
def _build() -> str:
    """Differs wherever the machine code would: with the source of any kernel, and with the processor.

    Numba alone watches only a kernel's own file, and would go on running an inlined helper's old code.
    """
    sources = [path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py"))]
    chosen = [getattr(numba.config, name) for name in ("CPU_NAME", "CPU_FEATURES")]
    target = (get_host_cpu_name(), get_host_cpu_features().flatten(), chosen)
    return hashlib.sha256(repr((sources, target)).encode()).hexdigest()


def _read_only(value: Any) -> Any:
    if not isinstance(value, np.ndarray):
        return value
    view = np.ascontiguousarray(value).view()
    view.flags.writeable = False
    return view
