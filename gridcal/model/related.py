"""The forecasts of other leads and runs that tell something about a case."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from gridcal.data.selection import duration
from gridcal.engine.reading import Reader
from gridcal.engine.record import Field, Related


def related(steps: np.ndarray, cycles: Sequence[int], delay: str) -> dict[str, Related]:
    """For a model of these leads and cycles. Stored models rely on the meaning of each name.

    `before` and `after` are the adjacent leads, and `previous` is the latest earlier run for the same valid time.
    `newest` has verified last when the run starts, and is the shortest lead of those that have.
    """
    if len(steps) < 2:
        return {}
    hours = next(gap for gap in range(1, 25) if {(hour + gap) % 24 for hour in cycles} == set(cycles))
    spacing, leads, none = np.timedelta64(hours, "h"), pd.Series(steps, steps), np.timedelta64(0, "h")
    ages = np.maximum(-((steps + duration(delay)) // -spacing), 1) * spacing
    last = np.argmin(ages - steps)
    found = {
        "before": Related(none, leads.shift(1)),
        "after": Related(none, leads.shift(-1)),
        "newest": Related(ages[last], pd.Series(steps[last], steps), verified=True),
    }
    gaps = np.subtract.outer(steps, steps)
    for gap in np.unique(gaps[(gaps > none) & (gaps % spacing == none)])[:1]:
        found["previous"] = Related(gap, (leads + gap).where((leads + gap).isin(steps)))
    return found


def of_model(parameters: xr.Dataset, space: Iterable[str], delay: str) -> dict[str, Related]:
    """Those that a model was trained with, and what it remembers of them in its open cases."""
    steps = np.array(list(map(duration, parameters.attrs.get("related_leads", ()))))
    found = related(steps, parameters["cycle"].values.tolist(), delay)
    if not found or "open_mean" not in parameters:
        return found
    held, starts = parameters[["open_mean", "open_truth"]], parameters.indexes["open_start"]
    held = held.reset_coords(drop=True).rename(open_start="time").transpose("time", "step", ..., *space)
    labels = {"time": starts, "step": held.indexes["step"], "system": pd.Index(parameters.attrs["systems"])}
    step = found["newest"].steps.iloc[0]
    truth = Field(Reader(held["open_truth"].reindex(step=[step]).variable[:, 0]), {"time": starts + step})
    remembered = Field(Reader(held["open_mean"].variable), labels), truth
    return {name: replace(own, remembered=remembered) for name, own in found.items()}
