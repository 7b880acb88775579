"""The time that a table's amounts and extremes cover, which only the user can say."""

import numpy as np
import xarray as xr

from gridcal._errors import GridcalError, listing
from gridcal.data.intervals import usual_statistic
from gridcal.data.selection import duration
from gridcal.io.tables.settings import Settings, option


def with_periods(data: xr.Dataset, settings: Settings) -> xr.Dataset:
    """The variables that the settings `interval` and `statistic` speak of, as fields that end at their times."""
    if settings.interval is None:
        if settings.statistic:
            raise GridcalError(f"Say what time the {settings.statistic} covers: {option('interval', '24h')}.")
        return data
    if settings.interval.lower() == "total" and "step" in data.dims:
        length = data.variables["step"].to_base_variable()
    elif (fixed := duration(settings.interval)) > np.timedelta64(0, "s"):
        length = xr.Variable((), fixed)
    else:
        raise GridcalError(f"The table setting interval has no length. Give one: {option('interval', '1h')}.")
    statistics = {name: usual_statistic(name) or settings.statistic for name in data.data_vars}
    if len(statistics) == 1 and settings.statistic:
        statistics = dict.fromkeys(statistics, settings.statistic)
    if statistics and not any(statistics.values()):
        raise GridcalError(
            f"Say what {listing(statistics)} is over its interval: "
            f"{option('statistic', 'sum', 'mean', 'maximum', 'minimum')}."
        )
    for name in filter(statistics.get, statistics):
        data = data.assign({name: data[name].assign_attrs(cell_methods=f"time: {statistics[name]}")})
        data = data.assign_coords({f"{name}_interval": length})
    return data
