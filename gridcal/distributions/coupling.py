"""Ensemble copula coupling: a distribution's quantiles in the rank order of the raw members."""

import zlib

import numpy as np
import xarray as xr

from gridcal._errors import GridcalError, listing
from gridcal.data import grids
from gridcal.data.selection import format_lead, format_time
from gridcal.distributions.family import Family
from gridcal.io.open.opening import Source, open_forecast
from gridcal.io.open.wind import with_wind_speed
from gridcal.kernels.noise import scramble
from gridcal.kernels.ranks import deal


def levels_for(members: int, midpoints: bool) -> np.ndarray:
    """The levels i/(K + 1), which make the truth's ranks equally likely; or the middles of K equal shares."""
    ranks = np.arange(1, members + 1)
    return (ranks - 0.5) / members if midpoints else ranks / (members + 1)


def members_on(cases: xr.DataArray, forecast: Source, name: str) -> xr.DataArray:
    """The raw members of the variable `name`, on the starts, leads and points of `cases`."""
    opened = with_wind_speed(open_forecast(forecast), [name])
    if isinstance(forecast, xr.DataArray):  # a lone array is meant, whatever its name
        name = str(next(iter(opened.data_vars)))
    ensembles = [key for key, array in opened.data_vars.items() if "number" in array.dims]
    if name not in ensembles:
        advice = f"It has members of {listing(ensembles)}: pass that array." if ensembles else ""
        raise GridcalError(f"The forecast has no members of {name}. {advice}".strip())
    raw = opened[name]
    for dim, noun, text in (("time", "start", format_time), ("step", "lead", format_lead)):
        wanted = cases[dim].values
        at = raw.indexes[dim].get_indexer(np.atleast_1d(wanted))
        if (at < 0).any():
            absent = listing(map(text, np.atleast_1d(wanted)[at < 0]), 3)
            raise GridcalError(
                f"The forecast lacks the {noun} {absent}. Give the forecast that was calibrated, "
                "or select less of the distribution."
            )
        raw = raw.isel({dim: grids.as_slice(at) if dim in cases.dims else at[0]})
    raw = grids.with_dims_of(raw, cases)
    return grids.match_points(raw, cases, names=("forecast", "distribution"), subset=True)


def turns(raw: xr.DataArray) -> xr.Variable:
    """The order in which tied members rank: random by start, and the same at all its leads and points.

    So no member is always the wettest, and a dry region does not turn into noise. The order follows from the
    labels alone, whatever the chunks or the selection.
    """
    labels = zip(raw["system"].values, raw["member"].values, strict=True)
    members = np.array([zlib.crc32(f"{system} {member}".encode()) for system, member in labels], np.uint64)
    starts = np.atleast_1d(raw["time"].values).astype("datetime64[s]").view(np.uint64)
    order = scramble(scramble(starts)[:, None] ^ members).argsort().argsort().astype(np.float32)
    return xr.Variable(("time", "number"), order) if "time" in raw.dims else xr.Variable("number", order[0])


def couple(
    family: Family, midpoints: bool, raw: np.ndarray, turn: np.ndarray, /, *parameters: np.ndarray
) -> np.ndarray:
    """A hook that gives each case as many quantiles as it has members, in their order."""
    rows, _, points = np.broadcast_shapes(*((len(a), 1, a.shape[2]) for a in (raw, *parameters)))
    raw = np.broadcast_to(raw, (rows, raw.shape[1], points))
    present = np.count_nonzero(~np.isnan(raw), axis=1, keepdims=True)
    values = np.full(raw.shape, np.nan, np.float32)
    for size in np.flatnonzero(np.bincount(present.ravel())[1:]) + 1:
        np.copyto(
            values[:, :size],
            family.quantile(levels_for(int(size), midpoints), *parameters),
            where=present == size,
        )
    return deal(values, raw, np.broadcast_to(turn[:, :, 0], raw.shape[:2]))
