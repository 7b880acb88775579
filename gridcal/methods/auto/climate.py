"""Each point's truth and error as smooth functions of the season, from sums that can be added."""

from typing import NamedTuple, Self

import numpy as np

from gridcal.data.calendar import HARMONICS

WAVES = ("1", *HARMONICS)
SERIES = ("truth", "error")

_PAIRS = np.triu_indices(len(WAVES))
_PRIOR_CASES = 30.0  # what the climate of all leads is worth at one lead
_POOL_CASES = 5.0  # what the variance of all points is worth at one
_LEAST_VARIANCE = 1e-12  # relative to the square of the values, and of those around zero


def sums(waves: np.ndarray, mean: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """(sum, point) of the cases (start, point) that have both values."""
    known, waves = np.isfinite(truth - mean), waves.astype(float)
    series = np.where(known, np.array([truth, truth - mean], float), 0)
    products = (waves @ series).reshape(-1, truth.shape[1])
    return np.concatenate([waves[_PAIRS[0]] * waves[_PAIRS[1]] @ known, products, (series * series).sum(1)])


def of_seasons(totals: np.ndarray, seasonal: bool) -> np.ndarray:
    """The `sums` as they are, or else as if the harmonics were zero."""
    constant = [*(_PAIRS[1] == 0), *[wave == WAVES[0] for wave in WAVES] * len(SERIES), *[True] * len(SERIES)]
    return totals * (np.array(constant) | seasonal)[:, None]


class Climate(NamedTuple):
    """For the truth, and for the truth less the ensemble mean."""

    #: (series, wave, point)
    climate: np.ndarray
    #: (series, point): the standard deviation about that.
    variability: np.ndarray

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, totals: np.ndarray, prior: Self | None = None) -> Self:
        """By ridge regression towards a `prior`; without one, towards no season. NaN where neither has a case."""
        pairs, products, squares = np.split(totals, [len(_PAIRS[0]), -len(SERIES)])
        count, normal = pairs[0], np.empty((totals.shape[1], len(WAVES), len(WAVES)))
        normal[:, *_PAIRS] = normal[:, *_PAIRS[::-1]] = pairs.T
        products = products.reshape(len(SERIES), len(WAVES), -1)
        known = np.zeros(len(count), bool) if prior is None else np.isfinite(prior.variability[0])
        usual = 0 if prior is None else np.where(known, prior.climate, 0)
        seasonal = (np.arange(len(WAVES)) > 0)[:, None]
        penalty = np.where(known, _PRIOR_CASES, 1e-9 + seasonal * (10 + 0.02 * count))
        inverse = np.linalg.inv(normal + penalty.T[:, None] * np.eye(len(WAVES)))
        fitted = np.einsum("pij,sjp->sip", inverse, products + penalty * usual)
        left = squares + np.einsum(
            "sip,sip->sp", fitted, np.einsum("pij,sjp->sip", normal, fitted) - 2 * products
        )
        freedom = np.maximum(count - ~known, 0)
        if prior is None:
            pool, worth = left.sum(1, keepdims=True) / max(freedom.sum(), 1), _POOL_CASES
        else:
            pool, worth = np.where(known, prior.variability.astype(float) ** 2, 0), _PRIOR_CASES * known
        variance = (left + worth * pool) / np.maximum(freedom + worth, 1)
        variance = np.maximum(variance, _LEAST_VARIANCE * (fitted[0, 0] ** 2 + _LEAST_VARIANCE))
        absent = np.where(known | (count > 0), 0, np.nan)
        return cls((fitted + absent).astype(np.float32), (np.sqrt(variance) + absent).astype(np.float32))

    def at(self, waves: np.ndarray) -> np.ndarray:
        """(series, start, point)"""
        return np.einsum("swp,wt->stp", self.climate, waves)
