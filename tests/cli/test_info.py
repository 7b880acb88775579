import json
import shutil

import numpy as np
import pytest
import xarray as xr

import gridcal as gc
from gridcal.io.grib.writing import write_members
from tests.cli.running import run
from tests.cli.small import small


def described(*words):
    code, out, err = run("info", *words, "--json")
    assert (code, err) == (0, "")
    return json.loads(out)


def gefs():
    return small().forecast.isel(number=slice(4)).drop_encoding()


def test_an_archive_shows_its_extent_and_gaps(tmp_path):
    data = gefs().isel(time=[5, 6, 0, 1, 2]).copy(deep=True)
    data["t2m"][0, 1, :2] = np.nan
    gc.ingest(data.isel(time=[0, 1]), tmp_path / "a.zarr")
    gc.ingest(data.isel(time=[2, 3, 4]), tmp_path / "a.zarr")
    found = described(tmp_path / "a.zarr")
    assert (found["kind"], found["format"], found["leads"]) == ("forecast", 1, ["24h", "48h", "72h"])
    assert (found["members"], found["space"]["latitude"]) == ([0, 1, 2, 3], [30, 60])
    assert (found["times"]["missing"], found["times"]["gaps"]) == (2, [["2018-01-04", "2018-01-05"]])
    (variable,) = found["variables"]
    assert (variable["fields"], variable["gaps"]) == (58, [{"time": "2018-01-06", "absent": 2}])
    text = run("info", tmp_path / "a.zarr").out
    assert "5: 2018-01-01 to 2018-01-07, every 24h; 2 missing: 2018-01-04 to 2018-01-05" in text
    assert "t2m lacks fields at 1 time: 2018-01-06 (2)" in text


def test_a_model_shows_what_made_it():
    found = described(small().model)
    assert (found["known_until"], found["systems"]) == ("2018-04-30", ["gefs", "cmc"])
    assert found["settings"][0]["seasons"] == "none"
    assert found["status"]["ok"] == gc.load(small().model).parameters["status"].size
    assert found["predictors"] == {"t2m": 1}
    assert "t2m 100%" in run("info", small().model).out


def test_a_calibrated_store_counts_its_cases(tmp_path):
    run("apply", small().model, *small().both, "--period", "2018-04-29/2018-05-01", "-o", tmp_path / "c.zarr")
    found, truth = described(tmp_path / "c.zarr", small().truth)
    assert (found["status"]["ok"], found["in_sample_starts"], len(found["quantiles"])) == (3 * 3 * 16, 1, 13)
    assert truth["kind"] == "truth"
    assert "144 ok" in run("info", tmp_path / "c.zarr").out


def test_grib_files_are_described_together(tmp_path):
    files = write_members(gefs()["t2m"].isel(time=[0]), tmp_path, centre="gefs")
    (variable,) = described(*files, "--check")["variables"]
    assert [variable[key] for key in ("name", "fields", "members", "last_lead")] == ["t2m", 12, 4, "72h"]
    assert "24h to 72h (3)" in run("info", files[0].parent / "*").out


def test_files_of_other_programs(tmp_path):
    gefs().isel(time=slice(3)).to_netcdf(tmp_path / "f.nc")
    small().observed.drop_encoding().to_zarr(tmp_path / "t.zarr", zarr_format=2)
    xr.Dataset({"height": ("x", [1.0, 2.0])}).to_netcdf(tmp_path / "x.nc")
    forecast, truth, other = described(*(tmp_path / name for name in ("f.nc", "t.zarr", "x.nc")), "--check")
    assert (forecast["opens_as"], forecast["ensembles"], forecast["damage"]) == ("forecast", {"gefs": 4}, [])
    assert (truth["kind"], truth["opens_as"]) == ("zarr", "truth")
    assert (other["sizes"], "opens_as" in other) == ({"x": 2}, False)
    assert "height" in run("info", tmp_path / "x.nc").out


@pytest.mark.parametrize("name", ["gefs", "model"])
def test_check_finds_any_lost_or_changed_chunk(tmp_path, name):
    store = shutil.copytree(getattr(small(), name), tmp_path / "copy.zarr")
    assert described(store, "--check")["damage"] == []
    changed, *lost = sorted(store.glob("*/c.*"))[::-1]
    content = bytearray(changed.read_bytes())
    content[20] ^= 1
    changed.write_bytes(content)
    for path in lost:
        path.unlink()
    code, out, _ = run("info", store, "--check", "--json")
    expected = [
        f"{changed.relative_to(store)} is corrupt",
        *(f"{p.relative_to(store)} is missing" for p in lost),
    ]
    assert (code, sorted(json.loads(out)["damage"])) == (1, sorted(expected))
    assert expected[0] in run("info", store, "--check").out


def test_what_cannot_be_described_is_bad_input(tmp_path):
    (tmp_path / "notes.txt").write_text("hello")
    for name, message in {
        "notes.txt": "not Zarr, NetCDF or GRIB",
        "none": "does not exist",
        "": "folder",
    }.items():
        code, _, err = run("info", tmp_path / name)
        assert code == 2
        assert message in err
