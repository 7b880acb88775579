"""Sums that fade with time."""

import numpy as np

from gridcal.kernels.jit import kernel

_NEGLIGIBLE = 1e-12  # smaller sums become 0, before they are slow subnormals


@kernel
def fading_sums(
    values: np.ndarray,
    sources: np.ndarray,
    kept: np.ndarray,
    valid: np.ndarray,
    start: np.ndarray,
    visible: np.ndarray,
    sums: np.ndarray,
    as_of: float,
) -> tuple[np.ndarray, np.ndarray, float]:
    """Sum i adds up `values[sources[i]]`, and keeps the share `kept[i]` of itself each day.

    `values` is float32 (source, case, point), and 0 where there is nothing to add; the first source is 1 elsewhere.
    `valid` and `start` are in days, and each start sees the first `visible` cases. `sums` (sum, point) stand at the
    day `as_of`; a start before that day sees nothing.

    Returns the sums at each start as (sum, start, point), the sums after the last case, and that case's day.
    """
    _, cases, points = values.shape
    issued, state, done = np.empty((len(kept), cases, points), np.float32), sums.copy(), 0
    for t in range(cases + 1):
        while done < (visible[t] if t < cases else cases):
            if values[0, done].any():
                for i in range(len(kept)):
                    own, new = state[i], values[sources[i], done]
                    factor = np.float32(kept[i] ** max(valid[done] - as_of, 0.0))
                    for p in range(points):
                        total = own[p] * factor + new[p]
                        own[p] = total if abs(total) > np.float32(_NEGLIGIBLE) else np.float32(0)
                as_of = valid[done]
            done += 1
        for i in range(len(kept) if t < cases else 0):
            faded = kept[i] ** (start[t] - as_of) if start[t] >= as_of else 0.0
            own, out, factor = state[i], issued[i, t], np.float32(faded if faded > _NEGLIGIBLE else 0.0)
            for p in range(points):
                out[p] = own[p] * factor
    return issued, state, as_of
