import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import gridcal as gc
from gridcal.distributions.members import Members
from gridcal.kernels.ranks import deal
from tests.distributions.builders import KINDS, STATIONS, ensemble


@given(st.integers(0, 999), st.integers(1, 9), st.sampled_from([1, 7, 300]))
def test_dealing_equals_a_stable_sort(seed, members, points):
    rng = np.random.default_rng(seed)
    raw = rng.integers(0, 4, (2, members, points)).astype(np.float32)
    raw[rng.random(raw.shape) < 0.2] = np.nan
    values = rng.normal(size=raw.shape).astype(np.float32)
    turn = np.stack([rng.permutation(members) for _ in raw]).astype(np.float32)
    rank = np.lexsort((np.broadcast_to(turn[:, :, None], raw.shape), raw), axis=1).argsort(axis=1)
    expected = np.where(np.isnan(raw), np.nan, np.take_along_axis(values, rank, axis=1))
    np.testing.assert_array_equal(deal(values, raw, turn), expected)


def test_members_are_the_quantiles_at_their_ranks_among_those_present():
    raw = ensemble()
    dist = KINDS["normal"](raw)
    raw = raw.where(np.random.default_rng(2).random(raw.shape) > 0.2)
    levels = stats.rankdata(raw, axis=2, nan_policy="omit") / (raw.count("number").values[:, :, None] + 1)
    expected = stats.norm.ppf(levels, dist.mean().values[:, :, None], dist.std().values[:, :, None])
    members = dist.members(like=raw)
    assert members.dims == raw.dims
    assert members.attrs["units"] == "K"
    np.testing.assert_allclose(members, expected, atol=1e-4)


def test_raw_members_come_back_as_they_are():
    raw = ensemble(STATIONS)
    np.testing.assert_array_equal(Members(raw).members(like=raw), raw)


@pytest.mark.parametrize("kind", sorted(set(KINDS) - {"stored"}))
def test_lazy_and_matched_by_label(kind, no_compute):
    raw = ensemble().round()  # with ties
    whole = KINDS[kind](raw).members(like=raw).compute()
    case = {"time": "2020-01-03", "latitude": 20.0}
    with no_compute():
        turned = raw.isel(latitude=slice(None, None, -1), time=[3, 1, 2, 0]).chunk(time=1, longitude=3)
        part = KINDS[kind](raw.chunk(time=3)).sel(case).members(like=turned)
    xr.testing.assert_allclose(part.compute(), whole.sel(case))


def test_ties_favour_no_member_and_make_no_noise():
    sim = gc.simulate(start="2019", end="2019", leads=["24h"], region=(40, 50, 0, 10), members={"gefs": 4})
    members = sim.ideal.members(like=xr.zeros_like(sim.forecast["t2m"])).compute()
    highest = members.argmax("number")
    assert (highest == highest.isel(latitude=0, longitude=0)).all()
    assert stats.chisquare(np.bincount(highest[:, 0, 0, 0])).pvalue > 0.01


def test_the_spread_of_an_area_mean_is_realistic_only_with_the_raw_order():
    sim = gc.simulate(start="2017", end="2019", leads=["72h"], resolution=2, region=(40, 56, 0, 16))
    past, forecast = slice("2017", "2018"), sim.forecast.sel(time="2019").compute()
    dist = gc.EMOS().fit(sim.forecast.sel(time=past), sim.truth.sel(time=past)).predict(forecast)
    coupled = dist.members(like=forecast).isel(step=0).compute()
    shuffled = coupled.copy(data=np.random.default_rng(0).permuted(coupled.values, axis=1))
    truth = sim.truth["t2m"].sel(time=coupled["valid_time"]).mean(["latitude", "longitude"]).values

    def spread_over_error(members):
        area = members.mean(["latitude", "longitude"]).values
        return np.sqrt(area.var(axis=1, ddof=1).mean() / ((area.mean(axis=1) - truth) ** 2).mean())

    ratios = spread_over_error(coupled), spread_over_error(shuffled)
    print("spread over error of the area mean: coupled {:.2f}, independent {:.2f}".format(*ratios))
    assert 0.8 < ratios[0] < 1.15
    assert ratios[1] < 0.3


def test_the_forecast_may_name_the_variable_otherwise():
    sim = gc.simulate(start="2019-01", end="2019-02", leads=["24h"], region=(40, 50, 0, 10))
    model = gc.Raw().fit(sim.forecast, sim.truth.rename(t2m="tmax"), forecast_variable="t2m")
    members = model.predict(sim.forecast).members(like=sim.forecast)
    assert members.name == "tmax"
    np.testing.assert_array_equal(members, sim.forecast["t2m"])


@pytest.mark.parametrize(
    ("like", "message"),
    [
        (lambda raw: raw.isel(time=[0, 1]), "lacks the start 2020-01-03"),
        (lambda raw: raw.isel(step=[0]), "lacks the lead 48h"),
        (lambda raw: raw.isel(latitude=[0]), "grids differ"),
        (lambda raw: raw.mean("number").to_dataset(), "no members of t2m"),
        (lambda raw: raw.to_dataset(name="tas"), "It has members of tas"),
    ],
)
def test_a_forecast_that_does_not_fit_is_refused(like, message):
    with pytest.raises(gc.GridcalError, match=message):
        KINDS["normal"](ensemble()).members(like=like(ensemble()))


def test_a_store_gives_members_only_within_its_levels():
    raw = ensemble()
    stored, exact = (KINDS[kind](raw).members(like=raw) for kind in ("stored", "normal"))
    np.testing.assert_allclose(stored, exact, atol=0.1)
    many = raw.isel(number=np.arange(20) % 5).assign_coords(number=range(20))
    with pytest.raises(gc.GridcalError, match=r"20 members need quantiles from 0\.0476"):
        KINDS["stored"](raw).members(like=many)
