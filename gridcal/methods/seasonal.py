"""Methods that are fitted to each season apart, and tables along the quantiles of the training forecasts."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from typing import ClassVar, Literal

import numpy as np
import xarray as xr

from gridcal.data import calendar
from gridcal.distributions.base import Distribution
from gridcal.distributions.members import Members
from gridcal.engine.record import Record
from gridcal.methods.builtin import BySystem, season_advice
from gridcal.model.cases import values, where
from gridcal.model.contract import Needs
from gridcal.model.parameters import Parameter, by_case, case_status, fit_status, labelled, reported
from gridcal.model.settings import Count

#: Where a table has its knots, as shares of the training cases.
LEVELS = np.array([0.01, 0.025, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.975, 0.99])


class Seasonal(BySystem):
    """A method with parameters for each season, whose forecast keeps within the variable's bounds."""

    #: The parameters of one season, with `cases` and `status`.
    _described: ClassVar[Mapping[str, Parameter]]

    seasons: Literal["half-years", "none"] = "half-years"
    min_cases: Count = 15

    @abstractmethod
    def _fit(self, cases: xr.Dataset) -> dict[str, np.ndarray]:
        """The parameters of one season, and the number of their `cases`."""

    def train(self, cases: xr.Dataset) -> xr.Dataset:
        season, names = (
            calendar.season(cases["valid_time"].values, self.seasons),
            calendar.SEASONS[self.seasons],
        )
        parts = []
        for position in range(len(names)):
            found = self._fit(where(cases, season == position)) if position in season else {}
            found |= {"status": fit_status(found["cases"], self.min_cases)} if found else {}
            parts.append(labelled(self._described, found, cases, knot=LEVELS, level=LEVELS))
        return xr.concat(parts, "season").assign_coords(season=list(names))

    def _by_season(
        self, parameters: xr.Dataset, cases: xr.Dataset
    ) -> Iterator[tuple[np.ndarray, xr.Dataset]]:
        """The starts of each season that has any, and its parameters."""
        season = calendar.season(cases["valid_time"].values, self.seasons)
        for position in np.unique(season):  # after `_lookup`, one season may be all there is
            yield season == position, parameters.isel(season=position % parameters.sizes["season"])

    def _lookup(
        self, labels: xr.Dataset, step: np.timedelta64, valid: np.ndarray
    ) -> Mapping[str, np.ndarray]:
        return {"season": np.unique(calendar.season(valid, self.seasons))}

    def _needs_bounds(self, record: Record) -> bool:
        return record.bounded

    def _advice(self) -> str:
        return season_advice(self.seasons, self.min_cases)


class MemberCorrection(Seasonal):
    """A method that corrects each system's members by themselves, so that another can follow it in a chain."""

    uses_members: ClassVar[bool] = True

    @abstractmethod
    def _fit_system(self, members: np.ndarray, truth: np.ndarray, bounded: bool) -> dict[str, np.ndarray]:
        """The parameters that one system's `members` (start, member, point) teach in one season."""

    @abstractmethod
    def _correct(
        self, parameters: xr.Dataset, members: np.ndarray, bounds: tuple[float, float]
    ) -> np.ndarray:
        """One system's members, corrected by its parameters of their season."""

    def _fit(self, cases: xr.Dataset) -> dict[str, np.ndarray]:
        members, mean, truth = values(cases, "members", "ensemble_mean", "truth")
        count = np.isfinite(mean + truth).sum(1)
        fits = [
            self._fit_system(members[:, first:last], np.where(usable, truth, np.nan), cases.attrs["bounded"])
            for (first, last), usable in zip(
                cases.attrs["ranges"], np.isfinite(mean) & (count >= self.min_cases)[:, None], strict=True
            )
        ]
        return {name: np.stack([own[name] for own in fits]) for name in fits[0]} | {"cases": count}

    def calibrate(self, parameters: xr.Dataset, cases: xr.Dataset) -> Distribution:
        members, status = cases["members"].values.copy(), np.empty(cases["ensemble_mean"].shape[1:], np.int8)
        for starts, own in self._by_season(parameters, cases):
            status[starts] = own["status"].values.min(0)
            for system, (first, last) in enumerate(cases.attrs["ranges"]):
                at = starts, slice(first, last)
                members[at] = self._correct(own.isel(system=system), members[at], bounds(cases))
        count = np.isfinite(members).sum(1)
        return reported(Members(by_case(members)), case_status(np.where(count, 0, np.nan), status), count)

    def _needs(self) -> Needs:
        return Needs(members=True)

    def _check(self, record: Record, training: bool) -> None:
        for part in record.parts:
            part.require_members(self._name, "Use idr, emos or auto, which need only the ensemble mean.")


def bounds(cases: xr.Dataset) -> tuple[float, float]:
    """Where the variable's distribution ends."""
    return 0 if cases.attrs["bounded"] else -np.inf, cases.attrs["upper"]


def interpolated(x: np.ndarray, knots: np.ndarray, table: np.ndarray) -> np.ndarray:
    """A `table` (knot, value, point) at `x` (start, value, point): linear between the `knots`, and level beyond.

    The knots are (knot, point), and ascend. Either of the others may have one value for all.
    """
    row = np.zeros(x.shape, np.int8)
    for knot in knots[1:-1]:
        row += x >= knot
    left, right, low, high = (
        np.take_along_axis(own, row + ahead, 0) for own in (knots[:, None], table) for ahead in (0, 1)
    )
    share = (x.clip(left, right) - left) / np.where(right > left, right - left, 1)
    return low + share * (high - low)


def beyond(x: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """How far `x` lies above the last knot, or below the first."""
    return x - x.clip(knots[0], knots[-1])
