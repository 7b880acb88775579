import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

from gridcal.kernels.analogs import nearest


@given(
    cases=st.integers(1, 900),
    points=st.integers(1, 35),
    size=st.integers(1, 60),
    kind=st.sampled_from(["normal", "tied", "dry", "wild"]),
    missing=st.sampled_from([0, 0.2, 0.97]),
)
@example(cases=900, points=33, size=50, kind="dry", missing=0)
@example(cases=900, points=33, size=20, kind="wild", missing=0)
def test_equals_a_stable_sort(cases, points, size, kind, missing):
    rng = np.random.default_rng(cases)
    values = rng.normal(size=(cases + 3, points))
    values = {"normal": values, "tied": values.round(), "dry": values.clip(1), "wild": np.exp(9 * values)}[
        kind
    ]
    values = np.where(rng.random(values.shape) < missing, np.nan, values).astype(np.float32)
    today, means = values[:3], values[3:]
    truths = rng.normal(size=means.shape).astype(np.float32)
    allowed, order = rng.random((3, cases)) < [[1], [0.5], [0.01]], rng.permutation(cases)
    expected = np.full((3, size, points), np.nan, np.float32)
    for t, p in np.ndindex(3, points):
        rows = order[allowed[t, order]]
        distance = abs(means[rows, p] - today[t, p])
        best = np.sort(np.argsort(distance, kind="stable")[: min(size, np.isfinite(distance).sum())])
        expected[t, : len(best), p] = truths[rows[best], p]
    np.testing.assert_array_equal(nearest(today, means, truths, allowed, order, size), expected)
