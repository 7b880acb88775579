import shutil

import numpy as np
import pytest
import xarray as xr

import gridcal as gc
from gridcal.io.stores import reading
from gridcal.io.stores.archive import append
from tests.cli.running import run
from tests.jobs.office import SYSTEMS, assert_same_state, forecasts, part, snapshot

METHOD = gc.DecayingAverage(weight=0.2, grace=4)


def add(folder, days, names=(*SYSTEMS, "truth"), **indexers):
    for name in names:
        kind = "truth" if name == "truth" else "forecast"
        append(part(name, days, **indexers), folder / f"{name}.zarr", kind=kind)


def update(folder, *options):
    named = [f"{name}={folder / name}.zarr" for name in SYSTEMS]
    result = run(
        "update", folder / "model.zarr", "--forecast", *named, "--truth", folder / "truth.zarr", *options
    )
    assert result.code == 0, result
    return result


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trained")
    add(folder, range(20))
    METHOD.fit(forecasts(range(20)), part("truth", range(20)), store=folder / "model.zarr")
    return folder


@pytest.fixture
def folder(trained, tmp_path):
    return shutil.copytree(trained, tmp_path / "office")


@pytest.fixture
def reads(monkeypatch):
    """The number of values that are read from each store."""
    counts, read = {}, reading._ShardedArray._read

    def counted(self, key):
        values = read(self, key)
        name = self.folder.name.rpartition("/")[2]
        counts.setdefault(name, []).append(values.size)
        return values

    monkeypatch.setattr(reading._ShardedArray, "_read", counted)
    return counts


def test_late_members_and_truth_end_as_one_fit_and_a_repeat_writes_nothing(folder):
    identity = gc.load(folder / "model.zarr").parameters.attrs["model_id"]
    add(folder, [20, 21, 22], ["gefs"])
    add(folder, [20, 21, 22], ["cmc"], number=[0, 2])
    add(folder, [20, 22], ["truth"])
    assert "reading 3 starts" in update(folder).out
    add(folder, [20, 21, 22], ["cmc"])
    update(folder)
    add(folder, [21], ["truth"])
    assert "reading 0 starts" in update(folder).out
    model = gc.load(folder / "model.zarr")
    assert_same_state(model, METHOD.fit(forecasts(range(23)), part("truth", range(23))))
    assert model.parameters.attrs["model_id"] == identity
    before = snapshot(folder)
    assert update(folder).out.startswith("Nothing new")
    assert snapshot(folder) == before


def test_the_cost_does_not_grow_with_the_archive(tmp_path, reads):
    totals = []
    for last in (15, 140):
        folder = tmp_path / str(last)
        add(folder, range(last + 1))
        METHOD.fit(forecasts(range(last)), part("truth", range(last)), store=folder / "model.zarr")
        reads.clear()
        update(folder)
        totals.append({name: sum(sizes) for name, sizes in reads.items()})
    assert totals[0] == totals[1]
    assert totals[0]["gefs.zarr"] == part("gefs", 0)["t2m"].size
    reads.clear()
    update(folder)
    assert "gefs.zarr" not in reads


def test_a_replaced_field_is_learnt(folder):
    corrected = part("gefs", 18) + np.float32(3)
    append(corrected, folder / "gefs.zarr", kind="forecast", replace=True)
    update(folder)
    given = forecasts(range(20))
    given["gefs"] = corrected.combine_first(given["gefs"])
    assert_same_state(gc.load(folder / "model.zarr"), METHOD.fit(given, part("truth", range(20))))


def test_truth_after_the_grace_is_ignored_with_a_warning(folder):
    on_time = [day for day in range(30) if day != 21]
    add(folder, range(20, 30), SYSTEMS)
    add(folder, on_time, ["truth"])
    assert not update(folder).err
    add(folder, [21, 30], ["truth"])
    assert "Ignored the truth of 2019-01-22" in update(folder).err
    expected = METHOD.fit(forecasts(range(30)), part("truth", [*on_time, 30]))
    assert_same_state(gc.load(folder / "model.zarr"), expected)
    assert not update(folder).err


def test_reset_starts_one_system_over(folder):
    assert run("update", folder / "model.zarr", "--reset", "cmc").code == 0
    add(folder, range(20, 24))
    update(folder)
    bias = gc.load(folder / "model.zarr").parameters["bias"]
    for system, days in {"gefs": range(24), "cmc": range(20, 24)}.items():
        expected = METHOD.fit(forecasts(days), part("truth", range(24))).parameters["bias"]
        xr.testing.assert_allclose(bias.sel(system=system), expected.sel(system=system))
    code, _, err = run("update", folder / "model.zarr", "--reset", "cmx")
    assert code == 2 and "Did you mean 'cmc'" in err


def test_a_model_without_a_state_says_so(folder):
    gc.Raw().fit(forecasts(range(20)), part("truth", range(20)), store=folder / "model.zarr", overwrite=True)
    before = snapshot(folder)
    assert update(folder).out.startswith("Nothing to learn: raw")
    assert snapshot(folder) == before


def test_prune_spares_what_the_model_needs(folder):
    add(folder, [20], ["gefs", "truth"])
    add(folder, [20], ["cmc"], number=[0, 1])
    add(folder, [21, 22])
    update(folder)
    add(folder, [23])
    arguments = ("prune", folder / "cmc.zarr", "--keep", "latest", "--model", folder / "model.zarr")
    before = snapshot(folder)
    assert run(*arguments, "--dry-run").out.startswith("Would delete 20 starts (2019-01-01 to 2019-01-20)")
    assert snapshot(folder) == before
    assert "Keeping 4 starts (2019-01-21 to 2019-01-24), 3 of them because" in run(*arguments).out
    assert run(*arguments).out.startswith("Nothing to delete")
    add(folder, [20], ["cmc"], number=[2, 3])
    update(folder)
    assert_same_state(
        gc.load(folder / "model.zarr"), METHOD.fit(forecasts(range(24)), part("truth", range(24)))
    )


@pytest.mark.parametrize(
    ("store", "keep", "message"),
    [("gefs", "2019-01", "has an end"), ("gefs", "2030/", "Nothing lies in"), ("model", "3d", "is a model")],
)
def test_prune_refuses(trained, store, keep, message):
    before = snapshot(trained)
    code, _, err = run("prune", trained / f"{store}.zarr", "--keep", keep)
    assert code == 2 and message in err
    assert snapshot(trained) == before
