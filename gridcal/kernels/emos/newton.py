"""Newton's method with lower bounds, for one set of cases."""

import numpy as np

from gridcal.kernels.emos.design import set_coefficients
from gridcal.kernels.emos.losses import CENSORED_LOGISTIC, LOGISTIC
from gridcal.kernels.emos.objective import LEAST_VARIANCE, evaluate, sum_of_squares
from gridcal.kernels.emos.workspace import Design, Numbers, Problem, Workspace
from gridcal.kernels.jit import inline, step

# The last step promises less than this share of the loss. Convergence is quadratic, so far less remains after it.
_TOLERANCE = 1e-5
_NOISE = 1e-6  # of a float32 loss, and of its Hessian
_SAFE_MOVE = 0.02  # a last step this short needs no check
_ITERATIONS, _RETREATS = 100, 12


@inline
def start_from_least_squares(design: Design, count: int, problem: Problem, work: Workspace) -> None:
    """Set θ to the least-squares location, and a scale that matches its residuals."""
    for j in range(work.terms):
        work.theta[j] = 0.0
    loss = sum_of_squares(design, count, work)
    _set_floors(problem, work)
    gain, _ = _solve(work, work.split)
    variance = max(2 * (loss - gain), _NOISE)
    if problem.family in (LOGISTIC, CENSORED_LOGISTIC):
        variance *= 3 / np.pi**2
    for j in range(work.split):
        work.theta[j] = work.move[j]
    work.theta[work.split] = 0.5 * np.log(variance) if problem.log_scale else variance
    for j in range(work.split + 1, work.terms):
        if work.varies[j] and not problem.log_scale:
            part = 0.5 * work.theta[work.split]
            work.theta[work.split], work.theta[j] = part, part * work.unit[j] / work.mean[j]


@inline
def start_from(coefficients: Numbers, problem: Problem, work: Workspace) -> None:
    """Set θ to the nearest that the bounds allow to coefficients in the data's units."""
    set_coefficients(work, coefficients)
    for j in range(work.terms):
        work.theta[j] = max(work.theta[j], _bound(j, problem, work))


@inline
def minimise(design: Design, count: int, problem: Problem, work: Workspace) -> None:
    """Move θ downhill to a minimum."""
    theta, move, previous = work.theta, work.move, work.previous
    loss = evaluate(design, count, problem, work)
    for _ in range(_ITERATIONS):
        room = _set_floors(problem, work)
        gain, convex = _solve(work, work.terms)
        size = 1.0 if problem.likelihood else abs(loss) + _NOISE
        # Near σ = 0 steps are short, and gain little, even far from the minimum.
        last = gain < _TOLERANCE * size * (1 if convex else 0.01) and move[work.split] < 0.5 * room
        longest = reach = 0.0
        for j in range(work.terms):
            previous[j] = theta[j]
            longest, reach = max(longest, abs(move[j])), max(reach, abs(theta[j]))
        length, trial = min(1.0, (1 + reach) / longest), np.nan
        for _ in range(_RETREATS):
            for j in range(work.terms):
                theta[j] = previous[j] + length * move[j]
            if last and longest < _SAFE_MOVE:
                return
            trial = evaluate(design, count, problem, work)
            if trial < loss + _NOISE * size:
                break
            length *= 0.3
        else:
            for j in range(work.terms):
                theta[j] = previous[j]
            return
        if last or (length < 0.01 and trial >= loss):
            return
        loss = trial


@inline
def _bound(j: int, problem: Problem, work: Workspace) -> float:
    if j < work.split:
        return 0.0 if j > 0 and problem.nonnegative else -np.inf
    if problem.log_scale:
        return -np.inf
    return LEAST_VARIANCE if j == work.split else 0.0


@inline
def _set_floors(problem: Problem, work: Workspace) -> float:
    """Bound the next step. Returns the least variance of any case, which one step may not use up."""
    for j in range(work.terms):
        work.floor[j] = min(_bound(j, problem, work) - work.theta[j], 0.0)
    if problem.log_scale:
        return np.inf
    room = work.theta[work.split]
    for j in range(work.split + 1, work.terms):
        room += work.theta[j] * (work.least[j] - work.centre[j]) / work.unit[j]
    work.floor[work.split] = max(work.floor[work.split], -0.9 * room)
    return room


@step
def _solve(work: Workspace, size: int) -> tuple[float, bool]:
    """Set the first `size` terms of the move that minimises the quadratic model above the floors.

    Terms that meet their floor stay there. Returns the gain that the model promises, and whether it was convex.
    """
    move, free, direction = work.move, work.free, work.direction
    for j in range(size):
        move[j], free[j] = 0.0, work.floor[j] < 0 or work.gradient[j] < 0
    damping = _NOISE
    while not _factorise(work, size, damping):
        damping *= 4 if damping > 0.01 else 30
        if damping > 1e9:  # the derivatives are not finite
            return 0.0, False
    for _ in range(size):
        _substitute(work, size, damping)
        length, blocked = 1.0, -1
        for j in range(size):
            if move[j] + length * direction[j] < work.floor[j]:
                length, blocked = (work.floor[j] - move[j]) / direction[j], j
        for j in range(size):
            move[j] = max(move[j] + length * direction[j], work.floor[j])
        if blocked < 0:
            break
        move[blocked], free[blocked] = work.floor[blocked], False
        _factorise(work, size, damping)
    gain = 0.0
    for i in range(size):
        gain -= move[i] * (work.gradient[i] + 0.5 * work.hessian[i * work.terms + i] * move[i])
        for j in range(i + 1, size):
            gain -= move[i] * work.hessian[i * work.terms + j] * move[j]
    return gain, damping < 1e-3


@inline
def _diagonal(work: Workspace, j: int, damping: float) -> float:
    return work.hessian[j * work.terms + j] + damping * (abs(work.hessian[j * work.terms + j]) + _NOISE)


@step
def _factorise(work: Workspace, size: int, damping: float) -> bool:
    """Cholesky's factor of the free terms' damped Hessian, with its diagonal inverted. False if there is none."""
    factor = work.factor
    for i in range(size):
        for j in range(i + 1):
            value = _diagonal(work, i, damping) if i == j else work.hessian[j * work.terms + i]
            for k in range(j):
                value -= factor[i * work.terms + k] * factor[j * work.terms + k]
            if not work.free[i]:
                factor[i * work.terms + j] = 0.0
            elif j < i:
                factor[i * work.terms + j] = value * factor[j * work.terms + j]
            elif value > 0.5 * damping * abs(work.hessian[i * work.terms + i]):
                factor[i * work.terms + i] = 1 / np.sqrt(value)
            else:
                return False
    return True


@inline
def _substitute(work: Workspace, size: int, damping: float) -> None:
    """Set the direction from the move so far to the minimum over the free terms."""
    factor, direction = work.factor, work.direction
    for i in range(size):
        value = -work.gradient[i]
        for j in range(size):
            entry = (
                _diagonal(work, i, damping) if i == j else work.hessian[min(i, j) * work.terms + max(i, j)]
            )
            value -= entry * work.move[j]
        for j in range(i):
            value -= factor[i * work.terms + j] * direction[j]
        direction[i] = value * factor[i * work.terms + i]
    for i in range(size - 1, -1, -1):
        for j in range(i + 1, size):
            direction[i] -= factor[j * work.terms + i] * direction[j]
        direction[i] *= factor[i * work.terms + i]
