"""Write a calibrated store as NetCDF, CSV or GRIB2, on its own points or on others."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from gridcal._errors import GridcalError, listing, suggestion
from gridcal.data import selection
from gridcal.data.grids import as_slice
from gridcal.data.places import places_of, regular_grid, with_positions
from gridcal.data.rows import rows_of
from gridcal.distributions.quantiles import open_calibrated
from gridcal.engine.progress import Tracker, track
from gridcal.events.areas import Areas
from gridcal.io.export import files, targets
from gridcal.io.export.batches import Batch, batches
from gridcal.io.export.grib import write_grib
from gridcal.io.export.netcdf import write_netcdf
from gridcal.io.export.table import write_csv
from gridcal.io.stores import groups
from gridcal.io.stores.calibrated import write_calibrated
from gridcal.io.urls import without_credentials
from gridcal.jobs.events import probabilities
from gridcal.jobs.inputs import levels_from
from gridcal.model.agreement import limited
from gridcal.regridding import regrid as regridding

_Writer = Callable[[Path, xr.Dataset, Iterable[Batch]], None]

_ENDINGS = {
    "netcdf": (".nc", ".nc4"),
    "csv": (".csv",),
    "grib2": (".grib2", ".grb2", ".grib", ".grb"),
    "zarr": (".zarr",),
}


@dataclass
class Exported:
    """What an export did."""

    written: list[str] = field(default_factory=list)
    #: Files of a pattern that were there already.
    skipped: list[str] = field(default_factory=list)
    #: Files that were not written, since the store has no forecast for them.
    empty: list[str] = field(default_factory=list)
    #: Starts and leads in the files written that have no forecast at any point.
    gaps: int = 0


class _NothingToWrite(Exception):
    pass


def export(
    store: str | os.PathLike[str],
    output: str | os.PathLike[str],
    *,
    format: str | None = None,
    period: str | None = None,
    leads: str | None = None,
    region: str | None = None,
    quantiles: Sequence[float | str] | None = None,
    thresholds: Sequence[float | str] | None = None,
    grid: str | float | None = None,
    point: Sequence[str] | None = None,
    points: str | None = None,
    regrid: str | None = None,
    lapse_rate: float | None = None,
    parameter: str | None = None,
    interval: str | None = None,
    events: Mapping[str, str] | None = None,
    areas: Areas | None = None,
    overwrite: bool = False,
    is_current: Callable[[str, np.ndarray], bool] | None = None,
) -> Exported:
    """Export a calibrated store, or `events` from members. The arguments are the options of `gridcal export`.

    With ``{start}`` in `output`, each start gets its own file, and files that exist are skipped unless
    `overwrite` is set. A recipe gives `is_current` instead: it is asked about each file's name and starts, and
    a file that it does not vouch for is replaced.
    """
    output = os.fspath(output)
    format = format_of(output, format)
    if format != "grib2" and (parameter or interval):
        raise GridcalError("--parameter and --interval describe GRIB messages. Leave them out here.")
    target = _target(grid, point, points)
    if events:
        others = {"quantiles": quantiles, "thresholds": thresholds, "lapse-rate": lapse_rate}
        places = {"region": region, "grid": grid, "point": point, "points": points} if areas else {}
        require_events_alone(format, others | places)
        products = selection.select(probabilities(store, events, areas, period), leads=leads)
        products = _on_target(products, target, region, regrid, None).clip(0, 1)
    elif areas:
        raise GridcalError("--area is for events. Add --event, or select with --region.")
    else:
        products = open_calibrated(store).to_dataset(quantiles=levels_from(quantiles), thresholds=thresholds)
        products = selection.select(products, period=period, leads=leads)
        moved = partial(_on_target, target=target, region=region, method=regrid, lapse_rate=lapse_rate)
        products = moved(products) if target is None else _agreeing(products, store, moved)
    if format == "zarr":
        appended = write_calibrated(products, output, overwrite=overwrite)
        names = [without_credentials(output)]
        return Exported(written=names) if appended.added or appended.replaced else Exported(skipped=names)

    writers: dict[str, _Writer] = {
        "netcdf": write_netcdf,
        "csv": write_csv,
        "grib2": partial(write_grib, parameter=parameter, interval=interval),
    }
    done = Exported()
    starts: dict[str, list[int]] = defaultdict(list)
    for at, start in enumerate(products["time"].values):
        starts[files.file_name(output, start, products.attrs["variable"])].append(at)
    for path, positions in list(starts.items()):
        if is_current:
            may_stay = is_current(path, products["time"].values[positions])
        else:
            may_stay = files.is_pattern(output) and not overwrite
        if may_stay and files.exists(path):
            done.skipped.append(without_credentials(path))
            del starts[path]
    with track("Exporting", total=sum(map(len, starts.values())) * products.sizes["step"]) as tracker:
        for path, positions in starts.items():
            part = products.isel(time=as_slice(np.array(positions)))
            try:
                with files.appearing(path, overwrite=overwrite or bool(is_current)) as draft:
                    done.gaps += _write(writers[format], draft, part, tracker)
                done.written.append(without_credentials(path))
            except _NothingToWrite:  # an empty file would be skipped once the forecast has come
                done.empty.append(without_credentials(path))
    return done


def format_of(output: str, format: str | None) -> str:
    """The format that is named, or else the one that the name's ending tells."""
    ending = Path(without_credentials(output)).suffix.lower()
    format = (
        format.lower()
        if format
        else next((name for name, known in _ENDINGS.items() if ending in known), None)
    )
    if format is None:
        endings = listing(known[0] for known in _ENDINGS.values())
        raise GridcalError(
            f"The name {without_credentials(output)!r} tells no format. End it in {endings}, or add --format."
        )
    if format not in _ENDINGS:
        raise GridcalError(f"There is no format {format!r}. {suggestion(format, _ENDINGS)}")
    if format != "zarr" and not Path(output.rpartition("://")[2]).name:
        raise GridcalError(f"Cannot write {without_credentials(output)!r}. Name a file.")
    if format == "zarr" and "{" in output:
        raise GridcalError("A Zarr store holds all starts, so its name takes no pattern.")
    return format


