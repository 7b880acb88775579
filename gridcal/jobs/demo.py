"""The main job from end to end, on simulated data: fit, ingest GRIB, calibrate, verify, draw and report."""

import logging
import os
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np

from gridcal._errors import GridcalError, listing
from gridcal.data import units
from gridcal.distributions.quantiles import open_calibrated
from gridcal.engine.truth import truth_at
from gridcal.io.grib.writing import write_members
from gridcal.io.open.opening import open_forecast
from gridcal.io.stores.archive import append
from gridcal.jobs.ingest import ingest
from gridcal.methods.ekdmos import EKDMOS
from gridcal.methods.raw import Raw
from gridcal.simulation.archive import simulate
from gridcal.verification.assessment import assess
from gridcal.verification.findings import Comparison, Survey
from gridcal.viz.demo import demo_figure

_log = logging.getLogger("gridcal")

_SYSTEMS: tuple[Literal["gefs", "cmc"], ...] = ("gefs", "cmc")
_TRAINING = slice("2017-01-01", "2018-12-31")
_HELD_OUT = slice("2019-01-10", "2019-12-31")  # from after the last valid time of the training
_NEWEST = "2020-01-15"
_SHOWN_LEAD = np.timedelta64(72, "h")
_PLACE = (40.0, 117.5)  # near Beijing
_THRESHOLDS = ("-10 degC", "0 degC", "25 degC")
_CHUNK_STARTS = 20

_OUTPUTS = (
    *("model.zarr", "grib", "gefs.zarr", "cmc.zarr", "truth.zarr", "calibrated.zarr"),
    *("demo.png", "report.html"),
)
_NOTICE = (
    f"`gridcal demo` made these from simulated data, and rewrites them each run: {', '.join(_OUTPUTS)}\n"
)


@dataclass(frozen=True)
class DemoResult:
    """What the demo wrote, and the comparison of "raw" with "calibrated" on held-out starts."""

    model: Path
    grib: Path
    forecasts: dict[str, Path]
    truth: Path
    calibrated: Path
    figure: Path
    report: Path
    comparison: Comparison


def run_demo(folder: str | os.PathLike[str], *, _resolution: float = 2.5, _days: int = 7) -> DemoResult:
    """Calibrate a simulated global ensemble, and leave every stage's output in `folder`."""
    folder = _claim(Path(folder).expanduser())
    model_path, grib, *archives, truth_path, calibrated_path, figure, report = (
        folder / name for name in _OUTPUTS
    )
    forecasts: dict[str, Path] = dict(zip(_SYSTEMS, archives, strict=True))
    leads = [f"{day}d" for day in range(1, _days + 1)]
    world = partial(
        simulate, start=_TRAINING.start, end=_NEWEST, leads=leads, resolution=_resolution, reforecast_years=0
    )
    truth = world().truth.persist()
    forecast = world(chunks={"time": 1}).forecast  # so that starts which are skipped are never generated

    training = forecast.sel(time=_TRAINING).thin(time=4).chunk(time=_CHUNK_STARTS)
    _log.info("Fitting EKDMOS to %d simulated starts of two ensembles, 2017 to 2018", training.sizes["time"])
    model = EKDMOS().fit(training, truth, store=model_path, overwrite=True)

    held_out = forecast.sel(time=_HELD_OUT).thin(time=20)
    earlier = held_out["t2m"].thin(time=2)
    _log.info("Ingesting the runs of %s from GRIB2, and %d starts of 2019", _NEWEST, earlier.sizes["time"])
    newest = forecast["t2m"].sel(time=[_NEWEST]).compute()
    for system in _SYSTEMS:
        own = {"number": newest["system"].values == system}
        ingest(write_members(newest.isel(own), grib / system, centre=system), forecasts[system], replace=True)
        ingest(earlier.isel(own), forecasts[system], replace=True)
    ingested = open_forecast(forecasts)
    valid = np.unique(np.add.outer(ingested["time"].values, ingested["step"].values))
    append(truth.sel(time=truth["time"].isin(valid)), truth_path, kind="truth", replace=True)

    _log.info("Calibrating them")
    model.predict(ingested).to_zarr(calibrated_path, overwrite=True)

    held_out = held_out.chunk(time=_CHUNK_STARTS)
    _log.info("Scoring raw and calibrated forecasts on %d held-out starts of 2019", held_out.sizes["time"])
    uncalibrated = Raw().fit(training, truth).predict(held_out)
    survey = Survey(thresholds=_THRESHOLDS)
    comparison = assess(model.predict(held_out), truth, survey, name="calibrated", reference=uncalibrated)

    _log.info("Drawing the figure and writing the report")
    cycle = (
        open_calibrated(calibrated_path).quantile(),
        ingested["t2m"],
        truth_at(truth["t2m"], ingested),
    )
    quantiles, raw, observed = (units.convert(array.sel(time=_NEWEST), "degC").compute() for array in cycle)
    shown = comparison.by_lead.sel(step=_SHOWN_LEAD)
    demo_figure(quantiles, raw, observed, shown, place=_PLACE).savefig(figure)
    comparison.report(report)
    return DemoResult(model_path, grib, forecasts, truth_path, calibrated_path, figure, report, comparison)


def _claim(folder: Path) -> Path:
    """Make the folder, and mark the outputs' names as the demo's, unless something else has one of them."""
    notice = folder / "simulated.txt"
    try:
        if notice.is_file() and notice.read_bytes() == _NOTICE.encode():
            return folder
        if taken := [name for name in (notice.name, *_OUTPUTS) if os.path.lexists(folder / name)]:
            raise GridcalError(
                f"{folder} already holds {listing(taken)}, which the demo would replace. Give another folder."
            )
        folder.mkdir(parents=True, exist_ok=True)
        notice.write_bytes(_NOTICE.encode())
    except OSError as error:
        raise GridcalError(
            f"The demo cannot write in {folder}: {error.strerror}. Give another folder."
        ) from None
    return folder
