"""`auto` in the commands."""

import json

import numpy as np
import pytest

import gridcal as gc
from tests.cli.running import run
from tests.jobs.office import RECIPE, Office, assert_same_state, forecasts, part


def test_the_daily_cycle_equals_one_replay_and_info_shows_the_choices(tmp_path):
    office = Office(tmp_path, RECIPE.replace("decaying:weight=0.2,grace=4", "auto:grace=4"))
    office.deliver(range(30))
    office.run()
    first = gc.Model(office.model.method, office.model.parameters.compute())
    for days in ([30], range(31, 40)):
        office.deliver(days)
        office.run()
    given, truth = forecasts(range(40)), part("truth", range(40))
    assert_same_state(office.model, first.update(given, truth))
    output = office.output
    expected = first.predict(gc.open_forecast(given).sel(time=output["time"].values), truth)
    np.testing.assert_allclose(output["t2m"], expected.quantile([0.1, 0.5, 0.9]), atol=2e-4)

    path = tmp_path / "model.zarr"
    found = json.loads(run("info", path, "--json").out)
    assert found["distribution"] == "logistic" and 0 < found["pooled"] < 1
    assert found["location"]["season"] == 0 < found["location"]["system gefs"]
    bias = first.parameters["location"].sel(location_term="1")
    assert found["location"]["bias"] == pytest.approx(float((bias**2).mean() ** 0.5))
    assert "unused: season" in run("info", path).out

    assert office.model.parameters["sums"].any()
    assert run("update", path, "--reset", "gefs").code == 0
    assert not office.model.parameters["sums"].any()


def test_cross_validation_beats_emos_on_simulated_data():
    sim = gc.simulate(start="2017", end="2019", leads=["48h"], region=(40, 50, 0, 10), members={"gefs": 5})
    forecast, truth = sim.forecast.compute(), sim.truth.compute()
    auto, emos = (
        float(gc.cross_validate(name, forecast, truth).crps(truth).mean()) for name in ("auto", "emos")
    )
    assert float(sim.ideal.crps(truth).mean()) < auto < emos
