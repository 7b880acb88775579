"""A CDF made of straight lines."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from gridcal.distributions.base import Distribution
from gridcal.distributions.family import Family
from gridcal.kernels import polyline


@dataclass(frozen=True)
class PolylineFamily(Family):
    """Parameters: the knots, and the CDF at them."""

    def quantile(self, levels: np.ndarray, /, *parameters: np.ndarray) -> np.ndarray:
        return polyline.evaluate(polyline.QUANTILE, levels[None, :, None], *parameters)

    def cdf(self, x: np.ndarray, /, *parameters: np.ndarray) -> np.ndarray:
        return polyline.evaluate(polyline.CDF, x, *parameters)

    def pdf(self, x: np.ndarray, /, *parameters: np.ndarray) -> np.ndarray:
        return polyline.evaluate(polyline.PDF, x, *parameters)

    def moments(self, *parameters: np.ndarray) -> np.ndarray:
        return polyline.evaluate(polyline.MOMENTS, np.zeros((1, 2, 1)), *parameters)

    def crps(self, truth: np.ndarray, /, *parameters: np.ndarray) -> np.ndarray:
        return polyline.evaluate(polyline.CRPS, truth, *parameters)


class Polyline(Distribution):
    """The CDF that joins the points (`knots`, `levels`) along `number`.

    Both ascend, the levels from 0 to 1. Tied knots make a point mass.
    """

    def __init__(
        self,
        knots: xr.DataArray,
        levels: xr.DataArray,
        *,
        name: str | None = None,
        attrs: Mapping[Any, Any] | None = None,
    ) -> None:
        super().__init__(PolylineFamily(), {"knots": knots, "levels": levels}, name=name, attrs=attrs)

    def _describe(self) -> str:
        return f"piecewise-linear CDF with {self._arrays.sizes['number']} knots"
