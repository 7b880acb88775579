"""The terms of `auto`'s regressions, and the fields without units from which they are made."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from gridcal.data import calendar
from gridcal.data.calendar import HARMONICS
from gridcal.kernels.moments import member_moments
from gridcal.methods.auto.regression import Term
from gridcal.methods.emos.predictors import root_moments
from gridcal.model.cases import mean_of_present

Fields = dict[str, np.ndarray]

ONE, MEAN, SPREAD, BETWEEN = "1", "ensemble mean", "ensemble spread", "spread between systems"
LEVEL, SHORT, MEDIAN = "ensemble mean, limited", "short record", "median of systems"
START = np.float32(np.log(0.5))  # the log scale of a logistic whose errors are a little under one unit
SCALE_PER_SD = np.float32(3**0.5 / np.pi)
YEAR = 330  # days; the least span of a record with seasons
_SEASON_MONTHS = 4  # and the calendar months in it
LIMIT = 4.0  # in standard deviations; no field but the mean is followed further
_LEAST_SPREAD = 0.05  # in units of the error; it is added, so that no spread has a logarithm
# How many cases the pool's variance is worth at a point: in the sum of squares, and then in its logarithm.
_POOL_CASES = 5, 20
_RESOLUTION, _LEAST_UNIT = 1e-6, 1e-15  # of float32 values, and of those around zero
_BLUNDER = 10.0  # standard deviations of the error


@dataclass(frozen=True)
class Form:
    """The form of the regression, which the variable and the predictors decide."""

    censored: bool
    roots: bool
    systems: tuple[str, ...]
    #: The further predictors, and those of them that are the same quantity as the variable.
    others: tuple[str, ...]
    alike: tuple[str, ...]
    truth_delay: str
    upper: float = np.inf

    @property
    def attrs(self) -> dict[str, Any]:
        """What a model stores of it."""
        return {
            "distribution": "censored-logistic" if self.censored else "logistic",
            "transform": "sqrt" if self.roots else "none",
            "alike": list(self.alike),
        }

    @property
    def departures(self) -> tuple[str, ...]:
        """The fields that say how far each system lies from the mean of all."""
        return tuple(f"system {name}" for name in self.systems) if len(self.systems) > 1 else ()

    @property
    def spreads(self) -> tuple[str, ...]:
        """The fields that compare each system's spread with that of all."""
        return tuple(f"spread of {name}" for name in self.systems) if self.departures else ()

    @property
    def median(self) -> tuple[str, ...]:
        """The field that discounts a stray system, where there are enough to tell."""
        return (MEDIAN,) if len(self.systems) > 2 else ()

    @property
    def standardised(self) -> tuple[str, ...]:
        """The fields that have a centre and a gain at each point."""
        between = (BETWEEN,) if self.departures else ()
        return (MEAN, SPREAD, *between, *self.departures, *self.spreads, *self.median, *self.others)

    def terms(self, *, others: bool = True) -> tuple[list[Term], list[Term]]:
        """Those of the location, and those of the log scale."""
        further = self.others if others else ()
        location = [
            Term(ONE, 0, "bias", 0.3),
            Term(MEAN, 0, "slope", 10),
            *(Term(ONE, wave, "year", 10) for wave in (1, 2)),
            *(Term(ONE, wave, "half-year", 40) for wave in (3, 4)),
            *(Term(MEAN, wave, "seasonal slope", 40) for wave in (1, 2)),
            Term(SPREAD, 0, "spread", 80),
            *(Term(name, 0, "systems", 20) for name in self.departures),
            *(Term(name, 0, "spreads", 80) for name in self.spreads),
            *(Term(name, 0, "median", 40) for name in self.median),
            *(Term(name, 0, "alike" if name in self.alike else "others", 40) for name in further),
            *(Term(name, wave, "seasonal others", 160) for name in further for wave in (1, 2)),
        ]
        scale = [
            Term(ONE, 0, "width", 0.5, 0.4 if self.roots else 0),
            Term(SPREAD, 0, "spread", 10, 0.3),
            *[Term(BETWEEN, 0, "between", 20, 0.2)] * bool(self.departures),
            *(Term(name, 0, "systems", 160) for name in self.departures),
            Term(LEVEL, 0, "level", 80),
            Term(SHORT, 0, "short", 10, 0.5),
            *(Term(ONE, wave, "year", 20) for wave in (1, 2)),
            *(Term(ONE, wave, "half-year", 80) for wave in (3, 4)),
            *(Term(name, 0, "others", 160) for name in further),
        ]
        if self.roots:
            return list(map(_for_rain, location)), list(map(_for_rain, scale))
        return location, scale

    def top(self, unit: np.ndarray) -> np.ndarray | None:
        """The upper bound in each point's `unit`, if there is one."""
        return self.transformed(np.full_like(unit, self.upper)) / unit if self.upper < np.inf else None

    def transformed(self, values: np.ndarray) -> np.ndarray:
        """Values of the variable, as the regression sees them."""
        values = np.clip(values, 0, self.upper) if self.censored else values
        return np.sqrt(values) if self.roots else values


