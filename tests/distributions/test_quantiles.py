import numpy as np
import pytest
import xarray as xr

from gridcal import GridcalError
from gridcal.distributions.quantiles import open_calibrated
from tests.distributions.builders import KINDS, ensemble, truth


def stored(quantiles):
    data = {
        "tp": ("quantile", list(quantiles.values())),
        "tp_mean": 2.5,
        "tp_sd": 1.5,
        "tp_cdf": ("threshold", [0.7]),
    }
    return open_calibrated(xr.Dataset(data, {"quantile": list(quantiles), "threshold": [3.0]}))


def test_it_is_linear_between_levels_with_exponential_tails():
    dist = stored({0.9: 6, 0.1: 0, 0.5: 2})
    assert dist.quantile().values.tolist() == [0, 2, 6]
    assert dist.quantile([0.3, 0.7]).values.tolist() == [1, 4]
    expected = [0, 0.1 / np.e, 0.1, 0.3, 0.7, 0.9, 1 - 0.1 / np.e, 1]
    np.testing.assert_allclose(dist.cdf([-np.inf, -0.5, 0, 1, 3, 6, 7, np.inf]), expected, rtol=1e-6)
    np.testing.assert_allclose(dist.pdf([-0.5, 1, 4]), [0.2 / np.e, 0.2, 0.1], rtol=1e-6)
    assert (dist.mean(), dist.std()) == (2.5, 1.5)
    with pytest.raises(GridcalError, match=r"from 0.1 to 0.9, which leaves out 0.99"):
        dist.quantile(0.99)


def test_tied_quantiles_are_a_point_mass():
    dist = stored({0.1: 0, 0.5: 0, 0.9: 2})
    np.testing.assert_allclose(dist.cdf([-0.01, 0, 1]), [0, 0.5, 0.7], rtol=1e-6)
    assert dist.pdf([-1, 0]).values.tolist() == [0, np.inf]
    assert stored({0.1: 0, 0.9: 0}).cdf([-1, 0, 1]).values.tolist() == [0, 1, 1]


def test_one_level_gives_only_what_is_stored():
    dist = stored({0.5: 2})
    assert (dist.quantile(0.5), dist.cdf(3)) == (2, np.float32(0.7))
    with pytest.raises(GridcalError, match="One stored quantile"):
        dist.cdf(1)


def test_the_score_weights_each_level_by_its_share():
    score = stored({0.1: 0, 0.5: 2, 0.9: 6})._crps(xr.DataArray(3.0))
    assert score == pytest.approx(2 * (0.3 * 0.1 * 3 + 0.4 * 0.5 * 1 + 0.3 * 0.1 * 3))
    exact, approximate = (KINDS[kind](ensemble()).crps(truth()).values for kind in ("normal", "stored"))
    assert np.nanmean(approximate) == pytest.approx(np.nanmean(exact), rel=0.015)


def test_other_data_are_refused(tmp_path):
    for source in (ensemble().to_dataset(), ensemble(), tmp_path / "none.zarr"):
        with pytest.raises(GridcalError):
            open_calibrated(source)
