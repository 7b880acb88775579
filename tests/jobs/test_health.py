import shutil

import numpy as np
import pandas as pd
import pytest
import scoringrules
from prometheus_client.parser import text_string_to_metric_families

from gridcal.jobs.recipe_file import read_recipe
from gridcal.jobs.run import run
from tests.jobs.office import snapshot
from tests.jobs.service import DAY, FIRST, ONE_SYSTEM, STATIONS, Service

LEVELS = np.array([0.1, 0.5, 0.9])


@pytest.fixture(scope="module")
def begun(tmp_path_factory):
    """Fitted on 40 days, and run for 25 more."""
    service = Service(tmp_path_factory.mktemp("health"), ONE_SYSTEM)
    service.deliver(range(65), ["gefs", "truth"])
    service.run()
    return service


@pytest.fixture
def service(begun, tmp_path):
    return Service(shutil.copytree(begun.folder, tmp_path / "copy"), ONE_SYSTEM)


def gauges(path):
    families = text_string_to_metric_families(path.read_text())
    return pd.DataFrame(
        {"name": own.name, "value": own.value, **own.labels} for f in families for own in f.samples
    )


def test_the_history_has_the_scores_of_each_day_and_lead(begun):
    history = begun.history.set_index(["day", "lead"])
    assert len(history) == 25 + 24 and set(history["variable"]) == {"t2m"}
    row, case = history.loc["2019-03-01", "48h"], {"time": "2019-02-27", "step": "48h"}
    truth, issued = begun.world["truth"]["t2m"].sel(time="2019-03-01"), begun.output.sel(case)
    members = begun.world["gefs"]["t2m"].sel(case | {axis: truth[axis] for axis in ("latitude", "longitude")})
    low, _, high = quantiles = issued["t2m"].values

    def crps(quantiles):
        pinball = scoringrules.quantile_score(truth.values, quantiles, LEVELS[:, None])
        return 2 * np.average(pinball.mean(1), weights=[0.3, 0.4, 0.3])

    assert row["cases"] == len(STATIONS) and row["coverage"] == pytest.approx(
        ((low <= truth) & (truth <= high)).values.mean(), abs=1e-5
    )
    assert row["bias"] == pytest.approx(np.mean(issued["t2m_mean"].values - truth.values), abs=1e-4)
    assert row["crps"] == pytest.approx(crps(quantiles), rel=1e-4)
    assert row["crps_raw"] == pytest.approx(
        crps(np.quantile(members, LEVELS, axis=0, method="inverted_cdf")), rel=1e-4
    )


def test_late_reports_are_scored_and_older_months_are_left_alone(service):
    written = snapshot(service.state / "history")[february := service.state / "history/2019-02.csv"]
    service.deliver([65, 66], ["gefs"])
    service.deliver([65, 66], ["truth"], stations=STATIONS[:5])
    assert "scored t2m on 2019-03-07 to 2019-03-08\n" in service.run().out
    service.deliver(65, ["truth"])
    assert "scored t2m on 2019-03-07\n" in service.run().out
    assert service.history["cases"][-4:].tolist() == [12, 12, 5, 5] and february.stat().st_mtime_ns == written


def test_a_jump_ends_with_status_4_and_shows_on_the_page_and_in_the_gauges(service):
    service.recipe = service.folder / 'a "<b>" \\ job.toml'
    recipe = 'state = "job.toml.state"\n' + ONE_SYSTEM.replace("page = false", 'metrics = "gauges/job.prom"')
    service.recipe.write_text(recipe)
    service.deliver(range(65, 69), ["gefs", "truth"], shift={"gefs": 8})
    (line,) = service.run(code=4).err.splitlines()
    assert line.startswith("Alarm: t2m at lead") and "since 2019-03-08: the bias has drifted to +" in line
    assert "--refit" in line and "health.bias" in line

    page = (service.state / "health.html").read_text()
    assert "the bias has drifted" in page and "data:image/svg+xml" in page and "<b>" not in page
    assert "Simulated data" in page
    found = gauges(service.folder / "gauges/job.prom")
    assert set(found["recipe"]) == {service.recipe.name}
    assert (
        found.query("name == 'gridcal_drift' and check == 'bias' and variable == 't2m'")["value"].item() == 1
    )
    newest = found.query("name == 'gridcal_newest_timestamp_seconds' and source == 'truth'")["value"].item()
    assert np.datetime64(int(newest), "s") == FIRST + 68 * DAY
    crps = found.query("name == 'gridcal_crps' and lead == '24h'")["value"].item()
    assert crps == pytest.approx(service.history.query("lead == '24h'")["crps"].mean())

    before = snapshot(service.folder)
    assert service.run(code=4).err.strip() == line and snapshot(service.folder) == before
    service.recipe.write_text(recipe + "raw = false\ncoverage = 50\n[health.variables.t2m]\nbias = false\n")
    service.run()
    service.recipe.write_text(recipe + "[health.variables.T2]\nbias = false\n")
    assert "Did you mean 't2m'?" in service.run(code=2).err


def test_truth_that_stops_is_an_alarm_until_it_comes(service):
    service.deliver(range(65, 70), ["gefs"])
    service.run()
    service.deliver(70, ["gefs"])
    (line,) = service.run(code=4).err.splitlines()
    assert "t2m: Nothing has come to [truth] after 2019-03-06" in line and "health.truth" in line
    service.deliver(range(65, 71), ["truth"])
    service.run()


def test_truth_of_other_stations_verifies_nothing(service):
    service.world = service.world | {
        "truth": service.world["truth"].assign_coords(station=[f"{s}x" for s in STATIONS])
    }
    service.deliver(range(65, 71), ["gefs"])
    service.deliver(range(65, 71), ["truth"], stations=["s00x"])
    assert "no case has verified after 2019-03-06" in service.run(code=4).err


@pytest.mark.parametrize(
    ("days", "settings", "silent"),
    [(2, "", []), (6, "", ["[forecast.gefs]", "[truth]"]), (6, 'forecasts = false\ntruth = "1w"', [])],
)
def test_when_nothing_comes_the_clock_tells(service, days, settings, silent):
    service.recipe.write_text(ONE_SYSTEM + settings)
    service.run()
    job = run(read_recipe(service.recipe), now=np.datetime64("now") + days * DAY, say=lambda _: None)
    assert [alarm.partition("come to ")[2].split()[0] for alarm in job.alarms] == silent


def test_a_damaged_history_is_named(service):
    (service.state / "history/2019-02.csv").write_text("variable;day\n")
    service.deliver(65, ["gefs"])
    assert "2019-02.csv is not as gridcal wrote it" in service.run(code=2).err
