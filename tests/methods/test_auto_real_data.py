"""`auto` against its aims on real forecasts."""

import numpy as np
import pytest

import gridcal as gc
from benchmarks import skill
from benchmarks._skill import Trial
from benchmarks._skill_sets import REGRESSION, SETS

pytestmark = pytest.mark.filterwarnings("ignore::gridcal.GridcalWarning")


def trial(real_data, name):
    return Trial(real_data / "pairs", next(own for own in SETS if own.name == name))


@pytest.mark.parametrize(
    ("name", "over_emos", "by_network"), [("Innsbruck", 27, 0), ("Dillingen", 15, 4), ("UWME", 4, 0)]
)
def test_the_gains_and_the_coverage(real_data, name, over_emos, by_network):
    own = trial(real_data, name)
    gain = own.gain("auto", "emos")
    assert gain.estimate > over_emos and 0 < gain.low < gain.estimate < gain.high
    assert own.gain("auto", REGRESSION).estimate >= by_network
    (central, wide), cases = own.coverage["auto"], int(own.score("auto").count())
    assert central == pytest.approx(80, abs=max(4, 3 * 40 / cases**0.5))  # three standard errors
    assert wide == pytest.approx(98, abs=1.5)


def test_frankfurt_rain_beats_the_published_scores(real_data):
    own = trial(real_data, "Frankfurt, rain")
    assert own.score("auto").count() == 5 * 721 and own.mean("auto") < 0.8045


def test_four_cases_a_point_give_a_forecast_everywhere(real_data):
    own = trial(real_data, "Mediterranean")
    assert (
        own.score("auto").count() == own.score("raw").count()
        and own.gain("auto", "emos:pool=true").estimate > 0
    )


def test_stations_that_were_left_out_beat_pooled_emos(real_data):
    gain, central, _ = trial(real_data, "UWME").left_out("auto")
    assert gain.estimate > 3 and central == pytest.approx(80, abs=4)


def test_a_model_of_stations_calibrates_the_grid(real_data):
    own = trial(real_data, "UWME")
    grid = gc.open_forecast(real_data / "pairs/uwme_t2m/grid_forecast.nc")
    model = gc.Auto().fit(own.forecast, own.truth.sel(time=slice("2004-01-29")))
    change = (model.predict(grid, anywhere=True).mean() - grid["t2m"].mean("number")).values
    assert change.size == 8188 and np.isfinite(change).all() and abs(change).mean() < 2


def test_the_table(real_data, monkeypatch, capsys):
    monkeypatch.setattr(skill, "SETS", [own for own in SETS if own.name == "Airports"])
    monkeypatch.setattr("sys.argv", ["skill", "--data", str(real_data / "pairs")])
    assert skill.main() == 0
    heading, _, row = (
        [cell.strip() for cell in line.split("|")] for line in capsys.readouterr().out.splitlines()[:3]
    )
    cells = dict(zip(heading, row, strict=True))
    assert cells["cases"] == "24" and cells["gain over `network=false`, %"] == "0.0 (0.0 to 0.0)"


def test_the_table_is_skipped_without_data(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["skill", "--data", str(tmp_path / "none")])
    assert skill.main() == 0
    assert "Skipped" in capsys.readouterr().out
