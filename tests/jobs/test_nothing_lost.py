"""Kills, full disks, damage and rivals, met through the commands and with real processes."""

import itertools
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from distributed import get_client

import gridcal as gc
from gridcal.io.stores.folder import replacing
from gridcal.io.stores.transaction import Transaction
from gridcal.jobs import apply
from gridcal.jobs.cluster import cluster
from gridcal.jobs.job import publish
from tests.cli.running import run
from tests.io.stores.builders import files, forecast
from tests.jobs.office import Office, part

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs fork, signals and resource limits")

ROOT = Path(__file__).parents[2]
FIT = "fit decaying+mos:seasons=none --forecast gefs.zarr --truth truth.zarr"
APPLY = "apply model.zarr --forecast gefs.zarr --period 2019-01-30/ -o out.zarr"
UPDATE = "update model.zarr --forecast gefs.zarr --truth truth.zarr"
WRITERS = {
    "ingest new.nc -o gefs.zarr": "gefs.zarr",
    f"{FIT} -o model.zarr --overwrite": "model.zarr",
    APPLY: "out.zarr",
    f"{APPLY} --overwrite": "out.zarr",
    UPDATE: "model.zarr",
    "prune gefs.zarr --keep 20d": "gefs.zarr",
    "export out.zarr -o out.nc": "out.nc",
    "export out.zarr -o out.grib2": "out.grib2",
}


def gridcal(line):
    return run(*line.split())


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder := tmp_path_factory.mktemp("prepared"))
        gc.ingest(part("gefs", range(35)), "gefs.zarr")
        gc.ingest(part("truth", range(35)), "truth.zarr", kind="truth")
        part("gefs", [35, 36]).to_netcdf("new.nc")
        assert gridcal(f"{FIT} --period /2019-01-30 -o model.zarr").code == 0
        assert gridcal(APPLY.replace("30/", "30")).code == 0
    return folder


@pytest.fixture
def office(prepared, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(prepared, tmp_path / "office"))
    return tmp_path / "office"


def test_kills_at_random_moments():
    command = [sys.executable, "-m", "benchmarks._kills", "5", "1"]
    report = json.loads(subprocess.check_output(command, cwd=ROOT))
    assert report["faults"] == [] and sum(report["moments"].values()) == 5


# For a child that writes no bytecode: under this limit, Python would leave cut-off files in its cache.
AT_A_QUOTA = """
import os, resource, sys
from gridcal.cli.main import execute
resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))
os.chdir(sys.argv[1])
for line in sys.argv[2:]:
    print(execute(line.split()), file=sys.stderr)
"""


def test_a_file_that_cannot_grow_is_named_and_changes_nothing(prepared, office, tmp_path):
    """The kernel refuses the write in mid-file, as it does at a quota. Python ignores the signal."""
    for at, line in enumerate(WRITERS):  # compiles the kernels, which the child could not store
        os.chdir(shutil.copytree(prepared, tmp_path / str(at)))
        assert gridcal(line).code == 0
    before = files(office)
    child = subprocess.run(
        [sys.executable, "-B", "-c", AT_A_QUOTA, office, *WRITERS], capture_output=True, text=True
    )
    assert child.stderr == "".join(
        f"Error: Cannot write {name}: File too large.\n1\n" for name in WRITERS.values()
    )
    assert files(office) == before


# In a mount namespace of its own: each command on a disk with ever more free pages, until it succeeds.
ON_A_FULL_DISK = """
import json, os, shutil, subprocess, sys
from pathlib import Path
from tests.cli.running import run
from tests.io.stores.builders import files
from gridcal.io.stores.identity import kind_of, open_store

def content(store):
    return open_store(store, kind=kind_of(store)).load()

source, disk = sys.argv[1:3]
subprocess.run(["mount", "-t", "tmpfs", "-o", "size=2m", "tmpfs", disk], check=True)
os.chdir(shutil.copytree(source, f"{disk}/office"))
for line, store in json.loads(sys.argv[3]).items():
    before, filler = content(store), Path(disk, "filler")
    filler.write_bytes(bytes(shutil.disk_usage(disk).free))
    for pages in 0, 4, 16, 64, 256:
        os.truncate(filler, max(0, filler.stat().st_size - 4096 * pages))
        code, _, err = run(*line.split())
        print(json.dumps([line, code, err, content(store).equals(before)]))
        if code == 0:
            break
    filler.unlink()
shutil.copytree(".", f"{source}-after")
"""


