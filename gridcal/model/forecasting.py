"""The lazy forecast of a record: a task for each lead and run of starts, after a running state where there is one."""

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from gridcal._errors import GridcalError
from gridcal.data import calendar
from gridcal.data.selection import duration
from gridcal.data.status import Status
from gridcal.distributions.base import Distribution
from gridcal.engine.chunking import scaled
from gridcal.engine.graphs import Graph, Input, Ref, item
from gridcal.engine.parameters import Parameters
from gridcal.engine.passes import Pass, bands_of
from gridcal.engine.record import Record
from gridcal.model import stages
from gridcal.model.cases import by_cycle, variables, where
from gridcal.model.contract import Contract
from gridcal.model.limits import CHECKED
from gridcal.model.open_cases import ALWAYS, NEVER, Memory, fixed_part, of_cycle, remembered

_TASK_BYTES = 256e6  # of the parameters that a task takes, and again of what it gives
_REPORT = {"status": np.int8, "member_count": np.int16}

#: The sizes of each array of a distribution within one start, and its type.
_Layout = Mapping[Hashable, tuple[dict[Hashable, int], Any]]


class Reading:
    """The cases of a record as tasks, which all methods that are given the same object share."""

    def __init__(self, record: Record, cuts: Sequence[int] = ()) -> None:
        self.graph, self.record, self.runs = Graph(), record, record.runs(cuts)
        self._tasks: dict[tuple[int, int], Ref] = {}

    def cases(self, lead: int, rows: slice) -> Ref:
        if (lead, rows.start) not in self._tasks:
            self._tasks[lead, rows.start] = Pass(self.graph, self.record, lead, 1).cases(rows)
        return self._tasks[lead, rows.start]


class Replay:
    """Models of one method on their way through a record: their parameters and states at each run of starts.

    A state with `open_cases` is the model's closed one. Any other has learnt up to `learnt`.
    """

    def __init__(
        self,
        method: Contract,
        reading: Reading,
        models: Sequence[xr.Dataset],
        *,
        open_cases: bool = False,
        learnt: np.datetime64 = NEVER,
    ) -> None:
        self.method, self.reading, self.learnt, space = method, reading, learnt, reading.record.space
        models = [own.drop_dims(CHECKED, errors="ignore") for own in models]
        self.fixed = [Parameters(fixed_part(method, own), space) for own in models]
        self.states = [
            Parameters(remembered(method, own, with_open_cases=open_cases), space)
            for own in (models if stages.learns(method) else ())
        ]
        self._cuts: dict[Any, Input] = {}

    def steps(self, lead: int, closing: Any = ALWAYS) -> Iterator[tuple[slice, np.ndarray, list[Ref]]]:
        """Each run of starts, the valid times that matter to it, and the memories before it (in a list, if any)."""
        graph, record, method = self.reading.graph, self.reading.record, self.method
        step = record.steps[lead]
        valid, since, memories = record.starts + step, NEVER, []
        if self.states:
            stored = [own.cut(graph, step, {}) for own in self.states]
            memories = [graph.task(partial(_memories, method, self.learnt), *stored)]
        for rows in self.reading.runs:
            first = rows.start
            if moves := bool(memories) and self.learnt != ALWAYS:
                first = min(
                    first, np.searchsorted(valid, since - stages.lookback(method, step), side="right")
                )
            yield rows, valid[first : rows.stop], memories
            if moves:
                # Every later start sees these cases. All models move in one task, so that none holds cases back.
                since = min(record.starts[rows.stop - 1] - duration(method.truth_delay), closing)
                fixed = [self.parameters(at, lead, valid[first : rows.stop]) for at in range(len(self.fixed))]
                memories = [
                    graph.task(partial(_learn, since), self.reading.cases(lead, rows), *memories, *fixed)
                ]

    def parameters(self, model: int, lead: int, valid: np.ndarray, band: slice = slice(None)) -> Input:
        """The fixed parameters that cases valid at these times need."""
        window = stages.lookup(self.method, self.fixed[model].labels, self.reading.record.steps[lead], valid)
        key = model, lead, band.start, *(own.tobytes() for own in window.values())
        if key not in self._cuts:
            self._cuts[key] = self.fixed[model].cut(
                self.reading.graph, self.reading.record.steps[lead], window, band
            )
        return self._cuts[key]


