"""The regression of `auto`: a logistic's location and log scale by minimum CRPS, shrunk by cross-validation.

Each point's coefficients are pulled towards those of a pool of points, and the pool's towards fixed values. A
scoring step is a weighted least-squares fit, so that holding out a fold or trying a penalty takes no pass over the
cases. Arrays are float32, without units, and have a whole number of lanes of points.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from gridcal.kernels import ridge
from gridcal.kernels.emos.workspace import aligned
from gridcal.kernels.lanes import WIDTH

FOLDS = 8
_STRIDE, _MOST_STRIDES = 4.0, 6  # the search multiplies a penalty by powers of this
_CAUTION = 0.5  # what held-out cases must gain, in summed CRPS, to move a penalty by one stride; four times it for two
# Neighbours share their weather, so P points count as P to these powers: for the pool, and for their own penalties.
_POOL_WORTH, _POINT_WORTH = 0.2, 0.65
_SMALL_ERROR = 0.25  # in units; about a third of the raw ensemble mean's
_ODD_POINT = 4.0  # what they must gain at one point, for it to be held more loosely than the others
_LOOSE = 0.03  # the share of the default penalties that such a point may come down to


class Term(NamedTuple):
    """A field, times a harmonic of the year if `wave` is not 0."""

    field: str
    wave: int
    #: The terms of a group share their penalty.
    group: str
    #: The penalty from which the search starts, about the number of cases that `prior` is worth.
    penalty: float
    prior: float = 0.0


class Shrinkage(NamedTuple):
    """What a pool tells its points."""

    #: (fold + 1, term): its coefficients without each fold, and with all.
    prior: np.ndarray
    penalty: np.ndarray
    #: Where the searches ended, for the pool and for its points.
    strides: tuple[dict[str, int], dict[str, int]]


class Design:
    """Some terms' values at all starts and points."""

    def __init__(self, terms: Sequence[Term], fields: Mapping[str, np.ndarray], waves: np.ndarray) -> None:
        names = list(dict.fromkeys(term.field for term in terms))
        self.terms, self.starts = terms, waves.shape[1]
        shape = np.broadcast_shapes(*(field.shape for field in fields.values()))
        stacked = aligned((len(names), *shape))
        for row, name in zip(stacked, names, strict=True):
            row[...] = fields[name]
        self._arrays = stacked, waves, np.array([(names.index(term.field), term.wave) for term in terms])

    def at(self, theta: np.ndarray, edges: np.ndarray | None = None) -> np.ndarray:
        """Σ θⱼxⱼ for coefficients (term, point), or for (fold, term, point) with the folds' `edges`."""
        if edges is None:
            theta, edges = theta[None], np.array([0, self.starts])
        return ridge.combine(*self._arrays, edges, theta.astype(np.float32, copy=False))

    def during(self, theta: np.ndarray, rows: slice) -> np.ndarray:
        """Σ θⱼxⱼ for coefficients (term, point), at some starts."""
        return self.at(theta[None], np.array([rows.start, rows.stop]))[rows]

    def equations(self, edges: np.ndarray, weights: np.ndarray, aims: np.ndarray) -> np.ndarray:
        return ridge.normal_equations(
            *self._arrays, edges, weights, aims, work=ridge.scratch(len(self.terms))
        )


@dataclass(frozen=True)
class Fit:
    """The coefficients of the location and of the log scale, as (fold + 1, term, point)."""

    location: np.ndarray
    scale: np.ndarray
    designs: tuple[Design, Design]
    #: Location and log scale of each case, from the fit without its fold.
    held_out: tuple[np.ndarray, np.ndarray]
    shrinkage: tuple[Shrinkage, Shrinkage]
    #: By point, the pool's share in the location's coefficients, were the terms uncorrelated.
    pooled: np.ndarray


