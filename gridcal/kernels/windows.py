"""Statistics over a window of days of the year, in all years together."""

import numpy as np

from gridcal.kernels.jit import kernel

DAYS = 365
_TILE = 256


@kernel
def window_mean(
    values: np.ndarray, day: np.ndarray, rows: np.ndarray, window: int
) -> tuple[np.ndarray, np.ndarray]:
    """For each day of the year, the mean and the count of the values within a centred `window` of days.

    `values` is float32 (start, point), of which the starts `rows` count, and `day` (start) runs from 0 to 364. The
    results are (day, point). The window is odd, and wraps around New Year.
    """
    points, half = values.shape[1], window // 2
    mean, count = np.empty((DAYS, points), np.float32), np.empty((DAYS, points), np.int32)
    sums, sizes = np.empty((DAYS, _TILE)), np.empty((DAYS, _TILE), np.int32)
    total, size = np.empty(_TILE), np.empty(_TILE, np.int32)
    for low in range(0, points, _TILE):
        lanes = min(_TILE, points - low)
        sums[:], sizes[:], total[:], size[:] = 0, 0, 0, 0
        for t in rows:
            row, own, number = values[t, low : low + lanes], sums[day[t]], sizes[day[t]]
            for i in range(lanes):
                finite = abs(row[i]) < np.float32(np.inf)
                own[i] += row[i] if finite else np.float32(0)
                number[i] += finite
        for d in range(-half, half):
            for i in range(lanes):
                total[i] += sums[d % DAYS, i]
                size[i] += sizes[d % DAYS, i]
        for d in range(DAYS):
            enters, leaves = (d + half) % DAYS, (d - half) % DAYS
            out, number = mean[d, low : low + lanes], count[d, low : low + lanes]
            for i in range(lanes):
                whole, present = total[i] + sums[enters, i], size[i] + sizes[enters, i]
                out[i] = whole / present if present > 0 else np.nan
                number[i] = present
                total[i], size[i] = whole - sums[leaves, i], present - sizes[leaves, i]
    return mean, count
