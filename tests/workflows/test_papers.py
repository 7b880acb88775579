"""The papers' experiments at a tiny size. What is asserted follows from how the simulator is built."""

import runpy
import sys
from importlib import import_module
from pathlib import Path

import dask
import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread

import gridcal as gc

PAPERS = Path(__file__).parents[2] / "workflows" / "papers"
FEW_POINTS = {"region": (40, 60, 0, 20), "members": {"gefs": 7}}


@pytest.fixture(autouse=True)
def as_scripts(monkeypatch):
    monkeypatch.syspath_prepend(PAPERS)
    with dask.config.set(scheduler="synchronous"):
        yield


def run(name, **size):
    """The comparison, and each table's cells by row and column as they are printed. The figure is drawn too."""
    paper = import_module(name)
    found = paper.experiment(paper.simulate(**FEW_POINTS | size))
    paper.draw(Figure().subfigures(), *found)
    return found[0], [
        cells(import_module("presenting").markdown(own)) for own in paper.tables(*found).values()
    ]


def cells(markdown):
    head, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in markdown.splitlines())
    return {row[0]: dict(zip(head[1:], row[1:], strict=True)) for row in rows}


def column(table, heading):
    """The numbers, without their intervals."""
    return {name: float(row[heading].split()[0]) for name, row in table.items() if row[heading]}


def command(monkeypatch, name, *arguments):
    monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
    runpy.run_path(str(PAPERS / f"{name}.py"), run_name="__main__")


def test_glahn_members_are_too_narrow_and_kernels_too_wide_until_adjusted():
    result, (table, *_) = run("glahn", start="2016", leads=["120h"])
    sb, covered = column(table, "SB"), column(table, "in the 80% interval")
    assert min(sb["RawEns"], sb["EnsMOS"]) > 0.3 and max(sb["Mn-Mn-N"], sb["KDE, adjusted"]) < 0.03
    assert covered["EnsMOS"] < 0.6 < covered["KDE, adjusted"] < covered["Mn-Ens-KDE"]
    crps = result.scorecard["crps"].to_series()
    expected = 100 * (crps.drop("Mn-Mn-N") / crps["Mn-Mn-N"] - 1)
    assert column(table, "% against Mn-Mn-N") == pytest.approx(expected.to_dict(), abs=0.051)


def test_glahn_dew_point_is_reliable_once_adjusted():
    paper = import_module("glahn")
    (result,) = paper.experiment(paper.dew_point(**FEW_POINTS, start="2016", leads=["120h"]))
    assert result.about["variable"] == "d2m"
    crd = result.scorecard["crd"].to_series()
    assert crd["KDE, adjusted"] < 0.07 < crd["RawEns"]


def test_a_high_resolution_run_takes_the_place_of_the_control(real_data):
    archives = import_module("archives")
    found = archives.GERMANY_HRES.open(real_data / "pairs").forecast["t2m"]
    held = gc.open_forecast(real_data / "pairs" / archives.GERMANY.name / "forecast.nc")
    np.testing.assert_array_equal(found.isel(number=0), held["t2m_hres"])
    np.testing.assert_array_equal(found.isel(number=slice(1, None)), held["t2m"].isel(number=slice(1, None)))


def test_veenhuis_spread_skill_varies_more_within_a_season():
    _, (table, reliability, _, winter) = run(
        "veenhuis", start="2016", leads=["48h"], members={"gefs": 7, "cmc": 7}
    )
    crps, gap, variation = column(table, "CRPS"), column(reliability, "48 h"), column(winter, "48 h")
    assert crps["Spread-Skill"] == pytest.approx(crps["Spread-Adjustment"], rel=0.02)
    assert crps["Spread-Skill"] < crps["BC-Sorted"] < crps["raw"]
    assert gap["Spread-Skill"] < gap["BC-Sorted"]
    assert variation["Spread-Skill"] > 1.5 * variation["Spread-Adjustment"]