@dataclass(frozen=True)
class _Task:
    """What calibrates one run of starts."""

    method: Contract
    inputs: Any
    cycles: tuple[int, ...]
    space: tuple[int, ...]
    layout: _Layout

    def forecasts(
        self, cases: xr.Dataset, fixed: xr.Dataset, memory: Memory | None, wanted: np.ndarray
    ) -> list[Any]:
        """The distribution of each cycle hour that has starts."""
        cases = cases.assign_attrs(inputs=self.inputs)
        own = where(cases, wanted)
        issued = (
            memory.add(cases).issued(fixed, own["time"].values)
            if memory
            else [xr.Dataset()] * len(self.cycles)
        )
        return [
            stages.calibrate(self.method, of_cycle(fixed, position).assign(variables(issued[position])), part)
            for position, part in enumerate(by_cycle(own, self.cycles))
            if part.sizes["time"]
        ]

    def calibrate(
        self,
        model: int,
        wanted: np.ndarray,
        band: slice,
        cases: xr.Dataset,
        fixed: xr.Dataset,
        *memories: list[Memory],
    ) -> dict[Hashable, np.ndarray]:
        """A block of each of the distribution's arrays."""
        cases = cases if cases.sizes["point"] == band.stop - band.start else cases.isel(point=band)
        refused = cases["refused"].values[wanted] if "refused" in cases else None
        cases = cases if refused is None else cases.drop_vars("refused")
        parts = self.forecasts(cases, fixed, memories[0][model] if memories else None, wanted)
        hours = calendar.hour(cases["time"].values[wanted])
        rows = [np.flatnonzero(hours == hour) for hour in self.cycles if hour in hours]
        blocks = {}
        for name, (sizes, dtype) in self.layout.items():
            sizes = sizes | {"point": band.stop - band.start} if "point" in sizes else sizes
            arrays = [
                self._array(part, name, {"time": len(own), **sizes})
                for part, own in zip(parts, rows, strict=True)
            ]
            whole = (
                arrays[0] if len(arrays) == 1 else np.concatenate(arrays)[np.argsort(np.concatenate(rows))]
            )
            shape = (
                (*whole.shape[1:-1], *(-1, *self.space[1:])[: len(self.space)])
                if "point" in sizes
                else whole.shape[1:]
            )
            blocks[name] = np.ascontiguousarray(whole, dtype).reshape(len(whole), 1, *shape)
        if cases.attrs["least_members"] > 1 and not stages.last(self.method)._copes_with_few_members():
            count = blocks["member_count"]
            self._withhold(
                blocks, (count > 0) & (count < cases.attrs["least_members"]), Status.TOO_FEW_MEMBERS
            )
        if refused is not None:
            self._withhold(blocks, refused.reshape(blocks["status"].shape), Status.OUT_OF_RANGE)
        return blocks

    def _withhold(self, blocks: dict[Hashable, np.ndarray], cases: np.ndarray, status: Status) -> None:
        """Take away the forecasts of some cases, and say why."""
        for name, (sizes, _) in self.layout.items() if cases.any() else ():
            if "point" in sizes and name != "member_count":
                absent = np.int8(status) if name == "status" else np.float32(np.nan)
                blocks[name] = np.where(
                    cases[:, :, None] if "number" in sizes else cases, absent, blocks[name]
                )

    def _array(self, forecast: Distribution, name: Hashable, sizes: Mapping[Any, int]) -> np.ndarray:
        array = forecast._arrays.variables.get(name)
        if array is None or any(sizes.get(dim) != size for dim, size in array.sizes.items()):
            raise GridcalError(
                f"{type(stages.last(self.method)).__name__}.calibrate must give the same kind of distribution, with "
                "as many members or quantiles, for all cases."
            )
        return array.set_dims(sizes).values


