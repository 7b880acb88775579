"""An ensemble, read as a distribution."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from gridcal._errors import GridcalError, suggestion
from gridcal.distributions.arguments import Thresholds
from gridcal.distributions.base import Distribution, labelled
from gridcal.distributions.family import Family
from gridcal.io.open.opening import Source
from gridcal.kernels import members as empirical
from gridcal.kernels import piecewise

Positions = Literal["steps", "weibull", "tukey"]

_NO_DENSITY = "The empirical CDF of members has no density. Join them with positions='weibull' or 'tukey'."


@dataclass(frozen=True)
class StepsFamily(Family):
    """The empirical CDF of the members."""

    fair: bool = False

    def quantile(self, levels: np.ndarray, /, *parameters: np.ndarray) -> np.ndarray:
        return empirical.quantile(levels, *parameters)

    def cdf(self, x: np.ndarray, /, *parameters: np.ndarray) -> np.ndarray:
        return empirical.cdf(x, *parameters)

    def pdf(self, x: np.ndarray, /, *parameters: np.ndarray) -> np.ndarray:
        raise GridcalError(_NO_DENSITY)

    def moments(self, *parameters: np.ndarray) -> np.ndarray:
        return empirical.moments(*parameters)

    def crps(self, truth: np.ndarray, /, *parameters: np.ndarray) -> np.ndarray:
        return empirical.crps(truth, *parameters, fair=self.fair)


@dataclass(frozen=True)
class JoinedFamily(Family):
    """Straight lines between K sorted members, the i-th at the probability (i − a) / (K + 1 − 2a)."""

    a: float

    def quantile(self, levels: np.ndarray, /, *parameters: np.ndarray) -> np.ndarray:
        return piecewise.quantile(levels, *parameters, a=self.a)

    def cdf(self, x: np.ndarray, /, *parameters: np.ndarray) -> np.ndarray:
        return piecewise.cdf(x, *parameters, a=self.a)

    def pdf(self, x: np.ndarray, /, *parameters: np.ndarray) -> np.ndarray:
        return piecewise.pdf(x, *parameters, a=self.a)

    def moments(self, *parameters: np.ndarray) -> np.ndarray:
        return piecewise.moments(*parameters, a=self.a)

    def crps(self, truth: np.ndarray, /, *parameters: np.ndarray) -> np.ndarray:
        return piecewise.crps(truth, *parameters, a=self.a)


_FAMILIES = {"steps": StepsFamily(), "weibull": JoinedFamily(0), "tukey": JoinedFamily(1 / 3)}


class Members(Distribution):
    """The members along `number` that are present.

    `positions="steps"` is their empirical CDF. "weibull" joins the K sorted members linearly at i/(K + 1),
    and "tukey" at (i − 1/3)/(K + 1/3); both close each end with a segment half as wide as its neighbour.
    With steps every quantile is a member, so the median of an even K is the lower one, and `std` divides by K.

    Examples
    --------
    >>> import gridcal as gc
    >>> float(gc.Members([278, 281, 283, 290]).cdf(280))
    0.25
    """

    def __init__(
        self,
        members: ArrayLike,
        positions: Positions = "steps",
        *,
        name: str | None = None,
        attrs: Mapping[Any, Any] | None = None,
    ) -> None:
        if positions not in _FAMILIES:
            raise GridcalError(
                f"There are no positions {positions!r}. {suggestion(str(positions), _FAMILIES)}"
            )
        super().__init__(
            _FAMILIES[positions], {"members": labelled(members, with_members=True)}, name=name, attrs=attrs
        )
        self._positions = positions

    def pdf(self, thresholds: Thresholds) -> xr.DataArray:
        """The density of the joined members. The empirical CDF has none, and refuses before computing."""
        if self._positions == "steps":
            raise GridcalError(_NO_DENSITY)
        return super().pdf(thresholds)

    def crps(self, truth: Source, *, fair: bool = False) -> xr.DataArray:
        """The CRPS of each case, as for any distribution.

        With `fair`, the unbiased estimate of the score of an unlimited ensemble like these members:
        mean |xᵢ − y| − Σ|xᵢ − xⱼ| / (2K(K − 1)). It takes no notice of the positions, and is NaN for one
        member.
        """
        paired, observed = self._paired(truth)
        return paired._crps(observed, fair=fair)

    def _crps(self, truth: xr.DataArray, *, fair: bool = False) -> xr.DataArray:
        if not fair:
            return super()._crps(truth)
        score = self._run(StepsFamily(fair=True).crps, truth.variable).isel(value=0)
        return self._labelled(score, "crps_fair", self._attrs_of("fair continuous ranked probability score"))

    def _describe(self) -> str:
        joined = "" if self._positions == "steps" else f" at {self._positions.title()} positions"
        return f"{self._arrays.sizes.get('number', 1)} members{joined}"
