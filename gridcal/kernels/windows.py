"""Statistics over a window of days of the year, in all years together."""

import numpy as np

from gridcal.kernels import buffers
from gridcal.kernels.jit import kernel, step

DAYS = 365
_TILE, _WIDE = 256, 4096  # points at a time


def window_error(
    forecast: np.ndarray, truth: np.ndarray, day: np.ndarray, rows: np.ndarray, window: int, least: int = 1
) -> tuple[np.ndarray, np.ndarray]:
    """For each day of the year, the mean and the count of forecast − truth within a centred `window` of days.

    Both are float32 (start, point), of which the starts `rows` count, and `day` (start) runs from 0 to 364.
    The results are (day, point), with NaN for a mean of fewer than `least`. The window is odd, and wraps around
    New Year.
    """
    mean, count = (buffers.empty((DAYS, truth.shape[1]), dtype) for dtype in (np.float32, np.int32))
    sums, sizes = (
        buffers.empty((DAYS, min(truth.shape[1], _WIDE)), dtype) for dtype in (np.float64, np.int32)
    )
    # Day by day, so that the sums stay in the cache while whole maps stream past.
    rows = rows[np.argsort(day[rows], kind="stable")]
    _window_error(
        forecast, truth, day, rows, window // 2, least, sums=sums, sizes=sizes, mean=mean, count=count
    )
    return mean, count


@kernel
def _window_error(
    forecast: np.ndarray,
    truth: np.ndarray,
    day: np.ndarray,
    rows: np.ndarray,
    half: int,
    least: int,
    sums: np.ndarray,
    sizes: np.ndarray,
    mean: np.ndarray,
    count: np.ndarray,
) -> None:
    for low in range(0, truth.shape[1], _WIDE):
        tile = slice(low, low + _WIDE)
        sums[:], sizes[:] = 0, 0
        for t in rows:
            f, y, own, number = forecast[t, tile], truth[t, tile], sums[day[t]], sizes[day[t]]
            for p in range(len(y)):
                error = f[p] - y[p]
                finite = abs(error) < np.float32(np.inf)
                own[p] += error if finite else np.float32(0)
                number[p] += finite
        total, size = np.zeros(sums.shape[1]), np.zeros(sums.shape[1], np.int32)
        for d in range(-half, half):
            total += sums[d % DAYS]
            size += sizes[d % DAYS]
        for d in range(DAYS):
            enters, leaves, out, cases = (d + half) % DAYS, (d - half) % DAYS, mean[d, tile], count[d, tile]
            new, more, old, fewer = sums[enters], sizes[enters], sums[leaves], sizes[leaves]
            for p in range(len(out)):
                total[p] += new[p]
                size[p] += more[p]
            for p in range(len(out)):
                value = total[p] / size[p]
                out[p] = value if size[p] >= least else np.nan
                cases[p] = size[p]
            for p in range(len(out)):
                total[p] -= old[p]
                size[p] -= fewer[p]


@kernel
def window_moments(
    values: np.ndarray, day: np.ndarray, window: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """In windows as for `window_error`: the mean, the standard deviation (divisor n − 1, or 1), and n."""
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
