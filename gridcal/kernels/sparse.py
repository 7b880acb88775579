"""Sparse weights applied to maps with missing values."""

import numpy as np

from gridcal.kernels.jit import kernel


@kernel
def weighted_means(
    maps: np.ndarray, starts: np.ndarray, columns: np.ndarray, weights: np.ndarray, least: float, floor: float
) -> np.ndarray:
    """Σ w·x / max(Σ w, `floor`) over the values that are present; NaN where Σ w < `least`.

    `maps` is (map, source point). The next three are a CSR matrix (target point, source point).
    """
    means = np.empty((maps.shape[0], starts.size - 1), maps.dtype)
    for m in range(maps.shape[0]):
        values = maps[m]
        for point in range(starts.size - 1):
            total = present = 0.0
            for k in range(starts[point], starts[point + 1]):
                value = values[columns[k]]
                if not np.isnan(value):
                    total += weights[k] * value
                    present += weights[k]
            means[m, point] = total / max(present, floor) if present >= least else np.nan
    return means
