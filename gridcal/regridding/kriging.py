"""Ordinary kriging from the nearest points, with a variogram that these choose by leaving each out in turn."""

from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple, Self

import numpy as np
from scipy.spatial import KDTree

from gridcal.kernels.sparse import weighted_means

_NEIGHBOURS = 24
_ANY = 1e-12  # of the weight
_EARTH_KM = 6371.0
#: What is tried: the nugget, and the kilometres along the ground that one metre of height counts as.
_NUGGETS, _STEEPNESS = (0.5, 2.0, 8.0, 32.0), (0.0, 0.1, 0.4)
_TUNED_POINTS, _BATCH = 1000, 4096


class Weights(NamedTuple):
    """For each target, as (target, neighbour); and its variance of error, up to one factor."""

    sources: np.ndarray
    weights: np.ndarray
    variance: np.ndarray

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """(..., source) to (..., target), from the neighbours that have a value."""
        rows = np.arange(0, self.sources.size + 1, self.sources.shape[1], dtype=np.int32)
        matrix = rows, self.sources.astype(np.int32).ravel(), self.weights.astype(float).ravel()
        means = weighted_means(values.reshape(-1, values.shape[-1]).astype(float), *matrix, _ANY, _ANY)
        return means.reshape(*values.shape[:-1], len(self.sources))


@dataclass(frozen=True, eq=False)
class Kriging:
    """γ = nugget + √h, where h is the distance in kilometres, with heights stretched. It grows without a limit."""

    #: Unit vectors, and metres.
    vectors: np.ndarray
    heights: np.ndarray
    nugget: float = _NUGGETS[1]
    steepness: float = 0.0

    @classmethod
    def of(cls, vectors: np.ndarray, heights: np.ndarray, values: np.ndarray) -> Self:
        """The one that best gives each point's `values` (map, point) from the others'."""
        plain = cls(vectors, heights)

        def error(trial: Self) -> float:
            points, weights = trial.left_out()
            return float(np.nansum(abs(weights(values) - values[:, points])))

        trials = product(_NUGGETS, _STEEPNESS if np.ptp(heights) else _STEEPNESS[:1])
        return min(
            (replace(plain, nugget=nugget, steepness=steepness) for nugget, steepness in trials), key=error
        )

    def left_out(self) -> tuple[np.ndarray, Weights]:
        """Some of the points, and their weights without themselves."""
        points = np.arange(len(self.vectors))[:: -(-len(self.vectors) // _TUNED_POINTS)]
        return points, self.at(self.vectors[points], self.heights[points], without=points)

    def at(self, vectors: np.ndarray, heights: np.ndarray, without: np.ndarray | None = None) -> Weights:
        """The weights for other points. None is negative, so that every result lies among the sources' values."""
        sources, targets = self._places(self.vectors, self.heights), self._places(vectors, heights)
        count = min(_NEIGHBOURS + 1, len(sources))
        near = KDTree(sources).query(targets, range(1, count + 1))[1]
        if without is not None:
            others = np.argsort(near == without[:, None], axis=1, kind="stable")[:, :-1]
            near = np.take_along_axis(near, others, axis=1)
        batches = [slice(first, first + _BATCH) for first in range(0, len(near), _BATCH)]
        parts = [self._solved(sources[near[own]] - targets[own, None]) for own in batches]
        return Weights(near, *map(np.concatenate, zip(*parts, strict=True)))

    def _places(self, vectors: np.ndarray, heights: np.ndarray) -> np.ndarray:
        return np.column_stack([_EARTH_KM * vectors, self.steepness * heights])

    def _solved(self, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From the neighbours' places (target, neighbour, axis) as seen from the target."""
        squares, count = (offsets**2).sum(-1), offsets.shape[1]
        apart = np.maximum(squares[:, None] + squares[..., None] - 2 * offsets @ offsets.mT, 0)
        between, towards = (self.nugget + apart**0.25) * (1 - np.eye(count)), self.nugget + squares**0.25
        system = np.pad(between, ((0, 0), (0, 1), (0, 1)), constant_values=1)
        system[:, -1, -1] = 0
        aim = np.pad(towards, ((0, 0), (0, 1)), constant_values=1)
        weights = np.maximum(np.linalg.solve(system, aim[..., None])[:, :-1, 0], 1e-4)
        weights /= weights.sum(1, keepdims=True)
        return weights, (weights * (2 * towards - (between @ weights[..., None])[..., 0])).sum(1)
