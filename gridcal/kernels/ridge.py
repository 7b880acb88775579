"""Ridge regressions at many points at once, with each block of starts held out in turn.

Arrays are float32 with the points last, one to a lane, so their number must be a multiple of `WIDTH`. Term j of a
design is `fields[terms[j, 0]] · waves[terms[j, 1]]`, from fields (field, start, point) and waves (wave, start).
Fold k holds the starts `edges[k]:edges[k + 1]`.
"""

import numpy as np

from gridcal.kernels.emos.losses import CENSORED_LOGISTIC, LOGISTIC, case_loss, exp
from gridcal.kernels.emos.workspace import aligned, tiles_of
from gridcal.kernels.jit import inline, kernel
from gridcal.kernels.lanes import WIDTH, Rows, full, maximum, minimum, sqrt, where

#: The expected second derivatives of a logistic's CRPS, at a scale of 1: in the location, and in the log scale.
LOCATION_CURVATURE, SCALE_CURVATURE = 1 / 3, 0.43
_LEAST_CURVATURE = 0.02  # as a share of those; it keeps the steps short where rain is all but ruled out
LOG_SCALES = (-7.0, 3.0)


def scratch(terms: int) -> np.ndarray:
    """The `work` of `normal_equations` and `solve`."""
    return aligned((2, terms * (terms + 3) // 2 + terms, WIDTH))


@kernel
def combine(
    fields: np.ndarray, waves: np.ndarray, terms: np.ndarray, edges: np.ndarray, theta: np.ndarray
) -> np.ndarray:
    """Σ θⱼxⱼ as (start, point), with the coefficients (fold, term, point) of each start's fold."""
    _, starts, points = fields.shape
    out = np.empty((starts, points), np.float32)
    x, coefficients, result, tiles = tiles_of(fields), tiles_of(theta), tiles_of(out), points // WIDTH
    for fold in range(len(edges) - 1):
        for t in range(edges[fold], edges[fold + 1]):
            for tile in range(tiles):
                result[t * tiles + tile] = 0
            for j in range(len(terms)):
                row, own = (terms[j, 0] * starts + t) * tiles, (fold * len(terms) + j) * tiles
                wave = waves[terms[j, 1], t]
                for tile in range(tiles):
                    result[t * tiles + tile] += x[row + tile] * wave * coefficients[own + tile]
    return out


@kernel
def working(
    truth: np.ndarray,
    location: np.ndarray,
    log_scale: np.ndarray,
    linear: np.ndarray,
    censored: bool,
    of_scale: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """A scoring step for the CRPS of a logistic, as weighted least squares: each weight, and its product with the aim.

    The step is in the location or the log scale, of which `linear` is the part being fitted. Both results are 0
    where the truth is NaN.
    """
    weights, aims = np.empty(truth.shape, np.float32), np.empty(truth.shape, np.float32)
    y, mu, tau, eta = tiles_of(truth), tiles_of(location), tiles_of(log_scale), tiles_of(linear)
    weight_out, aim_out = tiles_of(weights), tiles_of(aims)
    for k in range(truth.size // WIDTH):
        scale = exp(minimum(maximum(tau[k], LOG_SCALES[0]), LOG_SCALES[1]))
        if censored:
            _, shift, stretch, _, _, _ = case_loss(CENSORED_LOGISTIC, False, y[k], mu[k], scale)
            depth = minimum(maximum(-mu[k] / scale, -30), 30)
            wet = 1 / (1 + exp(depth))
            share = wet * wet * (3 - 2 * wet)
            if of_scale:  # close to the exact integral, which is all that a step needs
                share *= 1 + 0.8 * maximum(depth, 0) * (0.5 + depth)
            share = maximum(share, _LEAST_CURVATURE)
        else:
            _, shift, stretch, _, _, _ = case_loss(LOGISTIC, False, y[k], mu[k], scale)
            share = full(1)
        weight = share * SCALE_CURVATURE * scale if of_scale else share * LOCATION_CURVATURE / scale
        known = abs(y[k]) < np.inf
        weight_out[k] = where(known, weight, 0)
        aim_out[k] = where(known, weight * eta[k] - (stretch if of_scale else shift), 0)
    return weights, aims


@kernel
def normal_equations(
    fields: np.ndarray,
    waves: np.ndarray,
    terms: np.ndarray,
    edges: np.ndarray,
    weights: np.ndarray,
    aims: np.ndarray,
    work: np.ndarray,
) -> np.ndarray:
    """X'WX and X'a of each fold, as (fold, entry, point).

    Row i of the lower triangle starts at entry i·(i + 1)/2, and X'a follows as one more row.
    """
    _, starts, points = fields.shape
    size, tiles = len(terms), points // WIDTH
    entries = size * (size + 3) // 2
    out = np.empty((len(edges) - 1, entries, points), np.float32)
    x, w, a, result, row = tiles_of(fields), tiles_of(weights), tiles_of(aims), tiles_of(out), tiles_of(work)
    for fold in range(len(edges) - 1):
        last = edges[fold + 1] - 1
        for tile in range(tiles):
            for k in range(entries):
                row[2 * size + k] = 0
            for t in range(edges[fold], last + 1, 2):  # two starts at a time halve the stores
                u, second = min(t + 1, last), 1 if t < last else 0
                for j in range(size):
                    field, wave = terms[j, 0] * starts, terms[j, 1]
                    row[j] = x[(field + t) * tiles + tile] * waves[wave, t]
                    row[size + j] = x[(field + u) * tiles + tile] * waves[wave, u] * second
                k = 2 * size
                for i in range(size + 1):
                    p = row[i] * w[t * tiles + tile] if i < size else a[t * tiles + tile]
                    q = row[size + i] * w[u * tiles + tile] if i < size else a[u * tiles + tile]
                    for j in range(min(i + 1, size)):
                        row[k + j] = row[k + j] + p * row[j] + q * row[size + j]
                    k += i + 1
            for k in range(entries):
                result[(fold * entries + k) * tiles + tile] = row[2 * size + k]
    return out


@kernel
def solve(
    equations: np.ndarray, penalty: np.ndarray, prior: np.ndarray, work: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Minimise ½θ'X'WXθ − θ'X'a + ½Σ penaltyⱼ·(θⱼ − priorⱼ)², without each fold in turn and lastly with all.

    `prior` is (fold + 1, term). Returns θ as (fold + 1, term, point), and by point the sum of the unpenalised
    losses on the folds that were left out.
    """
    folds, entries, points = equations.shape
    size, tiles = len(penalty), points // WIDTH
    theta, loss = np.empty((folds + 1, size, points), np.float32), np.zeros(points, np.float32)
    given, result, losses = tiles_of(equations), tiles_of(theta), tiles_of(loss)
    whole, factor, right = tiles_of(work[0]), tiles_of(work[1]), entries - size
    for tile in range(tiles):
        for k in range(entries):
            whole[k] = 0
            for fold in range(folds):
                whole[k] += given[(fold * entries + k) * tiles + tile]
        for fold in range(folds + 1):
            own = fold * entries * tiles + tile
            for k in range(entries):
                factor[k] = whole[k] - given[own + k * tiles] if fold < folds else whole[k]
            for j in range(size):
                factor[j * (j + 3) // 2] += penalty[j]
                factor[right + j] += penalty[j] * prior[fold, j]
            _cholesky_solve(factor, size)
            for i in range(size):
                result[(fold * size + i) * tiles + tile] = factor[right + i]
                if fold < folds:
                    first = i * (i + 1) // 2
                    slope = 0.5 * given[own + (first + i) * tiles] * factor[right + i]
                    for j in range(i):
                        slope += given[own + (first + j) * tiles] * factor[right + j]
                    losses[tile] += (slope - given[own + (right + i) * tiles]) * factor[right + i]
    return theta, loss


@inline
def _cholesky_solve(factor: Rows, size: int) -> None:
    """Replace the last row of packed equations by their solution. The factor's diagonal is kept inverted."""
    for i in range(size + 1):
        own = i * (i + 1) // 2
        for j in range(min(i + 1, size)):
            other = j * (j + 1) // 2
            value = factor[own + j]
            for k in range(j):
                value -= factor[own + k] * factor[other + k]
            # Rounding may leave nothing of a collinear term's pivot.
            factor[own + j] = (
                value * factor[other + j] if j < i else 1 / sqrt(maximum(value, 1e-5 * factor[own + j]))
            )
    right = size * (size + 1) // 2
    for i in range(size - 1, -1, -1):
        own = i * (i + 1) // 2
        factor[right + i] *= factor[own + i]
        for j in range(i):
            factor[right + j] -= factor[own + j] * factor[right + i]
