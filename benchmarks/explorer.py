"""How long the explorer keeps its reader waiting, on global stores of 20 years.

The stores have labels for 7,305 daily starts, and fields for the newest. A fresh process serves them, and Chromium
draws the page. Each time runs from the call or the reader's action until the browser has painted the answer.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median
from typing import Any
from unittest import mock

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from benchmarks._measure import Result
from gridcal.distributions.normal import Normal
from gridcal.io.stores import archive, calibrated
from gridcal.io.stores.writing import Appended

_STARTS = pd.date_range("2000-01-01", "2019-12-31").as_unit("ns")
#: Degrees, leads, members, and the seconds allowed for the first picture, a change of lead and a click.
_CASES = ((1.0, 16, 31, (2.5, 0.3, 0.5)), (0.25, 8, 11, (6, 1, 2)))
_CLICKS = ((-100, 40), (25, -10), (115, 35))
_OFFLINE = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]

_SERVER = """
import sys, time
import gridcal as gc
before = time.time()
explore = gc.explore
print(before, time.time(), flush=True)
explore(*sys.argv[1:]).show(port=0, browser=False)
"""
_SCRIPT = """
window.model = name => window.Bokeh?.documents?.[0]?.get_model_by_name(name)
window.painted = async condition => {
    while (!condition()) await new Promise(next => setTimeout(next, 4))
    for (const _ of [1, 2]) await new Promise(requestAnimationFrame)  // Bokeh paints in the next frame
    return Date.now() / 1000
}
window.at_rest = () => painted(() => !model("status").tags[1])
window.timed = async (act, condition) => {
    const start = Date.now() / 1000
    act()
    const seconds = await painted(condition) - start
    await at_rest()
    return seconds
}
"""
_LEAD = "k => timed(() => model('lead').value = k, () => model('status').tags[0] == k)"
_CLICK = """([x, y]) => {
    const {frame, el} = Bokeh.index.find_one(model("map")), box = el.getBoundingClientRect()
    const before = model("density").title.text
    window.clicked = new Promise(done => addEventListener("pointerup", () => done(
        timed(() => {}, () => model("density").title.text != before)), {once: true, capture: true}))
    return [box.x + frame.x_scale.compute(x), box.y + frame.y_scale.compute(y)]
}"""


def run() -> Iterator[Result]:
    if (executable := shutil.which("chromium")) is None:
        print("Skipped: the explorer's benchmark needs chromium on PATH.", file=sys.stderr)
        return
    from playwright.sync_api import sync_playwright

    with _on_all_cores():  # the browser is not the work of one core, as it would not be on a laptop
        driver = sync_playwright().start()
        browser = driver.chromium.launch(executable_path=executable, args=_OFFLINE)
    try:
        for degrees, leads, members, limits in _CASES:
            with tempfile.TemporaryDirectory() as folder:
                paths = _stores(Path(folder), degrees, leads, members)
                times, importing, error = _drive(browser, paths)
            notes = (
                f"importing gridcal and xarray takes {importing:.1f} s before the call",
                "the median of 5",
                f"the median of 3, with {leads} leads of {members} members",
            )
            for work, seconds, limit, note in zip(
                ("first picture", "lead", "click"), times, limits, notes, strict=True
            ):
                yield Result(
                    work=f"explorer, {degrees:g}°: {work}",
                    baseline=f"the limit of {limit:g} s",
                    baseline_rate=60 / limit,
                    gridcal_rate=60 / seconds,
                    target=1,
                    error=error,
                    tolerance=0.0051,  # the page shows two decimals
                    error_unit="K",
                    unit="a minute",
                    stated=(f"{seconds:.2f} s", f"{limit:g} s"),
                    note=note,
                )
    finally:
        browser.close()
        driver.stop()


def _drive(browser: Any, paths: list[Path]) -> tuple[list[float], float, float]:
    """The three times, that of importing, and the error of the median shown at the last click."""
    page = browser.new_page(viewport={"width": 1366, "height": 768})
    page.add_init_script(_SCRIPT)
    with subprocess.Popen(
        [sys.executable, "-c", _SERVER, *paths], stdout=subprocess.PIPE, text=True
    ) as server:
        try:
            assert server.stdout is not None
            before, called = map(float, server.stdout.readline().split())
            page.goto(server.stdout.readline(), wait_until="commit")
            page.wait_for_function("model('map')?.document.is_idle")
            first = page.evaluate("painted(() => true)") - called
            page.evaluate("at_rest()")
            leads = [page.evaluate(_LEAD, lead) for lead in range(1, 6)]
            clicks = []
            for place in _CLICKS:
                page.mouse.click(*page.evaluate(_CLICK, place))
                clicks.append(page.evaluate("clicked"))
            shown = float(page.locator(".numbers .calibrated td").nth(5).inner_text().replace("−", "-"))
            east, north = page.evaluate("[model('ring').data.x[0], model('ring').data.y[0]]")
        finally:
            page.close()
            server.terminate()
    stored = xr.open_zarr(paths[0], chunks=None)["t2m"].isel(time=-1, step=5)
    expected = stored.sel(quantile=0.5, latitude=north, longitude=east % 360).item() - 273.15
    return [first, median(leads), median(clicks)], called - before, abs(shown - expected)


def _stores(folder: Path, degrees: float, leads: int, members: int) -> list[Path]:
    """The calibrated store, the raw forecast and the truth, with smooth fields and noise."""
    paths = [folder / name for name in ("calibrated.zarr", "forecast.zarr", "truth.zarr")]
    space = {"latitude": np.arange(-90, 90.1, degrees), "longitude": np.arange(0, 360, degrees)}
    steps = pd.to_timedelta(np.arange(1, leads + 1), "D").as_unit("ns")
    north, east = np.radians(np.meshgrid(*space.values(), indexing="ij"))
    noise = np.random.default_rng(0).standard_normal(north.shape, np.float32)
    waves = [245 + 55 * np.cos(north) + 5 * np.sin(5 * east + k) * np.sin(2 * north) for k in range(leads)]
    mean = xr.DataArray(
        np.float32(waves) + noise / 2, {"step": steps, **space}, name="t2m", attrs={"units": "K"}
    )
    mean = mean.chunk(step=1).expand_dims(time=_STARTS[-1:])
    offsets = xr.DataArray(np.linspace(-2, 2, members, dtype=np.float32), {"number": np.arange(members)})
    raw = (
        (mean + offsets)
        .transpose("time", "step", "number", ...)
        .assign_attrs(units="K")
        .to_dataset(name="t2m")
    )
    truth = (
        mean.isel(time=0, drop=True).rename(step="time").assign_coords(time=_STARTS[-1] + steps).to_dataset()
    )
    products = Normal(mean, mean * 0 + 1.5).to_dataset()

    for module, write, data, path, options in (
        (calibrated, calibrated.write_calibrated, products, paths[0], {}),
        (archive, archive.append, raw, paths[1], {"kind": "forecast"}),
        (archive, archive.append, truth, paths[2], {"kind": "truth"}),
    ):
        # The labels of all years, without their fields.
        with mock.patch.object(module, "write_fields", return_value=Appended(1, 0, 0, ())):
            write(_over_all_starts(data), path, **options)
        write(data, path, **options)
    return paths


def _over_all_starts(data: xr.Dataset) -> xr.Dataset:
    arrays = {
        name: (
            array.dims,
            da.zeros((_STARTS.size, *array.shape[1:]), dtype=array.dtype, chunks=-1),
            array.attrs,
        )
        for name, array in data.items()
    }
    return xr.Dataset(arrays, {**data.drop_dims("time").coords, "time": _STARTS}, data.attrs)


@contextmanager
def _on_all_cores() -> Iterator[None]:
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    pinned = os.sched_getaffinity(0)
    os.sched_setaffinity(0, range(os.cpu_count() or 1))
    try:
        yield
    finally:
        os.sched_setaffinity(0, pinned)
