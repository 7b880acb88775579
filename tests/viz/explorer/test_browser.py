"""The served page and JupyterLab, in browsers."""

import json
import re
import shutil
import socket
import subprocess
import time

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.image import imread

import gridcal as gc
from gridcal.distributions.normal import Normal
from tests.viz.explorer.driving import PATIENCE, Tab, running

NGINX = """
daemon off; master_process off; pid nginx.pid; events {}
http {
    access_log off;
    client_body_temp_path .; proxy_temp_path .; fastcgi_temp_path .; uwsgi_temp_path .; scgi_temp_path .;
    server {
        listen %s;
        location /weather/ {
            proxy_pass %s;
            proxy_http_version 1.1;
            proxy_set_header Upgrade $http_upgrade;
            proxy_set_header Connection upgrade;
        }
    }
}
"""


def celsius(stores, lead):
    """The newest start's quantiles, members and truth, read without gridcal. West is on the left."""
    quantiles, members = (
        xr.open_zarr(path)["t2m"].isel(time=-1, step=lead) for path in (stores.calibrated, stores.forecast)
    )
    truth = xr.open_zarr(stores.truth)["t2m"].sel(time=quantiles["valid_time"].values)
    return [
        array.assign_coords(longitude=(array["longitude"] + 180) % 360 - 180).sortby("longitude").load()
        - 273.15
        for array in (quantiles, members, truth)
    ]


def move_the_lead_and_click(tab, stores):
    tab.settled(0, "50°N 5°E")
    np.testing.assert_allclose(tab.field(), celsius(stores, 0)[0].sel(quantile=0.5), atol=1e-4)
    colours = tab.model("bar", "[...m.major_label_overrides.values()]")

    tab.next_lead()
    tab.settled(1, "50°N 5°E")
    quantiles, members, truth = celsius(stores, 1)
    np.testing.assert_allclose(tab.field(), quantiles.sel(quantile=0.5), atol=1e-4)
    assert tab.model("bar", "[...m.major_label_overrides.values()]") == colours
    assert tab.page.locator(".lead-text b").inner_text() == "Lead 48 h"

    tab.click_map(-4, 56)
    tab.settled(1, "55°N 5°W")
    here, shown = {"latitude": 55, "longitude": -5}, tab.numbers()
    for level in (5, 10, 25, 50, 75, 90, 95):
        expected = quantiles.sel(here).sel(quantile=level / 100).item()
        assert shown["Calibrated"][f"{level}%"] == pytest.approx(expected, abs=0.0051)
    assert shown["Calibrated"]["Truth"] == pytest.approx(truth.sel(here).item(), abs=0.0051)
    assert shown["Raw"]["Mean"] == pytest.approx(members.sel(here).mean().item(), abs=0.0051)
    assert tab.model("kernels", "m.data.y.filter(isNaN).length") == members.sizes["number"]


def test_the_served_page(browser, stores):
    given = ["--forecast", stores.forecast, "--truth", stores.truth, "--model", stores.model]
    with running(
        "-m", "gridcal", "explore", stores.calibrated, *given, "--port", 0, "--no-browser"
    ) as server:
        url = server.stdout.readline().strip()
        assert url.startswith("http://127.0.0.1:")
        tab = Tab(browser)
        tab.page.goto(url)
        move_the_lead_and_click(tab, stores)
        assert tab.page.evaluate("document.documentElement.scrollHeight <= innerHeight + 1")

        quantiles = celsius(stores, 1)[0]
        tab.page.mouse.move(*tab.pixel(11, 44))
        tip = tab.page.locator(".bk-tooltip-content", has_text="45°N 10°E").inner_text()
        hovered = float(re.search(r"(−?[\d.]+) °C", tip)[1].replace("−", "-"))
        assert hovered == pytest.approx(
            quantiles.sel(latitude=45, longitude=10, quantile=0.5).item(), abs=0.051
        )

        rows = pd.read_csv(tab.save("Save CSV")[1])
        assert rows["lead_hours"].tolist() == [24, 48, 72]
        assert rows["q0.3"][1] == pytest.approx(
            quantiles.sel(latitude=55, longitude=-5, quantile=0.3).item(), abs=1e-4
        )

        name, content = tab.save("Save PNG")
        assert name == "t2m_2019012000_lead_48_h_Median.png"
        picture = imread(content, format="png")
        coloured = np.ptp(picture[..., :3], axis=-1) > 0.1
        assert picture.shape[1] > 1200
        assert coloured[:, :700].mean() > 0.3 and coloured[:, -400:].mean() > 0.05

        tab.click_map(-10, 40)
        tab.page.get_by_text("No forecast at this point: there were no training data.").wait_for()
        tab.page.mouse.move(*tab.pixel(-9, 41))
        assert "none" in tab.page.locator(".bk-tooltip-content", has_text="40°N 10°W").inner_text()

        tab.page.get_by_role("button", name="Play").click()
        for lead in (2, 0):
            tab.until("status", f"m.tags[0] == {lead}")
        tab.page.get_by_role("button", name="Pause").click()
        tab.page.close()
    assert tab.faults == []
    assert server.returncode == 0


