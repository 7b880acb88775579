"""The width of EKDMOS's mixture of kernels. Arrays are float32 (start, member, point) or (start, point)."""

import numpy as np

from gridcal.kernels.jit import kernel

_TILE = 512


@kernel
def adjustment_factor(centres: np.ndarray, widths: np.ndarray, spread_factor: float) -> np.ndarray:
    """Glahn's x = (3(σ_min + σ_max) + sf·R) / (3(σ_min + σ_max) + R)."""
    starts, members, points = centres.shape
    factor = np.empty((starts, points), np.float32)
    lowest, highest = np.empty(points, np.float32), np.empty(points, np.float32)
    low_width, high_width = np.empty(points, np.float32), np.empty(points, np.float32)
    for t in range(starts):
        lowest[:] = np.inf
        highest[:] = -np.inf
        for k in range(members):
            for p in range(points):
                centre, width = centres[t, k, p], widths[t, k, p]
                # Of tied members the widest counts, so that their order does not matter.
                if centre < lowest[p] or (centre == lowest[p] and width > low_width[p]):
                    lowest[p], low_width[p] = centre, width
                if centre > highest[p] or (centre == highest[p] and width > high_width[p]):
                    highest[p], high_width[p] = centre, width
        for p in range(points):
            tails, reach = 3 * (low_width[p] + high_width[p]), highest[p] - lowest[p]
            factor[t, p] = (tails + spread_factor * reach) / (tails + reach) if reach > 0 else 1
    return factor


@kernel
def mixture_sd(
    centres: np.ndarray, widths: np.ndarray, mean: np.ndarray, share: np.ndarray, system: np.ndarray
) -> np.ndarray:
    """The mixture's standard deviation about `mean`; member k weighs `share[system[k]]` (system, start, point)."""
    starts, members, points = centres.shape
    sd = np.empty((starts, points), np.float32)
    total, squares = np.empty(_TILE, np.float32), np.empty(_TILE, np.float32)
    for t in range(starts):
        for low in range(0, points, _TILE):
            high = min(low + _TILE, points)
            for i in range(high - low):
                total[i] = squares[i] = 0
            middle = mean[t, low:high]
            for k in range(members):
                centre, width, weight = (
                    centres[t, k, low:high],
                    widths[t, k, low:high],
                    share[system[k], t, low:high],
                )
                for i in range(high - low):
                    offset, own = centre[i] - middle[i], weight[i]
                    term = own * (offset * offset + width[i] * width[i])
                    present = not np.isnan(offset)
                    total[i] += own if present else np.float32(0)
                    squares[i] += term if present else np.float32(0)
            for i in range(high - low):
                sd[t, low + i] = np.sqrt(squares[i] / total[i])
    return sd


@kernel
def shrink(mean: np.ndarray, factor: np.ndarray, centres: np.ndarray, widths: np.ndarray) -> None:
    """Scale the mixture about its `mean`, in place: offsets and widths both times `factor`."""
    starts, members, points = centres.shape
    for t in range(starts):
        middle, scale = mean[t], factor[t]
        for k in range(members):
            centre, width = centres[t, k], widths[t, k]
            for p in range(points):
                centre[p] = middle[p] + scale[p] * (centre[p] - middle[p])
                width[p] *= scale[p]
