"""What the network sees of a case."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from gridcal.data import calendar
from gridcal.data.calendar import HARMONICS
from gridcal.data.places import in_metres
from gridcal.data.points import unit_vectors
from gridcal.engine import record
from gridcal.methods.auto import recent
from gridcal.methods.auto.base import predictors_of
from gridcal.methods.auto.climate import Climate
from gridcal.methods.auto.terms import (
    LEVEL,
    LIMIT,
    ONE,
    SCALE_PER_SD,
    SHORT,
    START,
    Ensemble,
    Fields,
    Form,
    Standard,
    waves_at,
)
from gridcal.model.cases import mean_of_present

POSITION = ("x", "y", "z")
#: Inputs in units of their own, which lose them by the mean and standard deviation of the sample.
MEASURED = ("lead", "log lead", *POSITION, "elevation")
STATIC = "static "
NEWEST = ("newest error", "newest observation")
#: How far these related forecasts lie from the case's own is a predictor.
_RELATED = ("previous", "before", "after")
#: The groups of inputs that a forecast may lack. The name of each input in a group starts so.
GROUPS = RECENT, FURTHER, *_ = ("recent", "further", "newest", *_RELATED)
RECALLED = (recent.FRESH, *(name for name in recent.SUMS if not name.startswith("cases")))

_HOUR = np.timedelta64(1, "h")
_NEAR = 6.0  # hours over which the newest error loses most of its worth


def widened(form: Form) -> Form:
    """With more further predictors: their spreads, the related forecasts, and the newest error and observation."""
    spreads = (f"{name}_sd" for name in form.others)
    return replace(form, others=(*form.others, *spreads, *_RELATED, *NEWEST), alike=(*form.alike, NEWEST[1]))


def arrays_of_cases(form: Form, cases: xr.Dataset) -> dict[str, Any]:
    """The moments, the further predictors of `widened(form)` and the places, as arrays that end in the points."""
    given = predictors_of(form, cases)
    absent = np.full((1, *given["moments"][0].shape[1:]), np.nan, np.float32)
    means = {name: cases[f"{name}_mean"].values if f"{name}_mean" in cases else absent for name in GROUPS[2:]}
    # Only the same systems compare, since each has its bias.
    own, used = given["moments"][0], np.isfinite(given["moments"][0])
    related = [
        mean_of_present(form.transformed(means[name]) - form.transformed(own), used)[None]
        for name in _RELATED
    ]
    newest = means["newest"].mean(0, keepdims=True)
    observed = cases["newest_observed"].values + 0 * newest if "newest_observed" in cases else absent
    related += [form.transformed(observed) - form.transformed(newest), observed]
    spreads = [
        np.sqrt(cases[f"{name}_sd"].values) if f"{name}_sd" in cases else absent for name in form.others
    ]
    # As predictors, these would be there for each system and start, and open cases would not keep them.
    stated = (cases[name].values if name in cases else absent for name in record.POSITION)
    rows = (own.astype(float).reshape(-1, cases.sizes["point"]) for own in stated)
    latitude, longitude, heights = (np.fmax.reduce(own, initial=np.nan) for own in rows)
    metres = in_metres(heights, cases.attrs["elevation_units"])
    places = np.vstack([unit_vectors(latitude, longitude).T, metres]).astype(np.float32)
    return given | {"others": [*given["others"], *spreads, *related], "places": places}


@dataclass(frozen=True)
class Cases:
    """Some starts at one lead and some points, with what training has found at these points."""

    #: It is `widened`.
    form: Form
    valid: np.ndarray
    step: np.ndarray
    seasonal: bool
    ensemble: Ensemble
    places: np.ndarray
    standard: Standard
    #: At this lead, and at all leads together.
    own: Climate
    overall: Climate

    @property
    def unit(self) -> np.ndarray:
        """The standard deviation of the error of `anchor`."""
        return self.own.variability[1]

    @cached_property
    def anchor(self) -> np.ndarray:
        """The ensemble mean without its bias."""
        return self._standardised[0] + self._climate[1]

    def recalled(
        self, start: np.ndarray, truth: np.ndarray, state: tuple[np.ndarray, float]
    ) -> tuple[Fields, tuple[np.ndarray, float]]:
        """`recent.recalled` of the anchor's errors."""
        origin = 0 if self.form.censored else self.own.climate[0, 0]
        y, location = (truth + 0 * self.anchor - origin) / self.unit, (self.anchor - origin) / self.unit
        base, level = (
            (np.nan_to_num(location), np.full_like(y, START)),
            (self._climate[0] - origin) / self.unit,
        )
        return recent.recalled(
            self.form, y, base, level, (start, self.valid), state, self.form.top(self.unit)
        )

    def inputs(self, recalled: Mapping[str, np.ndarray], static: Sequence[str]) -> Fields:
        """By name, arrays that broadcast to (start, point). `static` are further predictors that never vary."""
        (_, fields, missing), unit, anchor = self._standardised, self.unit, self.anchor
        usual, overall = self._climate[0], self.overall.at(self._waves)
        spread, hours = self.overall.variability[0], self.step / _HOUR
        angle = 2 * np.pi * (calendar.days(self.valid) % 1)[:, None]
        found = {ONE: fields[ONE], "lead": hours, "log lead": np.log1p(hours)}
        found |= dict(zip((*POSITION, "elevation"), self.places, strict=True))
        found |= dict(zip(HARMONICS[:2], self._waves[1:3, :, None], strict=True))
        found |= {
            "sin hour": np.sin(angle),
            "cos hour": np.cos(angle),
            "anomaly": (anchor - usual) / spread,
            "from climate": (anchor - overall[0]) / unit / 2,
            "local climate": (usual - overall[0]) / spread,
            "local bias": (self._climate[1] - overall[1]) / unit,
            "season": (usual - self.own.climate[0, 0]) / spread / 2,
            "error against climate": np.log(unit / spread),
            "error against all leads": np.log(unit / self.overall.variability[1]),
            "spread against error": np.log(np.nan_to_num(self.ensemble.spread()) / unit + 0.1)
            / 2
            * ~missing["ensemble spread"],
        }
        if self.form.censored:
            found |= {"wetness": anchor / unit / 2, "usual wetness": overall[0] / spread}
        others = dict(zip(self.form.others, self.ensemble.others, strict=True))
        found |= {name: own for name, own in fields.items() if name not in (*others, LEVEL, SHORT)}
        found |= {STATIC + name: others[name] for name in static}
        further = [name for name in others if name not in (*_RELATED, *NEWEST, *static)]
        trained = dict(zip(self.form.standardised, self.standard.gain > 0, strict=True))
        present = ~np.any([missing[name] & trained[name] for name in further if name[-3:] != "_sd"], axis=0)
        found |= {f"{FURTHER} {name}": fields[name] * present for name in further}
        found |= {f"{FURTHER} presence": present} if further else {}
        near = np.exp(-hours / _NEAR)
        found |= {name: fields[name] for name in NEWEST} | {
            f"{name}, near": 2 * near * fields[name] for name in NEWEST
        }
        found |= {name: fields[name] for name in _RELATED}
        found |= {f"{name} presence": ~missing[name] for name in (*_RELATED, NEWEST[0])}
        change = recalled["forecast, day"] - recalled[recent.FRESH] * (anchor - usual) / unit
        return found | {
            f"{RECENT} {name}": own for name, own in {**recalled, "forecast, day": change / 2}.items()
        }

    def doubt(self) -> np.ndarray | float:
        """The scale that missing systems add."""
        missing, gain = (
            self._standardised[2],
            dict(zip(self.form.standardised, self.standard.gain, strict=True)),
        )
        absent = [
            np.where(missing[name] & (gain[name] > 0), gain[name] ** -2, 0) for name in self.form.departures
        ]
        present = np.maximum(len(absent) - np.count_nonzero(absent, axis=0), 1)
        return SCALE_PER_SD * np.sqrt(sum(absent), dtype=np.float32) / present.astype(np.float32)

    @cached_property
    def _standardised(self) -> tuple[np.ndarray, Fields, Fields]:
        return self.standard.fields(self.form, self.ensemble)

    @cached_property
    def _waves(self) -> np.ndarray:
        return waves_at(self.valid, self.seasonal)

    @cached_property
    def _climate(self) -> np.ndarray:
        return self.own.at(self._waves)


def table(inputs: Fields, shape: tuple[int, ...]) -> np.ndarray:
    """(input, case)"""
    rows = np.empty((len(inputs), *shape), np.float32)
    for row, own in zip(rows, inputs.values(), strict=True):
        row[...] = own
    return rows.reshape(len(inputs), -1)


def scaled(x: np.ndarray, origin: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """A `table` as the network takes it, in place."""
    x -= origin[:, None]
    x *= factor[:, None]
    x[np.isnan(x)] = 0
    return x.clip(-LIMIT, LIMIT, out=x)
