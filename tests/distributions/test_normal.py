import numpy as np
import pytest
import xarray as xr
from scipy import integrate, stats

from gridcal.distributions.normal import Normal


def normal(*parameters):
    return Normal(*map(xr.DataArray, parameters))


@pytest.mark.parametrize("dof", [1.5, 2, 3, 28, 1e6, np.inf, np.nan])
def test_it_matches_scipy_and_the_integral_of_the_crps(dof):
    dist = normal(300.0, 2.0, dof)
    other = stats.t(dof, 300, 2) if np.isfinite(dof) else stats.norm(300, 2)
    levels, x = [0.001, 0.3, 0.5, 0.999], [290, 299.5, 304]
    np.testing.assert_allclose(dist.quantile(levels), other.ppf(levels), rtol=1e-6)
    np.testing.assert_allclose(dist.cdf(x), other.cdf(x), rtol=1e-5)
    np.testing.assert_allclose(dist.pdf(x), other.pdf(x), rtol=1e-5)
    np.testing.assert_allclose([dist.mean(), dist.std()], [300, other.std()], rtol=1e-6)
    below = integrate.quad(lambda x: other.cdf(x) ** 2, -np.inf, 303)[0]
    above = integrate.quad(lambda x: other.sf(x) ** 2, 303, np.inf)[0]
    np.testing.assert_allclose(dist._crps(xr.DataArray(303.0)), below + above, rtol=1e-5)


@pytest.mark.parametrize("dof", [1, 5, np.inf])
def test_zero_sd_is_a_point_mass(dof):
    dist = normal(3.0, 0.0, dof)
    assert (dist.quantile() == 3).all()
    assert dist.cdf([2, 3, 4]).values.tolist() == [0, 1, 1]
    assert dist.pdf([2, 3]).values.tolist() == [0, np.inf]
    assert (dist.mean(), dist.std()) == (3, 0)
    assert [dist._crps(xr.DataArray(y)).item() for y in (1, 3)] == [2, 0]


def test_one_degree_of_freedom_has_quantiles_but_no_mean():
    dist = normal(0.0, 1.0, 1)
    assert dist.quantile(0.75) == pytest.approx(1)
    assert np.isnan(dist.mean())


@pytest.mark.parametrize("parameters", [(np.nan, 0.0), (1.0, np.nan), (1.0, -1.0), (1.0, 1.0, 0)])
def test_invalid_parameters_give_nan(parameters):
    dist = normal(*parameters)
    found = [
        dist.quantile(0.5),
        dist.cdf(1),
        dist.pdf(1),
        dist.mean(),
        dist.std(),
        dist._crps(xr.DataArray(1)),
    ]
    assert np.isnan(found).all()
