"""Fit methods to their training cases: from sums where they can, and else from each band's whole record."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np
import xarray as xr

from gridcal.data.status import status_attrs
from gridcal.engine.graphs import Graph, Ref, item
from gridcal.engine.parameters import gathered, outline
from gridcal.engine.passes import Pass
from gridcal.engine.progress import Tracker, threads
from gridcal.engine.record import Record
from gridcal.engine.scratch import scratch_folder
from gridcal.model import leadwise, stages
from gridcal.model.cases import by_cycle, where
from gridcal.model.contract import Contract, Summed, Surveying
from gridcal.model.folds import Fold, from_sums, without
from gridcal.model.open_cases import NEVER, Memory, by_cycles, closing, fixed_part, starts_to_keep
from gridcal.model.outcome import Outcome
from gridcal.model.overview import overviews, regular_sample
from gridcal.model.pooling import pooled_parameters
from gridcal.model.training import Training, shared_record

_SUM_BYTES = 400e6  # larger sums would not fit a worker beside what it reads
_HANDED_BYTES = 1e9  # a larger record that tasks cannot read by themselves would give too many sums


@dataclass(frozen=True)
class _Job:
    """One method, as the tasks know it."""

    method: Contract
    inputs: Any
    cycles: tuple[int, ...]
    folds: Sequence[Fold | None]
    #: The size of one point's sums, if the method has any here.
    sum_bytes: int | None

    @classmethod
    def of(cls, entry: "Folded") -> "_Job":
        method, record = entry.training.method, entry.training.record
        sum_bytes = method._sum_bytes(record) if isinstance(method, Summed) else None
        return cls(method, record.inputs, record.cycles, entry.folds, sum_bytes)

    def surveys(self, cases: xr.Dataset, overviews: Sequence[Any]) -> list[list[Any]] | None:
        """By fold and cycle, what the last stage makes of a sample of points."""
        final = stages.last(self.method)
        if not isinstance(final, Surveying):
            return None
        earlier = partial(stages.train, self.method, before_last=True)
        return [
            [
                final._survey(earlier(own)[1].assign_attrs(overview=overview))
                for own in self._parts(fold, cases)
            ]
            for fold, overview in zip(self.folds, overviews, strict=True)
        ]

    def fits(self, cases: xr.Dataset, surveys: list[list[Any]] | None) -> list[xr.Dataset]:
        """The parameters for each fold."""
        if self.sum_bytes is not None and len(self.folds) > 1:
            parts = by_cycle(cases.assign_attrs(inputs=self.inputs), self.cycles)
            summed = [from_sums(self.method, own, self.folds) for own in parts]  # type: ignore[arg-type]
            return list(map(by_cycles, zip(*summed, strict=True)))
        return [
            by_cycles(
                [
                    stages.train(self.method, own.assign_attrs(survey=surveys and surveys[i][j]))[0]
                    for j, own in enumerate(self._parts(fold, cases))
                ]
            )
            for i, fold in enumerate(self.folds)
        ]

    def _parts(self, fold: Fold | None, cases: xr.Dataset) -> list[xr.Dataset]:
        own = without(fold, cases.assign_attrs(inputs=self.inputs), self.method.truth_delay)
        return list(by_cycle(own, self.cycles))


def fit(
    training: Training,
    *,
    store: leadwise.Path | None = None,
    overwrite: bool = False,
    scratch: leadwise.Path | None = None,
) -> xr.Dataset:
    """A model's parameters."""
    method, record, entry = training.method, training.record, Folded(training, [None])
    folder = leadwise.scratch_for(store, scratch)

    def some_leads(leads: np.ndarray, tracker: Tracker) -> xr.Dataset:
        graph, job = Graph(), _Job.of(entry)
        if not _by_point(method):
            return labelled(training, leads, entry.pooled(leads, tracker, folder)[0])
        entry.look_across_leads(tracker, folder)
        sum_bytes = (job.sum_bytes or math.inf) * record.points * len(record.cycles)
        streams = sum_bytes <= _SUM_BYTES and (record.in_task or record.lead_bytes <= _HANDED_BYTES)
        nbytes = 0 if streams else record.kept_bytes(partial(stages.kept, [method]))
        with scratch_folder(folder, nbytes * len(leads)) as usable:
            pieces = []
            for lead in leads:
                reading, state = Pass(graph, record, lead, threads() / len(leads)), entry.states(lead)[0]
                if streams:
                    finish = partial(_from_sums, job, state)
                    own, bands = reading.summed(partial(_add, job, state), finish, sum_bytes)
                else:
                    train = partial(_from_record, job, state)
                    own, bands = _by_points(reading, [entry], train, nbytes, usable)
                pieces.append(own)
            (by_point,) = collected(graph, [pieces], bands, record, tracker, [entry.outcome])
        return labelled(training, leads, by_point, entry.pooled(leads, tracker, folder)[0])

    return leadwise.build(
        some_leads,
        record.steps,
        description=f"Fitting {method._name}",
        nbytes=record.lead_bytes * len(record.steps),
        attrs=training.attrs,
        store=store,
        overwrite=overwrite,
        inspect=entry.outcome.report,
    )


