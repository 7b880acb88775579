import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

import gridcal as gc
from gridcal.io.stores import lock
from gridcal.io.stores.folder import Folder
from gridcal.jobs.steps import inbox, learning
from tests.jobs.office import RECIPE, Office, assert_same_state, forecasts, part, simulated, snapshot

LEVELS = [0.1, 0.5, 0.9]


@pytest.fixture(scope="module")
def begun(tmp_path_factory):
    office = Office(tmp_path_factory.mktemp("begun") / "office [1]")
    office.deliver(range(20))
    before = snapshot(office.folder)
    plan = office.run("--dry-run").out
    assert "would ingest 1 file" in plan and "would fit decaying" in plan
    assert snapshot(office.folder) == before
    office.run()
    return office


@pytest.fixture
def office(begun, tmp_path):
    return Office(shutil.copytree(begun.folder, tmp_path / "office [2]"))


def assert_one_replay(office, first, given, truth):
    """The model and the output are what the first model makes of all the data at once."""
    assert_same_state(office.model, first.update(given, truth))
    output = office.output
    later = gc.open_forecast(given).sel(time=output["time"].values)
    expected = first.predict(later, truth).quantile(LEVELS)
    np.testing.assert_allclose(output["t2m"], expected.transpose(*output["t2m"].dims), atol=2e-4)
    assert not output["in_sample"].any()


def test_a_second_run_opens_no_file_and_writes_nothing(office, monkeypatch):
    monkeypatch.setattr(inbox, "open_source", None)
    monkeypatch.setattr(learning, "update", None)
    before = snapshot(office.folder)
    for options in ([], ["--dry-run"]):
        result = office.run(*options)
        assert "no start is pending" in result.out and not result.err and "\x1b" not in result.out
    assert snapshot(office.folder) == before


def test_a_pattern_that_never_matched_is_a_gap_but_an_emptied_inbox_is_not(office):
    shutil.rmtree(office.folder / "inbox")
    office.run()
    office.recipe.write_text(RECIPE.replace('"inbox/cmc/*"', '["inbox/cmc/*", "inbox/cnc/*"]'))
    err = office.run(code=3).err
    assert "[forecast.cmc] has never had a file that matches inbox/cnc/*" in err and "inbox/cmc" not in err


def test_a_second_run_at_once_is_told_so(office):
    held = lock.acquire(Folder(office.folder / "job.toml.state"))
    assert "Another run of job.toml is under way" in office.run(code=2).err
    held.release()
    office.run()


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_64BIT"])
def test_a_cut_off_file_is_a_gap_that_the_next_run_fills(office, form):
    office.deliver(20)
    path = office.deliver(21, ["gefs", "truth", "cmc"])
    part("cmc", 21).to_netcdf(path, format=form)
    whole = path.read_bytes()
    path.write_bytes(whole[:-40])
    err = office.run(code=3).err
    assert "Left inbox/cmc/021.nc for a later run" in err and "Waiting: cmc has no start at 2019-01-22" in err
    assert office.days() == [19, 20]
    path.write_bytes(whole)
    assert not office.run().err
    assert office.days() == [19, 20, 21]


def test_a_late_system_and_a_run_that_died_before_updating_change_nothing(office, begun, monkeypatch):
    office.recipe.write_text(RECIPE + "allow_missing = true\n")
    office.deliver(20)
    office.deliver(21, ["gefs", "truth"])
    with monkeypatch.context() as patch:
        patch.setattr(learning, "update", lambda *_, **__: (_ for _ in ()).throw(KeyboardInterrupt))
        assert "Going on without a system: cmc" in office.run(code=130).err
    assert office.output["member_count"].max(["step", "latitude", "longitude"]).values.tolist() == [8, 8, 4]
    office.deliver(21, ["cmc"])
    office.deliver(22)
    assert "calibrated again" in office.run().err
    assert_one_replay(office, begun.model, forecasts(range(23)), part("truth", range(23)))


def test_pruned_files_are_not_ingested_again(office):
    office.recipe.write_text(RECIPE.replace('"gefs.zarr"', '"gefs.zarr"\nkeep = "3d"'))
    office.run()
    assert office.days("gefs.zarr") == [17, 18, 19]
    os.utime(office.folder / "inbox/gefs/000.nc")
    shutil.rmtree(office.folder / "job.toml.state")
    stores = snapshot(office.folder)
    assert "forecast.gefs: 0 new fields" in office.run().out
    assert stores.items() <= snapshot(office.folder).items()


def test_another_method_is_refused_and_a_refit_goes_on_in_the_same_output(office):
    office.recipe.write_text(RECIPE.replace("0.2", "0.3"))
    office.deliver(20)
    assert "but the recipe asks for decaying:grace=4,weight=0.3" in office.run(code=2).err
    shutil.rmtree(office.folder / "model.zarr")
    office.run()
    assert office.days() == [19, 20] and office.model.method.weight == 0.3


