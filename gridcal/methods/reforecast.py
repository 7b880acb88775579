"""The bias of many years of reforecasts, by day of the year."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from gridcal.data import calendar
from gridcal.distributions.base import Distribution
from gridcal.engine.record import Record
from gridcal.kernels.windows import DAYS, add_errors, daily_sums, window_mean
from gridcal.methods.builtin import BiasCorrection, day_rows, days_needed, ensemble, window_advice
from gridcal.model.cases import corrected, values
from gridcal.model.contract import Needs, Summed, Sums
from gridcal.model.parameters import Parameter, fit_report, fit_status, labelled, stacked
from gridcal.model.settings import Count, Window

_FITTED = {
    "bias": Parameter("mean error of the ensemble mean in the window", ("system", "day"), has_units=True),
    **fit_report("system", "day"),
}


class ReforecastBias(BiasCorrection, Summed):
    """Subtract the mean error of the ensemble mean around the same day of the year (Hamill and Whitaker 2007).

    Each system has its own bias. It is learnt from the reforecast, or from the forecast where there is none.

    Parameters
    ----------
    window
        The days of the year, by valid date and centred, that go into one bias. An odd number.
    every
        Use only the starts of every so many days, counted from the first. 7 is weekly.
    years
        Use only the latest so many years. The default is all.
    min_cases
        A window with fewer cases gets no bias.

    Examples
    --------
    >>> import gridcal as gc
    >>> sim = gc.simulate(start="2018", end="2018", leads=["48h"], region=(40, 50, 0, 10))
    >>> gc.ReforecastBias().fit(sim.forecast, sim.truth).parameters["bias"].sizes["day"]
    365
    """

    _name: ClassVar[str] = "reforecast"

    window: Window = 31
    every: Count = 1
    years: Count | None = None
    min_cases: Count = 15

    def _add(self, sums: Sums | None, cases: xr.Dataset) -> Sums:
        sums = sums or daily_sums(cases.sizes["system"], cases.sizes["point"])
        mean, truth, valid = values(cases, "ensemble_mean", "truth", "valid_time")
        day, rows = calendar.day_of_year(valid), np.flatnonzero(self._counted(cases))
        for s, own in enumerate(mean):
            add_errors(own, truth, day, rows, sums=sums["sums"][s], sizes=sums["sizes"][s])
        return sums

    def _combine(self, earlier: Sums, later: Sums) -> Sums:
        return {name: earlier[name] + later[name] for name in ("sums", "sizes")}

    def _solve(self, sums: Sums, cases: xr.Dataset) -> xr.Dataset:
        systems = zip(sums["sums"], sums["sizes"], strict=True)
        bias, count = map(
            stacked, zip(*(window_mean(*own, self.window, self.min_cases) for own in systems), strict=True)
        )
        fitted = {"bias": bias, "cases": count, "status": fit_status(count, self.min_cases)}
        return labelled(_FITTED, fitted, cases, day=range(1, DAYS + 1))

    def _bias(self, parameters: xr.Dataset, cases: xr.Dataset) -> np.ndarray:
        return parameters["bias"].values[:, day_rows(parameters, cases)]

    def calibrate(self, parameters: xr.Dataset, cases: xr.Dataset) -> Distribution:
        status = parameters["status"].values[:, day_rows(parameters, cases)].min(0)
        return ensemble(corrected(cases, self._bias(parameters, cases)), status=status)

    def _counted(self, cases: xr.Dataset) -> np.ndarray:
        """The starts that are learnt from."""
        starts, (first, last) = cases["time"].values, cases.attrs["span"]
        day = starts.astype("M8[D]") - first.astype("M8[D]")
        counted = (cases["reforecast"].values == cases.attrs["has_reforecast"]) & (
            day.astype(np.int64) % self.every == 0
        )
        if self.years is not None and self.years <= (last - first) / np.timedelta64(DAYS, "D"):
            counted &= starts > (pd.Timestamp(last) - pd.DateOffset(years=self.years)).to_datetime64()
        return counted

    def _sum_bytes(self, record: Record) -> int | None:
        # Which starts `every` and `years` count depends on the period that is held out.
        return 6 * DAYS * len(record.systems) if self.every == 1 and self.years is None else None

    def _needs(self) -> Needs:
        return Needs(own_reforecast=True)

    def _lookup(
        self, labels: xr.Dataset, step: np.timedelta64, valid: np.ndarray
    ) -> Mapping[str, np.ndarray]:
        return days_needed(valid)

    def _advice(self) -> str:
        return window_advice(self.window, self.min_cases)
