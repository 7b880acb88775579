"""The network of all points and leads: its training on a sample, and its forecasts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

from gridcal._errors import GridcalError
from gridcal.kernels.ridge import LOG_SCALES
from gridcal.methods.auto import climate, inputs, recent
from gridcal.methods.auto.base import times
from gridcal.methods.auto.climate import Climate
from gridcal.methods.auto.inputs import Cases
from gridcal.methods.auto.layers import NETWORKS, Layers
from gridcal.methods.auto.pieces import padded
from gridcal.methods.auto.regression import crps, working
from gridcal.methods.auto.terms import ONE, START, Ensemble, Fields, Form, Standard, has_seasons, waves_at

_BLOCKS = 4 * NETWORKS  # of starts, which take turns in the folds
_MASKS = 200
_HIDDEN, _BARE = 0.06, 0.08  # in training, the chance that one group of inputs is hidden, and that all are
_JUDGED_CASES = 20_000
_WIDER = np.linspace(-0.1, 0.2, 16, dtype=np.float32)  # what is tried on top of the log scale


@dataclass(frozen=True)
class Pooled:
    """The weights, and how the inputs lose their units."""

    layers: Layers
    names: tuple[str, ...]
    origin: np.ndarray
    factor: np.ndarray
    #: Whether its record had seasons.
    seasonal: bool

    def forecast(self, cases: Cases, recalled: Fields) -> np.ndarray:
        """The location and the scale, as (2, start, point)."""
        static = [name.removeprefix(inputs.STATIC) for name in self.names if name.startswith(inputs.STATIC)]
        found = cases.inputs(recalled, static)
        x = inputs.table({name: found[name] for name in self.names}, cases.anchor.shape)
        outputs = self.layers.mean(inputs.scaled(x, self.origin, self.factor)).reshape(2, *cases.anchor.shape)
        location, scale = _in_units(outputs, cases.anchor, cases.unit)
        return np.array([location, np.hypot(scale, cases.doubt()) + 0 * location])

    @classmethod
    @np.errstate(all="ignore")
    def trained(cls, form: Form, samples: Sequence[xr.Dataset], points: int) -> tuple[Self, list[np.ndarray]]:
        """From samples of so many `points`; and each sample's forecasts by the network that has not seen them."""
        leads = [_Lead(form, own) for own in samples]
        starts = np.unique(np.concatenate([own.start[own.known.any(1)] for own in leads]))
        if starts.size < 2:
            raise GridcalError(
                "Too few cases to fit the network: it needs two starts or more with their truth."
            )
        blocks = _BLOCKS if len(starts) > NETWORKS else len(starts)
        edges = starts[np.arange(1, blocks) * len(starts) // blocks]
        folds = [np.searchsorted(edges, own.start, side="right") % NETWORKS for own in leads]
        seasonal = has_seasons(np.concatenate([own.valid[own.known.any(1)] for own in leads]))
        varies = np.any([own.standard.gain.any(1) for own in leads], axis=0)
        static = [name for name in form.others if not varies[leads[0].form.standardised.index(name)]]

        # A case's inputs come from the other folds, or else they would give its truth away.
        sums = np.array(
            [[own.sums(fold != k) for k in range(NETWORKS)] for own, fold in zip(leads, folds, strict=True)]
        )
        overall = [Climate.of(climate.of_seasons(own, seasonal)) for own in sums.sum(0)]
        tables = [
            lead.rows(fold, own, overall, seasonal, static)
            for lead, fold, own in zip(leads, folds, sums, strict=True)
        ]
        names, (y, anchor, unit, fold, *_) = tables[0][0], np.hstack([own[1][:4] for own in tables])
        usable = np.isfinite(y + anchor + unit)
        x = np.hstack([own[1][4:] for own in tables])[:, usable]
        origin, factor = _scaling(names, x, everywhere=samples[0].sizes["point"] == points)
        x = np.ascontiguousarray(inputs.scaled(x, origin, factor).T)
        y, anchor, unit, fold = y[usable], anchor[usable], unit[usable], fold[usable].astype(int)
        shift = 0 if form.censored else anchor
        truth, base, top = (y - shift) / unit, (anchor - shift) / unit, form.top(unit)
        low = 0 if form.censored else -np.inf

        def loss(rows: Any, outputs: np.ndarray) -> np.ndarray:
            location, scale = _in_units(np.moveaxis(outputs, -2, 0), base[rows], 1)
            return crps(truth[rows], location, scale, low, np.inf if top is None else top[rows])

        def gradient(rows: np.ndarray, outputs: np.ndarray) -> np.ndarray:
            given = (
                truth[rows],
                base[rows] + outputs[:, 0],
                START + outputs[:, 1],
                np.zeros(rows.shape, "f4"),
            )
            ceiling = None if top is None else top[rows]
            return -np.stack(
                [working(*given, form.censored, ceiling, own)[1] for own in (False, True)], axis=1
            )

        layers = Layers.trained(x, fold, _masks(names), loss, gradient)

        outputs = np.empty((2, len(x)), np.float32)
        for k in range(NETWORKS):
            outputs[:, fold == k] = Layers(*(own[k : k + 1] for own in layers)).mean(x[fold == k].T)
        some = slice(None, None, -(-len(x) // _JUDGED_CASES))
        wider = min(
            _WIDER, key=lambda step: loss(some, outputs[:, some] + np.array([[0], [step]], "f4")).mean()
        )
        layers.first[:, -1, names.index(ONE)] += wider
        outputs[1] += wider
        held_out = np.full((2, len(usable)), np.nan, np.float32)
        held_out[:, usable] = _in_units(outputs, anchor, unit)
        parts = np.split(held_out, np.cumsum([own.truth.size for own in leads])[:-1], axis=1)
        shaped = [
            part.reshape(2, *own.truth.shape)[..., : own.points]
            for part, own in zip(parts, leads, strict=True)
        ]
        return cls(layers, names, origin, factor, seasonal), shaped


class _Lead:
    """The sample of one lead and cycle."""

    def __init__(self, form: Form, cases: xr.Dataset) -> None:
        given = padded(inputs.arrays_of_cases(form, cases) | {"truth": cases["truth"].values})
        self.form, (self.start, self.valid), self.step = (
            inputs.widened(form),
            times(cases),
            cases["step"].values,
        )
        self.ensemble, self.places = (
            Ensemble.of(self.form, given["moments"], given["others"]),
            given["places"],
        )
        self.truth, self.points = self.ensemble.believed(form, given["truth"]), cases.sizes["point"]
        self.standard, _ = Standard.of(self.form, self.ensemble, self.truth, None)
        self.mean = self.standard.mean(self.ensemble)
        self.known = np.isfinite(self.truth - self.mean)

    def sums(self, rows: np.ndarray) -> np.ndarray:
        return climate.sums(waves_at(self.valid[rows]), self.mean[rows], self.truth[rows])

    def rows(
        self,
        fold: np.ndarray,
        sums: np.ndarray,
        overall: Sequence[Climate],
        seasonal: bool,
        static: Sequence[str],
    ) -> tuple[tuple[str, ...], np.ndarray]:
        """The inputs' names; and along the cases the truth, the anchor, the unit, the fold and the inputs."""
        cold, table = (np.zeros((len(recent.SUMS), self.truth.shape[1]), np.float32), recent.NEVER), None
        for k, (own, prior) in enumerate(zip(sums, overall, strict=True)):
            local = self.standard, Climate.of(climate.of_seasons(own, seasonal), prior), prior
            cases = Cases(self.form, self.valid, self.step, seasonal, self.ensemble, self.places, *local)
            recalled, _ = cases.recalled(self.start, self.truth, cold)
            found = cases.inputs({name: recalled[name] for name in inputs.RECALLED}, static)
            found = dict(sorted(found.items()))  # whatever the order of the systems
            labels = {"truth": self.truth, "anchor": cases.anchor, "unit": cases.unit, "fold": np.array(k)}
            part = inputs.table(labels | found, self.truth.shape)
            table = (
                part if table is None else np.where(np.repeat(fold == k, self.truth.shape[1]), part, table)
            )
        assert table is not None
        return tuple(found), table


def _masks(names: Sequence[str]) -> np.ndarray:
    """(mask, input)"""
    random = np.random.default_rng(0)
    hidden = (random.random((_MASKS, len(inputs.GROUPS))) < _HIDDEN) | (random.random((_MASKS, 1)) < _BARE)
    groups = np.array([[name.partition(" ")[0] == group for name in names] for group in inputs.GROUPS])
    return (~(hidden @ groups)).astype(np.float32)


def _scaling(names: Sequence[str], x: np.ndarray, *, everywhere: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each input's origin and factor. Positions count only if the sample has all points; others it would misjudge."""
    origin, factor = np.zeros(len(names), np.float32), np.ones(len(names), np.float32)
    for i, name in enumerate(names):
        known = x[i][np.isfinite(x[i])].astype(float)
        measured = name in inputs.MEASURED or name.startswith(inputs.STATIC)
        if (
            not known.any()
            or (measured and not np.ptp(known))
            or (name in inputs.POSITION and not everywhere)
        ):
            factor[i] = 0
        elif measured:
            origin[i], factor[i] = known.mean(), 1 / known.std()
    return origin, factor


def _in_units(outputs: np.ndarray, anchor: np.ndarray, unit: Any) -> tuple[np.ndarray, np.ndarray]:
    return anchor + unit * outputs[0], unit * np.exp((START + outputs[1]).clip(*LOG_SCALES))
