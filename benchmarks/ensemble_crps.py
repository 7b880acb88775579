"""The CRPS of members on a 1° global grid, against the Numba back end of scoringrules."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import scoringrules

from benchmarks._measure import Result, timed
from benchmarks._mixtures import GLOBE, mixtures
from gridcal.kernels import members


def run() -> Iterator[Result]:
    yield _compare(21, target=2)
    yield _compare(42, target=1)


def _compare(size: int, *, target: float) -> Result:
    ensemble = mixtures(GLOBE)[0][:, :size]
    truth = ensemble[:, :1] + np.random.default_rng(1).normal(size=GLOBE).astype(np.float32)
    by_case = np.ascontiguousarray(ensemble[0].T)  # each side gets the layout that suits it

    def baseline(estimator: str, dtype: type = np.float32) -> np.ndarray:
        arrays = (array.astype(dtype, copy=False) for array in (truth[0, 0], by_case))
        return scoringrules.crps_ensemble(*arrays, estimator=estimator, backend="numba")

    # Its two estimators of this score, one by sorting and one by pairs; the faster counts.
    baseline_seconds = min(timed(partial(baseline, name), repeats=10)[0] for name in ("qd", "nrg"))
    seconds, found = timed(lambda: members.crps(truth, ensemble), repeats=20)
    return Result(
        work=f"CRPS of {size} members",
        baseline="scoringrules, Numba",
        baseline_rate=GLOBE / baseline_seconds,
        gridcal_rate=GLOBE / seconds,
        target=target,
        error=abs(found[0, 0] / baseline("nrg", np.float64) - 1).max(),
        tolerance=1e-4,
        error_unit="relative",
    )
