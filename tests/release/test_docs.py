"""The README and docs/, tried as a new user would."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

import gridcal as gc
from gridcal.cli.arguments import with_repeated_flags
from gridcal.cli.main import _program
from tests.cli.running import run

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
#: What needs a server, a cluster or a minute. Such commands are only parsed here, and have tests of their own.
ELSEWHERE = {"demo", "explore", "fetch", "--scheduler", "--workers"}
OUTPUTS = ("-o", "--report", "--members-to")


def blocks(page, *languages):
    found = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)
    return [text for language, text in found if language in languages]


def commands(page):
    """The words of each command, and whether its block is one that runs elsewhere."""
    found = []
    for block in blocks(page, "", "sh"):
        lines = block.replace("\\\n", " ").splitlines()
        own = [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("gridcal ")]
        found += [(words, any(ELSEWHERE.intersection(other) for other in own)) for words in own]
    return found


def each(pages):
    return pytest.mark.parametrize("page", list(pages), ids=lambda page: page.name)


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    """The files that the docs' commands name, simulated."""
    folder = tmp_path_factory.mktemp("desk")
    sim = gc.simulate(
        start="2017",
        end="2019-02",
        leads=["24h", "48h"],
        region=(40, 60, 0, 20),
        members={"gefs": 4, "cmc": 3},
        variables=["t2m", "t850"],
        reforecast_years=0,
    )
    forecast, truth = sim.forecast.compute(), sim.truth[["t2m"]].compute()
    for system in ("gefs", "cmc"):
        gc.ingest(forecast.isel(number=forecast["system"].values == system), folder / f"{system}.zarr")
    for name in ("era5", "analysis"):
        gc.ingest(truth, folder / f"{name}.zarr", kind="truth")
    stations = (truth - 273.15).isel(latitude=[0, 1], longitude=[0, 1]).to_dataframe().reset_index()
    stations["station"] = stations.groupby(["latitude", "longitude"]).ngroup()
    stations.to_csv(folder / "stations.csv", index=False)
    model = gc.method("decaying+mos").fit(forecast.sel(time="2018"), truth.sel(time="2018"))
    model.save(folder / "model.zarr")
    model.predict(forecast.sel(time="2019"), truth).to_zarr(folder / "calibrated.zarr", thresholds=["0degC"])
    return folder


@each(page for page in PAGES if blocks(page, "python"))
def test_the_python_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "example"}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), names)
    assert names["gc"] is gc


@each(filter(commands, PAGES))
def test_the_commands_run(page, desk, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(desk, tmp_path / "desk"))
    for (name, *words), elsewhere in commands(page):
        command = _program([name]).commands[name]
        command.make_context(name, with_repeated_flags(words, command.params))
        outputs = [words[at + 1] for at, word in enumerate(words) if word in OUTPUTS]
        inputs = [
            word.rpartition("=")[2]
            for word in words
            if re.search(r"\*|\.[a-z]\w+$", word) and word not in outputs
        ]
        if elsewhere or not all(Path(path).exists() for path in inputs):
            continue
        for path in outputs:
            shutil.rmtree(path, ignore_errors=True)
        code, _, err = run(name, *words)
        assert code == 0, f"gridcal {name} {shlex.join(words)}\n{err}"


@each(PAGES)
def test_the_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / (path or page.name)
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"](docs/{page.name})" not in readme] == []