def forecast(replay: Replay, inputs: Any, model_of: np.ndarray) -> Distribution:
    """The forecast over (time, step, *space), without labels. `model_of` says which model has each start, or −1."""
    graph, record = replay.reading.graph, replay.reading.record
    task = _Task(replay.method, inputs, record.cycles, tuple(record.space.values()), {})
    example = _example(replay, task, int(np.argmax(model_of >= 0)), int(model_of.max()))
    layout: Any = {
        name: (
            {dim: array.sizes[dim] for dim in ("number", "point") if dim in array.dims},
            _REPORT.get(str(name), np.float32),
        )
        for name, array in example._arrays.items()
    }
    task, bands = replace(task, layout=layout), _bands(replay, layout)
    results: dict[int, list[Ref]] = {}
    for lead in range(len(record.steps)):
        for rows, valid, memories in replay.steps(lead):
            if (wanted := model_of[rows] >= 0).any():
                model = int(model_of[rows].max())
                for band in bands:
                    inputs_ = (
                        replay.reading.cases(lead, rows),
                        replay.parameters(model, lead, valid, band),
                        *memories,
                    )
                    call = partial(task.calibrate, model, wanted, band)
                    results.setdefault(rows.start, []).append(graph.task(call, *inputs_))
    starts = tuple(int((model_of[rows] >= 0).sum()) for rows in replay.reading.runs if rows.start in results)
    across = math.prod(task.space[1:])
    space = (
        tuple((band.stop - band.start) // across for band in bands),
        *((size,) for size in task.space[1:]),
    )
    arrays = {}
    for name, (sizes, dtype) in layout.items():
        refs = [ref for own in results.values() for ref in own[:: 1 if "point" in sizes else len(bands)]]
        chunks = {"time": starts, "step": (1,) * len(record.steps)}
        chunks |= {"number": (sizes["number"],)} if "number" in sizes else {}
        chunks |= dict(zip(record.space, space, strict=False)) if "point" in sizes else {}
        blocks = [graph.task(partial(item, name), ref) for ref in refs]
        arrays[name] = tuple(chunks), graph.array(str(name), blocks, tuple(chunks.values()), dtype)
    return example._replace(arrays=xr.Dataset(arrays))


def _example(replay: Replay, task: _Task, row: int, model: int) -> Distribution:
    """The forecast of one made-up case, which shows what kind of distribution the method gives."""
    record = replace(replay.reading.record, starts=replay.reading.record.starts[row:])
    cases, step = record.example(), record.steps[0]
    window = stages.lookup(task.method, replay.fixed[model].labels, step, cases["valid_time"].values)
    fixed, memory = replay.fixed[model].read(step, {dim: own[:1] for dim, own in window.items()}), None
    if replay.states:
        stored = replay.states[model].read(step, {}, without=("open_", "closed_"))
        memory = Memory.of(task.method, stored, ALWAYS)
    return task.forecasts(cases, fixed, memory, np.ones(1, bool))[0]


def _bands(replay: Replay, layout: _Layout) -> list[slice]:
    record = replay.reading.record
    rows = max(replay.reading.runs, key=lambda own: own.stop - own.start)
    taken = replay.fixed[0].nbytes(
        stages.lookup(replay.method, replay.fixed[0].labels, record.steps[0], record.valid[rows, 0])
    )
    given = (
        4
        * (rows.stop - rows.start)
        * record.points
        * sum(sizes.get("number", 1) for sizes, _ in layout.values())
    )
    return bands_of(record.space, 1 if replay.states else math.ceil(max(taken, given) / scaled(_TASK_BYTES)))


def _memories(method: Contract, learnt: np.datetime64, *stored: xr.Dataset) -> list[Memory]:
    return [Memory.of(method, own, learnt) for own in stored]


def _learn(
    until: np.datetime64, cases: xr.Dataset, memories: list[Memory], *fixed: xr.Dataset
) -> list[Memory]:
    # Their open cases are the same.
    first = memories[0].add(cases)
    return [
        replace(memory, open=first.open).close(own, until)
        for memory, own in zip(memories, fixed, strict=True)
    ]
