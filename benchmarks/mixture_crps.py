"""The exact CRPS of 42-kernel mixtures on a 1° global grid, against vectorised NumPy."""

from collections.abc import Iterator

import numpy as np
from scipy.special import erf

from benchmarks._measure import Result, timed
from benchmarks._mixtures import GLOBE, mixtures
from gridcal.kernels import mixture

SAMPLE = 2000  # cases that the baseline scores; it is no faster with more


def run() -> Iterator[Result]:
    centres, widths = mixtures(GLOBE)
    truth = centres[:, :1] + np.random.default_rng(1).normal(size=GLOBE).astype(np.float32)
    sample = [array[0, :, :SAMPLE].copy() for array in (truth, centres, widths)]
    baseline_seconds, _ = timed(lambda: _numpy(*sample))
    seconds, found = timed(lambda: mixture.crps(truth, centres, widths, np.ones((1, 1, 1))))
    expected = _numpy(*(array.astype(np.float64) for array in sample))
    yield Result(
        work="CRPS of 42-kernel mixtures",
        baseline="NumPy",
        baseline_rate=SAMPLE / baseline_seconds,
        gridcal_rate=GLOBE / seconds,
        target=10,
        error=abs(found[0, 0, :SAMPLE] / expected - 1).max(),
        tolerance=1e-4,
        error_unit="relative",
    )


def _numpy(truth: np.ndarray, centres: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """E|Y − y| − E|Y − Y′| / 2 for (kernel, case) arrays, taking each pair of kernels once."""
    i, j = np.triu_indices(len(centres), 1)
    pairs = _mean_distance(centres[i] - centres[j], np.sqrt(widths[i] ** 2 + widths[j] ** 2)).sum(axis=0)
    spread = (pairs + widths.sum(axis=0) / np.pi**0.5) / len(centres) ** 2
    return _mean_distance(truth - centres, widths).mean(axis=0) - spread


def _mean_distance(mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    z = mean / sd
    return mean * erf(z * 0.5**0.5) + sd * (2 / np.pi) ** 0.5 * np.exp(-0.5 * z * z)
