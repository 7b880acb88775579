"""Running biases.

Each kernel takes the cases of one system, lead and cycle in order, as float32 (start, point), with `day` their valid
times in days. Start t sees the first `visible[t]` cases. `state` is float64 (part, point). It returns the bias
that each start in `visible` is issued with, and the state after all cases.
A case with a missing value is skipped.
"""

import numpy as np

from gridcal.kernels import buffers
from gridcal.kernels.jit import inline, kernel, step

_WARM_UP = 10  # cases before a correlation counts
GAP_DAYS = 60.0
_TILE, _BLEND_TILE = 8192, 256  # points whose state stays in the cache
#: Where the parts of the blend's state begin in a tile, after the bias.
_CASES, _LAST, _RUN, _MEAN_F, _MEAN_Y, _VAR_F, _VAR_Y, _COV, _FIRST_F, _FIRST_Y, _FIRST_DAY = (
    part * _BLEND_TILE for part in range(1, 12)
)


def decaying_average(
    mean: np.ndarray,
    truth: np.ndarray,
    day: np.ndarray,
    visible: np.ndarray,
    state: np.ndarray,
    weight: float,
    kalman: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """B ← B + g·(error − B). The state is B and the number of cases; with `kalman`, the last g and day too."""
    issued, state = buffers.empty((len(visible), mean.shape[1]), np.float32), state.copy()
    _decay(mean, truth, day, visible, weight, kalman, state=state, issued=issued)
    return issued, state


@kernel
def _decay(
    mean: np.ndarray,
    truth: np.ndarray,
    day: np.ndarray,
    visible: np.ndarray,
    weight: float,
    kalman: bool,
    state: np.ndarray,
    issued: np.ndarray,
) -> None:
    starts, points = issued.shape
    for low in range(0, points, _TILE):
        tile, learnt = slice(low, low + _TILE), 0
        bias, cases = state[0, tile], state[1, tile]
        for t in range(starts + 1):
            for j in range(learnt, visible[t] if t < starts else len(mean)):
                f, y = mean[j, tile], truth[j, tile]
                if kalman:
                    _kalman_step(f, y, day[j], bias, cases, state[2, tile], state[3, tile], weight)
                else:
                    _constant_step(f, y, bias, cases, weight)
                learnt = j + 1
            if t < starts:
                out = issued[t, tile]
                for p in range(len(out)):
                    out[p] = bias[p]


@step
def _constant_step(
    mean: np.ndarray, truth: np.ndarray, bias: np.ndarray, cases: np.ndarray, weight: float
) -> None:
    for p in range(len(mean)):
        error = np.float64(mean[p]) - truth[p]
        known = abs(error) < np.inf
        bias[p] += weight * (error - bias[p]) if known else 0.0
        cases[p] += 1.0 if known else 0.0


@step
def _kalman_step(
    mean: np.ndarray,
    truth: np.ndarray,
    day: float,
    bias: np.ndarray,
    cases: np.ndarray,
    gain: np.ndarray,
    last: np.ndarray,
    weight: float,
) -> None:
    drift = weight * weight / (1 - weight)  # q/r a day, at which the gain settles at `weight`
    for p in range(len(mean)):
        error = np.float64(mean[p]) - truth[p]
        if abs(error) < np.inf:
            # In units of r, the variance of B after a case equals the gain that it got.
            gain[p] = 1 / (1 + 1 / (gain[p] + drift * (day - last[p]))) if cases[p] > 0 else 1.0
            bias[p] += gain[p] * (error - bias[p])
            cases[p] += 1
            last[p] = day


@kernel
def blend(
    mean: np.ndarray,
    truth: np.ndarray,
    day: np.ndarray,
    visible: np.ndarray,
    state: np.ndarray,
    now: np.ndarray,
    reforecast: np.ndarray,
    row: np.ndarray,
    weight: float,
    correlation_weight: float,
    exponent: int,
) -> tuple[np.ndarray, np.ndarray]:
    """c·B_decaying + (1 − c)·B_reforecast, with c = r², or r within 0–1; B_decaying alone without a reforecast.

    `reforecast[row[t]]` is the reforecast bias of start t, and `now[t]` the day of the newest truth it could have.
    The state is B_decaying, the number of cases, the last day, the cases since a gap, the means of forecast and
    truth, their variances, and their covariance. Three more parts, if given, get the first forecast, truth and day.
    """
    starts, points = len(visible), mean.shape[1]
    issued, after = np.empty((starts, points), np.float32), np.empty(state.shape)
    # In one array, with parts of a constant length, a tile's state lets the loop over a case vectorise.
    own = np.zeros(12 * _BLEND_TILE)
    for low in range(0, points, _BLEND_TILE):
        tile, learnt = slice(low, low + _BLEND_TILE), 0
        for part in range(len(state)):
            _copy(state[part, tile], own[part * _BLEND_TILE :])
        bias, last, run = own, own[_LAST:], own[_RUN:]
        var_f, var_y, cov = own[_VAR_F:], own[_VAR_Y:], own[_COV:]
        for t in range(starts + 1):
            for j in range(learnt, visible[t] if t < starts else len(mean)):
                case = mean[j, tile], truth[j, tile], day[j], reforecast[row[j], tile]
                _blend_step(case, own, weight, correlation_weight)
                learnt = j + 1
            if t == starts:
                break
            fixed, out, today = reforecast[row[t], tile], issued[t, tile], now[t]
            for p in range(len(out)):
                product = var_f[p] * var_y[p]
                share = min(cov[p] * cov[p] / product, 1.0)
                if exponent == 1:
                    share = np.sqrt(share) if cov[p] > 0 else 0.0
                trusted = (run[p] >= _WARM_UP) & (today - last[p] <= GAP_DAYS) & (product > 0)
                share = share if trusted else 0.0
                out[p] = bias[p] if np.isnan(fixed[p]) else fixed[p] + share * (bias[p] - fixed[p])
        for part in range(len(state)):
            _copy(own[part * _BLEND_TILE :][: points - low][:_BLEND_TILE], after[part, tile])
    return issued, after


@inline
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for p in range(len(source)):
        target[p] = source[p]


@inline
def _blend_step(case: tuple, own: np.ndarray, weight: float, correlation_weight: float) -> None:
    """`known` is 1 for a case, and 0 leaves a point alone."""
    mean, truth, day, fixed = case
    lanes, firsts = min(len(mean), _BLEND_TILE), 0
    for p in range(lanes):
        firsts += (own[_CASES + p] == 0) & (abs(mean[p] - truth[p]) < np.float32(np.inf))
    for p in range(lanes if firsts else 0):
        if own[_CASES + p] == 0 and abs(mean[p] - truth[p]) < np.float32(np.inf):
            own[p], own[_FIRST_DAY + p] = 0.0 if np.isnan(fixed[p]) else fixed[p], day
            own[_MEAN_F + p] = own[_FIRST_F + p] = mean[p]
            own[_MEAN_Y + p] = own[_FIRST_Y + p] = truth[p]
    for p in range(lanes):
        f, y, last, run = np.float64(mean[p]), np.float64(truth[p]), own[_LAST + p], own[_RUN + p]
        finite = abs(f - y) < np.inf
        known, f, y = (1.0, f, y) if finite else (0.0, np.float64(0), np.float64(0))
        own[p] += weight * known * (f - y - own[p])
        own[_CASES + p] += known
        own[_RUN + p] = (0.0 if finite & (day - last > GAP_DAYS) else run) + known
        own[_LAST + p] = last + known * (day - last)
        w = correlation_weight * known
        own[_MEAN_F + p] += w * (f - own[_MEAN_F + p])
        own[_MEAN_Y + p] += w * (y - own[_MEAN_Y + p])
        f, y = f - own[_MEAN_F + p], y - own[_MEAN_Y + p]
        own[_VAR_F + p] += w * (f * f - own[_VAR_F + p])
        own[_VAR_Y + p] += w * (y * y - own[_VAR_Y + p])
        own[_COV + p] += w * (f * y - own[_COV + p])
