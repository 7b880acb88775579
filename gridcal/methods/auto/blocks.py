"""`auto` on one lead, one cycle and a block of points."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from gridcal.kernels.ridge import LOG_SCALES
from gridcal.methods.auto import recent
from gridcal.methods.auto.pieces import Arrays, in_pieces
from gridcal.methods.auto.regression import FOLDS, Design, Fit, Shrinkage, Term, regress
from gridcal.methods.auto.terms import (
    SCALE_PER_SD,
    START,
    Ensemble,
    Fields,
    Form,
    Standard,
    has_seasons,
    label,
    waves_at,
)
from gridcal.model.parameters import fit_status

_STEPS, _CENSORED_STEPS, _RECENT_STEPS = 3, 5, 2
_WARM_UP = np.timedelta64(60, "D")  # of the recent errors before a fold
_CONSTANT_CASES = 100  # a truth that has not varied in so many is taken never to


@dataclass
class Pool:
    """What a sample of the points has settled for all."""

    edges: np.ndarray
    seasonal: bool
    variance: np.ndarray | None = None
    shrinkage: dict[str, tuple[Shrinkage, Shrinkage]] = field(default_factory=dict)


def tune(
    form: Form,
    start: np.ndarray,
    valid: np.ndarray,
    moments: list[np.ndarray],
    truth: np.ndarray,
    others: list[np.ndarray],
) -> tuple[Pool, np.ndarray]:
    """What these points settle for all; and the location and scale of each case, from the fit without its fold."""
    usable = (np.isfinite(truth) & np.isfinite(moments[0]).any(0)).any(1)
    rows = np.flatnonzero(usable) if usable.any() else np.arange(len(truth))
    edges = np.append(rows, len(truth))[np.arange(FOLDS + 1) * len(rows) // FOLDS]
    edges[0] = 0
    pool, arrays = (
        Pool(edges, has_seasons(valid[rows])),
        {"moments": moments, "truth": truth, "others": others},
    )
    return pool, in_pieces(partial(_fit, form, pool, start, valid, held_out=True), arrays, whole=True)[
        "held_out"
    ]


def fit(form: Form, pool: Pool, start: np.ndarray, valid: np.ndarray, **arrays: Any) -> Arrays:
    """Each point's parameters."""
    return in_pieces(partial(_fit, form, pool, start, valid), arrays)


def scan(form: Form, issue: bool, start: np.ndarray, valid: np.ndarray, **arrays: Any) -> Arrays:
    """The sums of recent errors after these cases, and if they are to `issue`, what each start makes of them."""
    return in_pieces(partial(_scan, form, issue, start, valid), arrays)


def predict(form: Form, valid: np.ndarray, **arrays: Any) -> Arrays:
    """The location and the scale."""
    return in_pieces(partial(_predict, form, valid), arrays)


@np.errstate(all="ignore")
def _fit(
    form: Form,
    pool: Pool,
    start: np.ndarray,
    valid: np.ndarray,
    moments: list[np.ndarray],
    truth: np.ndarray,
    others: Sequence[np.ndarray] = (),
    held_out: bool = False,
) -> Arrays:
    """What the `pool` has not settled yet, these points settle for it."""
    ensemble = Ensemble.of(form, moments, others)
    truth = ensemble.believed(form, truth)
    standard, pool.variance = Standard.of(form, ensemble, truth, pool.variance)
    mean, fields, _ = standard.fields(form, ensemble)
    waves = waves_at(valid, pool.seasonal)
    (y, anchor), top = _without_units(form, standard, truth, mean), form.top(standard.unit)

    def stage(
        name: str, terms: Sequence[list[Term]], given: Fields, offsets: tuple[np.ndarray, np.ndarray]
    ) -> Fit:
        cold = name != "recent"
        steps = (_CENSORED_STEPS if form.censored else _STEPS) if cold else _RECENT_STEPS
        designs = Design(terms[0], given, waves), Design(terms[1], given, waves)
        known = pool.shrinkage.get(name)
        fitted = regress(
            designs, offsets, y, pool.edges, known, censored=form.censored, top=top, steps=steps, cold=cold
        )
        pool.shrinkage[name] = fitted.shrinkage
        return fitted

    offsets = anchor, np.full_like(y, START)
    full = base = stage("full", form.terms(), fields, offsets)
    if form.others:
        base = stage("base", form.terms(others=False), fields, offsets)
    level = _level(form, standard)
    recalled = _recalled_by_fold(form, base, offsets, y, level, pool.edges, start, valid, top)
    today = recent.with_today(recalled, base.held_out[0] - level, full.held_out[0] - base.held_out[0])
    latest = stage("recent", recent.TERMS, today, full.held_out)
    if held_out:
        location = mean + standard.unit * (latest.held_out[0] - anchor)
        return {
            "held_out": np.array([location, standard.unit * np.exp(latest.held_out[1].clip(*LOG_SCALES))])
        }

    cased = np.where(np.isnan(y), y, truth)
    least, most = np.fmin.reduce(cased, initial=np.nan), np.fmax.reduce(cased, initial=np.nan)
    return standard._asdict() | {
        "location": full.location[-1],
        "scale": full.scale[-1],
        "base_location": base.location[-1],
        "base_scale": base.scale[-1],
        "recent_location": latest.location[-1],
        "recent_scale": latest.scale[-1],
        "constant": np.where((least == most) & (standard.cases >= _CONSTANT_CASES), least, np.nan),
        "pooled": full.pooled,
        "status": fit_status(standard.cases, 1),
    }