def test_names_stay_text_and_are_found(chromium, tmp_path):
    name = "<b class=bold>Zürich</b> & $$x$$ @value"
    stations = {
        "station": ["Bern", name, "KNUW", "UW"],
        "latitude": ("station", [46.9, 47.4, 46, 46.2]),
        "longitude": ("station", [7.4, 8.5, 7, 9]),
    }
    cases = {"time": pd.to_datetime(["2020-01-01"]), "step": pd.to_timedelta(["24h"])}
    mean = xr.DataArray([[[1.0, 2.0, 3.0, 4.0]]], cases | stations, ("time", "step", "station"))
    attrs = {"long_name": r"<i class=bold>level</i> \(a\)", "units": "<b class=bold>"}
    Normal(mean, mean, name="level", attrs=attrs).to_zarr(tmp_path / "named.zarr")
    script = "import sys, gridcal; gridcal.explore(sys.argv[1]).show(port=0, browser=False)"
    with running("-c", script, tmp_path / "named.zarr") as server:
        tab = Tab(chromium)
        tab.page.goto(server.stdout.readline().strip())
        tab.settled(0, "")
        tab.click_map(7.4, 46.9)
        tab.settled(0, "Bern")
        tab.page.locator(".search input").press_sequentially("züri")
        tab.page.locator(".search .bk-menu").get_by_text(name).click()
        tab.settled(0, name)
        assert tab.numbers()["Calibrated"]["Mean"] == 2
        tab.page.mouse.move(*tab.pixel(8.5, 47.4))
        assert re.search(
            r"2\.0+ <b class=bold>", tab.page.locator(".bk-tooltip-content", has_text=name).inner_text()
        )
        assert tab.page.locator(".bold").count() == 0
        tab.enter("search", "uw")
        tab.page.locator(".numbers thead", has_text="UW, 46.2°N").wait_for()
        tab.page.close()
    assert tab.faults == []


def test_a_phone_behind_a_proxy_keeps_its_view_and_gets_new_data(chromium, stores, tmp_path):
    nginx = shutil.which("nginx") or pytest.skip("there is no nginx on PATH")
    store, dist = tmp_path / "growing.zarr", gc.open_calibrated(stores.calibrated)
    dist.isel(time=[0]).to_zarr(store)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        front = f"127.0.0.1:{probe.getsockname()[1]}"
    options = ["--reference", stores.calibrated, "--origin", front, "--port", 0, "--no-browser"]
    with running("-m", "gridcal", "explore", store, *options) as server:
        (tmp_path / "nginx.conf").write_text(NGINX % (front, server.stdout.readline().strip()))
        with subprocess.Popen([nginx, "-p", tmp_path, "-c", "nginx.conf", "-e", "stderr"]) as proxy:
            try:
                tab = Tab(chromium, (390, 800))
                while not (tmp_path / "nginx.pid").exists() and proxy.poll() is None:
                    time.sleep(0.05)
                tab.page.goto(f"http://{front}/weather/")
                tab.settled(0, "50°N 5°E")
                assert tab.page.evaluate("document.documentElement.scrollWidth") == 390
                assert tab.cut_off() == []
                lowest, below = (tab.page.locator(own).bounding_box() for own in (".difference-map", ".note"))
                assert lowest["y"] + lowest["height"] <= below["y"]
                tab.choose("layer", "Probability")
                tab.enter("threshold", "−0,5")
                tab.page.wait_for_url(re.compile("/weather/.*threshold=%E2"))

                dist.isel(time=[1]).to_zarr(store)
                tab.page.reload()
                tab.titled("Probability of more than −0.5 °C (%)")
                assert "start 11 Jan 2019" in tab.model("map", "m.above[0].text")
                tab.page.close()
            finally:
                proxy.terminate()
    assert [fault for fault in tab.faults if "404" not in fault] == []  # the proxy has no icon