def has_seasons(valid: np.ndarray) -> bool:
    """Whether cases at these times can tell the seasons apart."""
    return len(set(calendar.month(valid))) >= _SEASON_MONTHS and np.ptp(calendar.days(valid)) >= YEAR


def waves_at(valid: np.ndarray, seasonal: bool = True) -> np.ndarray:
    """1 and the harmonics of the year, as (wave, time)."""
    return np.vstack([np.ones(len(valid), np.float32), calendar.harmonics(valid) * seasonal])


def _for_rain(term: Term) -> Term:
    """Rain is noisy, and its errors depend little on the season."""
    return term._replace(penalty=term.penalty * (4 if term.group == "year" else 10)) if term.wave else term


def label(term: Term) -> str:
    """The name of a term's coefficient."""
    if not term.wave:
        return term.field
    return HARMONICS[term.wave - 1] if term.field == ONE else f"{term.field} * {HARMONICS[term.wave - 1]}"


class Ensemble(NamedTuple):
    """The transformed moments of each system, and the further predictors as (start, point)."""

    mean: np.ndarray
    variance: np.ndarray
    others: Sequence[np.ndarray]

    @classmethod
    def of(cls, form: Form, moments: Sequence[np.ndarray], others: Sequence[np.ndarray] = ()) -> Self:
        """From the mean, standard deviation and count of the variable, and the means of the others, all by system."""
        mean, sd, count = moments
        # A lone member tells nothing of the spread.
        sd = np.where(count == 1, np.float32(np.nan), sd)
        if form.roots:
            mean, of_roots = root_moments(mean, np.nan_to_num(sd))
            sd = of_roots + 0 * sd
        return cls(mean, sd * sd, [mean_of_present(other) for other in others])

    @np.errstate(all="ignore")
    def believed(self, form: Form, truth: np.ndarray) -> np.ndarray:
        """The transformed truth, less false reports such as 9999, which would swamp the unit. Rain is left whole."""
        truth = form.transformed(truth)
        for _ in range(0 if form.roots else 3):  # the largest hide the others
            error = truth - mean_of_present(self.mean)
            count, centre, squares = _described(error)
            gross = abs(error - centre) > (_BLUNDER * np.sqrt(squares / count)).astype(np.float32)
            if not gross.any():
                break
            truth = np.where(gross, np.float32(np.nan), truth)
        return truth

    def spread(self) -> np.ndarray:
        """The standard deviation within a system."""
        return np.sqrt(mean_of_present(self.variance))


