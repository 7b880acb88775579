"""The Schaake shuffle: past weather or errors as an ensemble, which gives a single run's members their order."""

from functools import cache
from math import prod

import numpy as np
import xarray as xr

from gridcal._errors import GridcalError, listing
from gridcal.data import pairing, units
from gridcal.data.dims import space_coords
from gridcal.data.selection import duration, format_time
from gridcal.engine.maps import blank
from gridcal.engine.truth import truth_at
from gridcal.io.open.opening import Source, Variables, open_forecast, open_truth

_DAY = np.timedelta64(1, "D")
_YEAR_DAYS, _SEASON_DAYS = 365.2425, 30
_CHUNK_VALUES = 2**23
_MOST_MEMBERS = 1000


def schaake_template(
    forecast: Source,
    truth: Source,
    *,
    runs: Source | None = None,
    size: int = 19,
    variables: Variables = None,
    delay: str = "0h",
) -> xr.Dataset:
    """Past observations as members, for ``Distribution.members(like=...)`` where there is only a single run.

    Each member of a start is what was observed after one earlier date, at the same hour and in the same season.
    The dates serve all variables, leads and points, and all that followed them was known at the start.

    Parameters
    ----------
    forecast
        Gives the starts and leads. Its values are not read.
    truth
        The observations, as far back as there are any. A missing one counts as the mean of the other members.
    runs
        Earlier runs on the truth's points. With them a member is the error of its date's run, which is the better
        order: the weather lasts much longer than a short forecast's errors do. A start with fewer than `size`
        verified runs before it takes the observations.
    size
        The number of members. The default levels of a calibrated store allow up to 19.
    variables
        Those of the truth to take. Default: all, or all that the `runs` have.
    delay
        How long an observation takes to arrive.

    Returns
    -------
    xarray.Dataset
        Lazy, over (time, step, number, *space*). The coordinate `observed_after` tells each member's earlier start.

    Examples
    --------
    >>> import gridcal as gc
    >>> sim = gc.simulate(start="2019-01", end="2019-01", region=(40, 60, 0, 20), members={"gefs": 1})
    >>> sim.ideal.members(like=gc.schaake_template(sim.forecast, sim.truth, runs=sim.forecast)).shape
    (31, 3, 19, 3, 3)
    """
    if not isinstance(size, int | np.integer) or not 2 <= size <= _MOST_MEMBERS:
        raise GridcalError(f"size must be a whole number from 2 to {_MOST_MEMBERS:,}, not {size!r}.")
    cases, observed = open_forecast(forecast), open_truth(truth, variables=variables)
    starts, leads = cases["time"].values, cases["step"].values
    issued = None if runs is None else open_forecast(runs, variables=variables)
    begun = starts[:0] if issued is None else issued["time"].values
    if issued is not None:
        if not (names := [name for name in observed if name in issued]):
            raise GridcalError(
                f"The runs have {listing(issued)}, but the truth has {listing(observed)}. Name them alike."
            )
        observed = observed[names]
    dates = _dates(starts, leads, observed["time"].values, begun, size, duration(delay))
    maps = max(_CHUNK_VALUES // (size * max(prod(array.shape[1:]) for array in observed.values())), 1)
    earlier = xr.DataArray(
        blank(((dates.size,), (leads.size,))), {"time": dates.ravel(), "step": leads}, ("time", "step")
    ).chunk(time=size * max(maps // leads.size, 1), step=maps)
    members = {}
    for name, array in observed.items():
        if issued is not None:
            run, array = pairing.common_points(units.convert(issued[name], array.attrs.get("units")), array)
        own = _by_member(past := truth_at(array, earlier), size)
        if issued is not None:
            run = run.mean("number") if "number" in run.dims else run
            errors = own - _by_member(run.reindex(time=dates.ravel(), step=leads).transpose(*past.dims), size)
            errors = errors.where(xr.Variable("time", np.isin(dates, begun).all(axis=1)))
            own = errors.where(errors.count("number") > 0, own)
        count = own.count("number").astype(np.float32)
        own = own.fillna(own.sum("number") / count.where(count > 0))
        members[name] = (own.dims, own.data, array.attrs)
    labels = {
        "time": starts,
        "step": leads,
        "number": np.arange(size),
        "observed_after": (("time", "number"), dates),
    }
    return xr.Dataset(members, space_coords(array) | labels)


def _by_member(maps: xr.DataArray, size: int) -> xr.Variable:
    """From (start and member, step, *space*) to (time, step, number, *space*)."""
    data = maps.data.reshape(-1, size, *maps.shape[1:])
    return xr.Variable(("time", "number", *maps.dims[1:]), data).transpose("time", "step", ...)


def _dates(
    starts: np.ndarray,
    leads: np.ndarray,
    times: np.ndarray,
    runs: np.ndarray,
    size: int,
    delay: np.timedelta64,
) -> np.ndarray:
    """(start, member). They follow from the labels alone, and from none after the start. Those of `runs` come first."""
    days = np.unique(times.astype("M8[D]")[:, None] - np.arange(leads[-1] // _DAY + 2) * _DAY)

    @cache
    def observed(hour: np.timedelta64) -> np.ndarray:
        return np.isin((days + hour)[:, None] + leads, times).sum(axis=1)

    dates = np.empty((starts.size, size), "M8[ns]")
    for row, start in zip(dates, starts, strict=True):
        hour = start - start.astype("M8[D]")
        counts = observed(hour)[days + hour + leads[-1] < start - delay]
        whole = (days + hour)[np.flatnonzero(counts == counts.max(initial=1))]
        if whole.size < size:
            raise GridcalError(
                f"Before {format_time(start)} the truth covers all leads of {whole.size} earlier starts, "
                f"but {size} members need as many. Give a truth that reaches further back, or later starts."
            )
        if (known := np.intersect1d(whole, runs)).size >= size:
            whole = known
        away = np.abs(((start - whole) / _DAY + _YEAR_DAYS / 2) % _YEAR_DAYS - _YEAR_DAYS / 2)
        season = whole[away <= max(_SEASON_DAYS, np.sort(away)[size - 1])]
        # As far apart as they can be, since the weather of neighbouring days is much the same.
        row[:] = season[np.linspace(0, season.size - 1, size).round().astype(int)]
    return dates
