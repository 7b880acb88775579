"""Statistics of many overlapping training sets, from sums that they share."""

import numpy as np

from gridcal.kernels.jit import kernel, step
from gridcal.kernels.windows import DAYS

_TILE = 64


@kernel
def window_errors(
    forecast: np.ndarray, truth: np.ndarray, day: np.ndarray, gaps: np.ndarray, window: int
) -> tuple[np.ndarray, np.ndarray]:
    """`windows.window_error` for each fold, as (fold, day, point). It leaves out the starts `gaps` (fold, 2).

    A fold's sums are those before its gap plus those after it. To subtract the gap from a total would let a
    wild value there spoil the rest.
    """
    folds, points, half = len(gaps), truth.shape[1], window // 2
    mean, count = np.empty((folds, DAYS, points), np.float32), np.empty((folds, DAYS, points), np.int32)
    # The sum and the number of errors.
    sums, running, total = np.empty((folds, DAYS, 2, _TILE)), np.empty((DAYS, 2, _TILE)), np.empty((2, _TILE))
    for low in range(0, points, _TILE):
        high = min(low + _TILE, points)
        sums[:] = 0
        for side in range(2):  # forward to the start of each gap, then backward to its end
            running[:] = 0
            for passed in range(len(truth) + 1):
                edge = len(truth) - passed if side else passed
                for fold in range(folds):
                    for d in range(DAYS if gaps[fold, side] == edge else 0):
                        _add(sums[fold, d], running[d], 1.0)
                if passed < len(truth):
                    t = edge - side
                    _add_errors(running[day[t]], forecast[t, low:high], truth[t, low:high])
        for fold in range(folds):
            own = sums[fold]
            total[:] = 0
            for d in range(-half, half):
                _add(total, own[d % DAYS], 1.0)
            for d in range(DAYS):
                _add(total, own[(d + half) % DAYS], 1.0)
                means, counts = mean[fold, d, low:high], count[fold, d, low:high]
                for i in range(high - low):
                    means[i] = total[0, i] / total[1, i] if total[1, i] > 0 else np.nan
                    counts[i] = total[1, i]
                _add(total, own[(d - half) % DAYS], -1.0)
    return mean, count


@step
def _add_errors(sums: np.ndarray, forecast: np.ndarray, truth: np.ndarray) -> None:
    for i in range(len(truth)):
        error = forecast[i] - truth[i]
        finite = abs(error) < np.float32(np.inf)
        sums[0, i] += error if finite else 0.0
        sums[1, i] += 1.0 if finite else 0.0


@step
def _add(total: np.ndarray, sums: np.ndarray, sign: float) -> None:
    for k in range(2):
        for i in range(_TILE):
            total[k, i] += sign * sums[k, i]
