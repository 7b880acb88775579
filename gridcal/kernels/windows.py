"""Statistics over a window of days of the year, in all years together."""

import numpy as np

from gridcal.kernels.jit import kernel, step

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


@kernel
def window_moments(
    values: np.ndarray, day: np.ndarray, window: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Like `window_mean` over all starts: the mean, the standard deviation (divisor n − 1; 0 for one value), and n."""
    points, half = values.shape[1], window // 2
    mean, sd = np.empty((DAYS, points), np.float32), np.empty((DAYS, points), np.float32)
    count = np.empty((DAYS, points), np.int32)
    # The powers 0, 1 and 2 of the distance from each point's first value, so that a constant has no spread.
    sums, total, origin = np.empty((DAYS, 3, _TILE)), np.empty((3, _TILE)), np.empty(_TILE)
    for low in range(0, points, _TILE):
        lanes = min(_TILE, points - low)
        sums[:], total[:], origin[:] = 0, 0, np.nan
        for t in range(len(values)):
            row, own = values[t, low : low + lanes], sums[day[t]]
            for i in range(lanes):
                value = np.float64(row[i])
                finite = abs(value) < np.inf
                origin[i] = value if finite & np.isnan(origin[i]) else origin[i]
                offset = value - origin[i] if finite else 0.0
                own[0, i] += 1.0 if finite else 0.0
                own[1, i] += offset
                own[2, i] += offset * offset
        for d in range(-half, half):
            _add(total, sums[d % DAYS], 1.0)
        for d in range(DAYS):
            _add(total, sums[(d + half) % DAYS], 1.0)
            for i in range(lanes):
                n, offset = total[0, i], total[1, i] / total[0, i]
                variance = max(total[2, i] - n * offset * offset, 0.0) / max(n - 1, 1.0)
                mean[d, low + i] = origin[i] + offset if n > 0 else np.nan
                sd[d, low + i] = np.sqrt(variance) if n > 0 else np.nan
                count[d, low + i] = n
            _add(total, sums[(d - half) % DAYS], -1.0)
    return mean, sd, count


@step
def _add(total: np.ndarray, sums: np.ndarray, sign: float) -> None:
    for power in range(3):
        for i in range(_TILE):
            total[power, i] += sign * sums[power, i]
