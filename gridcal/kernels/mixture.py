"""Mixtures of normal kernels.

Arrays are (row, value, point), and widths and weights broadcast along the kernels. A kernel is left out if
its centre, width or weight is not finite. A negative width or weight makes the case NaN.
"""

import math

import numpy as np

from gridcal.kernels.gaussian import PEAK, bell, tail_ratio
from gridcal.kernels.jit import inline, kernel, step
from gridcal.kernels.lanes import Lanes, Rows, full, maximum, sqrt, where
from gridcal.kernels.tiles import buffer, read, run, tiles, write


def cdf(x: np.ndarray, centres: np.ndarray, widths: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """P(Y ≤ x)."""
    return run(_cdf_or_pdf, x.shape[1], (x, centres, widths, weights), False)


def pdf(x: np.ndarray, centres: np.ndarray, widths: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The density, which is infinite at a kernel of zero width."""
    return run(_cdf_or_pdf, x.shape[1], (x, centres, widths, weights), True)


def moments(centres: np.ndarray, widths: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The mean and the standard deviation."""
    return run(_moments, 2, (centres, widths, weights))


def crps(truth: np.ndarray, centres: np.ndarray, widths: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The exact CRPS, E|Y − y| − E|Y − Y′| / 2, from all pairs of kernels."""
    return run(_crps, 1, (truth, centres, widths, weights))


@step
def load(
    centres: np.ndarray, widths: np.ndarray, weights: np.ndarray, first: int, shape: tuple, work: np.ndarray
) -> tuple[int, Lanes]:
    """Read a tile into the first three buffers; return the number of kernels and their total weight, or NaN.

    The largest weight becomes 1, so that equal weights add up exactly. A kernel that is left out becomes the
    copy of one that is present, with no weight.
    """
    count = max(centres.shape[1], widths.shape[1], weights.shape[1])
    c, s, w = buffer(work, 0), buffer(work, 1), buffer(work, 2)
    read(centres, count, first, shape, c)
    read(widths, count, first, shape, s)
    read(weights, count, first, shape, w)
    some_centre = some_width = heaviest = total = full(0)
    for k in range(count):
        finite = (abs(c[k]) < np.inf) & (abs(s[k]) < np.inf) & (abs(w[k]) < np.inf)
        total = where(finite & ((s[k] < 0) | (w[k] < 0)), np.nan, total)
        w[k] = where(finite, w[k], 0)
        some_centre, some_width = where(w[k] > 0, c[k], some_centre), where(w[k] > 0, s[k], some_width)
        heaviest = maximum(w[k], heaviest)
    for k in range(count):
        c[k], s[k] = where(w[k] > 0, c[k], some_centre), abs(where(w[k] > 0, s[k], some_width))
        w[k] = w[k] / heaviest
        total += w[k]
    return count, total


@step
def mean_and_sd(c: Rows, s: Rows, w: Rows, count: int, total: Lanes) -> tuple[Lanes, Lanes]:
    """The moments of a loaded tile, summed about one of its centres to keep float32 precise."""
    origin = c[0]
    offset = variance = full(0)
    for k in range(count):
        offset += w[k] * (c[k] - origin)
    offset /= total
    for k in range(count):
        deviation = c[k] - origin - offset
        variance += w[k] * (deviation * deviation + s[k] * s[k])
    return origin + offset, sqrt(variance / total)


@kernel
def _cdf_or_pdf(
    x: np.ndarray,
    centres: np.ndarray,
    widths: np.ndarray,
    weights: np.ndarray,
    density: bool,
    out: np.ndarray,
    work: np.ndarray,
) -> None:
    c, s, w, result = buffer(work, 0), buffer(work, 1), buffer(work, 2), buffer(work, 3)
    for first in tiles(out):
        count, total = load(centres, widths, weights, first, out.shape, work)
        read(x, x.shape[1], first, out.shape, result)
        for t in range(x.shape[1]):
            at, summed = result[t], full(0)
            for k in range(count):
                on_mass = (s[k] == 0) & (at == c[k])
                z = where(on_mass, np.inf, (at - c[k]) / s[k])
                height = bell(z * z)
                if density:
                    smooth = where(height > 0, PEAK * w[k] * height / s[k], 0)
                    summed += where(on_mass & (w[k] > 0), np.inf, smooth)
                else:
                    tail = height * tail_ratio(abs(z))
                    summed += w[k] * where(z > 0, 1 - tail, tail)
            result[t] = where(at == at, summed / total, np.nan)
        write(result, first, out)


@kernel
def _moments(
    centres: np.ndarray, widths: np.ndarray, weights: np.ndarray, out: np.ndarray, work: np.ndarray
) -> None:
    c, s, w, result = buffer(work, 0), buffer(work, 1), buffer(work, 2), buffer(work, 3)
    for first in tiles(out):
        count, total = load(centres, widths, weights, first, out.shape, work)
        result[0], result[1] = mean_and_sd(c, s, w, count, total)
        write(result, first, out)


@kernel
def _crps(
    truth: np.ndarray,
    centres: np.ndarray,
    widths: np.ndarray,
    weights: np.ndarray,
    out: np.ndarray,
    work: np.ndarray,
) -> None:
    c, s, w, result = buffer(work, 0), buffer(work, 1), buffer(work, 2), buffer(work, 3)
    for first in tiles(out):
        count, total = load(centres, widths, weights, first, out.shape, work)
        read(truth, 1, first, out.shape, result)
        error = spread = full(0)
        for i in range(count):
            error += w[i] * _mean_distance(result[0] - c[i], s[i])
            pairs = w[i] * s[i] * (1 / math.sqrt(math.pi))  # half of the kernel's distance from itself
            for j in range(i):
                pairs += w[j] * _mean_distance(c[i] - c[j], sqrt(s[i] * s[i] + s[j] * s[j]))
            spread += w[i] * pairs
        result[0] = maximum(0, (error - spread / total) / total)
        write(result, first, out)


@inline
def _mean_distance(mean: Lanes, sd: Lanes) -> Lanes:
    """E|X| for X ~ N(mean, sd²)."""
    distance = abs(mean)
    z = distance / sd
    return distance + where(z < np.inf, 2 * bell(z * z) * (PEAK * sd - distance * tail_ratio(z)), 0)
