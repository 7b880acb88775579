"""Regression estimation of event probabilities."""

from dataclasses import replace
from typing import Annotated, ClassVar

import numpy as np
import xarray as xr
from pydantic import BeforeValidator, Field

from gridcal._errors import GridcalError
from gridcal.data import calendar
from gridcal.distributions.arguments import checked_thresholds
from gridcal.distributions.base import Distribution
from gridcal.distributions.polyline import Polyline
from gridcal.engine.record import Record
from gridcal.methods.builtin import season_advice
from gridcal.methods.equations import Equations
from gridcal.methods.screening import Screening
from gridcal.model.cases import mean_of_present, values
from gridcal.model.parameters import Parameter, by_case, labelled, reported
from gridcal.model.settings import OneOrMany

_ENDS = {
    "lower": Parameter("where the CDF starts", ("season",), has_units=True),
    "upper": Parameter("where the CDF reaches 1", ("season",), has_units=True),
}


def _number_or_text(value: object) -> float | str:
    """A number however it was written, so that equal settings compare equal; or text with units."""
    if isinstance(value, bool) or not isinstance(value, str | int | float | np.number):
        raise ValueError("should be numbers, or text such as '0 degC'")
    try:
        number = float(value)
    except ValueError:
        return str(value)
    if not np.isfinite(number):
        raise ValueError("should be finite")
    return number


class REEP(Screening):
    """Regress the indicator of each threshold, [truth ≤ threshold], on shared predictors (Glahn et al. 2009).

    It suits variables that are far from normal. The probabilities are clipped to 0–1, sorted, averaged over
    the systems, and joined by straight lines into a CDF. One more segment closes each end. Its middle is the
    mean of the training truths beyond that threshold, but it stops at the most extreme of them. So rain is
    never negative, and a threshold of 0 gives the chance of none as a point mass.

    Parameters
    ----------
    thresholds
        Numbers in the truth's units, or text such as "1 mm". They should span the truth at every point.
    predictors, max_predictors, seasons, screen_with, interpolate, min_cases
        As for `EKDMOS`.

    Examples
    --------
    >>> str(REEP(thresholds=[0, "1 mm", "1 cm"]))
    'reep:thresholds=[0.0,1 mm,1 cm]'
    """

    _name: ClassVar[str] = "reep"

    thresholds: Annotated[
        tuple[Annotated[float | str, BeforeValidator(_number_or_text)], ...], OneOrMany, Field(min_length=1)
    ]

    def train(self, cases: xr.Dataset) -> xr.Dataset:
        limits, (truth, valid) = self._limits(cases.attrs["units"]), values(cases, "truth", "valid_time")
        season, first, last = (
            calendar.season(valid, self.seasons),
            np.float32(limits[0]),
            np.float32(limits[-1]),
        )
        parts = [truth[season == position] for position in range(len(calendar.SEASONS[self.seasons]))]
        ends = {
            "lower": np.array([-_end(-own, -first, own <= first) for own in parts]) + 0,  # not -0
            "upper": np.array([_end(own, last, own > last) for own in parts]),
        }
        return self._screen(cases, limits).assign(labelled(_ENDS, ends, cases).data_vars)

    def calibrate(self, parameters: xr.Dataset, cases: xr.Dataset) -> Distribution:
        equations, limits = Equations.of(self, parameters, cases), parameters["threshold"].values
        each = (
            replace(
                equations, baseline=equations.baseline[:, :, j], coefficient=equations.coefficient[:, :, j]
            )
            for j in range(len(limits))
        )
        chances = np.stack(
            [own.at_means(leverage=False)[0] for own in each], axis=2
        )  # (system, start, limit, point)
        present = np.isfinite(chances).all(2, keepdims=True)
        knots, levels = np.empty((2, cases.sizes["time"], len(limits) + 2, cases.sizes["point"]), np.float32)
        knots[:, 0], knots[:, -1] = map(equations.by_start, values(parameters, *_ENDS))
        knots[:, 1:-1] = limits[:, None]
        levels[:, 0], levels[:, -1] = 0, 1
        levels[:, 1:-1] = mean_of_present(np.sort(chances.clip(0, 1), axis=2), present)
        count = (cases["member_count"].values * present[:, :, 0]).sum(0)
        return reported(Polyline(by_case(knots), by_case(levels)), equations.case_status(levels[:, 1]), count)

    def _limits(self, units: str | None) -> list[float]:
        """The thresholds in the truth's units, ascending."""
        return np.sort(checked_thresholds(self.thresholds, units)).tolist()

    def _check(self, record: Record, training: bool) -> None:
        lowest = self._limits(record.units)[0]
        if record.bounded and lowest < 0:
            raise GridcalError(
                f"reep: {record.variable} is never negative, so start the thresholds at 0, not at {lowest:g}."
            )

    def _copes_with_few_members(self) -> bool:
        return True

    def _advice(self) -> str:
        return season_advice(self.seasons, self.min_cases)


def _end(truth: np.ndarray, threshold: np.float32, beyond: np.ndarray) -> np.ndarray:
    """The far end of the segment above `threshold`, for the cases (start, point) that lie `beyond` it."""
    beyond = beyond & np.isfinite(truth)
    excess = np.sum(truth - threshold, 0, np.float64, where=beyond) / np.maximum(beyond.sum(0), 1)
    return np.minimum(threshold + 2 * excess, np.max(truth, 0, initial=threshold, where=beyond))
