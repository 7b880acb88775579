import shlex
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from matplotlib.image import imread

import gridcal as gc
from gridcal.jobs.demo import run_demo
from tests.cli.running import run

SMALL = {"_resolution": 30.0, "_days": 3}


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo [1]")
    (folder / "notes.txt").write_text("mine")
    return run_demo(folder, **SMALL)


def test_calibration_beats_the_raw_ensemble(demo):
    raw, calibrated = (demo.comparison.by_lead.sel(forecast=name) for name in ("raw", "calibrated"))
    assert (calibrated["crps"] < 0.95 * raw["crps"]).all()
    assert (calibrated["coverage"] > raw["coverage"]).all()
    assert not calibrated["in_sample"].any()


def test_the_cycle_survives_grib(demo):
    sim = gc.simulate(start="2020-01-15", end="2020-01-15", leads=["1d", "2d", "3d"], resolution=30)
    np.testing.assert_allclose(gc.open_forecast(demo.forecasts)["t2m"][-1:], sim.forecast["t2m"], atol=0.06)


def test_outputs_can_be_read_and_verified(demo):
    assert xr.open_zarr(demo.calibrated)["t2m"].notnull().all()
    assert (gc.verify(gc.open_calibrated(demo.calibrated), demo.truth)["crps_quantiles"] < 2).all()
    assert imread(demo.figure).std() > 0.1
    report = demo.report.read_text("utf-8")
    assert "Simulated data" in report and "less error than the raw forecast" in report


def test_the_stores_show_where_calibration_helped(demo):
    scores = gc.verify(demo.calibrated, demo.truth, reference=demo.forecasts, by="lead,point").isel(step=0)
    assert (scores["cases"] == 10).all() and (scores["crpss"] > 0).mean() > 0.7


def test_the_command_repeats_the_first_run_and_prints_next_commands_that_work(demo, monkeypatch):
    again = []
    monkeypatch.setattr(
        "gridcal.jobs.demo.run_demo", lambda folder: again.append(run_demo(folder, **SMALL)) or again[0]
    )
    monkeypatch.setattr("gridcal.viz.report.page.pictures", lambda words: {})  # slow, and tested elsewhere
    code, out, err = run("demo", demo.figure.parent)
    xr.testing.assert_allclose(again[0].comparison.by_lead, demo.comparison.by_lead)
    assert (demo.figure.parent / "notes.txt").read_text() == "mine"
    assert code == 0
    assert "simulated" in out
    assert "Warning" not in err
    rows = [line.split() for line in out.splitlines() if line.split()[:1] in (["24h"], ["48h"], ["72h"])]
    assert [float(calibrated) < float(raw) for _, raw, calibrated, *_ in rows] == [True] * 3
    (explore,) = (shlex.split(line) for line in out.splitlines() if "gridcal explore" in line)
    paths = [word.partition("=")[2] or word for word in explore[2:] if not word.startswith("--")]
    assert len(paths) == 5 and all(Path(path).is_dir() for path in paths)
    commands = out.partition("Try next:\n")[2].splitlines()
    assert len(commands) == 3
    for line in commands:
        assert run(*shlex.split(line)[1:])[::2] == (0, ""), line


@pytest.mark.parametrize("name", ["model.zarr", "report.html", "simulated.txt"])
def test_names_that_are_taken_stop_the_demo(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(gc.GridcalError, match=f"already holds {name}"):
        run_demo(tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_file_is_no_folder(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(gc.GridcalError, match="cannot write in"):
        run_demo(tmp_path / "file")