class Folded:
    """A training with the periods that are held out in turn, or with [None]; and what its fits have given so far."""

    def __init__(self, training: Training, folds: Sequence[Fold | None]) -> None:
        self.training, self.folds = training, folds
        self.outcome = Outcome(training.method, cold=folds[0] is not None)
        self._of_all: list[xr.Dataset] = []
        #: For each fold, what a last stage has learnt from all leads together, or None.
        self.overviews: list[Any] = []

    def states(self, lead: int) -> list["_State | None"]:
        """How far each fold's running state learns: up to the fold's first start, or else to the end."""
        return [_state_of(self.training, lead, fold) for fold in self.folds]

    def look_across_leads(self, tracker: Tracker, scratch: str | None) -> None:
        """Make the `overviews`, once."""
        method, record = self.training.method, self.training.record
        self.overviews = self.overviews or overviews(method, record, self.folds, tracker, scratch)

    def pooled(self, leads: np.ndarray, tracker: Tracker, scratch: str | None) -> list[xr.Dataset]:
        """For each fold, the parameters of a last stage whose scope is wider than the point."""
        method, record = self.training.method, self.training.record
        scope = stages.last(method).scope
        if scope == "point":
            return [xr.Dataset()] * len(self.folds)
        if scope == "lead":
            return pooled_parameters(method, record, leads.tolist(), self.folds, tracker, scratch)
        every = list(range(len(record.steps)))
        self._of_all = self._of_all or pooled_parameters(method, record, every, self.folds, tracker, scratch)
        return self._of_all


def fold_fits(
    entries: Sequence[Folded], leads: np.ndarray, tracker: Tracker, *, lazily: bool = False
) -> list[list[xr.Dataset]]:
    """For methods that share a record, the model without each fold as it stands at its start, from one reading.

    `lazily` computes only the first lead now, and any other whenever it is asked for.
    """
    wanted = [entry for entry in entries if _by_point(entry.training.method)]
    for entry in wanted:
        entry.look_across_leads(tracker, None)
    found = iter(_fold_fits(wanted, leads, tracker, lazily) if wanted else ())
    return [
        [
            labelled(entry.training, leads, *([next(found)] if entry in wanted else []), pooled)
            for pooled in entry.pooled(leads, tracker, None)
        ]
        for entry in entries
    ]


