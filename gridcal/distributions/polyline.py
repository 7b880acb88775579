"""A CDF made of straight lines."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from gridcal._errors import GridcalError
from gridcal.distributions.arguments import Levels, checked_levels
from gridcal.distributions.base import Distribution, labelled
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


class Quantiles(Polyline):
    """The CDF that joins some quantiles by straight lines. Quantiles that cross are sorted.

    Beyond the outermost, one more line holds the rest of the probability, at half the density next to it. That
    gives it the mean of an exponential tail.

    Parameters
    ----------
    values
        Along `quantile`, or along the last axis of a plain array.
    levels
        Their two or more probabilities. The default is the coordinate `quantile`.

    Examples
    --------
    >>> import gridcal as gc
    >>> float(gc.Quantiles([276, 280, 283], [0.1, 0.5, 0.9]).cdf(280))
    0.5
    """

    def __init__(
        self,
        values: ArrayLike,
        levels: Levels | None = None,
        *,
        name: str | None = None,
        attrs: Mapping[Any, Any] | None = None,
    ) -> None:
        array = labelled(values, with_members=True)
        dim = "quantile" if "quantile" in array.dims else "number"
        given = array.coords.get("quantile", ()) if levels is None else levels
        if dim not in array.dims or not 2 <= np.size(given) == np.unique(given).size == array.sizes[dim]:
            raise GridcalError(
                "Quantiles takes two or more values along `quantile`, and a different level for each."
            )
        ascending = np.sort(checked_levels(np.asarray(given)))
        knots = xr.apply_ufunc(
            with_tails,
            array.drop_vars(dim, errors="ignore"),
            kwargs={"levels": ascending},
            input_core_dims=[[dim]],
            output_core_dims=[["number"]],
            exclude_dims={dim},
            keep_attrs=True,
            dask="parallelized",
            dask_gufunc_kwargs={"output_sizes": {"number": len(ascending) + 2}, "allow_rechunk": True},
        )
        super().__init__(
            knots,
            xr.DataArray(np.array([0, *ascending, 1], np.float32), dims="number"),
            name=name,
            attrs=attrs,
        )

    def _describe(self) -> str:
        return f"{self._arrays.sizes['number'] - 2} quantiles"


def with_tails(values: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Quantiles along the last axis, sorted, between the two ends that `Quantiles` gives them."""
    q = np.sort(values, axis=-1)
    lower = q[..., :1] - 2 * levels[0] / (levels[1] - levels[0]) * (q[..., 1:2] - q[..., :1])
    upper = q[..., -1:] + 2 * (1 - levels[-1]) / (levels[-1] - levels[-2]) * (q[..., -1:] - q[..., -2:-1])
    return np.where(np.isnan(upper), np.nan, np.concatenate([lower, q, upper], axis=-1)).astype(np.float32)
