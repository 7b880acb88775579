"""The README and docs/, tried as a new user would."""

import re
import shlex
import shutil
from functools import partial
from itertools import pairwise
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import gridcal as gc
from gridcal.cli.arguments import with_repeated_flags
from gridcal.cli.main import _program
from tests.cli.running import run
from tests.io.grib.builders import RAIN, message

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
#: Every command runs, but those with one of these words, which are only parsed.
ONLY_PARSED = {
    "demo": "takes a minute; tests/jobs/test_demo.py runs it",
    "explore": "serves until it is stopped; tests/cli/test_explore.py runs it",
    "fetch": "would ask the public archives; tests/cli/test_fetch.py runs it against a server of its own",
    "--scheduler": "names another machine; tests/jobs/test_cluster.py starts a scheduler",
    "--workers": "starts eight processes; tests/jobs/test_cluster.py starts one",
    "s3://bucket/model.zarr": "names a bucket; tests/jobs/test_object_store.py serves one",
}
OUTPUTS = ("-o", "--report", "--members-to")


def blocks(page, *languages):
    found = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)
    return [text for language, text in found if language in languages]


def commands(page):
    """The words of each command."""
    lines = "".join(blocks(page, "", "sh")).replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("gridcal ")]


def each(pages):
    return pytest.mark.parametrize("page", list(pages), ids=lambda page: page.name)


def write_grib(folder):
    aloft = {"typeOfFirstFixedSurface": 100, "scaledValueOfFirstFixedSurface": 85000}
    early = partial(message, time="2016-12-31T00")
    fields = early() + early(**aloft) + early(2.0, step="0-24", **RAIN)
    for name in ("gep01.t00z.pgrb2a.0p50.f024", "gefs.20240101/00/gep01", "gefs/gep01.grib2"):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(fields)


def write_naefs(folder, forecast, truth):
    """The recipe, and a year of files in its inbox."""
    shutil.copy(ROOT / "workflows/naefs.toml", folder)
    systems = {
        name: forecast[["t2m"]].isel(number=forecast["system"].values == name) for name in ("gefs", "cmc")
    }
    for name, data in (systems | {"analysis": truth}).items():
        (folder / "inbox" / name).mkdir(parents=True)
        data.sel(time="2018").to_netcdf(folder / "inbox" / name / "2018.nc")


def write_several(folder):
    where = {"leads": ["48h"], "region": (40, 50, 0, 10), "reforecast_years": 0}
    sim = gc.simulate(
        start="2019-01", end="2019-03", variables=["t2m", "d2m", "tp"], members={"gefs": 5}, **where
    )
    gc.ingest(sim.forecast, folder / "ensemble.zarr")
    gc.ingest(sim.truth.sel(time="2019"), folder / "observed.zarr", kind="truth")


def write_analysis_inputs(folder, forecast, truth):
    """A forecast at stations with heights, and a grid with heights to carry it to."""
    places = xr.Dataset({"latitude": ("station", [40.0, 50, 60]), "longitude": ("station", [10.0, 20, 0])})
    stations = truth.sel(places.data_vars).assign_coords(
        station=list("abc"), elevation=("station", [20.0, 300, 80])
    )
    forecast = gc.regrid(forecast, stations, method="nearest")
    model = gc.method("decaying").fit(forecast.sel(time="2018"), stations)
    model.predict(forecast.sel(time=["2019-01-03"])).to_zarr(folder / "stations.zarr")
    stations.to_dataframe().rename(columns={"t2m": "t2m (K)"}).to_csv(folder / "reports.csv")
    height = xr.full_like(truth["t2m"].isel(time=0, drop=True), 100)
    height.drop_attrs(deep=False).assign_attrs(units="m").rename("elevation").to_netcdf(
        folder / "orography.nc"
    )


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    """The files that the docs' commands name, simulated."""
    folder = tmp_path_factory.mktemp("desk")
    sim = gc.simulate(
        start="2017",
        end="2019-02",
        leads=["24h", "48h"],
        region=(40, 60, 0, 30),
        members={"gefs": 4, "cmc": 3},
        variables=["t2m", "t850"],
        reforecast_years=0,
    )
    forecast, truth = sim.forecast.compute(), sim.truth[["t2m"]].compute()
    for system in ("gefs", "cmc"):
        gc.ingest(forecast.isel(number=forecast["system"].values == system), folder / f"{system}.zarr")
    for name in ("era5", "analysis", "analyses"):
        gc.ingest(truth, folder / f"{name}.zarr", kind="truth")
    stations = (truth - 273.15).isel(latitude=[0, 1], longitude=[0, 1]).to_dataframe().reset_index()
    stations["station"] = stations.groupby(["latitude", "longitude"]).ngroup()
    stations.to_csv(folder / "stations.csv", index=False)
    hours = pd.date_range("2019-01-01T01", periods=48, freq="h")
    pd.DataFrame({"time": hours, "station": "Bern", "tp (mm)": 0.5}).to_csv(
        folder / "hourly.csv", index=False
    )
    truth.isel(time=slice(48)).assign_coords(time=hours).to_netcdf(folder / "hourly.nc")
    write_several(folder)
    write_grib(folder)
    write_naefs(folder, forecast, truth)
    write_analysis_inputs(folder, forecast, truth)
    model = gc.method("decaying+mos").fit(forecast.sel(time="2018"), truth.sel(time="2018"))
    model.save(folder / "model.zarr")
    model.predict(forecast.sel(time="2019"), truth).to_zarr(folder / "calibrated.zarr", thresholds=["0degC"])
    return folder


@each(page for page in PAGES if blocks(page, "python"))
def test_the_python_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("gefs.grib2").write_bytes(message() + message(member=1))
    names = {"__name__": "example"}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), names)
    assert names["gc"] is gc


@each(filter(commands, PAGES))
def test_the_commands_run(page, desk, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(desk, tmp_path / "desk"))
    for name, *words in commands(page):
        command = _program([name]).commands[name]
        command.make_context(name, with_repeated_flags(words, command.params))
        if ONLY_PARSED.keys() & {name, *words}:
            continue
        for flag, path in pairwise(words):
            if flag in OUTPUTS and name != "ingest":  # which appends
                shutil.rmtree(path, ignore_errors=True)
        code, _, err = run(name, *words)
        assert code == 0, f"gridcal {name} {shlex.join(words)}\n{err}"


def test_every_exception_is_needed():
    assert set(ONLY_PARSED) <= {word for page in PAGES for words in commands(page) for word in words}


@each(PAGES)
def test_the_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / (path or page.name)
        assert target.exists(), path
        if anchor and "<!-- " not in target.read_text():  # MkDocs checks the generated headings
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"]({page.relative_to(ROOT)})" not in readme] == []
