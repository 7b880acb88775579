import re
import shlex
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

import gridcal as gc
from gridcal.io.fetch import choosing
from tests.cli.running import run
from tests.mirror import BIAS, Mirror, simulated

MANUAL = Path(__file__).parents[2] / "docs/how-to/fetch.md"
DAY = ("--period", "2024-01-01", "--leads", "24h")


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with Mirror() as running:
        yield running


def run_example(number, mirror, *less):
    """The commands of one example in the manual. Each fetch goes to the mirror, and asks for `less`."""
    for line in re.findall(r"```sh\n(.*?)```", MANUAL.read_text(), re.DOTALL)[number].splitlines():
        arguments = shlex.split(line)[1:]
        if arguments[0] == "fetch":
            one_member = "gfs" in arguments or "truth" in arguments
            arguments += ["--root", mirror.root, *less, *(() if one_member else ("--members", "0/1"))]
        code, _, err = run(*arguments)
        assert (code, err) == (0, ""), line


def test_the_manual_leads_from_nothing_to_calibrated_forecasts(mirror, monkeypatch):
    monkeypatch.setattr(choosing, "now", lambda: datetime(2024, 3, 1, 9))
    run_example(0, mirror)
    median = gc.open_calibrated("calibrated.zarr").quantile([0.5]).squeeze()
    assert median.time == np.datetime64("2024-03-01")
    for step, lead in zip(median, (24, 48), strict=True):
        valid = datetime(2024, 3, 1 + lead // 24)
        truth = simulated("t2m", valid, 0, 0, median.latitude, median.longitude)
        assert abs(step - truth).max(skipna=False) < BIAS * 0.75


def test_the_manuals_control_verifies_its_reforecast(mirror):
    run_example(1, mirror, "--period", "2019-01-01/2019-01-02", "--grid", "30")
    forecast, truth = gc.open_forecast("reforecast.zarr"), gc.open_truth("control.zarr")
    assert (forecast.time[0] + forecast.step[0]).values in truth.time.values


def test_a_dry_run_lists_urls_and_sizes_and_stores_nothing(mirror):
    arguments = ("fetch", "gefs", *DAY, "--members", "0/1", "--variable", "t2m", "--variable", "prmsl")
    code, out, _ = run(*arguments, "--root", mirror.root, "-o", "a.zarr", "--dry-run")
    url, size, ranges = out.splitlines()[2].split()
    assert (code, url) == (0, f"{mirror.root}/gefs.20240101/00/atmos/pgrb2ap5/gep01.t00z.pgrb2a.0p50.f024")
    content = mirror.content(url.removeprefix(mirror.root + "/"))
    first, last, rest = map(int, re.fullmatch(r"(\d+)-(\d+),(\d+)-", ranges).groups())
    assert int(size.replace(",", "")) == len(content[first : last + 1] + content[rest:])
    assert "Would add 4 fields" in out
    assert (mirror.gribs(), list(Path().iterdir())) == ([], [])


def test_gaps_are_named_with_exit_status_3_until_a_rerun_fills_them(mirror):
    arguments = ("fetch", "gefs", *DAY, "--members", "0/24", "--root", mirror.root, "-o", "a.zarr")
    mirror.absent.append("gep")
    code, out, err = run(*arguments)
    assert code == 3 and out.startswith("Added 1 field ")
    assert err.startswith("Gap: t2m of 2024-01-01T00:00 at 24h, member 1: not found (HTTP 404): http://")
    assert "4 more gaps" in err and "24 fields missing" in err
    mirror.absent.clear()
    code, out, err = run(*arguments)
    assert (code, err) == (0, "") and "Added 24 fields" in out and "had 1 already" in out
