"""The piecewise-linear CDF through given knots.

Arrays are (row, value, point). The `knots` ascend, and so do their `levels`, from 0 to 1. Tied knots make a
point mass.
"""

import numpy as np

from gridcal.kernels.jit import kernel, step
from gridcal.kernels.lanes import Lanes, Rows, minimum, where
from gridcal.kernels.piecewise import _interpolate, _mean_and_sd, _score, _slope
from gridcal.kernels.tiles import buffer, read, run, tiles, write

QUANTILE, CDF, PDF, MOMENTS, CRPS = range(5)


def evaluate(what: int, x: np.ndarray, knots: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """One of the five quantities, for each value of `x`. The two `MOMENTS` take any two values."""
    return run(_evaluate, x.shape[1], (x, knots, levels), what)


@kernel
def _evaluate(
    x: np.ndarray, all_knots: np.ndarray, all_levels: np.ndarray, what: int, out: np.ndarray, work: np.ndarray
) -> None:
    segments = all_knots.shape[1] - 1
    knots, levels, result = buffer(work, 0), buffer(work, 1), buffer(work, 2)
    for first in tiles(out):
        read(all_knots, segments + 1, first, out.shape, knots)
        read(all_levels, segments + 1, first, out.shape, levels)
        read(x, x.shape[1], first, out.shape, result)
        total = knots[0] + levels[0]
        for k in range(1, segments + 1):
            total += knots[k] + levels[k]
        for t in range(x.shape[1]):
            at = result[t]
            if what == QUANTILE:
                value = _first_reaching(at, knots, levels, segments)
            elif what == CDF:
                value = where(at < knots[0], 0, _interpolate(at, knots, levels, segments))
            elif what == PDF:
                value = _slope(at, knots, levels, segments)
            elif what == MOMENTS:
                value = _mean_and_sd(knots, levels, segments)[t]
            else:
                value = _score(at, knots, levels, segments)
            result[t] = where((total == total) & (at == at), value, np.nan)
        write(result, first, out)


@step
def _first_reaching(level: Lanes, knots: Rows, levels: Rows, segments: int) -> Lanes:
    value = knots[0]
    for k in range(segments):
        share = (level - levels[k]) / (levels[k + 1] - levels[k])
        inside = minimum(knots[k] + share * (knots[k + 1] - knots[k]), knots[k + 1])
        value = where(level > levels[k], inside, value)
    return value
