"""Add GRIB, NetCDF, tables or xarray data to an archive."""

import os
import re
from typing import Any

import xarray as xr

from gridcal._errors import GridcalError
from gridcal.data.accumulation import over_window
from gridcal.data.checks.findings import act_on
from gridcal.data.checks.incoming import check_incoming
from gridcal.data.dims import Kind
from gridcal.data.selection import duration, select
from gridcal.engine.checking import current_checks
from gridcal.engine.chunking import in_chunks
from gridcal.io.open import stated
from gridcal.io.open.opening import Lead, Source, Table, Units, Variables, open_source
from gridcal.io.stores.archive import Appended, require_kind
from gridcal.io.stores.identity import kind_of, open_store
from gridcal.io.stores.stations import append
from gridcal.io.stores.summaries import require_whole_ensembles, summarised
from gridcal.io.urls import without_credentials
from gridcal.regridding.regrid import regrid


def ingest(
    files: Source,
    store: str | os.PathLike[str],
    *,
    variables: Variables = None,
    kind: Kind = "forecast",
    member: int | None = None,
    lead: Lead = None,
    period: str | None = None,
    leads: str | None = None,
    region: str | None = None,
    grid: float | None = None,
    window: str | None = None,
    table: Table = None,
    units: Units = None,
    interval: stated.Setting = None,
    statistic: stated.Setting = None,
    replace: bool = False,
    summarise: bool = False,
    checks: bool = True,
) -> Appended:
    """Add one system's fields to a Zarr archive, or begin one.

    The archive grows by starts, leads, members, variables and stations, in any order. A field that it
    already holds is skipped. After any error it is as it was.

    Parameters
    ----------
    files
        GRIB, NetCDF, Zarr, CSV or Parquet as a path, glob or URL; a Dataset or DataArray; or a list of these.
    store
        The archive.
    variables
        The variables to take, under the names that ``gridcal info`` lists. Default: all.
    kind
        "forecast" or "truth", whatever the files hold.
    member, lead
        For a truth: the member to take where there are several, and the lead at which a forecast serves.
    period, leads, region
        The part to take, as on the command line: ``"2000/2018"``, ``"24h/120h"``, ``"35,60,-10,30"``.
    grid
        Store area means on a latitude-longitude grid with this spacing in degrees.
    window
        Store amounts, maxima and minima over this time before each lead, such as ``"24h"``.
    table, units, interval, statistic
        As for `open_forecast`. With a `window`, a `statistic` turns instants into their maximum, minimum or
        mean: of those after the window's beginning, up to its end. A window that lacks one is not stored.
    replace
        Let a field take the place of a different one with the same labels, instead of refusing it.
    summarise
        Store each ensemble's mean, standard deviation and count (`t2m_mean`, `t2m_sd`, `t2m_count`) in place of
        its members. All members of a start and lead must come in one call.
    checks
        Refuse data that cannot be in the archive's units.

    Returns
    -------
    Appended
        The numbers of fields `added`, `skipped` and `replaced`, and the names of the `variables`.

    Examples
    --------
    >>> ingest("gefs.20240101/00/ge*", "gefs.zarr", variables=["t2m", "t850"])  # doctest: +SKIP
    """
    require_kind(kind, summarise=summarise)
    if kind == "truth" and leads is not None:
        raise GridcalError(
            "A truth has no leads to select. To take a short forecast as the truth, give --lead."
        )
    # The window comes before the selection, since it needs the leads or times within it.
    data = open_over_window(
        files,
        window,
        kind=kind,
        variables=variables,
        member=member,
        lead=lead,
        table=table,
        units=units,
        interval=interval,
        statistic=statistic,
    )
    data = in_chunks(select(data, period=period, leads=leads, region=None if grid is not None else region))
    if grid is not None:  # before the region, so that cells on its edge are means of whole cells
        data = select(regrid(data, grid, method="mean"), region=region)
    stored = open_store(store, kind=kind) if kind_of(store) == kind else None
    checks = checks and current_checks().on
    if summarise:  # last, since the spread of a window or an area is that of its members' values
        act_on(check_incoming(data, None) if checks else ())
        data = summarised(data, checks=checks)
    if stored is not None:
        name = without_credentials(os.fspath(store))
        _require_same_levels(data, stored, name)
        require_whole_ensembles(data, stored, name, replace=replace)
    if checks:
        act_on(check_incoming(data, stored))
    return append(data, store, kind=kind, replace=replace)


def open_over_window(files: Source, window: str | None, **reading: Any) -> xr.Dataset:
    """`open_source`, with its keywords, and then the fields over `window`, if there is one."""
    if window is None:
        return open_source(files, **reading)
    kind, lead = reading["kind"], reading.get("lead")
    if kind == "truth" and lead is not None and duration(window) <= duration(lead):
        # The window lies within one forecast, so it is made before the other leads are dropped.
        member = reading.get("member")
        for keyword in ("units", "interval", "statistic"):
            given = stated.checked(keyword, reading.get(keyword)).items()
            reading[keyword] = {re.sub(r"^truth\b", "forecast", key): value for key, value in given} or None
        forecast = open_over_window(
            files, window, **reading | {"kind": "forecast", "member": None, "lead": None}
        )
        return open_source(forecast, kind=kind, member=member, lead=lead)
    statistic = stated.checked("statistic", reading.get("statistic"))
    if not reading.get("interval"):  # then the statistic is one to make, and describes no field
        reading["statistic"] = None
    data = in_chunks(open_source(files, **reading))
    entries = {str(name): stated.entry(statistic, kind, str(name)) for name in data.data_vars}
    return over_window(data, window, {name: entry.value for name, entry in entries.items() if entry})


def _require_same_levels(data: xr.Dataset, stored: xr.Dataset, store: str) -> None:
    """A name may leave the level open, so other files may mean another by it."""
    for name in data.data_vars:
        if name not in stored.data_vars:
            continue
        new, old = (str(holder[name].attrs.get("level", "")) for holder in (data, stored))
        if new and old and new != old:
            raise GridcalError(
                f"{store} holds {name} on {old}, but the files have it on {new}. Nothing was stored. "
                "Rename the variable, or use another store."
            )
