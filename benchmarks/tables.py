"""Reading a station CSV: ten times the rows should take ten times the time."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks._measure import Result, timed
from gridcal import open_truth

_STATIONS, _TIMES = 200, 10_000


def run() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as folder:
        small, large = (_write(Path(folder) / f"{times}.csv", times) for times in (_TIMES // 10, _TIMES))
        small_seconds, _ = timed(partial(_with_gridcal, small), repeats=3)
        seconds, found = timed(partial(_with_gridcal, large), repeats=2)
        pandas_seconds, expected = timed(partial(_with_pandas, large), repeats=1)
    rows = _STATIONS * _TIMES
    yield Result(
        work=f"CSV of {rows:,} rows",
        baseline="a tenth of the rows",
        baseline_rate=rows / 10 / small_seconds,
        target=0.8,
        note=f"pandas, told the layout and checking nothing: {rows / pandas_seconds:,.0f} rows/s",
        gridcal_rate=rows / seconds,
        error=float(abs(found - expected).max()),
        tolerance=1e-5,
        error_unit="K",
        unit="rows/s",
    )


def _write(path: Path, times: int) -> Path:
    labels = (
        pd.date_range("2000", periods=times, freq="6h").astype(str),
        [f"{i:05}" for i in range(_STATIONS)],
    )
    index = pd.MultiIndex.from_product(labels, names=["time", "station"])
    pd.DataFrame({"t2m": np.random.default_rng(0).normal(10, 8, len(index)).round(1)}, index).to_csv(path)
    return path


def _with_gridcal(path: Path) -> np.ndarray:
    return open_truth(path)["t2m"].values


def _with_pandas(path: Path) -> np.ndarray:
    frame = pd.read_csv(path, dtype={"station": str}, parse_dates=["time"])
    return frame.pivot(index="time", columns="station", values="t2m").to_numpy()