def test_a_disk_that_is_really_full(office, tmp_path):
    (disk := tmp_path / "disk").mkdir()
    private = ["unshare", "--user", "--map-root-user", "--mount"]
    if not shutil.which("unshare") or subprocess.call([*private, "mount", "-t", "tmpfs", "tmpfs", disk]):
        pytest.skip("this system gives no private tmpfs")
    lines = {line: WRITERS[line] for line in ("ingest new.nc -o gefs.zarr", APPLY, UPDATE)}
    command = [*private, sys.executable, "-c", ON_A_FULL_DISK, office, disk, json.dumps(lines)]
    attempts = list(map(json.loads, subprocess.check_output(command, cwd=ROOT).splitlines()))
    for line, store in lines.items():
        *failures, last = (attempt[1:] for attempt in attempts if attempt[0] == line)
        assert last[0] == 0 and len(failures) >= 2
        assert all(
            f == [1, f"Error: Cannot write {store}: No space left on device.\n", True] for f in failures
        )
        assert gridcal(line).code == 0
        xr.testing.assert_equal(xr.open_zarr(f"{office}-after/{store}"), xr.open_zarr(store))


def test_a_worker_killed_in_mid_job_changes_nothing(office, tmp_path):
    def arm(action, mark):
        """The first worker to finish its second read or write of a file dies there."""
        from gridcal.io.stores.folder import Folder

        act, calls = getattr(Folder, action), itertools.count(1)

        def fatal(*given, **named):
            result = act(*given, **named)
            if next(calls) == 2 and not os.path.exists(mark):  # noqa: PTH110
                os.mkdir(mark)  # noqa: PTH102
                os.kill(os.getpid(), signal.SIGKILL)
            return result

        setattr(Folder, action, fatal)

    jobs = {"read": f"{FIT} -o fitted.zarr", "write": APPLY.replace("out.zarr", "applied.zarr")}
    with cluster(workers=1):
        for action, line in jobs.items():
            get_client().run(arm, action, str(tmp_path / action))
            assert (result := gridcal(line)).code == 0, result
            assert (tmp_path / action).exists()
    for line in jobs.values():
        assert gridcal(f"{line}2").code == 0
        store = line.split()[-1]
        xr.testing.assert_equal(xr.open_zarr(store), xr.open_zarr(f"{store}2"))


def flip_a_byte(path):
    content = bytearray(path.read_bytes())
    content[20] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    ("array", "harm", "line"),
    [
        ("gefs.zarr/t2m", Path.unlink, f"{FIT} -o new.zarr"),
        ("gefs.zarr/t2m", flip_a_byte, "ingest new.nc -o gefs.zarr"),
        ("gefs.zarr/t2m", Path.unlink, "prune gefs.zarr --keep 20d"),
        ("truth.zarr/t2m", flip_a_byte, UPDATE),
        ("model.zarr/sigma", Path.unlink, APPLY),
        ("out.zarr/t2m", flip_a_byte, "verify out.zarr --truth truth.zarr"),
        ("out.zarr/t2m", Path.unlink, "export out.zarr -o out.nc"),
    ],
)
def test_a_lost_chunk_is_named_and_never_read_as_missing_values(office, array, line, harm):
    harm(shard := min(office.glob(f"{array}/c.*")))
    before, (store, name) = files(office), array.split("/")
    code, _, err = gridcal(line)
    assert code and store in err and f"{name}/{shard.name}" in err, err
    assert files(office) == before


def test_a_damaged_archive_fails_a_run_and_is_no_gap(tmp_path):
    office = Office(tmp_path)
    office.deliver(range(20))
    office.run()
    min(tmp_path.glob("gefs.zarr/t2m/c.*")).unlink()
    office.deliver(20)
    code, _, err = run("run", office.recipe)
    assert code in (1, 2) and "gefs.zarr is damaged" in err and "for a later run" not in err


