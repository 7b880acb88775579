import numpy as np
import pytest
import xarray as xr

import gridcal as gc


@pytest.fixture(scope="module")
def sim():
    return gc.simulate(
        start="2019-03-01",
        end="2019-03-20",
        cycles=[0, 12],
        leads=["12h", "24h", "36h"],
        region=(40, 45, 0, 5),
        resolution=5,
        members={"gefs": 1},
        variables=["t2m", "d2m"],
        reforecast_years=1,
    )


def test_each_member_is_one_earlier_date_of_the_season(sim, no_compute):
    truth = sim.truth.compute()
    with no_compute():
        past = gc.schaake_template(sim.forecast, truth, size=9, delay="2d")
    valid = (past["observed_after"] + past["step"]).drop_vars("observed_after")
    for name in truth:
        expected = truth[name].rename(time="valid").sel(valid=valid)
        np.testing.assert_array_equal(past[name], expected.transpose(*past[name].dims))
    age = (past["time"] - past["observed_after"]) / np.timedelta64(1, "D")
    assert (valid < past["time"] - np.timedelta64(2, "D")).all()
    assert (age % 1 == 0).all()
    assert (np.minimum(age, abs(age - 365)) <= 31).all()
    assert (age.diff("number") < -1).all()


def test_the_future_changes_nothing(sim):
    one = sim.forecast.isel(time=[5])
    then = sim.truth.sel(time=slice(one["time"].values[0]))
    xr.testing.assert_equal(
        gc.schaake_template(one, then), gc.schaake_template(sim.forecast, sim.truth).isel(time=[5])
    )


def test_members_take_the_order_of_the_past_and_survive_its_gaps(sim):
    truth = sim.truth.compute()
    past = gc.schaake_template(sim.forecast, truth.where(truth["time"].dt.day != 7))
    members = sim.ideal.members(like=past).compute()
    assert members.notnull().all()
    ordered = np.take_along_axis(past["t2m"].values, members.values.argsort(axis=2), axis=2)
    assert (np.diff(ordered, axis=2) >= 0).all()


def test_with_runs_a_member_is_an_earlier_error_once_there_are_enough(sim, no_compute):
    truth, runs = sim.truth.compute(), sim.forecast.compute()
    celsius = runs.assign(t2m=(runs["t2m"] - 273.15).assign_attrs(units="degC")).isel(latitude=[1, 0])
    with no_compute():
        past = gc.schaake_template(runs, truth, runs=celsius, size=5).sel(latitude=runs["latitude"])
    early, late = past.sel(time=slice("2019-03-06")), past.sel(time=slice("2019-03-07", None))
    xr.testing.assert_equal(early, gc.schaake_template(runs, truth, size=5).sel(time=early["time"]))
    dates = late["observed_after"].reset_coords(drop=True)
    assert (dates + late["step"] < late["time"]).all()
    for name in truth:
        forecast = runs[name].isel(number=0, drop=True).rename(time="start").sel(start=dates)
        errors = truth[name].rename(time="valid").sel(valid=dates + late["step"]) - forecast
        np.testing.assert_allclose(late[name], errors.transpose(*late[name].dims), atol=1e-3)


def test_runs_of_other_variables_are_refused(sim):
    with pytest.raises(gc.GridcalError, match="runs have d2m, but the truth has t2m"):
        gc.schaake_template(sim.forecast, sim.truth[["t2m"]], runs=sim.forecast[["d2m"]])


def test_too_short_a_past_is_refused(sim):
    with pytest.raises(gc.GridcalError, match="reaches further back"):
        gc.schaake_template(sim.forecast, sim.truth.sel(time=slice("2019-02-20", None)))
