"""Keep variables in their physical order: the dew point below the temperature, and the gusts above the wind."""

from collections.abc import Mapping

import numpy as np

from gridcal._errors import GridcalError, warn
from gridcal.data import intervals, quantities
from gridcal.distributions.base import Distribution
from gridcal.distributions.family import LEADING
from gridcal.distributions.limited import Limited
from gridcal.engine.chunking import scaled
from gridcal.engine.progress import track
from gridcal.model.gathering import placed
from gridcal.model.model import Model

_ORDER = {"minimum": 0, "mean": 1, "maximum": 2}
_KEPT_BYTES = 1e9


def limit_of(name: str, models: Mapping[str, Model]) -> str | None:
    """The variable to which this one gives way, if any."""
    return next((other for other in models if quantities.side_of(name, other)), None)


def kept(forecast: Distribution) -> Distribution:
    """A forecast that is needed more than once, as a limit is: computed now, unless that takes too much memory."""
    if forecast._arrays.nbytes > scaled(_KEPT_BYTES):
        return forecast
    with track("Calibrating") as tracker:
        return forecast._replace(arrays=tracker.persist(forecast._arrays))


def limited(own: Distribution, limit: Distribution) -> Distribution:
    """A forecast that agrees with that of its `limit_of`, at the starts, leads and points that both have."""
    is_upper = quantities.side_of(own._name, limit._name) == "at_most"
    cases, keys = (
        own._template(),
        [key for key in (*limit._parameters, "member_count") if key in limit._arrays],
    )
    try:
        arrays = placed(limit._arrays[keys], cases, (limit._name, own._name))
        arrays = arrays.reindex({dim: cases[dim].values for dim in LEADING}, fill_value={"in_sample": False})
        limit = limit._replace(arrays=arrays)
        _require_order(*((own, limit) if is_upper else (limit, own)))
        return Limited(own, limit, is_upper=is_upper)
    except GridcalError as error:
        warn(f"{own._name} is not made to agree with {limit._name}. {error}")
        return own


def _require_order(low: Distribution, high: Distribution) -> None:
    """What holds at each moment need not hold of statistics over time, as of a mean against an instant."""
    if ("units" in low._attrs) != ("units" in high._attrs):
        raise GridcalError("Only one of them has units. State both.")
    first, second = (intervals.statistic(side._name, side._attrs) for side in (low, high))
    first, second = (None if found == intervals.INSTANT else found for found in (first, second))
    if first in (None, "minimum") and second in (None, "maximum"):
        return
    lengths = [side._arrays.variables.get(f"{side._name}_interval") for side in (low, high)]
    known = [length.values for length in lengths if length is not None]
    excess = known[0] - known[1] if len(known) == 2 else np.timedelta64(0, "s")
    differ = np.any((excess if second == "maximum" else abs(excess)) > np.timedelta64(0, "s"))
    if differ or _ORDER.get(str(first), 3) > _ORDER.get(str(second), -1) or len(known) == 1:
        raise GridcalError("They are not the same statistic over the same interval.")