def _fold_fits(
    entries: Sequence[Folded], leads: np.ndarray, tracker: Tracker, lazily: bool
) -> list[xr.Dataset]:
    graph, record = Graph(), shared_record([entry.training for entry in entries])
    jobs, outcomes = list(map(_Job.of, entries)), [entry.outcome for entry in entries for _ in entry.folds]
    nbytes, eager = (
        record.kept_bytes(partial(stages.kept, [job.method for job in jobs])),
        leads[:1] if lazily else leads,
    )

    def pieces_of(lead: int, folder: str | None) -> tuple[list[list[Ref]], list[slice]]:
        reading = Pass(graph, record, lead, threads() / len(eager))
        train = partial(_of_all_jobs, jobs, [entry.states(lead) for entry in entries])
        results, bands = _by_points(reading, entries, train, nbytes, folder)
        return [[graph.task(partial(item, at), own) for own in results] for at in range(len(outcomes))], bands

    def later() -> list[list[list[Ref]]]:
        return [pieces_of(lead, None)[0] for lead in leads[len(eager) :]]

    with scratch_folder(None, nbytes * len(eager)) as folder:
        by_lead, (bands, *_) = zip(*(pieces_of(lead, folder) for lead in eager), strict=True)
        return collected(graph, list(zip(*by_lead, strict=True)), bands, record, tracker, outcomes, later)


def collected(
    graph: Graph,
    pieces: Sequence[Sequence[Sequence[Ref]]],
    bands: Sequence[slice],
    record: Record,
    tracker: Tracker,
    outcomes: Sequence[Outcome] = (),
    later: Callable[[], Sequence[Sequence[Sequence[Ref]]]] = list,
) -> list[xr.Dataset]:
    """Compute `pieces` (by model, lead and band), which stay on the workers, and give each model's as a Dataset.

    `later` gives further leads (by lead, model and band), which stay lazy.
    """
    shape = len(pieces), len(pieces[0]), len(bands)
    flat = graph.persisted([ref for own in pieces for lead in own for ref in lead], tracker, shape[1])
    (summaries,) = tracker.compute(graph.objects([graph.task(_summary, ref) for ref in flat]), units=0)
    kept, more = iter(flat), later()
    models = []
    for at, own in enumerate(summaries.reshape(shape[0], -1)):
        refs = [[next(kept) for _ in bands] for _ in range(shape[1])] + [lead[at] for lead in more]
        models.append(gathered(graph, refs, [summary[0] for summary in own], bands, record.space))
        for summary in own if outcomes else ():
            outcomes[at].add(summary[1])
    return models


def labelled(training: Training, leads: np.ndarray, *parts: xr.Dataset) -> xr.Dataset:
    """Parameters with the labels of a model."""
    record = training.record
    labels = record.coords.isel(step=leads)
    parameters = xr.Dataset(coords={"step": labels["step"].variable, "cycle": list(record.cycles)})
    parameters = xr.merge([parameters, *parts, training.limits], join="exact", compat="override")
    parameters.coords.update(training.points)
    if (interval := f"{record.variable}_interval") in labels:
        parameters.coords["interval"] = labels.variables[interval]
    for name in parameters.data_vars:
        if str(name).endswith("status") and not str(name).startswith("closed_"):
            parameters.variables[name].attrs = status_attrs()
    return parameters


@dataclass(frozen=True)
class _State:
    """What a running state needs to know of one lead of its training."""

    known_until: np.datetime64
    closed_until: np.datetime64
    open_starts: np.ndarray

    def stored(
        self, job: _Job, parameters: xr.Dataset, cases: xr.Dataset, learnt: np.datetime64
    ) -> xr.Dataset:
        """The parameters, whose state has `learnt` up to a time, once it has learnt the operational cases."""
        memory = Memory.of(job.method, parameters.assign_coords(cycle=list(job.cycles)), learnt)
        memory = memory.add(
            where(cases, ~cases["reforecast"].values & (cases["time"].values <= self.open_starts[-1]))
        )
        fixed = fixed_part(job.method, parameters)
        return fixed.assign(memory.stored(fixed, self.known_until, self.open_starts).data_vars)


