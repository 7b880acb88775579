"""`auto` against its aims on real forecasts."""

import pytest

from benchmarks import _auto_skill as skill

pytestmark = pytest.mark.filterwarnings("ignore::gridcal.GridcalWarning")


def scored(real_data, folder):
    own = next(own for own in skill.SETS if own.folder == folder)
    return own, skill.evaluate(real_data / "pairs", own, own.tested)


@pytest.mark.parametrize("folder", ["innsbruck_gefs", "dillingen_ecmwf_predictors", "uwme_t2m"])
def test_the_gain_over_emos_and_the_coverage(real_data, folder):
    own, row = scored(real_data, folder)
    assert row.gain[0] > own.target and 0 < row.gain[1] < row.gain[0] < row.gain[2]
    assert row.coverage[0] == pytest.approx(80, abs=4) and row.coverage[1] == pytest.approx(98, abs=1.5)


def test_frankfurt_rain_beats_the_published_scores(real_data):
    _, row = scored(real_data, "frankfurt_ecmwf_rain")
    assert row.cases == 5 * 721 and row.crps[1] < 0.8045


def test_four_cases_a_point_give_a_forecast_everywhere(real_data):
    _, row = scored(real_data, "mediterranean_seas5_grid_t2m")
    assert row.left == (0, 0) and row.gain[0] > 0


def test_the_table_is_skipped_without_data(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["auto", "--data", str(tmp_path / "none")])
    assert skill.main() == 0
    assert "no real forecasts" in capsys.readouterr().out
