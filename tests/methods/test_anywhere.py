"""Forecasts at points that were not in training, on simulated stations whose bias is a known field."""

from functools import cache

import numpy as np
import pytest
import xarray as xr

import gridcal as gc
from gridcal.data.points import unit_vectors
from gridcal.regridding.kriging import Kriging
from tests.cli.running import run
from tests.methods.stations import at_valid_time, record, split

pytestmark = pytest.mark.filterwarnings("ignore:The running state", "ignore:The network has less")
NEW = np.arange(150) % 3 == 0


def score(distribution, truth):
    return float(distribution.crps(truth).mean())


@cache
def world():
    """The bias is a wave from west to east, 4 K for each km of height, 2 K over land, and each station's own."""
    rng = np.random.default_rng(1)
    forecast, truth = record(130, stations=150)
    places = {"latitude": rng.uniform(45, 50, 150), "longitude": rng.uniform(0, 8, 150)}
    places |= {"elevation": rng.uniform(0, 1000, 150), "lsm": rng.integers(2, size=150)}
    bias = (
        2 * np.sin(places["longitude"])
        + 0.004 * places["elevation"]
        + 2 * places["lsm"]
        + rng.normal(0, 0.5, 150)
    )
    forecast = forecast[["t2m"]].assign_coords({name: ("station", own) for name, own in places.items()})
    forecast["t2m"] += bias.astype("f4")
    return *split(forecast, truth, 100), truth


@cache
def fitted(text):
    past, known, _, _ = world()
    return gc.method(text).fit(past.isel(station=~NEW), known.isel(station=~NEW), checks=False)


@pytest.mark.parametrize("name", ["auto", "network"])
def test_new_stations_get_nearly_what_is_possible_with_honest_intervals(name):
    *_, future, truth = world()
    future, truth = future.isel(station=NEW), truth.isel(station=NEW)
    issued = fitted(f"{name}:predictors=lsm").predict(future, anywhere=True)
    ideal = np.sqrt(1.15**2 + 1 + 0.5**2) / np.sqrt(
        np.pi
    )  # of the forecast's error, the air aloft and the own bias
    assert score(issued, truth) < 1.2 * ideal
    assert score(issued, truth) < 0.93 * score(fitted(name).predict(future, anywhere=True), truth)
    low, high = issued.quantile([0.1, 0.9]).transpose("quantile", ...).values
    observed = at_valid_time(truth, future)
    assert ((low < observed) & (observed < high)).mean() == pytest.approx(0.8, abs=0.05)


def test_stations_of_training_keep_their_forecast_also_from_a_store(tmp_path):
    *_, future, truth = world()
    fitted("auto").save(tmp_path / "model.zarr")
    everywhere = gc.load(tmp_path / "model.zarr").predict(future, truth, anywhere=True).to_dataset().compute()
    own = fitted("auto").predict(future.isel(station=~NEW), truth).quantile()
    np.testing.assert_allclose(everywhere["t2m"].isel(station=~NEW), own, atol=1e-3)
    assert (everywhere["status"] == 0).all()


def test_new_stations_follow_the_recent_errors_of_their_neighbours():
    *_, future, truth = world()
    warmer = (truth + 3).isel(station=~NEW)
    before, after = (fitted("auto").predict(future, own, anywhere=True).mean() for own in (truth, warmer))
    change = (after - before).isel(time=-1)
    assert float(change[..., NEW].mean()) == pytest.approx(float(change[..., ~NEW].mean()), rel=0.1)
    assert change.mean() > 0.1


def in_feet(data):
    return data.assign_coords(elevation=(data["elevation"] / 0.3048).assign_attrs(units="ft"))


@pytest.mark.parametrize("name", ["auto", "network"])
def test_heights_may_be_in_feet_on_either_side(name):
    past, known, future, _ = world()
    text, future = f"{name}:predictors=lsm", future.isel(time=[0])
    expected = fitted(text).predict(future, anywhere=True).mean().values
    of_feet = gc.method(text).fit(in_feet(past.isel(station=~NEW)), known.isel(station=~NEW), checks=False)
    for model, given in ((fitted(text), in_feet(future)), (of_feet, future)):
        np.testing.assert_allclose(model.predict(given, anywhere=True).mean(), expected, atol=0.01)


