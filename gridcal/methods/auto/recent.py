"""The recent errors of `auto`: fading sums, and the terms that are made of them."""

import numpy as np

from gridcal.data import calendar
from gridcal.data.selection import duration
from gridcal.kernels import ridge
from gridcal.kernels.fading import fading_sums
from gridcal.methods.auto.regression import Term, working
from gridcal.methods.auto.terms import Fields, Form
from gridcal.model.cases import visible
from gridcal.model.parameters import Parameter

FRESH, CHANGE, FURTHER = "freshness", "change of the forecast", "further predictors"
#: The share that a sum keeps of itself each day, and the weight of the zero that every average also holds.
_MEMORIES = {"day": (0.2, 0.1), "week": (0.85, 1.0), "season": (0.98, 5.0)}
_SOURCES = ("cases", "error", "surprise", "forecast")
_SUMS = [(source, memory) for source in _SOURCES[:3] for memory in _MEMORIES] + [("forecast", "day")]
_KEPT = np.array([_MEMORIES[memory][0] for _, memory in _SUMS])
SUMS = tuple(f"{source}, {memory}" for source, memory in _SUMS)
NEVER = -1e6  # the day of sums that are empty
STATE = {
    "sums": Parameter("fading sums over the recent cases", ("sum",), cold=0),
    "sums_day": Parameter(
        "the time at which the sums stand, in days since 1970",
        (),
        "float64",
        cold=NEVER,
        elsewhere="greatest",
    ),
}
_LARGEST_ERROR = 6.0  # in units of the usual one, so that one false report does little harm

TERMS = (
    [
        Term("error, day", 0, "day", 40, 0.12),
        Term("error, week", 0, "week", 40, 0.2),
        Term("error, season", 0, "season", 40, 0.4),
        *(Term("error, day", wave, "seasonal", 160) for wave in (1, 2)),
        Term(CHANGE, 0, "change", 80),
        Term(FURTHER, 0, "further", 40, -0.2),
    ],
    [
        Term(FRESH, 0, "fresh", 40),
        Term("surprise, day", 0, "day", 160),
        Term("surprise, week", 0, "week", 80, 0.1),
        Term("surprise, season", 0, "season", 40, 0.3),
    ],
)


def recalled(
    form: Form,
    truth: np.ndarray,
    base: tuple[np.ndarray, np.ndarray],
    level: np.ndarray,
    times: tuple[np.ndarray, np.ndarray],
    state: tuple[np.ndarray, float],
    top: np.ndarray | None = None,
) -> tuple[Fields, tuple[np.ndarray, float]]:
    """The averages that each start sees of the `base` forecast's errors, and the sums and their day afterwards.

    Truth, location and log scale have no units. `level` is a point's usual location, and `times` are start and valid.
    """
    location, log_scale = base
    weight, pull = working(truth, location, log_scale, np.zeros_like(truth), form.censored, top, True)
    unknown, expected = weight == 0, location
    if form.censored:
        scale = np.exp(log_scale.clip(*ridge.LOG_SCALES))
        expected = np.maximum(location, 0) + scale * np.log1p(np.exp(-abs(location) / scale))
        expected -= 0 if top is None else scale * np.logaddexp(0, (location - top) / scale)
    values = np.empty((len(_SOURCES), *truth.shape), np.float32)
    values[0] = 1
    np.clip(truth - expected, -_LARGEST_ERROR, _LARGEST_ERROR, out=values[1])
    np.divide(pull, ridge.SCALE_CURVATURE * np.exp(log_scale.clip(*ridge.LOG_SCALES)), out=values[2])
    np.subtract(location, level, out=values[3])
    np.copyto(values, 0, where=unknown)
    start, valid = times
    issued, sums, day = fading_sums(
        values,
        np.array([_SOURCES.index(source) for source, _ in _SUMS]),
        _KEPT,
        calendar.days(valid),
        calendar.days(start - duration(form.truth_delay)),
        visible(start, valid, form.truth_delay),
        *state,
    )
    fields = dict(zip(SUMS, issued, strict=True))
    for memory, (_, zeros) in _MEMORIES.items():
        share = 1 / (fields[f"cases, {memory}"] + np.float32(zeros))
        for name in SUMS:
            if name.endswith(memory):
                fields[name] *= share
    return fields | {FRESH: fields["cases, day"]}, (sums, day)


def with_today(fields: Fields, base: np.ndarray | float, further: np.ndarray | float) -> Fields:
    """With those that need today's `base` location less the level, and what `further` predictors add to it."""
    return fields | {CHANGE: fields["forecast, day"] - fields[FRESH] * base, FURTHER: fields[FRESH] * further}


def on_one_day(sums: np.ndarray, days: np.ndarray, kept: np.ndarray = _KEPT) -> tuple[np.ndarray, float]:
    """The sums (sum, point), faded from each point's own day to the latest of these."""
    latest = float(np.fmax.reduce(days, initial=NEVER))
    faded = sums if (days == latest).all() else sums * kept[:, None] ** (latest - days)
    return np.where(np.isfinite(faded), faded, 0).astype(np.float32, copy=False), latest
