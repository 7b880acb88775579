"""Isotonic regression of a truth on a forecast: of its quantiles, and of the chance that it is at most zero.

The quantiles of isotonic distributional regression are the isotonic regressions under the quantile score
(Henzi, Ziegel and Gneiting 2021, theorem 2.2). These take n log n steps each, and the whole CDF would take n².
"""

import heapq

import numpy as np

from gridcal.kernels.jit import kernel, step

_ROUNDING = 1e-9  # of a weight


@kernel
def fit(
    x: np.ndarray,
    y: np.ndarray,
    rows: np.ndarray,
    levels: np.ndarray,
    quantiles: np.ndarray,
    dry: np.ndarray,
) -> None:
    """Fill `quantiles` (knot, level, point) and `dry` (knot, point) with the fits at the cases `rows` (point, knot).

    `x` and `y` are (point, case), in the order of `x`, which is NaN for the incomplete cases at the end.
    """
    fitted = np.empty(x.shape[1])
    for point in range(len(x)):
        count = (np.abs(x[point]) < np.inf).sum()
        if count == 0:
            continue
        forecast, truth = x[point, :count], y[point, :count]
        for j in range(len(levels)):
            _rising_quantile(forecast, truth, levels[j], fitted)
            quantiles[:, j, point] = fitted[rows[point]]
        _falling_share(forecast, truth <= 0, fitted)
        dry[:, point] = fitted[rows[point]]


@step
def _rising_quantile(x: np.ndarray, y: np.ndarray, level: float, out: np.ndarray) -> None:
    """The lowest rising sequence of least quantile score that is the same for tied x."""
    # The least score of the cases so far is convex in the last value. The heap has its kinks left of the minimum.
    kinks, rise = [(-y[0], 1.0)], 0.0
    for i in range(len(x)):
        if i:
            heapq.heappush(kinks, (-y[i], 1.0))
        rise += 1 - level
        out[i] = np.inf
        if i + 1 == len(x) or x[i + 1] > x[i]:
            while kinks[0][1] <= rise + _ROUNDING:
                rise -= heapq.heappop(kinks)[1]
            # The top only gets lighter, so it stays on top.
            kinks[0] = (kinks[0][0], kinks[0][1] - rise)
            out[i], rise = -kinks[0][0], 0.0
    for i in range(len(x) - 2, -1, -1):
        out[i] = min(out[i], out[i + 1])


@step
def _falling_share(x: np.ndarray, event: np.ndarray, out: np.ndarray) -> None:
    """Pool adjacent violators."""
    # By pool, the cases and the events up to its end.
    cases, events, pools, total = np.zeros(len(x) + 1, np.int64), np.zeros(len(x) + 1, np.int64), 0, 0
    for i in range(len(x)):
        total += event[i]
        if i + 1 == len(x) or x[i + 1] > x[i]:
            while pools and (total - events[pools]) * (cases[pools] - cases[pools - 1]) >= (
                events[pools] - events[pools - 1]
            ) * (i + 1 - cases[pools]):
                pools -= 1
            pools += 1
            cases[pools], events[pools] = i + 1, total
    for pool in range(pools):
        first, last = cases[pool], cases[pool + 1]
        out[first:last] = (events[pool + 1] - events[pool]) / (last - first)
