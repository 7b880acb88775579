import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

import gridcal as gc
from tests.methods.series import archive, corrected, punch_holes, training_table

pytestmark = pytest.mark.filterwarnings("ignore:.*in_sample")


def terms(x):
    """What α, β, γ and δ multiply, as (case, member, 4); and d."""
    mean, d = np.nanmean(x, 1, keepdims=True), np.nanmean(abs(x[:, None] - x[..., None]), (1, 2))
    shape = (x - mean) / np.where(d > 0, d, 1)[:, None]
    return np.stack(np.broadcast_arrays(1, mean, x - mean, shape), axis=-1), d


def least_crps(x, y):
    """The exact minimum, as a linear programme."""
    (design, d), present = terms(x), np.isfinite(x)
    shares, one = (present / present.sum(1, keepdims=True))[present], sparse.eye(present.sum())
    found = linprog(
        np.r_[0, 0, -d.sum() / 2, -(d > 0).sum() / 2, shares, shares] / len(y),
        A_eq=sparse.hstack([design[present], one, -one]),
        b_eq=np.broadcast_to(y[:, None], x.shape)[present],
        bounds=[(None, None)] * 2 + [(0, None)] * (2 + 2 * len(shares)),
    )
    return found.fun


@pytest.mark.parametrize("seed", range(3))
def test_it_reaches_the_least_crps_and_follows_its_equation(seed):
    forecast, truth = archive(last="2017-09-30", seed=seed)
    forecast = forecast.where(np.random.default_rng(seed).random(forecast["t2m"].shape) > 0.05 * seed)
    truth = punch_holes(truth, 0.1)
    model = gc.MBM(seasons="none").fit(forecast, truth)
    fitted = model.parameters.sel(station="s0")[["alpha", "beta", "gamma", "delta"]].to_array().values.ravel()
    x, y, valid = training_table(forecast, truth)
    members = terms(x)[0] @ fitted
    crps = np.nanmean(abs(members - y[:, None]), 1) - terms(members)[1] / 2
    assert crps.mean() == pytest.approx(least_crps(x, y), rel=2e-4)
    assert min(fitted[2:]) >= 0
    several = np.isfinite(x).sum(1) > 1
    found = corrected(model, forecast.sel(time=valid - np.timedelta64(48, "h")))
    np.testing.assert_allclose(found[several], members[several], atol=2e-3)


def test_members_keep_their_order_and_their_spread_survives_another_number_of_them():
    sim = gc.simulate(start="2017", end="2018", leads=["72h"], region=(40, 50, 0, 10), members={"gefs": 21})
    forecast, truth = sim.forecast.compute(), sim.truth.compute()
    model = gc.MBM().fit(forecast.isel(number=slice(11)), truth)
    few, many = (model.predict(forecast.isel(number=slice(size))) for size in (11, 21))
    assert float(many.std().mean()) == pytest.approx(float(few.std().mean()), rel=0.05)
    order = forecast["t2m"].values.argsort(2)
    assert np.diff(np.take_along_axis(many._arrays["members"].values, order, 2), axis=2).min() >= 0


def test_rain_gets_a_warning_and_no_negative_member():
    forecast, truth = archive(rain=True)
    with pytest.warns(gc.GridcalWarning, match="mbm is linear"):
        model = gc.MBM().fit(forecast, truth)
    assert corrected(model, forecast).min() == 0


def test_a_single_run_is_refused():
    forecast, truth = archive()
    with pytest.raises(gc.GridcalError, match="a single run has none"):
        gc.MBM().fit(forecast.isel(number=[0]), truth)
