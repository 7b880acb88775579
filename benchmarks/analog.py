"""The analog search in 26 years of daily reforecasts, against a vectorised NumPy search."""

from collections.abc import Iterator

import numpy as np

from benchmarks._measure import Result, timed
from gridcal.kernels.analogs import nearest
from gridcal.methods.archive import within

_YEARS, _POINTS, _SIZE, _WINDOW = 26, 1440, 50, 61


def run() -> Iterator[Result]:
    yield _compare(90)


def _compare(starts: int) -> Result:
    rng = np.random.default_rng(0)
    day = np.repeat(np.arange(starts + _WINDOW - 1), _YEARS)
    allowed = within(np.arange(starts) + _WINDOW // 2, day, _WINDOW)
    means, today = (280 + 4 * rng.standard_normal((n, _POINTS), np.float32) for n in (len(day), starts))
    truths = means + 2 * rng.standard_normal(means.shape, np.float32)
    order = np.arange(len(day)).reshape(-1, _YEARS).T.ravel()[::-1]
    # The baseline gets the layout that suits it, reads its windows as slices, and need not break ties.
    by_point = [np.ascontiguousarray(array.T) for array in (means, truths)]

    def baseline() -> np.ndarray:
        members = np.empty((starts, _POINTS, _SIZE), np.float32)
        for t in range(starts):
            mean, truth = (array[:, t * _YEARS : (t + _WINDOW) * _YEARS] for array in by_point)
            closest = np.argpartition(abs(mean - today[t, :, None]), _SIZE - 1)[:, :_SIZE]
            members[t] = np.take_along_axis(truth, closest, 1)
        return members.transpose(0, 2, 1)

    baseline_seconds, expected = timed(baseline, repeats=2)
    seconds, found = timed(lambda: nearest(today, means, truths, allowed, order, _SIZE), repeats=10)
    differ = np.argwhere((np.sort(found, 1) != np.sort(expected, 1)).any(1))
    ranked = (np.sort(abs(means[allowed[t], p] - today[t, p])) for t, p in differ)
    return Result(
        work=f"analog, {_SIZE} of {_YEARS * _WINDOW:,}, {starts} starts",
        baseline="NumPy argpartition",
        baseline_rate=today.size / baseline_seconds,
        gridcal_rate=today.size / seconds,
        target=20,
        error=sum(int(distance[_SIZE - 1] != distance[_SIZE]) for distance in ranked),
        tolerance=0,
        error_unit="cases that differ without a tie",
    )