def test_gneiting_emos_widens_the_ensemble_and_a_short_window_overfits():
    _, (methods, windows) = run("gneiting", end="2019-03", region=(40, 50, -130, -120), resolution=5)
    crps, covered = column(methods, "CRPS"), column(methods, "in the 80% interval")
    assert max(crps["EMOS"], crps["EMOS+"], crps["EMOS, likelihood"]) < crps["raw"]
    assert covered["bias-corrected"] < 0.6 < covered["EMOS"]
    assert methods["raw"]["its width"] == methods["bias-corrected"]["its width"]
    assert column(windows, "% against EMOS")["5 starts"] > 10


def test_hamill_only_analogs_empty_the_extreme_ranks():
    _, (table, _) = run("hamill", end="2018", reforecast_years=10, leads=["120h"])
    skill, ends = column(table, "stratified"), column(table, "extreme ranks")
    assert skill["raw"] < skill["reforecast bias"] < skill["50 analogs"]
    assert ends["50 analogs"] < 1.3 < ends["reforecast bias"]
    assert column(table, "with noise")["raw"] < ends["raw"]

    archive = import_module("hamill").simulate(**FEW_POINTS, end="2018", reforecast_years=1, leads=["120h"])
    members = archive.forecast["t2m"].squeeze("step")
    truth = archive.truth["t2m"].sel(time=members["time"] + members["step"]).variable
    outside = (members.min("number") > truth) | (members.max("number") < truth)
    share = outside.weighted(np.cos(np.deg2rad(outside["latitude"]))).mean().item()
    assert ends["raw"] == pytest.approx(share / (2 / 8), abs=2e-3)


def test_guan_the_blend_repairs_the_running_bias_in_spring_and_thin_samples_hurt():
    _, (table, _, samples, _, against_blend) = run("guan", end="2018", reforecast_years=8, leads=["240h"])
    crps, loss = column(table, "CRPS"), column(samples, "240 h")
    assert crps["blend"] < crps["decaying"] < crps["raw"]
    assert column(against_blend, "MAM")["decaying"] > 0
    assert min(loss["1 year"], loss["1-day window"]) > max(loss["5 years"], loss["61-day window"]) + 1


def test_choosing_pools_on_a_short_record():
    _, (table,) = run("choosing", start="2017-10", end="2018-02", leads=["48h"])
    crps = column(table, "CRPS")
    assert list(crps.values()) == sorted(crps.values())
    assert crps["emos:pool=true"] < crps["raw"] and "analog" not in crps


def test_a_folder_of_stations_gives_tables_and_a_figure(tmp_path, monkeypatch, capsys):
    sim = gc.simulate(start="2009", end="2011", leads=["24h"], **FEW_POINTS)
    (folder := tmp_path / "germany_ecmwf_t2m").mkdir()
    forecast, truth = (data.compute() for data in (sim.forecast, sim.truth.sel(time=slice("2009", None))))
    forecast.to_netcdf(folder / "forecast.nc")
    truth.to_netcdf(folder / "truth.nc")
    command(monkeypatch, "hamill", tmp_path, "--figure", tmp_path / "hamill.png")
    out, err = capsys.readouterr()
    assert "Skipping innsbruck_gefs" in err and "Möller and Groß" in out and f"{9 * 365:,} cases" in out
    raw = gc.verify(forecast.sel(time="2011"), truth)["crps"].item()
    assert f"| raw | {raw:.3f} |" in out
    assert imread(tmp_path / "hamill.png").std() > 0.05


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["."], "uwme_t2m, each with forecast.nc and truth.nc"),
        (["--figure", "absent/a.png"], "folder that exists"),
    ],
)
def test_bad_arguments_are_refused_before_any_work(tmp_path, monkeypatch, capsys, arguments, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit, match="2"):
        command(monkeypatch, "gneiting", *arguments)
    assert message in capsys.readouterr().err
