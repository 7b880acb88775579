"""Bayesian model averaging."""

from typing import Annotated, ClassVar, Literal, Self

import numpy as np
import xarray as xr
from pydantic import Field, model_validator

from gridcal.distributions.base import Distribution
from gridcal.distributions.mixture import Mixture
from gridcal.engine.record import Record
from gridcal.kernels import averaging
from gridcal.methods.builtin import AssumesNormal, require_all_points, require_full_window
from gridcal.model.cases import values, visible
from gridcal.model.contract import Needs, Running, Surveying
from gridcal.model.parameters import (
    Parameter,
    by_case,
    by_start,
    case_status,
    fit_report,
    fit_status,
    labelled,
    reported,
)
from gridcal.model.settings import Count

_TOLERANCE = 1e-5  # of the weights, and of the log of the variance
_POOLED_CASES = 500_000


class BMA(AssumesNormal, Running, Surveying):
    """A normal kernel on each corrected member: Σ wₖ·N(aₖ + bₖ·xₖ, σ²) (Raftery et al. 2005).

    aₖ and bₖ come from least squares, and then the weights and σ from maximum likelihood, by EM. The weights of
    the members present are scaled to add up to 1. A system or distinct member with fewer than `min_cases` cases
    is left out.

    Parameters
    ----------
    members
        With "exchangeable", the members of a system share a, b and one weight, however many they are. With
        "distinct", each has its own, as in the paper.
    pool
        Fit one set of parameters to all points, as in the paper. Without `rolling`, a large archive is thinned
        to a regular sample of points with 500,000 cases.
    rolling
        Refit for each start on this many of the latest starts of its cycle whose truth is known; the paper has
        25. The model then goes on learning, as that of `EMOS` does. It holds the members of these starts, and
        so takes no others than those of its training.
    min_cases
        A set of parameters with fewer cases, after pooling, stays NaN.
    grace
        With `rolling`, the days for which a case stays open. Truth that comes within them counts as if on time.
    bounded
        Whether the variable piles up at a bound, for which normal kernels are a poor fit.
        By default its name, units and values decide.

    Examples
    --------
    >>> str(BMA(members="distinct", pool=True, rolling=25))
    'bma:members=distinct,pool=true,rolling=25'
    """

    _name: ClassVar[str] = "bma"

    members: Literal["exchangeable", "distinct"] = "exchangeable"
    pool: bool = False
    rolling: Annotated[Count, Field(le=3660)] | None = None
    min_cases: Annotated[Count, Field(ge=3)] = 15

    @model_validator(mode="after")
    def _window_holds_enough(self) -> Self:
        require_full_window(self.rolling, self.min_cases, self.pool)
        return self

    def train(self, cases: xr.Dataset) -> xr.Dataset:
        if self.rolling:
            return labelled(self._state(), {}, cases, slot=range(self.rolling))
        fitted = cases.attrs["survey"] or self._fit(cases["members"].values, cases["truth"].values, cases)
        return labelled(self._fitted(), _at_all_points(fitted, cases), cases)

    def _fit(self, members: np.ndarray, truth: np.ndarray, cases: xr.Dataset) -> dict[str, np.ndarray]:
        """From `members` (start, member, point). A pooled fit has one point."""
        if self.pool:
            members, truth = (
                members.swapaxes(1, 2).reshape(truth.size, members.shape[1], 1),
                truth.reshape(-1, 1),
            )
        groups, points = self._groups(cases), truth.shape[1]
        by_group, sd = np.full((3, len(groups), points), np.nan), np.full(points, np.nan)
        count = np.zeros(points, np.int32)
        averaging.fit(
            members, truth, groups, self.min_cases, _TOLERANCE, by_group=by_group, sd=sd, cases=count
        )
        a, b, weight = by_group
        status = fit_status(count, self.min_cases)
        return {"a": a, "b": b, "weight": weight, "sd": sd, "cases": count, "status": status}

    def calibrate(self, parameters: xr.Dataset, cases: xr.Dataset) -> Distribution:
        members, groups, prefix = cases["members"].values, self._groups(cases), "issued_" * bool(self.rolling)
        a, b, weight, sd, _, status = values(parameters, *(prefix + name for name in self._fitted()))
        centres, weights = np.empty((2, *members.shape), np.float32)
        for group, (first, last) in enumerate(groups):
            own = centres[:, first:last]
            own[:] = a[group][..., None, :] + b[group][..., None, :] * members[:, first:last]
            weights[:, first:last] = (weight[group] / np.maximum(np.isfinite(own).sum(1), 1))[:, None]
        count = np.isfinite(centres).sum(1)
        forecast = Mixture(by_case(centres), by_case(np.broadcast_to(sd, count.shape)), by_case(weights))
        return reported(forecast, case_status(np.where(count, 0, np.nan), status), count)

    def _scan(self, parameters: xr.Dataset, cases: xr.Dataset, issue: bool) -> xr.Dataset:
        """Move the window over the cases. A start enters it where it has a case, or if pooled, where any has."""
        held, known, shared = values(parameters, "window_members", "window_truth", "points")
        members = np.concatenate([held, cases["members"].values])
        truth, size = np.concatenate([known, cases["truth"].values]), len(known)
        enters = np.isfinite(members).any(1) & np.isfinite(truth)
        enters = enters.any(1, keepdims=True) if self.pool else enters
        if self.pool and enters[size:].any():
            require_all_points(self._name, int(shared[0]), cases.sizes["point"])
        order, entered = np.argsort(~enters, axis=0, kind="stable"), enters.cumsum(0)

        def window(seen: int) -> tuple[np.ndarray, np.ndarray]:
            latest = entered[size + seen - 1] - np.arange(size, 0, -1)[:, None]
            rows = np.take_along_axis(order, np.maximum(latest, 0), 0)
            blank = np.where(latest < 0, np.float32(np.nan), np.float32(0))
            x, y = np.take_along_axis(members, rows[:, None], 0), np.take_along_axis(truth, rows, 0)
            return x + blank[:, None], y + blank

        if issue:
            seen = visible(cases["time"].values, cases["valid_time"].values, self.truth_delay)
            fits = {own: _at_all_points(self._fit(*window(own), cases), cases) for own in set(seen)}
            issued = {
                f"issued_{name}": np.stack([fits[own][name] for own in seen], axis=-2)
                for name in (self._fitted() if fits else ())
            }
            return labelled(by_start(self._fitted()), issued, cases)
        held, known = window(cases.sizes["time"])
        points = np.maximum(shared, cases.sizes["point"] if self.pool else 1)
        after = self._fit(held, known, cases) | {
            "window_members": held,
            "window_truth": known,
            "points": points,
        }
        return labelled(self._state(), _at_all_points(after, cases), cases)

    def _groups(self, cases: xr.Dataset) -> np.ndarray:
        """For each group of exchangeable members, its first and the one after its last."""
        distinct = np.arange(cases.sizes["number"])[:, None] + [0, 1]
        return distinct if self.members == "distinct" else np.array(cases.attrs["ranges"])

    def _fitted(self) -> dict[str, Parameter]:
        each = ("number" if self.members == "distinct" else "system",)
        return {
            "a": Parameter("intercept of the kernels' centres", each, has_units=True),
            "b": Parameter("slope of the kernels' centres", each),
            "weight": Parameter("weight in the mixture", each),
            "sd": Parameter("standard deviation of a kernel", has_units=True),
            **fit_report(),
        }

    def _state(self) -> dict[str, Parameter]:
        window = {
            "window_members": Parameter("latest members", ("slot", "number")),
            "window_truth": Parameter("latest truths", ("slot",)),
            "points": Parameter("number of points that share the parameters", (), "int32", cold=0),
        }
        return self._fitted() | window if self.rolling else {}

    def _survey_size(self, starts: int) -> int:
        return max(_POOLED_CASES // max(starts, 1), 1) if self.pool and not self.rolling else 1

    def _survey(self, cases: xr.Dataset) -> dict[str, np.ndarray] | None:
        return (
            self._fit(cases["members"].values, cases["truth"].values, cases)
            if self.pool and not self.rolling
            else None
        )

    def _needs(self) -> Needs:
        return Needs(
            members=True,
            distinct_members=self.members == "distinct" or bool(self.rolling),
            all_points=self.pool and bool(self.rolling),
        )

    def _check(self, record: Record, training: bool) -> None:
        for part in record.parts:
            part.require_members(self._name, "Use idr, emos or auto, which need only the ensemble mean.")
        super()._check(record, training)

    def _advice(self) -> str:
        pool = "" if self.pool else ", set pool=true"
        return f"Train on a longer period{pool}, or lower min_cases={self.min_cases}."


def _at_all_points(fitted: dict[str, np.ndarray], cases: xr.Dataset) -> dict[str, np.ndarray]:
    return {name: own.repeat(cases.sizes["point"] // own.shape[-1], -1) for name, own in fitted.items()}
