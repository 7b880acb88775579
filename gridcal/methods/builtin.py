"""What several of gridcal's methods share."""

from typing import ClassVar

import numpy as np
import xarray as xr

from gridcal._errors import GridcalError, warn
from gridcal.data import calendar
from gridcal.data.status import Status
from gridcal.distributions.base import Distribution
from gridcal.distributions.members import Members, Positions
from gridcal.distributions.normal import Normal
from gridcal.engine.record import Record
from gridcal.model.cases import corrected, pooled
from gridcal.model.contract import Correction, Needs
from gridcal.model.method import Method
from gridcal.model.parameters import by_case, case_status, reported


class BySystem(Method):
    """A method that sees each system apart, and needs only the variable itself unless it says more."""

    _by_system: ClassVar[bool] = True

    def _needs(self) -> Needs:
        return Needs()


class AssumesNormal(BySystem):
    """A method whose forecast is a normal or made of normals.

    Parameters
    ----------
    bounded
        Whether the variable piles up at a bound, for which a normal is a poor fit.
        By default its name, units and values decide.
    """

    bounded: bool | None = None

    def _check(self, record: Record, training: bool) -> None:
        if training and (record.bounded if self.bounded is None else self.bounded):
            warn(
                f"{record.variable} is bounded, but {self._name} assumes a normal and may give values below zero. "
                "Prefer auto, or emos:distribution=censored-logistic,transform=sqrt (rain) or truncated-normal (wind)."
            )


class BiasCorrection(BySystem, Correction):
    """A first-moment correction, whose forecast is the members less `_bias`."""

    def _check(self, record: Record, training: bool) -> None:
        record.require_spread(self._name)

    def calibrate(self, parameters: xr.Dataset, cases: xr.Dataset) -> Distribution:
        return ensemble(corrected(cases, self._bias(parameters, cases)))


def ensemble(
    cases: xr.Dataset, positions: Positions = "steps", status: np.ndarray | int = Status.OK
) -> Distribution:
    """The cases' members as a distribution, or the normal of their summaries. `status` says why there may be none."""
    mean, sd, count = pooled(cases)
    if "members" in cases and not cases.attrs["summaries_only"]:
        forecast: Distribution = Members(by_case(cases["members"].values), positions)
    else:
        forecast = Normal(by_case(mean), by_case(sd))
    return reported(forecast, case_status(mean, np.asarray(status, np.int8)), count)


def require_full_window(rolling: int | None, min_cases: int, pool: bool) -> None:
    """Refuse the settings of a rolling fit that could never have enough cases."""
    if rolling and rolling < min_cases and not pool:
        raise ValueError(
            f"rolling={rolling} never holds min_cases={min_cases}; raise one, lower the other, or set pool=true"
        )


def require_all_points(method: str, pooled: int, given: int) -> None:
    """Refuse to move a pooled window on with only some of its points."""
    if given < pooled:
        raise GridcalError(
            f"Pooled, rolling {method} learns from all its {pooled:,} points at once, but the forecast has "
            f"{given:,}. Predict for all and select afterwards, or update the model and predict without the truth."
        )


def window_advice(window: int, min_cases: int) -> str:
    """The `_advice` of parameters by day of the year."""
    return f"Train on more years, widen window={window}, or lower min_cases={min_cases}."


def season_advice(seasons: str, min_cases: int) -> str:
    """The `_advice` of parameters by season."""
    merge = ", set seasons=none" if seasons != "none" else ""
    return f"Train on a longer period{merge}, or lower min_cases={min_cases}."


def days_needed(valid: np.ndarray) -> dict[str, np.ndarray]:
    """The `_lookup` of parameters by day of the year."""
    return {"day": np.unique(calendar.day_of_year(valid))}


def day_rows(parameters: xr.Dataset, cases: xr.Dataset) -> np.ndarray:
    """Each case's position along `day`, which counts from 1."""
    return np.searchsorted(parameters["day"].values, calendar.day_of_year(cases["valid_time"].values) + 1)