def _recalled_by_fold(
    form: Form,
    base: Fit,
    offsets: tuple[np.ndarray, np.ndarray],
    truth: np.ndarray,
    level: np.ndarray,
    edges: np.ndarray,
    start: np.ndarray,
    valid: np.ndarray,
    top: np.ndarray | None,
) -> Fields:
    """The recent errors that each fold sees of the fit without it.

    The errors of any fit that has seen a case add up to zero with it, and so would seem to foretell its opposite.
    """
    cold = np.zeros((len(recent.SUMS), truth.shape[1]), np.float32), recent.NEVER
    fields = {name: np.empty_like(truth) for name in (*recent.SUMS, recent.FRESH)}
    for fold, (first, last) in enumerate(pairwise(edges)):
        if first == last:
            continue
        rows = slice(int(np.searchsorted(valid, min(start[first] - _WARM_UP, valid[first]))), last)
        location = offsets[0][rows] + base.designs[0].during(base.location[fold], rows)
        log_scale = offsets[1][rows] + base.designs[1].during(base.scale[fold], rows)
        own, _ = recent.recalled(
            form, truth[rows], (location, log_scale), level, (start[rows], valid[rows]), cold, top
        )
        for name, values in own.items():
            fields[name][first:last] = values[first - rows.start :]
    return fields


@np.errstate(all="ignore")
def _scan(
    form: Form,
    issue: bool,
    start: np.ndarray,
    valid: np.ndarray,
    moments: list[np.ndarray],
    truth: np.ndarray,
    sums: np.ndarray,
    sums_day: np.ndarray,
    **fitted: np.ndarray,
) -> Arrays:
    standard, waves = _standard(fitted), waves_at(valid)
    mean, fields, _ = standard.fields(form, Ensemble.of(form, moments))
    y, anchor = _without_units(form, standard, form.transformed(truth), mean)
    location, log_scale = _linear(form.terms(others=False), fields, waves, fitted, "base_")
    base = anchor + location, START + log_scale
    state = recent.on_one_day(sums, sums_day)
    recalled, (sums, day) = recent.recalled(
        form, y, base, _level(form, standard), (start, valid), state, form.top(standard.unit)
    )
    after = {"sums": sums, "sums_day": np.full(sums.shape[-1], day)}
    if not issue:
        return after
    shift, widening = _linear(recent.TERMS, recent.with_today(recalled, 0, 0), waves, fitted, "recent_")
    # A point that had no training case gets the pool's forecast for as long as it has recent errors.
    informed = (standard.cases > 0) | (recalled["cases, season"] > 0.1)
    return after | {
        "issued_shift": np.where(informed, shift, np.nan),
        "issued_widening": widening,
        "issued_freshness": recalled[recent.FRESH],
    }


@np.errstate(all="ignore")
def _predict(
    form: Form,
    valid: np.ndarray,
    moments: list[np.ndarray],
    others: Sequence[np.ndarray] = (),
    **fitted: Any,
) -> Arrays:
    standard, waves, ensemble = _standard(fitted), waves_at(valid), Ensemble.of(form, moments, others)
    mean, fields, missing = standard.fields(form, ensemble)
    base_terms = form.terms(others=False)
    base, base_scale = linear, log_scale = _linear(base_terms, fields, waves, fitted, "base_")
    if form.others:
        trained = dict(zip(form.standardised, standard.gain > 0, strict=True))
        lacking = np.any([missing[name] & trained[name] for name in form.others], axis=0)
        linear, log_scale = np.where(
            lacking, [base, base_scale], _linear(form.terms(), fields, waves, fitted)
        )

    weights = dict(zip(map(label, recent.TERMS[0]), fitted["recent_location"], strict=True))
    anomaly = (mean - standard.centre[0]) / standard.unit + base
    today = weights[recent.FURTHER] * (linear - base) - weights[recent.CHANGE] * anomaly
    location = mean + standard.unit * (linear + fitted["issued_shift"] + fitted["issued_freshness"] * today)
    scale = standard.unit * np.exp((START + log_scale + fitted["issued_widening"]).clip(*LOG_SCALES))
    if any(missing[name].any() for name in form.departures):
        slopes = dict(zip(map(label, base_terms[0]), fitted["base_location"], strict=True))
        scale = np.hypot(scale, SCALE_PER_SD * standard.doubt(form, slopes, missing))
    if (blind := standard.saw_no_error()).any():
        location = np.where(blind, mean + 0 * location, location)
        scale = np.where(blind, SCALE_PER_SD * np.nan_to_num(ensemble.spread()), scale)

    varies = np.isnan(fitted["constant"])
    location = np.where(varies, location, fitted["constant"] + 0 * mean)
    return {"location": location, "scale": scale * varies + 0 * location}


def _linear(
    terms: Sequence[list[Term]],
    fields: Fields,
    waves: np.ndarray,
    fitted: Mapping[str, np.ndarray],
    prefix: str = "",
) -> list[np.ndarray]:
    names = (f"{prefix}location", f"{prefix}scale")
    return [Design(own, fields, waves).at(fitted[name]) for own, name in zip(terms, names, strict=True)]


def _standard(fitted: Mapping[str, np.ndarray]) -> Standard:
    return Standard(*(fitted[name] for name in Standard._fields))


def _without_units(
    form: Form, standard: Standard, truth: np.ndarray, mean: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The truth, NaN for what is no case, and the ensemble mean. A bound stays at zero."""
    origin = 0 if form.censored else standard.centre[0]
    y, anchor = (truth - origin) / standard.unit, (mean - origin) / standard.unit
    missing = ~np.isfinite(anchor)
    anchor[missing] = 0
    y[missing | np.isinf(y)] = np.nan
    return y, anchor


def _level(form: Form, standard: Standard) -> np.ndarray:
    return standard.centre[0] / standard.unit * form.censored