class Standard(NamedTuple):
    """How a point's fields lose their units. Each array ends in the points."""

    #: By system, how far it usually lies from the mean of all.
    offset: np.ndarray
    #: By field, its mean and the inverse of its standard deviation. The gain is 0 for one that never varied.
    centre: np.ndarray
    gain: np.ndarray
    #: The standard deviation of the ensemble mean's error.
    unit: np.ndarray
    cases: np.ndarray

    @classmethod
    @np.errstate(all="ignore")
    def of(
        cls, form: Form, ensemble: Ensemble, truth: np.ndarray, pool: np.ndarray | None
    ) -> tuple[Self, np.ndarray]:
        """From training cases. `pool` holds the usual variance of the error and of each field; it is also returned."""
        offset = _offsets(ensemble.mean)
        mean, raw = _raw(form, ensemble, offset)
        error = truth - mean
        absent = error * 0  # NaN for what is no case
        series = [error, *(raw[name] + absent for name in form.standardised)]
        count, centre, squares = map(np.stack, zip(*map(_described, series), strict=True))
        freedom = np.maximum(count - 1, 0)
        if pool is None:
            pool = squares.sum(1) / np.maximum(freedom.sum(1), 1)
            # A handful of errors may agree by chance, so two more are taken to be as large as the bias.
            bias = np.nansum(count[0] * centre[0] ** 2) / max(count[0].sum(), 1)
            pool[0] = (squares[0].sum() + 2 * bias) / (freedom[0].sum() + 2)
        usual = np.where(pool[:, None] > 0, pool[:, None], squares / np.maximum(freedom, 1))
        own = (squares + _POOL_CASES[0] * usual) / (freedom + _POOL_CASES[0])
        sd = np.nan_to_num(np.sqrt(usual * (own / usual) ** (freedom / (freedom + _POOL_CASES[1]))))
        resolution = _RESOLUTION * np.nan_to_num(abs(centre))
        gain = np.where((sd > resolution) & (count > 1), 1 / sd, 0)
        unit = np.maximum(np.maximum(sd[0], resolution[1]), _LEAST_UNIT)
        parts = offset, np.nan_to_num(centre[1:]), gain[1:], unit
        return cls(*(part.astype(np.float32) for part in parts), count[0]), pool  # type: ignore[call-arg]

    @np.errstate(all="ignore")
    def fields(self, form: Form, ensemble: Ensemble) -> tuple[np.ndarray, Fields, Fields]:
        """The ensemble mean in its units; the fields, with 0 for what is missing; and where each was missing."""
        mean, raw = _raw(form, ensemble, self.offset)
        fields: Fields = {ONE: np.ones(1, np.float32), SHORT: 1 / (1 + self.cases.astype(np.float32))}
        missing = {}
        for name, centre, gain in zip(form.standardised, self.centre, self.gain, strict=True):
            if name not in raw:
                continue
            if name in (SPREAD, BETWEEN):
                least = _LEAST_SPREAD * self.unit
                value = np.log((raw[name] + least) / (centre + least)) * (gain > 0)
            else:
                value = (raw[name] - centre) * gain
            missing[name] = ~np.isfinite(value)
            value[missing[name]] = 0
            fields[name] = value if name == MEAN else value.clip(-LIMIT, LIMIT, out=value)
        fields[LEVEL] = fields[MEAN].clip(-LIMIT, LIMIT)
        return mean, fields, missing

    def mean(self, ensemble: Ensemble) -> np.ndarray:
        """The ensemble mean in its units."""
        return mean_of_present(ensemble.mean - self.offset[:, None])

    def saw_no_error(self) -> np.ndarray:
        """Where training told nothing of the size of errors, as in a dry spell that was forecast."""
        return self.unit < 2 * np.maximum(_RESOLUTION * abs(self.centre[0]), _LEAST_UNIT)

    @np.errstate(all="ignore")
    def doubt(self, form: Form, slopes: Fields, missing: Fields) -> np.ndarray:
        """The standard deviation of the error that missing systems add to the location, which has these `slopes`."""
        gain = dict(zip(form.standardised, self.gain, strict=True))
        gains = np.stack([gain[name] for name in form.departures])
        own = np.stack([slopes[name] for name in form.departures]) * gains * self.unit
        systems = (gains > 0).sum(0)
        weights = own + (1 + slopes[MEAN] * gain[MEAN] * self.unit - own.sum(0)) / systems
        absent = np.stack([missing[name] for name in form.departures]) & (gains > 0)[:, None]
        variance = np.where(absent, ((weights / gains) ** 2)[:, None], 0).sum(0)
        # Departures add up to zero, so the mean of the others has moved the opposite way.
        return np.sqrt(variance) * systems / np.maximum(systems - absent.sum(0), 1)


def _raw(form: Form, ensemble: Ensemble, offset: np.ndarray) -> tuple[np.ndarray, Fields]:
    if form.departures:
        means = ensemble.mean - offset[:, None]
        mean = mean_of_present(means)
        departures = means - mean
        logs = np.log(np.where(ensemble.variance > 0, ensemble.variance, np.float32(np.nan)))
        between = np.sqrt(mean_of_present(departures * departures))
        between[np.isfinite(means).sum(0) < 2] = np.nan
        raw = {BETWEEN: between, **dict(zip(form.departures, departures, strict=True))}
        # These compare all systems, and are missing with any of them.
        raw |= dict(zip(form.spreads, logs - logs.mean(0), strict=True))
        raw |= {name: np.median(departures, axis=0) for name in form.median}
    else:
        mean, raw = ensemble.mean[0], {}
    for name, values in zip(form.others, ensemble.others, strict=False):
        raw[name] = form.transformed(values) - mean if name in form.alike else values
    return mean, raw | {MEAN: mean, SPREAD: ensemble.spread()}


def _offsets(means: np.ndarray) -> np.ndarray:
    """From the starts that have most systems, since others may lie in another season."""
    if len(means) == 1:
        return np.zeros((1, means.shape[-1]), np.float32)
    present = np.isfinite(means).sum(0)
    gaps = np.where(present == present.max(0, initial=0), means - mean_of_present(means), np.float32(np.nan))
    return np.nan_to_num(mean_of_present(gaps.swapaxes(0, 1)))


def _described(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By point, the count, the mean and the sum of squares about it."""
    mean, sd, count = (own[0, 0] for own in member_moments(values[None], [(0, len(values))]))
    return count.astype(np.int32), mean, np.nan_to_num(sd).astype(float) ** 2 * np.maximum(count - 1, 0)
