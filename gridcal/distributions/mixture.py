"""A weighted mixture of normal kernels."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gridcal.distributions.base import Distribution, labelled
from gridcal.distributions.family import Family
from gridcal.kernels import mixture, mixture_quantiles


@dataclass(frozen=True)
class MixtureFamily(Family):
    """Parameters: the centres, widths and weights of the kernels."""

    def quantile(self, levels: np.ndarray, /, *parameters: np.ndarray) -> np.ndarray:
        return mixture_quantiles.quantile(levels, *parameters)

    def cdf(self, x: np.ndarray, /, *parameters: np.ndarray) -> np.ndarray:
        return mixture.cdf(x, *parameters)

    def pdf(self, x: np.ndarray, /, *parameters: np.ndarray) -> np.ndarray:
        return mixture.pdf(x, *parameters)

    def moments(self, *parameters: np.ndarray) -> np.ndarray:
        return mixture.moments(*parameters)

    def crps(self, truth: np.ndarray, /, *parameters: np.ndarray) -> np.ndarray:
        return mixture.crps(truth, *parameters)


class Mixture(Distribution):
    """Σ wᵢ·N(centreᵢ, widthᵢ²) / Σ wᵢ along `number`.

    Widths and weights broadcast against the centres. A kernel with a NaN among the three is left out, and one
    of zero width is a point mass. The CRPS is exact. Quantiles never cross, and lie within 0.001 standard
    deviations of the true ones; within that, one may depend on which other levels were asked for.

    Examples
    --------
    >>> import gridcal as gc
    >>> float(gc.Mixture([278, 284], 1.5, [2, 1]).mean())
    280.0
    """

    def __init__(
        self,
        centres: ArrayLike,
        widths: ArrayLike,
        weights: ArrayLike | None = None,
        *,
        name: str | None = None,
        attrs: Mapping[Any, Any] | None = None,
    ) -> None:
        given = {
            "centres": centres,
            "widths": widths,
            "weights": np.float32(1) if weights is None else weights,
        }
        parameters = {key: labelled(own, with_members=True) for key, own in given.items()}
        super().__init__(MixtureFamily(), parameters, name=name, attrs=attrs)

    def _describe(self) -> str:
        return f"mixture of {self._arrays.sizes.get('number', 1)} normals"
