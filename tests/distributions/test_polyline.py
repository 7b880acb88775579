import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from gridcal.distributions.polyline import Polyline


def polyline(knots, levels):
    return Polyline(*(xr.DataArray(np.float32(values), dims="number") for values in (knots, levels)))


@given(seed=st.integers(0, 1000), count=st.integers(2, 9), truth=st.floats(-8, 8))
def test_equals_numerical_integration(seed, count, truth):
    rng = np.random.default_rng(seed)
    knots = np.sort(rng.integers(-5, 6, count))  # ties make point masses
    levels = np.sort([0, 1, *rng.integers(0, 6, count - 2) / 5])  # and flat stretches
    distribution, dx = polyline(knots, levels), 1e-3
    x = np.arange(-9, 9, dx) + dx / 2
    cdf = np.interp(x, knots + 1e-9 * np.arange(count), levels)
    mass = np.diff(cdf, prepend=0)
    crps = distribution._crps(xr.DataArray(truth))
    assert crps == pytest.approx(((cdf - (x >= truth)) ** 2).sum() * dx, abs=2e-3)
    assert distribution.mean() == pytest.approx(mass @ x, abs=2e-3)
    assert distribution.std() == pytest.approx(np.sqrt(mass @ (x - mass @ x) ** 2), abs=2e-3)
    np.testing.assert_allclose(distribution.cdf(x[::700]), cdf[::700], atol=1e-5)
    wanted = np.array([0.05, 0.2, 0.5, 0.8, 0.99])
    expected = x[np.searchsorted(cdf, wanted - 1e-9)]
    np.testing.assert_allclose(distribution.quantile(wanted), expected, atol=2e-3)


def test_a_point_mass_counts_at_its_own_value():
    distribution = polyline([0, 0, 2], [0, 0.6, 1])
    np.testing.assert_allclose(distribution.cdf([-1e-6, 0, 1, 2]), [0, 0.6, 0.8, 1], atol=1e-6)
    np.testing.assert_allclose(distribution.pdf([0, 1, 3]), [np.inf, 0.2, 0], atol=1e-6)


def test_one_missing_level_leaves_no_forecast():
    assert polyline([0, 1, 2], [0, np.nan, 1]).quantile().isnull().all()
