"""The normal curve on lanes: φ(z) = PEAK · bell(z²), and Φ(−|z|) = bell(z²) · tail_ratio(|z|).

The polynomials minimise the largest relative error, so far tails are as good as the centre.
"""

import math

from gridcal.kernels.jit import inline
from gridcal.kernels.lanes import Lanes, add_exponent, where

PEAK = 1 / math.sqrt(2 * math.pi)
_TO_POWER_OF_TWO = -0.5 / math.log(2)
_ROUNDER = 1.5 * 2**23  # a float32 of this size has no bits for a fraction


@inline
def bell(square: Lanes) -> Lanes:
    """exp(−square / 2). It is 0 for NaN, and below 2⁻¹⁰⁰ to keep clear of slow subnormals."""
    power = square * _TO_POWER_OF_TWO
    biased = power + _ROUNDER
    f = power - (biased - _ROUNDER)  # in [−½, ½]
    series = (((0.00132647151 * f + 0.0096715146) * f + 0.0555073379) * f + 0.24022242) * f + 0.693146978
    return where(power > -100, add_exponent(series * f + 1, biased), 0)


@inline
def tail_ratio(distance: Lanes) -> Lanes:
    """Φ(−z) / bell(z²) for z ≥ 0, within 1.3e-6 of itself up to z = 12 and 1e-4 beyond."""
    t = 1 / (1 + 0.27 * distance)
    series = ((-0.0600596267 * t + 0.155665623) * t - 0.0200598452) * t + 0.114471539
    return (((series * t + 0.0940855031) * t + 0.108188623) * t + 0.107707898) * t