def require_events_alone(format: str, others: Mapping[str, object]) -> None:
    """Refuse a format that cannot hold events, and any of the `others` options."""
    if format not in ("netcdf", "csv"):
        raise GridcalError("Events are written as NetCDF or CSV. End the name in .nc or .csv.")
    if given := [name for name, value in others.items() if value]:
        raise GridcalError(f"--{given[0]} has no meaning for these events. Leave it out.")


def _target(
    grid: str | float | None, point: Sequence[str] | None, points: str | None
) -> xr.Dataset | float | None:
    if (grid is not None) + bool(point) + (points is not None) > 1:
        raise GridcalError("Give only one of --grid, --point and --points.")
    if grid is not None:
        return targets.grid_from(grid)
    return targets.points_from(point) if point else None if points is None else targets.points_in(points)


def _on_target(
    products: xr.Dataset,
    target: xr.Dataset | float | None,
    region: str | None,
    method: str | None,
    lapse_rate: float | None,
) -> xr.Dataset:
    """The region cuts the target and not the source, so that points near its edge keep their neighbours."""
    if target is None:
        if method or lapse_rate:
            raise GridcalError(
                "--regrid and --lapse-rate need other points. Add --grid, --point or --points."
            )
        return selection.select(products, region=region)
    source = places_of(with_positions(products, "store"), "store")
    if isinstance(target, float):
        target = regular_grid(target, source.points)
    target = selection.select(with_positions(target, "target"), region=region)
    if "latitude" in target.dims and "longitude" in target.dims:
        target = target.sortby(["latitude", "longitude"])
    stations = len(source.sizes) == 1 and ("station" in source.sizes or not rows_of(source.points))
    method = method or ("analysis" if stations else "bilinear")
    return regridding.regrid(products, target, method=method, lapse_rate=lapse_rate)


def _agreeing(
    products: xr.Dataset, store: str | os.PathLike[str], moved: Callable[[xr.Dataset], xr.Dataset]
) -> xr.Dataset:
    """The products on other points, within any limit beside them. An analysis or a gap may cross the two."""
    name, products = products.attrs.get("at_most") or products.attrs.get("at_least"), moved(products)
    if not (path := name and groups.beside(store, name)):
        return products
    limit = open_calibrated(path)
    cases = {dim: np.intersect1d(limit._arrays[dim], products[dim]) for dim in ("time", "step")}
    if not all(map(len, cases.values())):
        return products
    other = moved(limit.sel(cases).to_dataset())
    agreed = limited(open_calibrated(products), open_calibrated(other)).to_dataset(
        quantiles=products["quantile"].values, thresholds=np.ravel(products.variables.get("threshold", ()))
    )
    values = [key for key, array in products.items() if array.dtype.kind == "f"]
    return products.assign({key: products[key].copy(data=agreed[key].data) for key in values})


def _write(writer: _Writer, path: Path, products: xr.Dataset, tracker: Tracker) -> int:
    """Write one file, and count its starts and leads that have no forecast."""
    gaps = []

    def counted() -> Iterator[Batch]:
        for batch in batches(products, tracker):
            part = batch.products
            values = part[products.attrs["variable"]] if "quantile" in part.dims else part.to_dataarray()
            gaps.append(int(values.isnull().all(set(values.dims) - {"time", "step"}).sum()))
            yield batch

    writer(path, products, counted())
    if sum(gaps) == products.sizes["time"] * products.sizes["step"]:
        raise _NothingToWrite
    return sum(gaps)
