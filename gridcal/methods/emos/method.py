"""Ensemble model output statistics."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self, get_args

import numpy as np
import xarray as xr
from pydantic import Field, model_validator

from gridcal._errors import warn
from gridcal.data.status import Status
from gridcal.distributions.base import Distribution
from gridcal.distributions.bounded import Bounded, Kind, Logistic
from gridcal.distributions.normal import Normal
from gridcal.engine.record import Record
from gridcal.kernels.emos import fitting
from gridcal.kernels.emos.workspace import Problem
from gridcal.kernels.moments import member_moments
from gridcal.methods.builtin import AssumesNormal, require_all_points, require_full_window
from gridcal.methods.emos.predictors import ROOTS, Ensemble, square_roots
from gridcal.model.cases import values, visible
from gridcal.model.contract import Needs, Running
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

_BY_PREDICTOR = ("b", "predictor_mean", "predictor_departure")
_WINDOW = ("window_predictors", "window_spread", "window_truth")


class EMOS(AssumesNormal, Running):
    """Regression for the mean and the spread together (Gneiting et al. 2005): N(a + Σ bⱼXⱼ, c + d·S²).

    S² is the variance of all members, and c, d ≥ 0. Only `members="distinct"` and `transform="sqrt"` need the
    members; otherwise their mean and standard deviation will do. A system with fewer than `min_cases` cases at
    a lead and point is left out there, unless the fit is `rolling`.

    Parameters
    ----------
    members
        With "exchangeable", Xⱼ is the mean of system j. With "distinct", it is member j.
    nonnegative
        Keep every bⱼ ≥ 0 (EMOS+).
    pool
        Fit one set of parameters to all points.
    rolling
        Refit for each start on this many of the latest starts of its cycle whose truth is known. The model then
        goes on learning in `Model.update`, and in `Model.predict` when that is given the truth.
    loss
        Minimise the mean "crps", or maximise the "likelihood".
    distribution
        "normal", "logistic", "censored-normal" or "censored-logistic" (with a mass at zero, for rain), or
        "truncated-normal" (for wind).
    transform
        "sqrt" fits on the square roots of members and truth. The forecast is in the original units.
    scale
        "variance" is σ² = c + d·S², and "log" is log σ = c + d·log S.
    min_cases
        A set of parameters with fewer cases, after pooling, stays NaN. So does one with no more cases than
        coefficients.
    grace
        With `rolling`, the days for which a case stays open. Truth that comes within them counts as if on time.
    bounded
        Whether the variable stops at zero, and perhaps at 100%. By default its name, units and values decide.

    Examples
    --------
    >>> str(EMOS(distribution="censored-logistic", transform="sqrt", scale="log"))
    'emos:distribution=censored-logistic,transform=sqrt,scale=log'
    """

    _name: ClassVar[str] = "emos"

    members: Literal["exchangeable", "distinct"] = "exchangeable"
    nonnegative: bool = False
    pool: bool = False
    rolling: Annotated[Count, Field(le=3660)] | None = None
    loss: Literal["crps", "likelihood"] = "crps"
    distribution: Kind = "normal"
    transform: Literal["none", "sqrt"] = "none"
    scale: Literal["variance", "log"] = "variance"
    min_cases: Count = 15

    @model_validator(mode="after")
    def _window_holds_enough(self) -> Self:
        require_full_window(self.rolling, self.min_cases, self.pool)
        return self

    def train(self, cases: xr.Dataset) -> xr.Dataset:
        if self.rolling:
            return labelled(self._state(), {}, cases, slot=range(self.rolling))
        location, scale, truth = self._regression(cases)
        upper, described = self._upper(cases), self._fitted() | fit_report()
        absent = self._absent(location, truth)
        if not absent.any():
            records = fitting.fit(location, scale, truth, self._problem(len(location), upper), pool=self.pool)
            return labelled(described, self._named(records, location), cases)
        scale = self._ensemble(cases).without(absent[:, None]).spread(self.scale == "log")
        fitted = labelled(described, {}, cases)
        for kept in np.unique(~absent, axis=1).T:
            at = (kept[:, None] != absent).all(0)
            own, problem = location[kept][..., at], self._problem(int(kept.sum()), upper)
            records = fitting.fit(own, scale[..., at], truth[:, at], problem, pool=self.pool)
            for name, found in self._named(records, own).items():
                fitted.variables[name].values[np.ix_(kept, at) if name in _BY_PREDICTOR else at] = found
        for name in ("b", "predictor_departure"):
            fitted.variables[name].values[absent] = 0
        return fitted

    def _absent(self, location: np.ndarray, truth: np.ndarray) -> np.ndarray:
        """By predictor and point, which have too few cases while another has enough, as beyond a last lead."""
        if len(location) == 1:
            return np.zeros((1, truth.shape[-1]), bool)
        counts = (np.isfinite(location) & np.isfinite(truth)).sum(1)
        few = (counts.sum(1, keepdims=True) if self.pool else counts) < self.min_cases
        return np.broadcast_to(few & ~few.all(0), counts.shape)

    def calibrate(self, parameters: xr.Dataset, cases: xr.Dataset) -> Distribution:
        prefix, given, log = "issued_" * bool(self.rolling), self._ensemble(cases), self.scale == "log"
        fitted = {name: parameters.variables[prefix + name].values for name in (*self._fitted(), "status")}
        b, usual, departure = (
            fitted[name].reshape(len(given.predictors), -1, cases.sizes["point"]) for name in _BY_PREDICTOR
        )
        absent = np.isnan(usual) & (b == 0)  # from training
        given = given.without(absent)
        whole = given.completed(usual, 0 if self._stops_at_zero() else -np.inf).without(absent)
        terms = b * whole.predictors
        location = fitted["a"] + (np.where(absent, 0, terms) if absent.any() else terms).sum(0)
        count = given.count.sum(0)
        # A lone member tells nothing of the spread.
        alone = (count == 1) & (np.isfinite(given.mean).sum(0) == 1)
        spread = np.where(alone, fitted["spread_mean"], whole.spread(log)[0])
        spread = np.where(
            (count > 0) & (count < cases.attrs["least_members"]),
            np.fmax(spread, fitted["spread_mean"]),
            spread,
        )
        linear = fitted["c"] + fitted["d"] * (np.maximum(spread, fitted["spread_least"]) if log else spread)
        scale = np.exp(linear) if log else np.sqrt(linear)
        if whole is not given:
            # The guesses all rest on the same few predictors, so their errors add up.
            doubt = np.where(np.isfinite(given.predictors), 0, b * np.sqrt(departure)).sum(0)
            scale = np.hypot(scale, doubt * (3**0.5 / np.pi if self.distribution.endswith("logistic") else 1))
        status = case_status(location + scale, fitted["status"])
        arrays = by_case(np.where(status == Status.OK, location, np.nan)), by_case(scale)
        if self._stops_at_zero() or (cases.attrs["bounded"] and self.bounded is not False):
            forecast = Bounded(
                *arrays, self.distribution, squared=self.transform == "sqrt", upper=self._upper(cases)
            )
            return reported(forecast, status, count)
        return reported((Normal if self.distribution == "normal" else Logistic)(*arrays), status, count)

    def _scan(self, parameters: xr.Dataset, cases: xr.Dataset, issue: bool) -> xr.Dataset:
        """Move the window over the cases."""
        (location, scale, truth), points = self._regression(cases), cases.sizes["point"]
        predictors, spread, observed, before, shared = values(parameters, *_WINDOW, "starts", "points")
        records, window, starts = fitting.roll(
            np.concatenate([predictors, spread[None], observed[None]]),
            np.concatenate([location, scale, truth[None]]),
            before,
            np.vstack(values(parameters, *fitting.layout(len(location), 1))),
            np.append(
                visible(cases["time"].values, cases["valid_time"].values, self.truth_delay) if issue else [],
                len(truth),
            ),
            self._problem(len(location), self._upper(cases)),
            pool=self.pool,
        )
        if self.pool and starts[0] > before[0]:
            require_all_points(self._name, int(shared[0]), points)
        if issue:
            issued = self._named(records[:-1].swapaxes(0, 1), location)
            return labelled(
                by_start(self._fitted() | fit_report()), {f"issued_{k}": v for k, v in issued.items()}, cases
            )
        after = self._named(records[-1], location) | dict(
            zip(_WINDOW, (window[:-2], *window[-2:]), strict=True)
        )
        after |= {
            "starts": np.broadcast_to(starts, points),
            "points": np.maximum(shared, points if self.pool else 1),
        }
        return labelled(self._state(), after, cases)

    def _ensemble(self, cases: xr.Dataset) -> Ensemble:
        distinct, roots = self.members == "distinct", self.transform == "sqrt"
        return Ensemble.of(cases, distinct=distinct, roots=roots, from_moments=bool(self.rolling))

    def _regression(self, cases: xr.Dataset) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The predictors of the location and of the scale, and what they are to predict."""
        given, truth = self._ensemble(cases), cases["truth"].values
        truth = np.clip(truth, 0, self._upper(cases)) if self._stops_at_zero() else truth
        return (
            given.for_training(),
            given.spread(self.scale == "log"),
            np.sqrt(truth) if self.transform == "sqrt" else truth,
        )

    def _stops_at_zero(self) -> bool:
        return self.transform == "sqrt" or self.distribution not in ("normal", "logistic")

    def _upper(self, cases: xr.Dataset | Record) -> float:
        return np.inf if self.bounded is False else cases.upper

    def _needs_bounds(self, record: Record) -> bool:
        unbounded = record.bounded and self.bounded is not False and not self._stops_at_zero()
        return unbounded or self._upper(record) < np.inf

    def _problem(self, predictors: int, upper: float = np.inf) -> Problem:
        upper = upper if self.distribution.startswith("censored") else np.inf
        return Problem(
            family=get_args(Kind).index(self.distribution),
            likelihood=self.loss == "likelihood",
            log_scale=self.scale == "log",
            nonnegative=self.nonnegative,
            min_cases=max(self.min_cases, predictors + 4),
            upper=float(np.sqrt(upper) if self.transform == "sqrt" else upper),
        )

    def _named(self, records: np.ndarray, location: np.ndarray) -> dict[str, np.ndarray]:
        """The entries along the first axis of the kernel's `records`, with a pooled fit repeated at every point."""
        records = np.broadcast_to(records, (*records.shape[:-1], location.shape[-1]))
        entries = fitting.layout(len(location), 1)
        named = {
            name: records[rows if name in _BY_PREDICTOR else rows.start] for name, rows in entries.items()
        }
        return named | {"status": fit_status(named["cases"], self._problem(len(location)).min_cases)}

    def _fitted(self) -> dict[str, Parameter]:
        each = ("number" if self.members == "distinct" else "system",)
        scale, spread = ("log scale", "log S") if self.scale == "log" else ("squared scale", "S²")
        return {
            "a": Parameter("intercept of the location"),
            "b": Parameter("slope of the location", each),
            "c": Parameter(f"intercept of the {scale}"),
            "d": Parameter(f"slope of the {scale}"),
            "predictor_mean": Parameter("mean of the predictor in training", each),
            "predictor_departure": Parameter("variance of the predictor less the others' mean", each),
            "spread_mean": Parameter(f"mean of {spread} in training"),
            "spread_least": Parameter(f"least finite {spread} in training"),
        }

    def _state(self) -> dict[str, Parameter]:
        window = {
            "window_predictors": Parameter("latest predictors", (*self._fitted()["b"].dims, "slot")),
            "window_spread": Parameter("latest spreads", ("slot",)),
            "window_truth": Parameter("latest truths", ("slot",)),
            "starts": Parameter("number of starts that have entered the window", (), "int32", cold=0),
            "points": Parameter("number of points that share the parameters", (), "int32", cold=0),
        }
        return self._fitted() | fit_report() | window if self.rolling else {}

    def _derive(self, cases: xr.Dataset) -> Mapping[str, Any]:
        if "members" not in cases:
            return {}
        roots = member_moments(square_roots(cases["members"].values), cases.attrs["ranges"])
        return {name: (("system", "time", "point"), own) for name, own in zip(ROOTS, roots, strict=False)}

    def _needs(self) -> Needs:
        distinct = self.members == "distinct"
        derives = self.transform == "sqrt" and not self.rolling and not distinct
        return Needs(members=distinct, distinct_members=distinct, derives=derives, all_points=self.pool)

    def _check(self, record: Record, training: bool) -> None:
        for part in record.parts:
            part.require_spread(self._name)
            if self.members == "distinct":
                part.require_members("emos with members=distinct", "Use members=exchangeable.")
            elif self._needs().derives and part.has_summaries_only():
                part.require_members("emos with transform=sqrt", "Leave out the transform, or use auto.")
        if (
            training
            and (record.bounded if self.bounded is None else self.bounded)
            and not self._stops_at_zero()
        ):
            warn(
                f"{record.variable} is bounded, but emos assumes a {self.distribution} and only cuts it off at the "
                "bounds. Set distribution=censored-logistic,transform=sqrt for rain, distribution=truncated-normal "
                "for wind, distribution=censored-logistic for cloud, or bounded=false."
            )

    def _copes_with_few_members(self) -> bool:
        return True

    def _advice(self) -> str:
        ways = ["Train on a longer period", *["set pool=true"] * (not self.pool)]
        ways += ["raise rolling"] * bool(self.rolling) + ["set members=exchangeable"] * (
            self.members == "distinct"
        )
        return f"{', '.join(ways)}, or lower min_cases. A case counts only if it has every system in use."
