"""Every command against S3, as moto serves it on loopback."""

import logging
import socket

import pytest
import xarray as xr

import gridcal as gc
from gridcal import GridcalError
from gridcal.io.stores.transaction import Transaction
from tests.bucket import KEY_ID, SECRET, bucket
from tests.cli.running import run
from tests.jobs.office import part
from tests.mirror import Mirror

#: Each command, with the most requests that it may make.
DAY = (
    ("ingest f.nc -o @/f.zarr", 55),
    ("ingest @/in/*.nc -o @/f.zarr", 60),
    ("ingest t.nc --as truth -o @/t.zarr", 50),
    ("fit decaying --forecast @/f.zarr --truth @/t.zarr --period /2019-01-27 -o @/m.zarr", 130),
    ("apply @/m.zarr --forecast @/f.zarr --period 2019-01-27/ -o @/c.zarr", 120),
    ("update @/m.zarr --forecast @/f.zarr --truth @/t.zarr", 220),
    ("verify @/c.zarr --truth @/t.zarr", 38),
    ("export @/c.zarr --period latest -o @/out/{start}.grib2", 35),
    ("prune @/f.zarr --keep 10d", 95),
    ("info @/c.zarr --check", 50),
)


@pytest.fixture(scope="module")
def s3():
    with bucket("weather") as served:
        yield served


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "disk/in").mkdir(parents=True)
    part("gefs", range(30), step=["24h"]).to_netcdf("f.nc")
    part("gefs", [30, 31], step=["24h"]).to_netcdf("disk/in/new.nc")
    part("truth", range(32)).to_netcdf("t.nc")


def test_the_commands_give_what_they_give_on_a_disk_in_few_requests(s3, files, tmp_path, caplog):
    caplog.set_level(logging.INFO)
    s3.files.put_file("disk/in/new.nc", f"{s3.url}/day/in/new.nc")
    printed, asked = "", {}
    for line, _ in DAY:
        local = run(*line.replace("@", "disk").split())
        s3.requests.clear()
        remote = run(*line.replace("@", f"{s3.url}/day").split())
        asked[line] = len(s3.requests)
        assert remote.code == local.code == 0, remote
        printed += remote.out + remote.err
    assert {line: asked[line] for line, most in DAY if asked[line] > most} == {}

    for store in ("f", "t", "m", "c"):
        on_s3, on_disk = (
            xr.open_zarr(f"{root}/{store}.zarr", chunks=None) for root in (f"{s3.url}/day", "disk")
        )
        xr.testing.assert_equal(on_s3, on_disk)
    stored = {
        key.partition("/day/")[2]: content
        for key, content in s3.files.cat(s3.files.find(f"{s3.url}/day")).items()
    }
    assert set(stored) == {
        str(p.relative_to(tmp_path / "disk")) for p in tmp_path.glob("disk/**/*") if p.is_file()
    }
    assert stored["out/2019020100.grib2"] == (tmp_path / "disk/out/2019020100.grib2").read_bytes()
    everything = b"".join(stored.values()) + (printed + caplog.text).encode()
    assert KEY_ID.encode() not in everything and SECRET.encode() not in everything


def test_a_long_fit_keeps_its_scratch_files_in_the_bucket(s3, shrink):
    sim = gc.simulate(start="2018", end="2018-02", leads=["24h"], region=(40, 50, 0, 5), members={"gefs": 3})
    method, forecast, truth = gc.DecayingAverage(gain="kalman"), sim.forecast.compute(), sim.truth.compute()
    expected = method.fit(forecast, truth).parameters
    shrink("200B")
    s3.requests.clear()
    found = method.fit(forecast, truth, store=f"{s3.url}/long/m.zarr").parameters
    assert sum("GET" in str(line) and "gridcal-scratch/" in str(line) for line in s3.requests) > 20
    xr.testing.assert_allclose(found.compute(), expected)
    assert not any("scratch" in key for key in s3.files.find(f"{s3.url}/long"))


def test_a_recipe_with_every_store_in_a_bucket(s3, tmp_path):
    root = f"{s3.url}/recipe"
    with Mirror() as mirror:
        private = mirror.root.replace("//", "//me:hunter2@")
        source = f'root = "{private}", period = "2024-01-01/2024-01-02", cycles = 0'
        (tmp_path / "job.toml").write_text(f"""format = 1
            state = "{root}/state"
            forecast.gefs = {{ fetch = "gefs", {source}, leads = "24h", members = 0, archive = "{root}/f.zarr" }}
            truth = {{ fetch = "gfs", {source}, archive = "{root}/t.zarr" }}
            fit = {{ method = "raw", model = "{root}/m.zarr" }}
            apply = {{ output = "{root}/c.zarr" }}
            export = {{ output = "{root}/{{start}}.nc" }}
            verify = {{ output = "{root}/scores.json" }}
            """)
        first = run("run", tmp_path / "job.toml")
        s3.requests.clear()
        second = run("run", tmp_path / "job.toml")
    assert first.code == second.code == 0, (first, second)
    assert [request for request in s3.requests if request.startswith("PUT")] == [
        "PUT /weather/recipe/state/_gridcal/lease"
    ]
    assert len(s3.requests) <= 110
    stored = s3.files.cat(s3.files.find(root))
    assert {"weather/recipe/2024010200.nc", "weather/recipe/scores.json"} < set(stored)
    assert b"hunter2" not in b"".join(stored.values()) + str((first, second)).encode()


def test_a_second_writer_and_a_lost_object(s3, files):
    store = f"{s3.url}/guarded.zarr"
    with Transaction(store, kind="truth"), pytest.raises(GridcalError, match="Another job"):
        Transaction(store, kind="truth").__enter__()
    assert run("ingest", "t.nc", "--as", "truth", "-o", store).code == 0
    s3.files.rm_file(f"{store}/t2m/c.0.0.0")
    code, _, err = run("fit", "decaying", "--forecast", "f.nc", "--truth", store, "-o", "m.zarr")
    assert code and store in err and "t2m/c.0.0.0" in err


@pytest.mark.parametrize("line", ["ingest f.nc -o @/f.zarr", "ingest @/f.nc -o f.zarr", "info @/f.zarr"])
def test_keys_in_a_url_are_refused_and_not_shown(s3, files, line):
    code, _, err = run(*line.replace("@", f"s3://{KEY_ID}:{SECRET}@weather").split())
    assert code == 2 and "s3://weather/f." in err and "AWS_ACCESS_KEY_ID" in err
    assert KEY_ID not in err and "real" not in err


def test_a_bucket_that_is_absent_or_out_of_reach_is_named(s3, files, monkeypatch):
    code, _, err = run("ingest", "f.nc", "-o", "s3://absent/f.zarr")
    assert (code, err) == (2, "Error: Cannot write s3://absent/f.zarr: No such file or directory.\n")
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{unused.getsockname()[1]}")
        s3.files.clear_instance_cache()
        code, _, err = run("ingest", "f.nc", "-o", f"{s3.url}/f.zarr")
        s3.files.clear_instance_cache()
    assert (code, err) == (1, "Error: Cannot read s3://weather/f.zarr: Connection refused.\n")