def working(
    truth: np.ndarray,
    location: np.ndarray,
    log_scale: np.ndarray,
    linear: np.ndarray,
    censored: bool,
    top: np.ndarray | None,
    of_scale: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """`ridge.working`, censored at a `top` too. That changes the score as censoring at zero does in a mirror."""
    weights, aims = ridge.working(truth, location, log_scale, linear, censored, of_scale)
    if top is None:
        return weights, aims
    mirrored = top - truth, top - location, log_scale, np.zeros_like(linear)
    (cut, pull), (whole, plain) = (ridge.working(*mirrored, own, of_scale) for own in (True, False))
    lost = weights * (1 - cut / np.where(whole > 0, whole, 1))
    return weights - lost, aims - lost * linear + (pull - plain if of_scale else plain - pull)


def crps(truth: np.ndarray, location: np.ndarray, scale: np.ndarray, low: Any, high: Any) -> np.ndarray:
    """The score of a logistic that is censored at `low` and `high`, which may be infinite."""

    def below(z: np.ndarray) -> np.ndarray:  # ∫F² up to z
        return np.logaddexp(0, z) - expit(z)

    z = (truth - location) / scale
    return scale * (below(z) + below(-z) - below((low - location) / scale) - below((location - high) / scale))


def regress(
    designs: tuple[Design, Design],
    offsets: tuple[np.ndarray, np.ndarray],
    truth: np.ndarray,
    edges: np.ndarray,
    shrinkage: tuple[Shrinkage, Shrinkage] | None,
    *,
    censored: bool,
    top: np.ndarray | None = None,
    steps: int,
    cold: bool,
) -> Fit:
    """Add the `designs` to the `offsets` of location and log scale. Without a `shrinkage`, these points are the pool.

    The scale is fitted to the errors of held-out locations, so that it covers the error of the coefficients too.
    A `cold` fit starts with least squares, and its first term is the intercept.
    """
    known, chosen = np.isfinite(truth), dict(enumerate(shrinkage or ()))

    def fitted(part: int, weights: np.ndarray, aims: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        terms, equations = designs[part].terms, designs[part].equations(edges, weights, aims)
        if shrinkage is None:
            chosen[part] = _tuned(terms, equations, known, chosen.get(part), level=cold and part == 0)
        return _shrunk(terms, equations, chosen[part])

    shift = widening = np.zeros_like(truth)
    for step in range(steps):
        if cold and step == 0:
            weights = known * np.float32(2 * ridge.LOCATION_CURVATURE)
            aims = np.where(known, truth - offsets[0], 0) * weights
        else:
            weights, aims = working(
                truth, offsets[0] + shift, offsets[1] + widening, shift, censored, top, False
            )
        theta, pooled = fitted(0, weights, aims)
        location = offsets[0] + designs[0].at(theta[:-1], edges)
        if cold and step == 0:
            widening = widening + _narrowing(truth - location)
        phi, _ = fitted(1, *working(truth, location, offsets[1] + widening, widening, censored, top, True))
        if step < steps - 1:
            shift, widening = designs[0].at(theta[-1]), designs[1].at(phi[-1])
    held_out = location, offsets[1] + designs[1].at(phi[:-1], edges)
    return Fit(theta, phi, designs, held_out, (chosen[0], chosen[1]), pooled)


def _narrowing(errors: np.ndarray) -> np.ndarray:
    """By point, a head start for the log scale where errors are far under one unit. A step takes off 0.9 at most."""
    sizes = abs(errors)
    mean = (np.nansum(sizes, axis=0) + _SMALL_ERROR) / (np.isfinite(sizes).sum(0, dtype=np.float32) + 1)
    return np.log(np.minimum(mean / _SMALL_ERROR, 1))


def _shrunk(terms: Sequence[Term], equations: np.ndarray, pool: Shrinkage) -> tuple[np.ndarray, np.ndarray]:
    """Each point's coefficients, and the pool's share in them. One plainly unlike the pool is held more loosely."""
    work = ridge.scratch(len(terms))
    loose = np.minimum(pool.penalty, np.array([_LOOSE * term.penalty for term in terms], np.float32))
    theta, least = ridge.solve(equations, pool.penalty, pool.prior, work=work)
    penalties = pool.penalty[:, None]
    for penalty in (np.sqrt(pool.penalty * loose), loose):
        other, loss = ridge.solve(equations, penalty, pool.prior, work=work)
        better = loss + _ODD_POINT < least
        theta, least = np.where(better, other, theta), np.where(better, loss, least)
        penalties = np.where(better, penalty[:, None], penalties)
    information = equations[:, _diagonal(len(terms))].sum(0)
    used = information > 0
    own = (information / (information + penalties)).sum(0) / np.maximum(used.sum(0), 1)
    return theta, 1 - own


def _tuned(
    terms: Sequence[Term], equations: np.ndarray, known: np.ndarray, earlier: Shrinkage | None, *, level: bool
) -> Shrinkage:
    """The penalties with the least held-out loss: first the pool's, then that of its points."""
    work, points = ridge.scratch(len(terms)), max(int(known.any(0).sum()), 1)
    pool_share, point_share = points ** (_POOL_WORTH - 1), points ** (_POINT_WORTH - 1)
    summed = (_levelled(equations, len(terms)) if level else equations).sum(-1, keepdims=True) * pool_share
    summed = np.repeat(summed.astype(np.float32), WIDTH, -1)
    fixed = np.tile(np.array([term.prior for term in terms], np.float32), (len(equations) + 1, 1))

    def penalty(strides: Mapping[str, int]) -> np.ndarray:
        return np.array([term.penalty * _STRIDE ** strides[term.group] for term in terms], np.float32)

    zero = dict.fromkeys((term.group for term in terms), 0)
    of_pool, of_points = earlier.strides if earlier else (zero, zero)
    of_pool = _search(lambda s: ridge.solve(summed, penalty(s), fixed, work=work)[1][0], of_pool)
    prior = ridge.solve(summed, penalty(of_pool), fixed, work=work)[0][..., 0].copy()
    if points == 1:
        of_points = dict.fromkeys(zero, _MOST_STRIDES)
    else:
        of_points = _search(
            lambda s: ridge.solve(equations, penalty(s), prior, work=work)[1].sum(dtype=float) * point_share,
            of_points,
        )
    return Shrinkage(prior, penalty(of_points), (of_pool, of_points))


def _search(loss: Callable[[dict[str, int]], float], strides: dict[str, int]) -> dict[str, int]:
    """Walk each group's penalty downhill, in turn."""

    def cost(trial: dict[str, int]) -> float:
        return float(loss(trial)) + _CAUTION * sum(stride * stride for stride in trial.values())

    least = cost(strides)
    for group in strides:
        for direction in (1, -1):
            before = strides
            while abs(strides[group] + direction) <= _MOST_STRIDES:
                trial = strides | {group: strides[group] + direction}
                if not (value := cost(trial)) < least:
                    break
                strides, least = trial, value
            if strides is not before:
                break
    return strides


def _levelled(equations: np.ndarray, size: int) -> np.ndarray:
    """With every point's mean aim moved to that of all, so that their biases do not pass for slopes."""
    weight, aim = equations[:, 0].sum(0), equations[:, -size].sum(0)
    excess = aim / np.maximum(weight, 1e-12) - aim.sum() / max(weight.sum(), 1e-12)
    levelled = equations.copy()
    levelled[:, -size:] -= equations[:, _diagonal(size) - np.arange(size)] * excess
    return levelled


def _diagonal(size: int) -> np.ndarray:
    return np.arange(size) * (np.arange(size) + 3) // 2
