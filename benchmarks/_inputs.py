"""The simulated stores and GRIB files that the large benchmarks share. Each is made once in a run."""

import tempfile
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

import gridcal as gc
from benchmarks._setup import Setup
from gridcal.io.grib.writing import write_members
from gridcal.jobs.apply import apply
from gridcal.model.model import Model

LEADS = [f"{6 * count}h" for count in range(1, 65)]
#: Arguments of `gc.simulate`.
TWO_YEARS: dict[str, Any] = {"start": "2018", "end": "2019", "leads": ["48h"], "members": {"gefs": 21}}
GRIB_LEADS, GRIB_MEMBERS = 25, 20

_CYCLE = "2020-01-15"
_YEAR_OCTETS = slice(28, 30)  # of a GRIB2 message


def simulated(resolution: float = 1.0, **arguments: Any) -> Any:
    return gc.simulate(resolution=resolution, reforecast_years=0, **arguments)


def record(years: int, leads: int = 1, *, members: int = 11) -> dict[str, Any]:
    """The arguments of `simulated` for a reforecast."""
    days = [f"{day + 2}d" for day in range(leads)]
    return {"start": str(2020 - years), "end": "2019", "leads": days, "members": {"gefs": members}}


def training_stores(setup: Setup) -> tuple[Path, Path]:
    """Two years of 21 members at one lead, and their truth."""
    forecast, truth = setup.folder / "forecast.zarr", setup.folder / "truth.zarr"
    if not truth.exists():
        setup.require_space(4)
        world = simulated(**TWO_YEARS)
        gc.ingest(world.forecast, forecast)
        gc.ingest(world.truth, truth, kind="truth")
    return forecast, truth


def cycle_stores(setup: Setup, method: str = "ekdmos") -> tuple[Path, dict[str, Path]]:
    """A model of 64 leads, and one cycle of two systems. The model repeats the parameters of one lead."""
    model = setup.folder / f"cycle-{method.partition(':')[0]}.zarr"
    forecasts = {name: setup.folder / f"{name}.zarr" for name in ("gefs", "cmc")}
    if not model.exists():
        setup.require_space(3)
        for name, path in forecasts.items():
            cycle = simulated(start=_CYCLE, end=_CYCLE, leads=LEADS, members={name: 21}).forecast
            gc.ingest(cycle, path)
        past = simulated(start="2018-01-13", end="2020-01-12", leads=["72h"], chunks={"time": 1})
        fitted = gc.method(method).fit(past.forecast.isel(time=slice(9, None, 10)).chunk(time=5), past.truth)
        steps = cycle["step"].values
        repeated = fitted.parameters.chunk().isel(step=np.zeros(len(steps), int)).assign_coords(step=steps)
        Model(fitted.method, repeated).save(model)
    return model, forecasts


def grib_files(setup: Setup, starts: int = 1) -> list[Path]:
    """500 files for each start, packed as the GEFS's are. Further starts repeat the first in earlier years."""
    first = setup.folder / "grib"
    if not first.exists():
        setup.require_space(1)
        world = simulated(start=_CYCLE, end=_CYCLE, leads=LEADS[:GRIB_LEADS], members={"gefs": GRIB_MEMBERS})
        write_members(world.forecast["t2m"].compute(), first, centre="gefs")
    originals = sorted(path for path in first.rglob("*") if path.is_file())
    files = list(originals)
    for year in range(2019, 2020 - starts, -1):
        folder = setup.folder / f"grib-{year}"
        folder.mkdir(exist_ok=True)
        for original in originals:
            content = bytearray(original.read_bytes())
            content[_YEAR_OCTETS] = year.to_bytes(2)
            files.append(folder / original.name)
            files[-1].write_bytes(content)
    return files


def rehearse(methods: Sequence[str]) -> None:
    """Ingest, fit and apply on a tiny grid, which imports and compiles all that they need."""
    world = simulated(60.0, start="2018", end="2019", leads=["48h"], members={"gefs": 3})
    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        folder = Path(name)
        gc.ingest(write_members(world.forecast["t2m"][-1:].compute(), folder, centre="gefs"), folder / "f")
        for method in methods:
            model = gc.method(method).fit(world.forecast, world.truth)
            if method in ("ekdmos", "auto"):
                apply(model, {"gefs": str(folder / "f")}, folder / method)
