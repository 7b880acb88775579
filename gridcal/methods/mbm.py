"""Member-by-member calibration."""

from typing import ClassVar

import numpy as np
import xarray as xr

from gridcal._errors import GridcalError, warn
from gridcal.engine.record import Record
from gridcal.kernels import member_by_member
from gridcal.kernels.members import crps
from gridcal.kernels.moments import member_moments
from gridcal.methods.seasonal import MemberCorrection
from gridcal.model.cases import values
from gridcal.model.parameters import Parameter, fit_report

_COEFFICIENTS = {
    "alpha": Parameter("intercept of the mean", ("system",), has_units=True),
    "beta": Parameter("slope of the mean", ("system",)),
    "gamma": Parameter("slope of the spread", ("system",)),
    "delta": Parameter("intercept of the spread", ("system",), has_units=True),
}
_TOLERANCE = 1e-7  # of the CRPS


class MBM(MemberCorrection):
    """Shift and stretch the members: xᵢ → α + β·x̄ + (γ + δ/d)·(xᵢ − x̄) (Van Schaeybroeck and Vannitsem 2015).

    x̄ is the ensemble mean, and d the mean absolute difference between members, which becomes γ·d + δ. The
    coefficients minimise the members' CRPS, with γ, δ ≥ 0. So the members keep their order, and with it their
    patterns in space and time. Each system is corrected by itself. Members beyond a bound are put at it.

    Parameters
    ----------
    seasons
        "half-years" fits April–September and October–March apart, by valid time; "none" does not.
    min_cases
        A system, season and point with fewer cases gets no forecast.

    Examples
    --------
    >>> import gridcal as gc
    >>> sim = gc.simulate(start="2018", end="2018", leads=["48h"], region=(40, 50, 0, 10))
    >>> gc.MBM(seasons="none").fit(sim.forecast, sim.truth)
    <gridcal.Model of t2m: mbm:seasons=none, leads 48h>
    """

    _name: ClassVar[str] = "mbm"
    _described: ClassVar = _COEFFICIENTS | fit_report("system")

    def _fit_system(self, members: np.ndarray, truth: np.ndarray, bounded: bool) -> dict[str, np.ndarray]:
        fitted = np.full((len(_COEFFICIENTS), truth.shape[1]), np.nan)
        member_by_member.fit(*_parts(members), truth, _TOLERANCE, out=fitted)
        return dict(zip(_COEFFICIENTS, fitted, strict=True))

    def _correct(
        self, parameters: xr.Dataset, members: np.ndarray, bounds: tuple[float, float]
    ) -> np.ndarray:
        alpha, beta, gamma, delta = values(parameters, *_COEFFICIENTS)
        mean, departures, d = _parts(members)
        stretch = gamma + delta / np.where(d > 0, d, np.inf)
        return ((alpha + beta * mean)[:, None] + stretch[:, None] * departures).clip(*bounds)

    def _check(self, record: Record, training: bool) -> None:
        super()._check(record, training)
        if training and any(max(last - first for first, last in part.ranges) < 2 for part in record.parts):
            raise GridcalError(
                "mbm stretches the spread of members, and a single run has none. Use bma, idr, emos or auto."
            )
        if training and record.bounded:
            warn(
                f"{record.variable} is bounded, but mbm is linear and only cuts its members off at the bounds. "
                "Prefer auto, idr or mapping."
            )


def _parts(members: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """x̄, xᵢ − x̄ and d."""
    every = ((0, members.shape[1]),)
    (mean,), _, (count,) = member_moments(members, every)
    departures = members - mean[:, None]
    departures -= member_moments(departures, every)[0][0, :, None]  # δ/d would magnify the rounding of x̄
    # The CRPS is the mean absolute error less d/2.
    error = np.fmax(abs(departures), 0).sum(1) / np.maximum(count, 1)
    d = 2 * (error - crps(np.zeros((1, 1, 1)), departures)[:, 0])
    differ = np.fmax.reduce(members, 1, initial=-np.inf) > np.fmin.reduce(members, 1, initial=np.inf)
    return mean, departures, np.where(differ, d, 0)