def _state_of(training: Training, lead: int, fold: Fold | None) -> _State | None:
    method, starts, known = training.method, training.record.starts, training.known_until
    if not stages.learns(method):
        return None
    if fold is not None:
        starts = starts[: np.searchsorted(starts, fold.first) + 1]
        # At lead 0, the first start's own truth must stay open.
        known = np.full_like(known, fold.first - np.timedelta64(1, "s"))
    keep = starts_to_keep(method, starts, training.record.steps, known)
    return _State(known[lead], closing(method, known[lead]), keep)


def _by_point(method: Contract) -> bool:
    """Whether it has parameters at each point."""
    return stages.needs(method).truth and method._stages()[0].scope == "point"


def _by_points(
    reading: Pass,
    entries: Sequence[Folded],
    function: Callable[..., Any],
    nbytes: float,
    folder: str | None,
) -> tuple[list[Ref], list[slice]]:
    record, methods, survey = reading.record, [entry.training.method for entry in entries], None
    starts = sum(len(part.starts) for part in record.parts) // len(record.cycles)
    if sizes := [own._survey_size(starts) for own in map(stages.last, methods) if isinstance(own, Surveying)]:
        jobs = [(_Job.of(entry), entry.overviews) for entry in entries]
        survey = regular_sample(record, min(sizes)), partial(_survey, jobs)
    whole = any(stages.needs(method).all_points for method in methods)
    keep = partial(stages.kept, methods)
    return reading.by_points(keep, function, nbytes=nbytes, folder=folder, whole=whole, survey=survey)


def _survey(jobs: Sequence[tuple[_Job, Sequence[Any]]], cases: xr.Dataset) -> list[Any]:
    return [job.surveys(cases, own) for job, own in jobs]


def _of_all_jobs(
    jobs: Sequence[_Job],
    states: Sequence[Sequence[_State | None]],
    cases: xr.Dataset,
    surveys: Sequence[Any] = (),
) -> list[xr.Dataset]:
    return [
        fit if state is None else state.stored(job, fit, cases, NEVER)
        for at, job in enumerate(jobs)
        for fit, state in zip(job.fits(cases, surveys[at] if surveys else None), states[at], strict=True)
    ]


def _from_record(
    job: _Job, state: _State | None, cases: xr.Dataset, surveys: Sequence[Any] = ()
) -> xr.Dataset:
    return _of_all_jobs([job], [[state]], cases, surveys)[0]


def _add(job: _Job, state: _State | None, held: dict[str, Any] | None, cases: xr.Dataset) -> dict[str, Any]:
    """The sums of each cycle, and the cases that stay open."""
    method, cases = job.method, stages.kept([job.method], cases)
    assert isinstance(method, Summed)
    held = held or {
        "sums": [None] * len(job.cycles),
        "open": [where(cases, np.zeros(cases.sizes["time"], bool)).copy(deep=True)],
    }
    if state is not None and not cases["reforecast"].values[0]:
        closed = cases["valid_time"].values <= state.closed_until
        cases = cases.assign_coords(closed=("time", closed))
        held["open"] += [] if closed.all() else [where(cases, ~closed).drop_vars("closed").copy(deep=True)]
    held["sums"] = list(map(method._add, held["sums"], by_cycle(cases, job.cycles)))
    return held


def _from_sums(job: _Job, state: _State | None, band: slice, *runs: dict[str, Any]) -> xr.Dataset:
    method = job.method
    assert isinstance(method, Summed)
    held = [cases for run in runs for cases in run["open"] if cases.sizes["time"]] or runs[-1]["open"]
    cases = xr.concat(held, "time", data_vars="minimal", coords="minimal", compat="override")
    sums = (reduce(method._combine, own) for own in zip(*(run["sums"] for run in runs), strict=True))
    parameters = by_cycles([method._solve(own, cases) for own in sums])
    return parameters if state is None else state.stored(job, parameters, cases, state.closed_until)


def _summary(piece: xr.Dataset) -> tuple[xr.Dataset, Any]:
    return outline(piece), Outcome.tally(piece)
