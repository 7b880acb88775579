"""How far the systems' combined forecast errs in training, and how that goes with its spread."""

import math

import numpy as np

from gridcal.kernels import buffers
from gridcal.kernels.regression import scatter_matrix
from gridcal.methods.equations import Equations

#: E√|Z| for a standard normal Z, so that (E√|error| / c)² is a normal error's standard deviation.
ROOT_ERROR = 2**0.25 * math.gamma(0.75) / math.sqrt(math.pi)
_SIGNIFICANCE = 0.25


def residual_fit(
    equations: Equations, error: np.ndarray, variance: np.ndarray | None = None
) -> dict[str, np.ndarray]:
    """By season, the `residual_sd` of `error` (start, point); and with the members' `variance`, Spread-Skill.

    That is the regression of √|error| on √s. Its `skill_intercept` and `skill_slope` are NaN unless the slope is
    positive and its F test gives p < 0.25.
    """
    from scipy.special import fdtrc

    columns = error[None]
    if variance is not None:
        columns = buffers.empty((3, *error.shape), np.float32)
        columns[0] = error
        np.sqrt(np.abs(error, out=columns[1]), out=columns[1])
        np.sqrt(np.sqrt(variance, out=columns[2]), out=columns[2])
    use, no_calendar = np.isfinite(error), np.empty((0, len(error)), np.float32)
    fits = []
    for season, chosen in enumerate(equations.chosen.max(0)):
        rows = np.flatnonzero(equations.season == season)
        n, mean, scatter = scatter_matrix(columns[:0], no_calendar, columns, use, rows)
        with np.errstate(divide="ignore", invalid="ignore"):
            fit = {"residual_sd": np.sqrt((scatter[0, 0] + n * mean[0] ** 2) / (n - chosen - 1))}
            if variance is not None:
                slope = scatter[1, 2] / scatter[2, 2]
                explained = slope * scatter[1, 2]
                p = fdtrc(1, n - 2, (n - 2) * explained / np.maximum(scatter[1, 1] - explained, 0))
                kept = (slope > 0) & (p < _SIGNIFICANCE)
                fit["skill_intercept"] = np.where(kept, mean[1] - slope * mean[2], np.nan)
                fit["skill_slope"] = np.where(kept, slope, np.nan)
                fit["skill_holds"] = kept
        fits.append(fit)
    return {name: np.array([fit[name] for fit in fits]) for name in fits[0]}


def mean_of_present(values: np.ndarray, present: np.ndarray) -> np.ndarray:
    """The mean over those systems (the first axis) that are `present`; NaN where none is."""
    with np.errstate(invalid="ignore"):
        return np.where(present, values, 0).sum(0) / present.sum(0, dtype=np.float32)


def combined_sd(equations: Equations, residual_sd: np.ndarray, present: np.ndarray) -> np.ndarray:
    """The residual error of the combined forecast; but a system that stands alone keeps its own."""
    own = mean_of_present(equations.by_start(equations.sigma), present)
    together = equations.by_start(residual_sd)
    return np.where((present.sum(0) > 1) & np.isfinite(together), together, own)
