"""The density of one case, for a figure."""

from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr
from scipy.special import ndtri

from gridcal.data import quantities
from gridcal.distributions.base import Distribution, just_below
from gridcal.distributions.members import StepsFamily
from gridcal.distributions.mixture import Mixture
from gridcal.distributions.quantiles import Stored

_CURVE_POINTS, _MEMBER_BINS = 241, 12


@dataclass(frozen=True, eq=False)
class Density:
    """A density at `x`, in the data's units."""

    x: np.ndarray = field(default_factory=lambda: np.empty(0))
    y: np.ndarray = field(default_factory=lambda: np.empty(0))
    origin: str = ""
    #: The probability of exactly zero, which has no density; and whether it is only known to be at least that.
    mass: float = 0.0
    at_least: bool = False
    #: An upper bound, and the probability of exactly that.
    top: tuple[float, float] = (np.inf, 0.0)
    #: (kernel, x); they add up to `y`.
    kernels: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))

    @property
    def at_zero(self) -> str:
        """The `mass` in words, unless it is too small to tell."""
        return f"{'at least ' * self.at_least}{self.mass:.0%} at exactly 0" * (self.mass >= 0.005)

    @property
    def at_top(self) -> str:
        return f"{self.top[1]:.0%} at exactly {self.top[0]:g}" * (self.top[1] >= 0.005)


def density_of(case: Distribution) -> Density:
    """Of one case in memory, from differences of the CDF. A store's is a smooth curve through its quantiles."""
    bounded, upper = quantities.is_bounded(case._name, case._attrs), max(case._known_bounds(), default=0)
    end, below = np.inf, 1.0
    if upper and float(case.cdf(upper)) == 1:
        below = float(case.cdf(end := just_below(upper)))
    found = _through(case, bounded, end, below) if isinstance(case, Stored) else _of_cdf(case, bounded, end)
    return replace(found, top=(upper, 1 - below))


def _of_cdf(case: Distribution, bounded: bool, end: float) -> Density:
    low, high = case.quantile([0.001, 0.99 if bounded else 0.999]).values.astype(float).clip(max=end)
    mass = float(case.cdf(0.0)) if low == 0 else 0.0
    stepped = isinstance(case._family, StepsFamily)
    edges = np.unique(
        np.linspace(low, high, _MEMBER_BINS + 1 if stepped else _CURVE_POINTS, dtype=np.float32)
    )
    if edges.size < 2:
        return Density(origin=f"all of it at {low:g}" * (not mass), mass=mass)
    cdf = case.cdf(xr.DataArray(edges, dims="edge")).values.astype(float)
    if stepped and not mass:
        cdf[0] = 0
    x, y = (edges[1:] + edges[:-1].astype(float)) / 2, np.diff(cdf) / np.diff(edges)
    if stepped:
        return Density(edges.repeat(2)[1:-1], y.repeat(2), "of the members", mass)
    if not isinstance(case, Mixture):
        return Density(x, y, mass=mass)
    parts = np.array(
        [a.values.ravel() for a in xr.broadcast(*(case._arrays[key] for key in case._parameters))]
    )
    centres, widths, weights = parts[:, np.isfinite(parts).all(axis=0) & (parts[1] > 0), None].astype(float)
    kernels = (
        weights / weights.sum() * np.exp(-(((x - centres) / widths) ** 2) / 2) / (widths * np.sqrt(2 * np.pi))
    )
    return Density(x, y, f"the sum of {len(kernels)} kernels", kernels=kernels)


def _through(case: Stored, bounded: bool, end: float, below: float) -> Density:
    """A monotone curve against normal scores, and so exact for a normal. The CDF is `below` at its `end`."""
    from scipy.interpolate import PchipInterpolator

    quantiles, levels = case.quantile().values.astype(float), case._levels
    origin, known = f"from {levels.size} stored quantiles", bounded and case._holds(0.0)
    if known and quantiles[0] >= 0 and 1e-3 < (dry := float(case.cdf(0.0))) < 1:
        wet = (quantiles > 0) & (levels > dry)
        quantiles, levels = np.append(0, quantiles[wet]), np.append(dry, levels[wet])
    if 0 < below < 1 - 1e-3:
        inner = (quantiles < end) & (levels < below)
        quantiles, levels = np.append(quantiles[inner], end), np.append(levels[inner], below)
    distinct = np.append(np.diff(quantiles) > 0, True)  # of equal quantiles, the highest level
    quantiles, levels = quantiles[distinct], levels[distinct]
    mass = (float(case.cdf(0.0)) if known else float(levels[0])) if bounded and quantiles[0] == 0 else 0.0
    if quantiles.size < 2:
        return Density(origin="too few distinct quantiles are stored", mass=mass, at_least=not known)
    curve = PchipInterpolator(quantiles, ndtri(levels))
    slopes = np.diff(ndtri(levels)) / np.diff(quantiles)
    first, last = np.maximum(curve(quantiles[[0, -1]], 1), slopes[[0, -1]] / 2)
    low = quantiles[0] - max(ndtri(levels[0]) + 3, 0) / first
    high = quantiles[-1] + max((2.4 if bounded else 3) - ndtri(levels[-1]), 0) / last
    x = np.linspace(max(low, 0) if bounded and quantiles[0] >= 0 else low, min(high, end), _CURVE_POINTS)
    inside = x.clip(quantiles[0], quantiles[-1])
    slope = np.select([x < inside, x > inside], [first, last], curve(inside, 1))
    score = curve(inside) + slope * (x - inside)
    y = slope * np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi)
    return Density(x, y, origin, mass, not known)
