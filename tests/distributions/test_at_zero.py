"""A store of rain or wind holds the probability at zero, and one of cloud that at 100% too."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import gridcal as gc
from gridcal.distributions.bounded import Bounded
from gridcal.viz.density import density_of
from tests.verification.builders import as_truth, cases

LOCATION = cases(np.random.default_rng(0).uniform(-6, 8, (2, 1, 3, 20)))
RAIN = Bounded(LOCATION, LOCATION * 0 + 2, "censored-normal", name="tp", attrs={"units": "mm"})


def test_it_is_exact_and_the_cdf_rises_from_it_through_the_quantiles(tmp_path):
    RAIN.to_zarr(tmp_path / "rain.zarr", thresholds=[30])
    store = gc.open_calibrated(tmp_path / "rain.zarr")
    np.testing.assert_allclose(store.cdf(0), stats.norm(LOCATION, 2).cdf(0), atol=1e-5)
    assert (store.cdf(np.arange(0, 4, 0.05)).diff("threshold") >= -1e-6).all()
    np.testing.assert_array_equal(store.quantile(), RAIN.quantile())
    quantile = store.quantile(0.43).drop_vars("quantile").compute()
    np.testing.assert_array_equal(quantile == 0, RAIN.quantile(0.43) == 0)
    np.testing.assert_allclose(store.cdf(quantile).values[quantile > 0], 0.43, atol=1e-4)
    slope = (store.cdf(0.002) - store.cdf(0.001)).values / 0.001
    np.testing.assert_allclose(store.pdf(0.0015), slope, atol=1e-3)
    assert xr.open_zarr(tmp_path / "rain.zarr")["threshold"].values.tolist() == [30]


def test_the_score_of_a_store_counts_the_mass_at_zero():
    store = gc.open_calibrated(RAIN.to_dataset(quantiles=(np.arange(1000) + 0.5) / 1000))
    for observed in (0, 1.5):
        truth = as_truth(0 * LOCATION + observed).rename("tp").assign_attrs(units="mm")
        np.testing.assert_allclose(store.crps(truth), RAIN.crps(truth), atol=2e-3)


def test_a_store_that_began_without_it_grows_and_is_copied_without_it(tmp_path):
    gc.open_calibrated(RAIN.isel(time=[0]).to_dataset().drop_vars("tp_at_zero")).to_zarr(
        tmp_path / "old.zarr"
    )
    RAIN.isel(time=[1]).to_zarr(tmp_path / "old.zarr")
    stored = xr.open_zarr(tmp_path / "old.zarr")
    assert stored.sizes["time"] == 2 and "tp_at_zero" not in stored
    assert stored["tp"].values == pytest.approx(RAIN.quantile().values)


def test_cloud_has_its_exact_probability_at_both_bounds(tmp_path):
    location = 10 * LOCATION + 40
    cloud = Bounded(
        location, location * 0 + 30, "censored-normal", upper=100, name="tcc", attrs={"units": "%"}
    )
    cloud.to_zarr(tmp_path / "cloud.zarr")
    store, parent = gc.open_calibrated(tmp_path / "cloud.zarr"), stats.norm(location, 30)
    for products in (xr.open_zarr(tmp_path / "cloud.zarr"), store.to_dataset()):
        np.testing.assert_allclose(products["tcc_at_upper_bound"], parent.sf(100), atol=1e-5)
        np.testing.assert_allclose(products["tcc_at_zero"], parent.cdf(0), atol=1e-5)
    cdf = store.cdf(np.arange(-1, 101.5, 0.5)).compute()
    assert (cdf.diff("threshold") >= -1e-6).all() and (cdf.sel(threshold=[-1, 100]) == [[[0]], [[1]]]).all()
    np.testing.assert_allclose(cdf.sel(threshold=99.5), parent.cdf(99.5), atol=0.01)
    quantile = store.quantile(0.57).drop_vars("quantile").compute()
    np.testing.assert_array_equal(quantile == 100, cloud.quantile(0.57) == 100)
    np.testing.assert_allclose(store.cdf(quantile).values[(quantile > 0) & (quantile < 100)], 0.57, atol=1e-4)
    at = dict(
        zip(location.dims, np.unravel_index(abs(location.values - 80).argmin(), location.shape), strict=True)
    )
    for case in (cloud, gc.open_calibrated(store.to_dataset().compute())):
        density = density_of(case.isel(at))
        np.testing.assert_allclose(density.y, stats.norm(location[at], 30).pdf(density.x), atol=5e-4)
        assert density.at_top == f"{stats.norm(location[at], 30).sf(100):.0%} at exactly 100"