def test_the_elevation_may_be_a_predictor_too():
    past, known, future, _ = world()
    model = gc.Network(predictors="elevation").fit(in_feet(past.isel(station=~NEW)), known, checks=False)
    future = future.isel(time=[0])
    metres, feet = (model.predict(own, anywhere=True).mean().values for own in (future, in_feet(future)))
    np.testing.assert_allclose(metres, feet, atol=0.01, equal_nan=False)


def test_a_static_predictor_is_converted_to_the_units_of_training():
    past, known, future, _ = world()
    past, future = (own.assign_coords(lsm=own["lsm"].assign_attrs(units="1")) for own in (past, future))
    model = gc.Auto(predictors="lsm").fit(past.isel(station=~NEW), known.isel(station=~NEW), checks=False)
    percent = future.assign_coords(lsm=(100 * future["lsm"]).assign_attrs(units="%"))
    np.testing.assert_allclose(*(model.predict(own, anywhere=True).mean() for own in (future, percent)))


def test_a_grid_widens_with_the_distance_from_the_stations():
    future = world()[2]["t2m"].isel(time=[0], station=1, drop=True)
    grid = future.expand_dims(latitude=[47.5, 52, 60, 80], longitude=[3.0, 4.0]).transpose("time", ...)
    spread = fitted("auto").predict(grid, anywhere=True).std().compute()
    assert spread.dims == ("time", "step", "latitude", "longitude")
    assert (spread.diff("latitude") > 0).all()


def test_what_it_cannot_do_is_refused():
    past, known, future, _ = world()
    with pytest.raises(gc.GridcalError, match="Only auto and network"):
        fitted("decaying").predict(future, anywhere=True)
    with pytest.raises(gc.GridcalError, match="latitude and longitude of the forecast's"):
        fitted("auto").predict(future.drop_vars("latitude"), anywhere=True)
    few = gc.Auto().fit(past.isel(station=slice(3)), known, checks=False)
    with pytest.raises(gc.GridcalError, match="10 or more points with a position, and this has 3"):
        few.predict(future, anywhere=True)


def test_kriging_has_the_least_variance_that_it_states():
    rng = np.random.default_rng(0)
    vectors = unit_vectors(rng.uniform(45, 46, 6), rng.uniform(0, 1, 6))
    found = Kriging(vectors[1:], np.zeros(5), nugget=8).at(vectors[:1], np.zeros(1))
    gamma = (8 + np.sqrt(6371 * np.linalg.norm(vectors[:, None] - vectors, axis=-1))) * (1 - np.eye(6))

    def variance(weights):
        return -np.append(-1, weights) @ gamma @ np.append(-1, weights)

    weights = found(np.eye(5))[:, 0]
    assert weights.sum() == pytest.approx(1) and found.variance[0] == pytest.approx(variance(weights))
    assert all(variance(other) > variance(weights) for other in rng.dirichlet(100 * weights, 50))


def test_the_command_calibrates_the_grid_of_a_model_of_stations(tmp_path):
    sim = gc.simulate(start="2019-01", end="2019-03", leads=["48h"], region=(40, 60, 0, 20), resolution=2.5)
    rng = np.random.default_rng(0)
    places = {
        name: ("station", rng.uniform(low, low + 18, 30))
        for name, low in (("latitude", 41), ("longitude", 1))
    }
    stations = gc.regrid(
        sim.truth.sel(time="2019"), xr.Dataset(coords=places | {"station": np.arange(30) + 100})
    )
    forecast, truth, model, output = (
        tmp_path / f"{name}.zarr" for name in ("forecast", "truth", "model", "output")
    )
    gc.ingest(sim.forecast.sel(number=slice(4)), forecast)
    gc.ingest(stations, truth, kind="truth")
    given = "--forecast", forecast
    fit = run(
        "fit", "auto", *given, "--truth", truth, "--regrid", "bilinear", "--period", "/2019-02", "-o", model
    )
    later = "apply", model, *given, "--period", "2019-03", "--anywhere", "-o", output
    assert "cannot be replayed on a grid" in " ".join(run(*later, "--truth", truth).err.split())
    applied = run(*later)
    assert fit.code == applied.code == 0, applied.err
    raw = gc.Raw().fit(forecast, sim.truth).predict(gc.open_forecast(forecast).sel(time="2019-03"))
    assert score(gc.open_calibrated(output), sim.truth) < 0.9 * score(raw, sim.truth)
