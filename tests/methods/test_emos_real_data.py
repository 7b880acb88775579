"""EMOS against reference values and published results."""

import pytest

import gridcal as gc
from workflows import emos_published


@pytest.mark.parametrize(
    ("folder", "variable", "where", "cases", "crps"),
    [
        ("germany_ecmwf_t2m", "t2m", {"station": ["10361"], "step": ["48h"]}, 1173, 0.8788),
        ("innsbruck_gefs", "tmin", {}, 868, 1.7549),
    ],
)
def test_reference_values(real_data, folder, variable, where, cases, crps):
    forecast = gc.open_forecast(real_data / "pairs" / folder / "forecast.nc")[[variable]].sel(where)
    truth = gc.open_truth(real_data / "pairs" / folder / "truth.nc")[[variable]]
    model = gc.EMOS().fit(forecast, truth.sel(time=slice("2010")))
    score = model.predict(forecast.sel(time=slice("2011", None))).crps(truth).compute()
    assert score.count() == cases
    assert score.mean().item() == pytest.approx(crps, abs=2e-4)


def test_innsbruck_rain(real_data):
    table = emos_published.innsbruck(real_data / "pairs")
    for name, published in table["published"].items():
        assert table["gridcal"][name] == pytest.approx(published, abs=5e-4 if "CRPS" in name else 1e-4)


def test_rolling_emos_at_toulouse(real_data):
    table = emos_published.toulouse(real_data / "pairs")
    assert len(table) == 5
    for row in table.values():
        assert row["gridcal"] == pytest.approx(row["published, fair"], rel=0.015)
        assert row["gap of means"] == pytest.approx(row["gap from sampling"], rel=0.15)


def test_pooled_emos_beside_bma(real_data):
    table = emos_published.uwme(real_data / "pairs")
    assert table.pop("raw")["CRPS"] == pytest.approx(1.59073, abs=1e-4)
    assert {row["stations"] for row in table.values()} == {712}
    for name in ("EMOS+", "EMOS+, likelihood"):
        assert table[name]["CRPS"] == pytest.approx(table["published BMA"]["CRPS"], rel=0.02)
    # Free weights fail on that day alone. Least squares gives the same negative one, −0.64.
    assert table["EMOS"]["least b"] == pytest.approx(-0.64, abs=0.03)
    later = "CRPS, all later starts"
    assert table["EMOS"][later] == pytest.approx(table["EMOS+"][later], rel=0.01)
