"""A small simulated archive on disk, and a model of it, made once for the tests of the commands."""

import tempfile
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import gridcal as gc
from tests.cli.running import run

METHOD = "mos:seasons=none,predictors=[t2m]"


@cache
def small():
    """Archives of two systems for the first half of 2018, their truth, and a model of January to April."""
    holder = tempfile.TemporaryDirectory(prefix="gridcal [b] ")  # removed when the tests end
    folder = Path(holder.name)
    sim = gc.simulate(
        start="2018-01-01",
        end="2018-06-30",
        leads=["24h", "48h", "72h"],
        region=(30, 60, 0, 30),
        members={"gefs": 4, "cmc": 3},
        reforecast_years=0,
    )
    forecast, truth = sim.forecast.compute(), sim.truth.compute()
    paths = {name: folder / f"{name}.zarr" for name in ("gefs", "cmc", "truth", "model")}
    for system in ("gefs", "cmc"):
        gc.ingest(forecast.isel(number=forecast["system"].values == system), paths[system])
    gc.ingest(truth, paths["truth"], kind="truth")
    both = ("--forecast", f"gefs={paths['gefs']}", f"cmc={paths['cmc']}")
    fitted = run(
        "fit", METHOD, *both, "--truth", paths["truth"], "--period", "/2018-04", "-o", paths["model"]
    )
    assert fitted.code == 0, fitted.err
    return SimpleNamespace(
        **paths, both=both, forecast=forecast, observed=truth, fitted=fitted, holder=holder
    )
