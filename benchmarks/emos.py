"""EMOS fits on simulated cases, against SciPy's BFGS with an analytic gradient."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, ndtr

from benchmarks._measure import Result, timed
from benchmarks._mixtures import GLOBE
from gridcal.kernels.emos import fitting, losses
from gridcal.kernels.emos.workspace import Problem

CASES, WINDOW = 720, 40
SAMPLE = 100  # points that SciPy fits
NORMAL = Problem(losses.NORMAL, likelihood=False, log_scale=False, nonnegative=False, min_cases=15)

Loss = Callable[..., tuple[float, np.ndarray]]


def run() -> Iterator[Result]:
    mean, variance, truth = _temperatures(GLOBE)
    seconds, records = timed(lambda: fitting.fit(mean[None], variance[None], truth, NORMAL), repeats=3)
    sample = [(mean[:, p], variance[:, p], truth[:, p]) for p in range(SAMPLE)]
    note = f"a 1° global field takes {seconds:.2f} s; 6 points in 25 are degenerate"
    yield _compared(f"EMOS, {CASES} cases", _normal, sample, records, GLOBE / seconds, 250, note)

    points, starts = 2000, 200
    new = np.stack([array[:starts, :points] for array in (mean, variance, truth)])
    cold = (
        np.full((3, WINDOW, points), np.nan),
        new,
        np.zeros(points),
        np.full((len(records), points), np.nan),
    )
    seconds, (rolled, _, _) = timed(lambda: fitting.roll(*cold, np.arange(starts + 1), NORMAL), repeats=3)
    rate = points * (starts + 1 - NORMAL.min_cases) / seconds
    sample = [tuple(new[:, -WINDOW:, p]) for p in range(SAMPLE)]
    note = f"a start costs {1e6 / rate:.1f} µs a point, or {GLOBE / rate:.2f} s for a 1° global field"
    yield _compared(f"Rolling EMOS, {WINDOW} cases", _normal, sample, rolled[-1], rate, 250, note, np.mean)

    points = 4000
    mean, spread, truth = _rain(points)
    sample = [(mean[:, p], spread[:, p], truth[:, p]) for p in range(SAMPLE)]
    problem = NORMAL._replace(family=losses.CENSORED_LOGISTIC, log_scale=True)
    seconds, records = timed(lambda: fitting.fit(mean[None], spread[None], truth, problem), repeats=3)
    yield _compared(
        f"Censored logistic EMOS, {CASES} cases", _censored, sample, records, points / seconds, 50
    )


def _compared(
    work: str,
    loss: Loss,
    sample: list[tuple[np.ndarray, ...]],
    records: np.ndarray,
    rate: float,
    target: float,
    note: str = "",
    summary: Callable[[np.ndarray], float] = np.max,
) -> Result:
    """The error is the `summary` over the points of how far the CRPS exceeds SciPy's."""
    sample = [tuple(array.astype(np.float64) for array in point) for point in sample]
    seconds, best = timed(lambda: np.array([_scipy(loss, *point) for point in sample]), repeats=2)
    found = records[:4, : len(sample)].astype(np.float64)
    if loss is _normal:
        found[2:] = np.sqrt(found[2:])
    reached = np.array([loss(own, *point)[0] for own, point in zip(found.T, sample, strict=True)])
    return Result(
        work=work,
        baseline="SciPy",
        baseline_rate=len(sample) / seconds,
        gridcal_rate=rate,
        target=target,
        error=max(summary((reached - best) / np.maximum(best, 1e-3)), 0),
        tolerance=1e-4,
        error_unit="relative",
        unit="fits/s",
        note=note,
    )


def _temperatures(points: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    random = np.random.default_rng(0)
    mean, variance, noise = (random.standard_normal((CASES, points), np.float32) for _ in range(3))
    mean, variance = 280 + 6 * mean, np.exp(0.8 * variance)
    c, d = random.uniform(0.2, 2, (2, points)).astype(np.float32)
    c[1::25], d[2::25] = 0, 0
    variance[:, 3::25], variance[::2, 4::25], mean[:, 5::25] = 0, 0, 280
    truth = 29 + 0.9 * mean + np.sqrt(c + d * variance) * noise
    truth[:, 6::25] = 271.35
    return mean, variance, truth


def _rain(points: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Square roots of amounts, and the logarithm of their spread."""
    random = np.random.default_rng(1)
    mean = random.gamma(1.2, 1, (CASES, points))
    spread = 0.5 * np.log(mean) + random.normal(-0.5, 0.3, mean.shape)
    truth = random.logistic(random.uniform(-1.5, 0, points) + 0.9 * mean, np.exp(0.3 * spread - 0.4))
    return mean.astype(np.float32), spread.astype(np.float32), np.maximum(truth, 0).astype(np.float32)


def _scipy(loss: Loss, mean: np.ndarray, spread: np.ndarray, truth: np.ndarray) -> float:
    """The least CRPS, from the least-squares fit on centred data."""
    x = mean - mean.mean()
    slope = x @ truth / max(x @ x, 1e-12)
    sd = np.std(truth - slope * x) + 1e-6
    scale = [0.7 * sd, 0.7 * sd / np.sqrt(spread.mean() or 1)] if loss is _normal else [np.log(sd), 0]
    return minimize(loss, [truth.mean(), slope, *scale], (x, spread, truth), "BFGS", jac=True).fun


def _normal(
    p: np.ndarray, mean: np.ndarray, variance: np.ndarray, truth: np.ndarray
) -> tuple[float, np.ndarray]:
    """The mean CRPS and its gradient in a, b, √c and √d."""
    sd = np.sqrt(p[2] ** 2 + p[3] ** 2 * variance + 1e-24)
    z = (truth - p[0] - p[1] * mean) / sd
    sign, width = 2 * ndtr(z) - 1, np.sqrt(2 / np.pi) * np.exp(-0.5 * z * z) - np.pi**-0.5
    pull = width / sd
    gradient = [-sign.sum(), -sign @ mean, p[2] * pull.sum(), p[3] * (pull @ variance)]
    return sd @ (z * sign + width) / len(z), np.array(gradient) / len(z)


def _censored(
    p: np.ndarray, mean: np.ndarray, spread: np.ndarray, truth: np.ndarray
) -> tuple[float, np.ndarray]:
    """The mean CRPS of a censored logistic with a log scale, and its gradient."""
    location, scale = p[0] + p[1] * mean, np.exp(p[2] + p[3] * spread)
    z, bound = (truth - location) / scale, -location / scale
    sign, dry = 2 * expit(z) - 1, expit(bound)
    score = 2 * np.logaddexp(0, z) - z - 1 - np.logaddexp(0, bound) + dry
    shift, stretch = dry * dry - sign, scale * (score - z * sign + bound * dry * dry)
    return scale @ score / len(z), np.array(
        [shift.sum(), shift @ mean, stretch.sum(), stretch @ spread]
    ) / len(z)
