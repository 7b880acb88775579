"""The time that a table's amounts and extremes cover, which only the user can say."""

import numpy as np
import xarray as xr

from gridcal._errors import GridcalError, listing, warn
from gridcal.data.intervals import STATISTICS, usual_statistic
from gridcal.data.selection import duration
from gridcal.io.tables.settings import Settings, option


def with_periods(data: xr.Dataset, settings: Settings) -> xr.Dataset:
    """The variables that `interval`, `statistic` and `stamp` speak of, as fields that end at their times."""
    clock = "step" if "step" in data.dims else "time"
    interval, from_start = settings.interval, settings.stamp == "start"
    gaps = np.diff(data[clock].values)
    if interval is None and from_start and gaps.size and gaps.min() == np.timedelta64(1, "D"):
        interval = "24h"
    if interval is None:
        if settings.statistic or from_start:
            raise GridcalError(
                f"Say what time the {settings.statistic or 'amount'} covers: {option('interval', '24h')}."
            )
        return data
    if interval.lower() == "total" and clock == "step":
        if from_start:
            raise GridcalError("A total since the start ends at its lead. Drop --table stamp=start.")
        length = data.variables["step"].to_base_variable()
    elif (fixed := duration(interval)) > np.timedelta64(0, "s"):
        length = xr.Variable((), fixed)
    else:
        raise GridcalError(f"The table setting interval has no length. Give one: {option('interval', '1h')}.")
    statistics = {name: usual_statistic(name) or settings.statistic for name in data.data_vars}
    if len(statistics) == 1 and settings.statistic:
        statistics = dict.fromkeys(statistics, settings.statistic)
    if statistics and not any(statistics.values()):
        raise GridcalError(
            f"Say what {listing(statistics)} is over its interval: {option('statistic', *STATISTICS)}."
        )
    covering = list(filter(statistics.get, statistics))
    if from_start:
        ended = data[covering].assign_coords({clock: data[clock].values + length.values})
        if instants := [name for name in statistics if name not in covering]:
            warn(
                f"Took {listing(instants)} for instants, which stay at their times. If they cover the interval, "
                f"say how, as with {option('statistic', 'mean')}."
            )
            ended = ended.merge(data[instants], join="outer", compat="no_conflicts")
        data = ended
    for name in covering:
        data = data.assign({name: data[name].assign_attrs(cell_methods=f"time: {statistics[name]}")})
        data = data.assign_coords({f"{name}_interval": length})
    return data
