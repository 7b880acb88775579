"""Ingest 500 GRIB files of a 1° globe to Zarr, against cfgrib, and against ecCodes' decoding alone."""

import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import eccodes
import numpy as np
import xarray as xr

import gridcal as gc
from benchmarks._inputs import GRIB_LEADS, grib_files, rehearse
from benchmarks._measure import Result, cost
from benchmarks._setup import Setup


def run(setup: Setup) -> Iterator[Result]:
    files = grib_files(setup)
    by_member = [files[first : first + GRIB_LEADS] for first in range(0, len(files), GRIB_LEADS)]
    ours, theirs = setup.fresh("ingested.zarr"), setup.fresh("cfgrib.zarr")
    rehearse([])
    took = cost(partial(gc.ingest, files, ours), repeats=3, before=partial(setup.fresh, ours.name))
    decoding = cost(partial(_decode, files), repeats=3).seconds
    _cfgrib([row[:2] for row in by_member[:2]], theirs)
    repeats = 3 if setup.full else 1
    baseline = cost(
        partial(_cfgrib, by_member, theirs), repeats=repeats, before=partial(setup.fresh, theirs.name)
    )

    found = xr.open_zarr(ours)["t2m"].squeeze("time")
    expected = xr.open_zarr(theirs, consolidated=False)["t2m"].sortby("latitude").transpose(*found.dims)
    megabytes = found.nbytes / 1e6
    yield Result(
        work=f"ingest {len(files)} GRIB files",
        baseline="cfgrib, open_mfdataset and to_zarr",
        baseline_rate=megabytes / baseline.seconds,
        gridcal_rate=megabytes / took.seconds,
        unit="MB/s",
        target=8,
        error=float(np.max(abs(found.values - expected.values))),
        tolerance=0,
        error_unit="K",
        memory=took.memory,
        note=f"{took.seconds:.2f} s, which is {took.seconds / decoding:.2f}× the time of a bare ecCodes decode",
        details={"seconds": took.seconds, "baseline_seconds": baseline.seconds, "decode_seconds": decoding},
    )
    setup.fresh(ours.name)
    setup.fresh(theirs.name)


def _cfgrib(by_member: list[list[Path]], store: Path) -> None:
    """Told how the files fit together, without index files or comparisons, and with a chunk for each lead."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        data = xr.open_mfdataset(
            by_member,
            engine="cfgrib",
            combine="nested",
            concat_dim=["number", "step"],
            coords="minimal",
            compat="override",
            join="override",
            backend_kwargs={"indexpath": ""},
        )
        codec = {"name": "blosc", "configuration": {"cname": "lz4", "clevel": 5, "shuffle": "shuffle"}}
        data.chunk(number=-1).to_zarr(store, consolidated=False, encoding={"t2m": {"compressors": [codec]}})


def _decode(files: list[Path]) -> None:
    for path in files:
        handle = eccodes.codes_new_from_message(path.read_bytes())
        eccodes.codes_get_values(handle)
        eccodes.codes_release(handle)