def test_jupyterlab(chromium, stores, tmp_path):
    pytest.importorskip("jupyterlab")
    import nbformat

    call = f"gc.explore(*{[stores.calibrated, stores.forecast, stores.truth, stores.model]!r})"
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"}}
    cell = nbformat.v4.new_code_cell(f"import gridcal as gc\n{call}")
    nbformat.write(nbformat.v4.new_notebook(cells=[cell], metadata=kernel), tmp_path / "look.ipynb")
    folders = {f"JUPYTER_{kind}_DIR": str(tmp_path / kind.lower()) for kind in ("CONFIG", "DATA", "RUNTIME")}
    settings = [
        "--ip=127.0.0.1",
        "--port=0",
        "--no-browser",
        "--allow-root",
        "-y",
        "--log-level=WARN",
        f"--ServerApp.root_dir={tmp_path}",
        "--LabApp.expose_app_in_browser=True",
        "--LabApp.news_url=None",
        "--LabApp.extension_manager=readonly",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    ]
    with running("-m", "jupyterlab", *settings, IPYTHONDIR=str(tmp_path / "ipython"), **folders) as server:
        lab = _address(tmp_path / "runtime", server)
        tab = Tab(chromium, (1280, 900))
        tab.page.goto(f"http://127.0.0.1:{lab['port']}/lab/tree/look.ipynb?token={lab['token']}")
        tab.page.wait_for_function(
            "window.jupyterapp?.shell.currentWidget?.sessionContext?.session?.kernel?.status == 'idle'",
            polling=200,
        )
        tab.page.evaluate("void jupyterapp.commands.execute('notebook:run-all-cells')")
        move_the_lead_and_click(tab, stores)

        tab.choose("layer", "Quantile")
        tab.enter("level", "90")
        tab.titled("90% quantile (°C)")
        tab.choose("start", "2019-01-12 00 UTC")
        tab.choose("units", "°F")
        tab.titled("90% quantile (°F)")
        assert tab.model("map", "m.above[0].text").endswith("valid Mon 14 Jan 2019 00 UTC")
        assert tab.cut_off() == []

        tab.page.evaluate("jupyterapp.commands.execute('docmanager:save')")
        tab.page.reload()
        tab.titled("90% quantile (°F)")
        tab.settled(1, "55°N 5°W")
        tab.click_map(15, 45)
        tab.settled(1, "45°N 15°E")
        stored = xr.open_zarr(stores.calibrated)["t2m"].sel(time="2019-01-12", latitude=45, longitude=15)
        fahrenheit = stored.isel(step=1).sel(quantile=0.9).values * 1.8 - 459.67
        assert tab.numbers()["Calibrated"]["90%"] == pytest.approx(fahrenheit, abs=0.051)
        assert tab.page.locator(".start select:visible option:checked").inner_text() == "2019-01-12 00 UTC"

        # Running the cell again loads the scripts again.
        tab.page.evaluate("void jupyterapp.commands.execute('notebook:run-all-cells')")
        tab.settled(0, "50°N 5°E")
        with tab.page.expect_download() as saved:
            tab.page.get_by_role("button", name="Save CSV").click()
        assert saved.value.suggested_filename == "t2m_2019012000_50N_5E.csv"
        assert tab.page.locator("[data-mime-type='application/vnd.jupyter.stderr']").count() == 0
        faults = list(tab.faults)
        tab.page.evaluate("jupyterapp.serviceManager.sessions.shutdownAll()")
        tab.page.close()
    assert faults == []


def _address(folder, server):
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline and server.poll() is None:
        for path in folder.glob("jpserver-*.json"):
            if path.read_text().rstrip().endswith("}"):
                return json.loads(path.read_text())
        time.sleep(0.2)
    raise AssertionError("JupyterLab did not start")