def test_a_killed_run_is_finished_by_the_next(office, begun):
    office.deliver([20, 21])
    # The process dies with the model's journal written and only some of its files in place.
    script = """
import os, signal, sys
from gridcal.cli.main import execute
from gridcal.io.stores.transaction import Stage
publish = Stage.publish
def dying(stage, key):
    if key.startswith("open_sd/"):
        os.kill(os.getpid(), signal.SIGKILL)
    publish(stage, key)
Stage.publish = dying
execute(["run", sys.argv[1]])
"""
    assert subprocess.run([sys.executable, "-c", script, office.recipe], capture_output=True).returncode == -9
    assert_same_state(office.model, begun.model)
    office.run()
    assert_one_replay(office, begun.model, forecasts(range(22)), part("truth", range(22)))


def test_a_run_rewrites_only_the_newest_starts_of_the_output(office):
    office.deliver(range(20, 55))
    office.run()
    office.deliver(55)
    before = snapshot(office.folder / "out.zarr/t2m")
    office.run()
    kept = {path.name for path, _ in before.items() & snapshot(office.folder / "out.zarr/t2m").items()}
    assert kept == {"c.0.0.0.0.0", "c.0.1.0.0.0"} and office.days() == list(range(19, 56))


def test_an_empty_inbox_names_its_key(tmp_path):
    assert "never had a file that matches inbox/gefs/*" in Office(tmp_path).run(code=3).err


def test_sixty_days_with_mishaps_end_in_the_state_of_one_replay(tmp_path, monkeypatch):
    data = {name: own.isel(step=[1], missing_dims="ignore") for name, own in simulated().items()}
    monkeypatch.setattr("tests.jobs.office.simulated", lambda: data)  # one lead, for speed
    method = "decaying:weight=0.1+ekdmos:seasons=none"
    # Seventy days of training do not keep ahead of raw for the next sixty.
    recipe = RECIPE.replace("[health]", "[health]\nraw = false\nbias = false\ncoverage = false")
    office = Office(tmp_path, recipe.replace("decaying:weight=0.2,grace=4", method))
    office.deliver(range(70))
    office.run()
    first = gc.load(shutil.copytree(tmp_path / "model.zarr", tmp_path / "first.zarr"))
    fixed = snapshot(tmp_path / "model.zarr/sigma")
    lost, late, short, outage = 78, 90, 101, (115, 116, 117)
    for day in range(70, 130):
        if day != lost:
            office.deliver(day, ["gefs"])
            office.deliver(day, ["cmc"], **({"number": [0, 1, 3]} if day == short else {}))
        if day != late:
            office.deliver(day, ["truth"])
        if day == late + 6:
            office.deliver(late, ["truth"])
        if day not in outage:
            assert not office.run().err
    assert office.days() == [day for day in range(69, 130) if day != lost]
    assert fixed and snapshot(tmp_path / "model.zarr/sigma") == fixed

    given = forecasts([day for day in range(130) if day != lost])
    given["cmc"] = given["cmc"].copy(deep=True)
    given["cmc"]["t2m"].loc[{"time": part("cmc", short)["time"], "number": 2}] = np.nan
    assert_same_state(office.model, first.update(given, part("truth", range(130))))

    # Each start must be what the truth of its own day gives. Six had to do without the late analysis.
    output, opened = office.output, gc.open_forecast(given)
    for days, known in [
        (range(69, late + 6), [day for day in range(late + 6) if day != late]),
        (range(late + 6, outage[0] + 1), range(outage[0] + 1)),
        (range(outage[1], 130), range(130)),
    ]:
        truth = part("truth", known)
        replayed = first.predict(opened.sel(time=slice(output["time"][0], truth["time"][-1])), truth)
        expected = replayed.sel(time=slice(part("truth", days[0])["time"][0], None)).quantile(LEVELS)
        stored = output["t2m"].sel(time=expected["time"])
        np.testing.assert_allclose(stored, expected.transpose(*stored.dims), atol=1e-3)
    assert not output["in_sample"].any()


@pytest.mark.parametrize("form", ["single run", "summaries"])
def test_starts_that_are_only_replayed_are_not_warned_of(tmp_path, form):
    office = Office(tmp_path, RECIPE.replace('files = "inbox/cmc/*"\n', ""))
    for days in (range(20), 20, 21):
        office.deliver(days, ["gefs", "truth"])
        cmc = part("cmc", days)
        cmc = cmc.isel(number=0, drop=True) if form == "single run" else cmc
        gc.ingest(cmc, tmp_path / "cmc.zarr", summarise=form == "summaries")
        result = office.run()
        assert not result.err
    assert not office.output["in_sample"].any() and ("reading 1 start" in result.out or form == "summaries")
    if form == "single run":
        office.recipe.write_text(office.recipe.read_text() + 'period = "4d"')
        assert "came after 1 start (2019-01-19)" in office.run().err
