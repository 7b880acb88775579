"""The piecewise-linear CDF through K sorted members, the i-th at the probability (i − a) / (K + 1 − 2a).

Each end is closed by a segment half as wide as its neighbour. Tied members make a point mass, and so does a
single one. Arrays are (row, value, point); members that are not finite are skipped.
"""

import numpy as np

from gridcal.kernels.jit import kernel, step
from gridcal.kernels.lanes import Lanes, Rows, full, maximum, minimum, sqrt, where
from gridcal.kernels.members import sort
from gridcal.kernels.tiles import buffer, read, run, tiles, write

_QUANTILE, _CDF, _PDF, _MOMENTS, _CRPS = range(5)


def quantile(levels: np.ndarray, members: np.ndarray, *, a: float) -> np.ndarray:
    """The quantiles at 1-D `levels`."""
    return _run(_QUANTILE, levels[None, :, None], members, a)


def cdf(x: np.ndarray, members: np.ndarray, *, a: float) -> np.ndarray:
    """P(Y ≤ x)."""
    return _run(_CDF, x, members, a)


def pdf(x: np.ndarray, members: np.ndarray, *, a: float) -> np.ndarray:
    """The slope of the CDF to the right of `x`, or infinity at a point mass."""
    return _run(_PDF, x, members, a)


def moments(members: np.ndarray, *, a: float) -> np.ndarray:
    """The mean and the standard deviation."""
    return _run(_MOMENTS, np.zeros((1, 2, 1)), members, a)


def crps(truth: np.ndarray, members: np.ndarray, *, a: float) -> np.ndarray:
    """The exact CRPS."""
    return _run(_CRPS, truth, members, a)


def _run(what: int, x: np.ndarray, members: np.ndarray, a: float) -> np.ndarray:
    return run(_evaluate, x.shape[1], (x, members), float(a), what)


@kernel
def _evaluate(
    x: np.ndarray,
    members: np.ndarray,
    a: float,
    what: int,
    out: np.ndarray,
    work: np.ndarray,
) -> None:
    count, segments = members.shape[1], members.shape[1] + 1
    values, knots, levels, result = buffer(work, 0), buffer(work, 1), buffer(work, 2), buffer(work, 3)
    for first in tiles(out):
        read(members, count, first, out.shape, values)
        read(x, x.shape[1], first, out.shape, result)
        present = sort(values, count)
        _place_knots(values, count, present, a, knots, levels)
        for t in range(x.shape[1]):
            at = result[t]
            if what == _QUANTILE:
                value = _interpolate(at, levels, knots, segments)
            elif what == _CDF:
                value = where(at < knots[0], 0, _interpolate(at, knots, levels, segments))
            elif what == _PDF:
                value = _slope(at, knots, levels, segments)
            elif what == _MOMENTS:
                value = _mean_and_sd(knots, levels, segments)[t]
            else:
                value = _score(at, knots, levels, segments)
            result[t] = where((present > 0) & (at == at), value, np.nan)
        write(result, first, out)


@step
def _place_knots(values: Rows, count: int, present: Lanes, a: float, knots: Rows, levels: Rows) -> None:
    """Fill count + 2 knots. Those that missing members leave over repeat the last one."""
    highest = second = values[0]
    for k in range(1, count):
        second, highest = where(present > k, highest, second), where(present > k, values[k], highest)
    end = highest + 0.5 * (highest - second)
    knots[0], levels[0] = values[0] - 0.5 * where(present > 1, values[1] - values[0], 0), 0
    for k in range(count + 1):
        knots[k + 1] = where(present > k, values[k], end)
        levels[k + 1] = where(present > k, (k + 1 - a) / (present + (1 - 2 * a)), 1)


@step
def _interpolate(at: Lanes, x: Rows, y: Rows, segments: int) -> Lanes:
    """The line through (x, y), taking the highest y where x is tied."""
    x0, x1, y0, y1 = x[0], x[1], y[0], y[1]
    for k in range(1, segments):
        reached = at >= x[k]
        x0, x1 = where(reached, x[k], x0), where(reached, x[k + 1], x1)
        y0, y1 = where(reached, y[k], y0), where(reached, y[k + 1], y1)
    return where(at >= x1, y1, minimum(y0 + (y1 - y0) * ((at - x0) / (x1 - x0)), y1))


@step
def _slope(at: Lanes, knots: Rows, levels: Rows, segments: int) -> Lanes:
    density = full(0)
    for k in range(segments):
        mass = levels[k + 1] - levels[k]
        inside = (at >= knots[k]) & ((at < knots[k + 1]) | (at == knots[k])) & (mass > 0)
        density += where(inside, mass / (knots[k + 1] - knots[k]), 0)
    return density


@step
def _mean_and_sd(knots: Rows, levels: Rows, segments: int) -> tuple[Lanes, Lanes]:
    origin = knots[1]
    offset = variance = full(0)
    for k in range(segments):
        offset += (levels[k + 1] - levels[k]) * 0.5 * ((knots[k] - origin) + (knots[k + 1] - origin))
    for k in range(segments):
        left, right = knots[k] - origin - offset, knots[k + 1] - origin - offset
        variance += (levels[k + 1] - levels[k]) * (left * left + left * right + right * right)
    return origin + offset, sqrt(variance / 3)


@step
def _score(observed: Lanes, knots: Rows, levels: Rows, segments: int) -> Lanes:
    """∫F² below the truth and ∫(1 − F)² above it, segment by segment."""
    total = full(0)
    for k in range(segments):
        left, right, p, q = knots[k], knots[k + 1], levels[k], levels[k + 1]
        cut = minimum(maximum(observed, left), right)
        f = where(right > left, p + (q - p) * (cut - left) / (right - left), p)
        total += (cut - left) * (p * p + p * f + f * f)
        f, q = 1 - f, 1 - q
        total += (right - cut) * (f * f + f * q + q * q)
    return total / 3 + maximum(knots[0] - observed, 0) + maximum(observed - knots[segments], 0)
