"""Add GRIB, NetCDF or xarray data to an archive."""

import os

import xarray as xr

from gridcal._errors import GridcalError, suggestion
from gridcal.io.opening import Lead, Source, Variables, open_source
from gridcal.io.sources import Kind, without_credentials
from gridcal.io.stores.archive import Appended, append
from gridcal.io.stores.identity import kind_of, open_store

_KINDS = ("forecast", "truth")


def ingest(
    files: Source,
    store: str | os.PathLike[str],
    *,
    variables: Variables = None,
    kind: Kind = "forecast",
    member: int | None = None,
    lead: Lead = None,
    replace: bool = False,
) -> Appended:
    """Add one system's fields to a Zarr archive, or begin one.

    The archive grows by starts, leads, members and variables, in any order. A field that it already holds
    is skipped. After any error it is as it was.

    Parameters
    ----------
    files
        GRIB, NetCDF or Zarr as a path, glob or URL; a Dataset or DataArray; or a list of these.
    store
        The archive.
    variables
        The variables to take, under the names that ``gridcal info`` lists. Default: all.
    kind
        "forecast" or "truth", whatever the files hold.
    member, lead
        For a truth: the member to take where there are several, and the lead at which a forecast serves.
    replace
        Let a field take the place of a different one with the same labels, instead of refusing it.

    Returns
    -------
    Appended
        The numbers of fields `added`, `skipped` and `replaced`, and the names of the `variables`.

    Examples
    --------
    >>> ingest("gefs.20240101/00/ge*", "gefs.zarr", variables=["t2m", "t850"])  # doctest: +SKIP
    """
    if kind not in _KINDS:
        raise GridcalError(f"There is no kind of archive {kind!r}. {suggestion(str(kind), _KINDS)}")
    data = open_source(files, kind=kind, variables=variables, member=member, lead=lead)
    if kind_of(store) == kind:
        _require_same_levels(data, open_store(store, kind=kind), without_credentials(os.fspath(store)))
    return append(data, store, kind=kind, replace=replace)


def _require_same_levels(data: xr.Dataset, stored: xr.Dataset, store: str) -> None:
    """A GRIB name such as `soilw` leaves the level open, so other files may mean another by it."""
    for name in data.data_vars:
        if name not in stored.data_vars:
            continue
        new, old = (str(holder[name].attrs.get("level", "")) for holder in (data, stored))
        if new and old and new != old:
            raise GridcalError(
                f"{store} holds {name} on {old}, but the files have it on {new}. Nothing was stored. "
                "Ingest the files of both levels together, which names them apart, or use another store."
            )
