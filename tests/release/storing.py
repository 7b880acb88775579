"""Store one of everything with this version, for all later ones to open: python -m tests.release.storing"""

import shutil
import tarfile
import tempfile
from pathlib import Path

import numpy as np

import gridcal as gc
from gridcal.model.method import METHODS
from tests.cli.running import run

STORED = Path(__file__).with_name("stored")
LEVELS = [0.1, 0.5, 0.9]
FUTURE = slice("2019-01-01", "2019-01-05")
RECIPE = """\
format = 1

[forecast.gefs]
archive = "gefs.zarr"

[forecast.cmc]
archive = "cmc.zarr"

[truth]
archive = "truth.zarr"

[fit]
model = "recipe-model.zarr"
method = "decaying+ekdmos"
period = "/2018"

[apply]
output = "recipe-output.zarr"
quantiles = [0.1, 0.5, 0.9]
thresholds = ["0 degC"]

[verify]
output = "scores.json"
"""
TEXTS = {name: name for name in METHODS} | {
    "reep": "reep:thresholds=[265,275,285,295]",
    "chain": "blend+ekdmos",
    "rolling": "emos:rolling=30",
    "censored": "emos:distribution=censored-logistic,transform=sqrt,scale=log",
}


def opened(folder):
    systems = {name: folder / f"{name}.zarr" for name in ("gefs", "cmc")}
    return gc.open_forecast(systems), gc.open_truth(folder / "truth.zarr")


def store(folder):
    """Simulated archives to 5 January 2019, and what is made of them. `values.npz` has the numbers, and a day more."""
    sim = gc.simulate(
        start="2018",
        end="2019-01-06",
        leads=["24h", "48h"],
        region=(50, 50, 0, 10),
        members={"gefs": 3, "cmc": 2},
        reforecast_years=0,
    )
    values = {"forecast": sim.forecast["t2m"].values, "truth": sim.truth["t2m"].values}
    for system in ("gefs", "cmc"):
        own = sim.forecast.isel(number=sim.forecast["system"].values == system)
        gc.ingest(own, folder / f"{system}.zarr", period="/2019-01-05")
    gc.ingest(sim.truth, folder / "truth.zarr", kind="truth", period="/2019-01-05")
    forecast, truth = opened(folder)
    for name, text in TEXTS.items():
        model = gc.method(text).fit(forecast.sel(time="2018"), truth.sel(time="2018"))
        model.save(folder / "models" / f"{name}.zarr")
        values[f"model {name}"] = model.predict(forecast.sel(time=FUTURE), truth).quantile(LEVELS).values
    (folder / "recipe.toml").write_text(RECIPE)
    assert run("run", folder / "recipe.toml").code == 0
    values["calibrated"] = gc.open_calibrated(folder / "recipe-output.zarr").quantile().values
    np.savez_compressed(folder / "values.npz", **values)


def _anonymous(entry):
    entry.uid, entry.gid, entry.uname, entry.gname = 0, 0, "", ""
    return entry


if __name__ == "__main__":
    target = STORED / f"{gc.__version__}.tar.xz"
    if target.exists():
        raise SystemExit(f"{target} is a promise to users. Raise the version to store another.")
    STORED.mkdir(exist_ok=True)
    scratch = Path(tempfile.mkdtemp(prefix="gridcal-"))
    store(scratch)
    with tarfile.open(target, "x:xz") as archive:
        archive.add(scratch, ".", filter=_anonymous)
    shutil.rmtree(scratch)
