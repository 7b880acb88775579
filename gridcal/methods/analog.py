"""What happened after similar forecasts."""

from collections.abc import Mapping
from functools import partial
from typing import ClassVar

import numpy as np
import xarray as xr

from gridcal._errors import listing, warn
from gridcal.data import calendar
from gridcal.data.status import Status
from gridcal.distributions.base import Distribution
from gridcal.distributions.members import Members
from gridcal.engine.record import Record
from gridcal.kernels.analogs import nearest
from gridcal.kernels.windows import DAYS
from gridcal.methods import past_cases
from gridcal.methods.builtin import BySystem, window_advice
from gridcal.model.cases import mean_of_present, truth_of_all_systems, values
from gridcal.model.parameters import by_case, fit_status, reported
from gridcal.model.settings import Count, Window

_LEAST_CHOICE = 1.5  # cases in a window for each analog, below which the search hardly chooses


class Analog(BySystem):
    """The truths of the training cases whose ensemble means lie nearest today's (Hamill and Whitaker 2007).

    The cases are those of the same lead, cycle and point, around the same day of the year, from the
    reforecast and the forecast alike. Of equally near ones the latest is taken, and a start is never its own
    analog. With several systems, the ensemble mean is the mean of theirs.

    The model holds every training case, so give `fit` a `store` for a large grid.

    Parameters
    ----------
    size
        The number of analogs, which are the forecast's members. A window with fewer cases gives them all.
        `fit` warns if they are over two thirds of a usual window.
    window
        The days of the year, by valid date and centred, that are searched. An odd number.
    min_cases
        A window with fewer cases gets no forecast.

    Examples
    --------
    >>> import gridcal as gc
    >>> sim = gc.simulate(start="2017", end="2019-01", leads=["48h"], region=(40, 60, 0, 20))
    >>> past = slice("2017", "2018")
    >>> model = gc.Analog(size=20).fit(sim.forecast.sel(time=past), sim.truth.sel(time=past))
    >>> model.predict(sim.forecast.sel(time="2019")).quantile(0.9).shape
    (31, 1, 3, 3)
    """

    _name: ClassVar[str] = "analog"

    size: Count = 50
    window: Window = 61
    min_cases: Count = 15

    def train(self, cases: xr.Dataset) -> xr.Dataset:
        fields = {
            "mean": (mean_of_present(cases["ensemble_mean"].values), "ensemble mean of each training case"),
            "truth": (truth_of_all_systems(cases), "truth of each training case"),
        }
        return past_cases.kept(cases, fields, self.window, self.min_cases)

    def calibrate(self, parameters: xr.Dataset, cases: xr.Dataset) -> Distribution:
        means, count, valid = values(cases, "ensemble_mean", "member_count", "valid_time")
        today, past = mean_of_present(means), past_cases.valid_times(parameters, cases)
        allowed = past_cases.within(calendar.day_of_year(valid), calendar.day_of_year(past), self.window) & (
            past != valid[:, None]
        )
        search = partial(
            nearest,
            today,
            parameters["mean"].values,
            parameters["truth"].values,
            allowed,
            np.argsort(past)[::-1],
        )
        size, enough = (
            min(self.size, past_cases.most_in_window(parameters, self.window)),
            min(self.min_cases, len(past)),
        )
        members = search(size)
        found = np.isfinite(members if size >= enough else search(enough)).sum(1)
        start, point = np.nonzero(found < self.min_cases)
        members[start, :, point] = np.nan
        status = np.where(np.isfinite(today), fit_status(found, self.min_cases), Status.NO_FORECAST)
        return reported(Members(by_case(members)), status, (count * np.isfinite(means)).sum(0))

    def _lookup(
        self, labels: xr.Dataset, step: np.timedelta64, valid: np.ndarray
    ) -> Mapping[str, np.ndarray]:
        return past_cases.dates_needed(labels, step, valid, self.window)

    def _check(self, record: Record, training: bool) -> None:
        if not training:
            return
        if record.reforecast and (absent := record.reforecast.lacks()):
            warn(
                f"There are no reforecasts of {listing(absent)}, so analog cannot compare the reforecast with "
                "all systems together, and leaves it out. To use it, give only its own system's forecast."
            )
        usual = _usual_cases(np.concatenate([part.starts for part in record.parts]), self.window)
        if self.min_cases <= usual < _LEAST_CHOICE * self.size:
            warn(
                f"analog takes size={self.size} cases, and a window holds only about {usual}, so its forecast is "
                "nearly the climatology. Train on more years, lower size, or use emos."
            )

    def _copes_with_few_members(self) -> bool:
        return True

    def _advice(self) -> str:
        return window_advice(self.window, self.min_cases)


def _usual_cases(starts: np.ndarray, window: int) -> int:
    """The median number of starts of one cycle in the window around a training start."""
    hours, days, year = calendar.hour(starts), calendar.day_of_year(starts), np.arange(DAYS)
    near, counts = past_cases.within(year, year, window), []
    for own in (days[hours == hour] for hour in np.unique(hours)):
        counts.append((near @ np.bincount(own, minlength=DAYS))[own])
    return int(np.median(np.concatenate(counts)))
