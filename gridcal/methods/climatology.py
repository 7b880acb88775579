"""The forecast without a forecast: what the truth was like at this time of year."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np
import xarray as xr

from gridcal.data import calendar
from gridcal.distributions.base import Distribution
from gridcal.distributions.members import Members
from gridcal.distributions.normal import Normal
from gridcal.kernels.windows import DAYS, window_moments
from gridcal.methods import past_cases
from gridcal.methods.builtin import BySystem, day_rows, days_needed, window_advice
from gridcal.model.cases import values
from gridcal.model.contract import Needs
from gridcal.model.parameters import Parameter, by_case, fit_report, fit_status, labelled, reported
from gridcal.model.settings import Count, Window

_NORMAL = {
    "mean": Parameter("mean of the truth in the window", ("day",), has_units=True),
    "sd": Parameter("its standard deviation", ("day",), has_units=True),
    **fit_report("day"),
}


class Climatology(BySystem):
    """The truth around the same day of the year and at the same hour, in all training years (Hamill and Whitaker 2007).

    It is a normal with their mean and standard deviation. For a bounded variable, those truths are the members. The
    forecast gives only the starts, leads and points: its values are never read. Days without a run count too, unless
    they lie in a gap of over 31 days.

    Parameters
    ----------
    window
        The days of the year, by valid date and centred, that go into one forecast. An odd number.
    bounded
        Whether the variable piles up at a bound, as rain does.
        By default its name, units and values decide.
    min_cases
        A window with fewer truths gets no forecast.

    Examples
    --------
    >>> import gridcal as gc
    >>> sim = gc.simulate(start="2018", end="2018", leads=["48h"], region=(40, 50, 0, 10))
    >>> gc.Climatology(window=61).fit(sim.forecast, sim.truth)
    <gridcal.Model of t2m: climatology:window=61, leads 48h>
    """

    _name: ClassVar[str] = "climatology"

    window: Window = 31
    bounded: bool | None = None
    min_cases: Count = 15

    def train(self, cases: xr.Dataset) -> xr.Dataset:
        truth, valid = values(cases, "truth", "valid_time")
        if cases.attrs["bounded"] if self.bounded is None else self.bounded:
            fields = {"truth": (truth, "truth of each training case")}
            return past_cases.kept(cases, fields, self.window, self.min_cases)
        mean, sd, count = window_moments(truth, calendar.day_of_year(valid), self.window)
        mean[count < self.min_cases] = sd[count < self.min_cases] = np.nan
        fitted = {"mean": mean, "sd": sd, "cases": count, "status": fit_status(count, self.min_cases)}
        return labelled(_NORMAL, fitted, cases, day=range(1, DAYS + 1))

    def calibrate(self, parameters: xr.Dataset, cases: xr.Dataset) -> Distribution:
        no_members = np.zeros((cases.sizes["time"], cases.sizes["point"]), np.int16)
        if "truth" not in parameters:
            mean, sd, status = (
                own[day_rows(parameters, cases)] for own in values(parameters, "mean", "sd", "status")
            )
            return reported(Normal(by_case(mean), by_case(sd)), status, no_members)
        today, past = map(
            calendar.day_of_year, (cases["valid_time"].values, past_cases.valid_times(parameters, cases))
        )
        near, size = (
            past_cases.within(today, past, self.window),
            past_cases.most_in_window(parameters, self.window),
        )
        members = np.full((len(today), size, cases.sizes["point"]), np.nan, np.float32)
        start, row = np.nonzero(near)
        members[start, near.cumsum(1)[start, row] - 1] = parameters["truth"].values[row]
        count = np.isfinite(members).sum(1)
        np.copyto(members, np.nan, where=(count < self.min_cases)[:, None])
        return reported(Members(by_case(members)), fit_status(count, self.min_cases), no_members)

    def _needs(self) -> Needs:
        return Needs(forecast=False)

    def _lookup(
        self, labels: xr.Dataset, step: np.timedelta64, valid: np.ndarray
    ) -> Mapping[str, np.ndarray]:
        return (
            past_cases.dates_needed(labels, step, valid, self.window)
            if "date" in labels
            else days_needed(valid)
        )

    def _copes_with_few_members(self) -> bool:
        return True

    def _advice(self) -> str:
        return window_advice(self.window, self.min_cases)
