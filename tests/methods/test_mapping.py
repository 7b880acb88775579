import numpy as np
import pytest
import xarray as xr

import gridcal as gc
from gridcal.methods.seasonal import LEVELS
from tests.methods.series import archive, corrected, punch_holes, training_table

pytestmark = pytest.mark.filterwarnings("ignore:.*in_sample")


def test_it_equals_numpy_in_each_season_and_keeps_the_last_correction():
    forecast, truth = archive()
    forecast, truth = (
        forecast.where(np.random.default_rng(0).random(forecast["t2m"].shape) > 0.1),
        punch_holes(truth, 0.2),
    )
    model = gc.Mapping().fit(forecast, truth)
    x, y, valid = training_table(forecast, truth)
    for season, start in [
        (valid.month.isin(range(4, 10)), "2020-07-01"),
        (~valid.month.isin(range(4, 10)), "2020-12-01"),
    ]:
        knots = np.nanquantile(x[season], LEVELS, method="hazen")
        correction = np.quantile(y[season], LEVELS, method="hazen") - knots
        given = np.linspace(knots[0] - 4, knots[-1] + 4, 12)
        today = forecast.sel(time=[start]).reindex(number=range(12))
        today["t2m"][:] = given[:, None]
        np.testing.assert_allclose(
            corrected(model, today)[0], given + np.interp(given, knots, correction), atol=1e-3
        )


def rain(distort):
    """Members that are the truths of other days, distorted."""
    forecast, truth = archive(rain=True, stations=1)
    rng = np.random.default_rng(0)
    truth["tp"][:] = rng.gamma(0.8, 5, truth["tp"].shape) * (rng.random(truth["tp"].shape) < 0.37)
    forecast["tp"][:] = distort(rng.choice(truth["tp"].values.ravel(), forecast["tp"].shape), rng)
    model = gc.Mapping(seasons="none").fit(forecast, truth)
    return forecast["tp"].values[:, 0, :, 0], corrected(model, forecast), training_table(forecast, truth)[1]


def test_drizzle_is_dried_to_the_share_of_the_truth():
    raw, mapped, truth = rain(lambda x, rng: 0.5 * x + rng.uniform(0.01, 0.2, x.shape))
    assert raw.min() > 0 and mapped.min() == 0
    assert (mapped == 0).mean() == pytest.approx((truth == 0).mean(), abs=0.002)
    assert mapped.mean() == pytest.approx(truth.mean(), rel=0.03)


def test_dry_members_stay_dry_where_the_forecast_is_too_dry():
    raw, mapped, truth = rain(lambda x, rng: np.where(x < 2, 0, 2 * x))
    np.testing.assert_array_equal(mapped == 0, raw == 0)
    assert np.quantile(mapped, 0.9) == pytest.approx(np.quantile(truth, 0.9), rel=0.03)


@pytest.mark.parametrize("text", ["mapping", "mapping+idr"])
def test_a_stored_model_keeps_the_bounds(text, tmp_path):
    forecast, truth = archive(rain=True)
    gc.method(text).fit(forecast + 0.5, truth).save(tmp_path / "model.zarr")
    assert gc.load(tmp_path / "model.zarr").predict(forecast + 0.5).quantile(0.01).min() == 0


def test_a_forecast_that_never_varies_goes_to_the_middle_of_the_truth():
    forecast, truth = archive()
    forecast = xr.full_like(forecast, 280)
    model = gc.Mapping(seasons="none").fit(forecast, truth, checks=False)
    assert corrected(model, forecast[{"time": [0]}]) == pytest.approx(float(truth["t2m"].median()), abs=2)


def test_the_stages_of_a_chain_must_share_their_seasons():
    with pytest.raises(gc.GridcalError, match="same seasons"):
        gc.method("mapping+mos:seasons=none")


def test_a_chain_finds_each_season_of_a_stage_that_reads_only_its_own():
    forecast, truth = archive()
    model = gc.method("mapping+mos").fit(forecast, truth)
    both = model.predict(forecast.sel(time=["2020-07-01", "2020-12-01"])).mean()
    np.testing.assert_allclose(model.predict(forecast.sel(time=["2020-12-01"])).mean(), both[1:], atol=1e-4)