def test_an_updated_model_passes_the_check_until_it_is_damaged(office):
    assert gridcal(UPDATE).code == 0
    assert (result := gridcal("info model.zarr --check")).code == 0, result
    min(office.glob("model.zarr/sigma/c.*")).unlink()
    code, out, err = gridcal("info model.zarr --check")
    assert code and "sigma/c." in out + err


@pytest.mark.parametrize("store", ["gefs.zarr", "model.zarr", "out.zarr"])
def test_a_store_that_vanishes_in_mid_job_is_named(office, monkeypatch, store):
    commit, write = Transaction.commit, apply.write_calibrated

    def vanishing(then):
        return lambda *given, **named: (shutil.rmtree(store), then(*given, **named))[1]

    if store == "out.zarr":
        monkeypatch.setattr(Transaction, "commit", vanishing(commit))
    else:
        monkeypatch.setattr(apply, "write_calibrated", vanishing(write))
    before = files(office / "out.zarr")
    code, _, err = gridcal(APPLY)
    assert code and err.startswith(f"Error: {store} "), err
    assert not Path(store).exists() and files(office / "out.zarr") == ({} if store == "out.zarr" else before)


def test_a_living_writer_is_not_disturbed_and_a_dead_one_blocks_nobody(office):
    script = "from gridcal.io.stores.transaction import *\n"
    script += "with Transaction('gefs.zarr', kind='forecast'): input('writing\\n')"
    with subprocess.Popen([sys.executable, "-c", script], stdin=-1, stdout=-1, text=True) as writer:
        assert writer.stdout.readline() == "writing\n"
        code, _, err = gridcal("ingest new.nc -o gefs.zarr")
        assert code == 2 and "Another job is writing to gefs.zarr" in err
        assert gridcal("info gefs.zarr --check").code == 0
        os.kill(writer.pid, signal.SIGKILL)
    assert Path("gefs.zarr/_gridcal/lock").exists()
    assert gridcal("ingest new.nc -o gefs.zarr").code == 0
    assert [path.name for path in Path("gefs.zarr/_gridcal").iterdir()] == ["zarr.json"]


@pytest.mark.parametrize("reader", [gc.open_forecast, lambda path: xr.open_zarr(path, chunks=None)])
def test_a_reader_sees_whole_days_while_they_are_appended(tmp_path, reader):
    path, days = tmp_path / "growing.zarr", 15
    ingest = partial(gc.ingest, store=path, checks=False)  # the values number the days
    ingest(forecast([0]))
    writer = threading.Thread(target=lambda: [ingest(forecast([day])) for day in range(1, days)])
    writer.start()
    seen = set()
    try:
        while writer.is_alive():
            try:
                values = reader(path)["t2m"].values
            except ValueError as error:  # zarr-python took a shard's index from the file that was replaced
                assert reader is not gc.open_forecast and "checksum" in str(error)
                continue
            np.testing.assert_array_equal(values, forecast(range(len(values)))["t2m"].values)
            seen.add(len(values))
    finally:
        writer.join()
    assert len(seen) > 1 and reader(path).sizes["time"] == days


@pytest.mark.parametrize("line", [FIT, APPLY.removesuffix(" -o out.zarr"), "export out.zarr --format zarr"])
def test_overwrite_spares_all_but_a_store_of_the_same_kind(office, line):
    part("truth", [0]).to_zarr("theirs.zarr", consolidated=False)
    before = files(office)
    for target in (".", "theirs.zarr", "gefs.zarr", "new.nc"):
        code, _, err = gridcal(f"{line} -o {target} --overwrite")
        assert code == 2 and target in err, err
    assert files(office) == before


def test_the_draft_of_a_killed_run_goes_with_the_next_writing_of_its_file(tmp_path):
    killed = [replacing(tmp_path / name, alone=True) for name in ("health.html", "other.html")]
    drafts = [own.__enter__() for own in killed]
    for draft in drafts:
        draft.write_text("half")
    publish(str(tmp_path / "health.html"), b"whole")
    assert set(tmp_path.iterdir()) == {tmp_path / "health.html", drafts[1]}
