"""Ensemble kernel density MOS."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations_with_replacement
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
import xarray as xr
from pydantic import Field

from gridcal._errors import GridcalError, listing
from gridcal.distributions.base import Distribution
from gridcal.distributions.mixture import Mixture
from gridcal.engine.record import Record
from gridcal.kernels import dressing
from gridcal.kernels.moments import member_moments, pooled_moments
from gridcal.methods.builtin import AssumesNormal
from gridcal.methods.equations import Equations
from gridcal.methods.residuals import ROOT_ERROR, SPREAD_SKILL, residual_fit
from gridcal.methods.screening import Screening
from gridcal.model.cases import less_bias, mean_of_present, truth_of_all_systems, values
from gridcal.model.contract import Needs
from gridcal.model.parameters import by_case, labelled, reported
from gridcal.model.settings import Weights

_FLOOR = 0.25  # of the residual standard error; Spread-Skill's intercept can be negative


class EKDMOS(AssumesNormal, Screening):
    """Ensemble kernel density MOS (Glahn et al. 2009; Veenhuis 2013).

    Each system's equation, trained on its ensemble means, is applied to each of its members, which gives a value Fᵢ
    and a standard error σᵢ. The forecast is the mixture of the N(Fᵢ, σᵢ²). That is too wide, so it is shrunk about
    its mean, which keeps its skewness and its modes.

    Parameters
    ----------
    spread
        "skill" gives the mixture the standard deviation ((a₀ + a₁√s)/c)²·√(1 + x'(X'X)⁻¹x), where s is that of the
        Fᵢ, and a₀ and a₁ come from regressing √|error| on √s. "adjust" multiplies the width by
        (3(σ_min + σ_max) + sf·R)/(3(σ_min + σ_max) + R), where R is the range of the Fᵢ. "none" leaves it.
    spread_factor
        sf. The default is 0.5 for one system and 0.4 for several.
    weights
        Each system's share of the mixture, by name or in order. By default every member weighs the same.
    predictors
        The candidates: forecast variables, the same at other leads ("t2m@-6h"), and "harmonics" of the day of the
        year (or singly "sin1", "cos1", "sin2", "cos2"). The default is every forecast variable, and the harmonics
        wherever the training covers each month of the season in two years or more.
    max_predictors
        The most that an equation takes. It never takes more than one for every ten cases.
    seasons
        "half-years" fits April–September and October–March apart, by valid time; "none" fits the whole year.
    screen_with
        Further truths to screen for at once, so that their models share the predictors.
    interpolate
        Add leads at this spacing, such as "3h", by quadratic interpolation of the predictors.
    min_cases
        A point, lead, cycle and season with fewer cases gets no equation.
    bounded
        Whether the variable piles up at a bound, for which a normal is a poor fit.
        By default its name, units and values decide.

    Examples
    --------
    >>> str(EKDMOS(spread="adjust", weights={"gefs": 2, "cmc": 1}))
    'ekdmos:spread=adjust,weights=[gefs=2.0,cmc=1.0]'
    """

    _name: ClassVar[str] = "ekdmos"

    spread: Literal["skill", "adjust", "none"] = "skill"
    spread_factor: Annotated[float, Field(ge=0, le=1)] | None = None
    weights: Weights | None = None

    def train(self, cases: xr.Dataset) -> xr.Dataset:
        parameters = self._screen(cases)
        if self.spread != "skill":
            return parameters
        equations = Equations.of(self, parameters, cases)
        # The Fᵢ are linear in the members, so their moments follow from those of the predictors.
        mean, sd = equations.at_means(leverage=False)[0], self._sd_of_values(equations, cases)
        if len(mean) > 1:
            pooled = pooled_moments(
                mean, sd, cases["member_count"].values, self._shares(cases["system"].values)
            )
            mean, sd = (own[None] for own in pooled)
        skill = residual_fit(equations, truth_of_all_systems(cases), mean[0], sd[0])
        return parameters.assign(labelled(SPREAD_SKILL, skill, cases).data_vars)

    def calibrate(self, parameters: xr.Dataset, cases: xr.Dataset) -> Distribution:
        equations, shares = Equations.of(self, parameters, cases), self._shares(cases["system"].values)
        centres, widths = equations.at_members()
        means, sds, counts = member_moments(centres, cases.attrs["ranges"])
        mean, spread = pooled_moments(means, sds, counts, shares)
        system = cases.indexes["system"].get_indexer(cases["member_system"].values)
        share = (
            shares[:, None, None] / np.maximum(counts, 1) if self.weights else np.ones(counts.shape)
        ).astype("f4")
        if self.spread == "adjust":
            factor = self.spread_factor if self.spread_factor is not None else 0.5 if len(means) == 1 else 0.4
            dressing.shrink(
                mean, dressing.adjustment_factor(centres, widths, factor), centres=centres, widths=widths
            )
        elif self.spread == "skill":
            leverage = mean_of_present(equations.at_means()[1], counts > 0)
            wanted = _skill_sd(equations, parameters, spread, counts > 0) * np.sqrt(1 + leverage)
            actual = dressing.mixture_sd(centres, widths, mean, share, system)
            scale = np.divide(wanted, actual, out=np.ones_like(actual), where=actual > 0)
            dressing.shrink(mean, scale, centres=centres, widths=widths)
        weights = by_case(share[system].transpose(1, 0, 2)) if self.weights else None
        return reported(
            Mixture(by_case(centres), by_case(widths), weights), equations.case_status(mean), counts.sum(0)
        )

    def _sd_of_values(self, equations: Equations, cases: xr.Dataset) -> np.ndarray:
        """s = √(b'Σb) for each system, where Σ is the covariance of the predictors among its members."""
        names, derived = self._fields(cases.attrs["inputs"]), cases.assign(self._derive(cases))
        slopes = {name: equations.coefficient[:, :, at] for at, name in enumerate(names)}
        pairs = [pair for pair in combinations_with_replacement(names, 2) if _covariance(*pair) in derived]
        if not pairs:
            sd = equations.by_start(abs(slopes.get(cases.attrs["variable"], 0 * equations.sigma)))
            return np.multiply(sd, cases["ensemble_sd"].values, out=sd)
        variance = np.zeros(equations.anchor.shape, np.float32)
        for x, y in pairs:
            weight = equations.by_start(slopes[x] * slopes[y] * (1 if x == y else 2))
            variance += np.where(weight == 0, 0, weight * derived[_covariance(x, y)].values)  # if chosen
        return np.sqrt(np.maximum(variance, 0))

    def _derive(self, cases: xr.Dataset) -> Mapping[str, Any]:
        keys = {
            name: "members" if name == cases.attrs["variable"] else f"{name}_members"
            for name in self._fields(cases.attrs["inputs"])
        }
        members = {name: cases[key].values for name, key in keys.items() if key in cases}
        if not members.keys() - {cases.attrs["variable"]}:
            return {}
        departures = {name: _departures(own, cases.attrs["ranges"]) for name, own in members.items()}
        return {
            _covariance(x, y): (
                ("system", "time", "point"),
                _mean_product(departures[x], departures[y], cases.attrs["ranges"]),
            )
            for x, y in combinations_with_replacement(members, 2)
        }

    def _shares(self, systems: Sequence[str] | np.ndarray) -> np.ndarray:
        """The weights in the order of `systems`; NaN if every member weighs the same."""
        if self.weights is None:
            return np.full(len(systems), np.nan)
        named = (
            self.weights
            if isinstance(self.weights, Mapping)
            else dict(zip(systems, self.weights, strict=False))
        )
        if len(self.weights) != len(systems) or named.keys() != set(systems):
            raise GridcalError(
                f"ekdmos: weights needs one value for each system, which are {listing(systems)}."
            )
        return np.array([named[system] for system in systems])

    def _needs(self) -> Needs:
        return replace(Screening._needs(self), predictor_members=True, derives=self.spread == "skill")

    def _check(self, record: Record, training: bool) -> None:
        super()._check(record, training)
        self._shares(record.systems)
        others = [name for name in self._fields(record.inputs) if name != record.variable]
        for part in record.parts:
            # Summaries serve in training, but do not tell how two predictors vary together.
            varying = [name for name in others if f"{name}_sd" in part.fields or part.has_members(name)]
            if not (training and f"{record.variable}_sd" in part.fields):
                part.require_members("ekdmos", "Use mos or emos, which need only the mean and the spread.")
            elif self.spread == "skill" and part.has_summaries_only() and varying:
                raise GridcalError(
                    f"ekdmos needs the members of {record.variable} to combine it with {listing(varying)}. "
                    f"Give them, or set predictors=[{record.variable},harmonics]."
                )


def _skill_sd(
    equations: Equations, parameters: xr.Dataset, spread: np.ndarray, present: np.ndarray
) -> np.ndarray:
    """σ_SS where the relation holds, else the residual standard error."""
    residual_sd, intercept, slope, holds = values(parameters, *SPREAD_SKILL)
    residual = equations.combined_sd(residual_sd, present)
    root = equations.by_start(intercept) + equations.by_start(slope) * np.sqrt(spread)
    related = np.maximum((np.maximum(root, 0) / np.float32(ROOT_ERROR)) ** 2, _FLOOR * residual)
    return np.where(equations.by_start(holds), related, residual)


def _covariance(x: str, y: str) -> str:
    return " ".join(["covariance", *sorted([x, y])])


def _departures(members: np.ndarray, ranges: Sequence[tuple[int, int]]) -> np.ndarray:
    return less_bias(members, member_moments(members, ranges)[0], ranges)


def _mean_product(x: np.ndarray, y: np.ndarray, ranges: Sequence[tuple[int, int]]) -> np.ndarray:
    """Among each system's members, with the divisor K − 1."""
    mean, _, count = member_moments(x * y, ranges)
    return mean * (count / np.maximum(count - 1, 1)).astype(np.float32)
