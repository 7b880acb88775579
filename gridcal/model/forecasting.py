"""The lazy forecast of a record: a task for each lead and run of starts, after a running state where there is one."""

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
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
    """A model on its way through some `rows` of a record: its parameters and its state at each run of starts.

    A running state that `moves` goes on from the model's closed one and its open cases. Any other stays as it stands.
    """

    def __init__(
        self, method: Contract, reading: Reading, model: xr.Dataset, *, moves: bool, rows: slice = slice(None)
    ) -> None:
        self.method, self.reading, self.moves = method, reading, moves and stages.learns(method)
        model, record = model.drop_dims(CHECKED, errors="ignore"), reading.record
        self.runs = [own for own in reading.runs if own.start in range(len(record.starts))[rows]]
        self.fixed = Parameters(fixed_part(method, model), record.space)
        self.state = None
        if stages.learns(method):
            self.state = Parameters(remembered(method, model, with_open_cases=moves), record.space)
        self._cuts: dict[Any, Input] = {}

    def steps(self, lead: int, closing: Any = ALWAYS) -> Iterator[tuple[slice, np.ndarray, list[Ref]]]:
        """Each run of starts, the valid times that matter to it, and the memory before it (in a list, if any)."""
        graph, record, method = self.reading.graph, self.reading.record, self.method
        step = record.steps[lead]
        valid, since, memory = record.starts + step, NEVER, []
        if self.state:
            memory = [graph.task(partial(_memory, method), self.state.cut(graph, step, {}))]
        for rows in self.runs:
            first = rows.start
            if self.moves:
                first = min(
                    first, np.searchsorted(valid, since - stages.lookback(method, step), side="right")
                )
            yield rows, valid[first : rows.stop], memory
            if self.moves:
                # Every later start sees these cases.
                since = min(record.starts[rows.stop - 1] - duration(method.truth_delay), closing)
                inputs = self.reading.cases(lead, rows), self.parameters(lead, valid[first : rows.stop])
                memory = [graph.task(partial(_learn, since), *inputs, *memory)]

    def parameters(self, lead: int, valid: np.ndarray, band: slice = slice(None)) -> Input:
        """The fixed parameters that cases valid at these times need."""
        step = self.reading.record.steps[lead]
        window = stages.lookup(self.method, self.fixed.labels, step, valid)
        key = lead, band.start, *(own.tobytes() for own in window.values())
        if key not in self._cuts:
            self._cuts[key] = self.fixed.cut(self.reading.graph, step, window, band)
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
        """The distribution of each cycle that has starts."""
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
        wanted: np.ndarray,
        band: slice,
        cases: xr.Dataset,
        fixed: xr.Dataset,
        memory: Memory | None = None,
    ) -> dict[Hashable, np.ndarray]:
        """A block of each of the distribution's arrays."""
        cases = cases if cases.sizes["point"] == band.stop - band.start else cases.isel(point=band)
        refused = cases["refused"].values[wanted] if "refused" in cases else None
        cases = cases if refused is None else cases.drop_vars("refused")
        parts = self.forecasts(cases, fixed, memory, wanted)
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


def forecast(replays: Sequence[Replay], inputs: Any, wanted: np.ndarray) -> Distribution:
    """The forecast of the `wanted` starts over (time, step, *space), without labels. The replays follow each other."""
    last = replays[-1]
    graph, record = last.reading.graph, last.reading.record
    task = _Task(last.method, inputs, record.cycles, tuple(record.space.values()), {})
    example = _example(last, task, int(np.argmax(wanted)))
    layout: Any = {
        name: (
            {dim: array.sizes[dim] for dim in ("number", "point") if dim in array.dims},
            _REPORT.get(str(name), np.float32),
        )
        for name, array in example._arrays.items()
    }
    task, bands = replace(task, layout=layout), _bands(last, layout)
    results: dict[int, list[Ref]] = {}
    for replay, lead in product(replays, range(len(record.steps))):
        for rows, valid, memory in replay.steps(lead):
            for band in bands if wanted[rows].any() else ():
                given = replay.reading.cases(lead, rows), replay.parameters(lead, valid, band), *memory
                call = partial(task.calibrate, wanted[rows], band)
                results.setdefault(rows.start, []).append(graph.task(call, *given))
    starts = tuple(int(wanted[rows].sum()) for rows in last.reading.runs if rows.start in results)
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


def _example(replay: Replay, task: _Task, row: int) -> Distribution:
    """The forecast of one made-up case, which shows what kind of distribution the method gives."""
    record = replace(replay.reading.record, starts=replay.reading.record.starts[row:])
    cases, step = record.example(), record.steps[0]
    window = stages.lookup(task.method, replay.fixed.labels, step, cases["valid_time"].values)
    fixed, memory = replay.fixed.read(step, {dim: own[:1] for dim, own in window.items()}), None
    if replay.state:
        memory = _memory(task.method, replay.state.read(step, {}, without=("open_", "closed_")))
    return task.forecasts(cases, fixed, memory, np.ones(1, bool))[0]


def _bands(replay: Replay, layout: _Layout) -> list[slice]:
    record = replay.reading.record
    rows = max(replay.reading.runs, key=lambda own: own.stop - own.start)
    taken = replay.fixed.nbytes(
        stages.lookup(replay.method, replay.fixed.labels, record.steps[0], record.valid[rows, 0])
    )
    given = (
        4
        * (rows.stop - rows.start)
        * record.points
        * sum(sizes.get("number", 1) for sizes, _ in layout.values())
    )
    return bands_of(record.space, 1 if replay.state else math.ceil(max(taken, given) / scaled(_TASK_BYTES)))


def _memory(method: Contract, stored: xr.Dataset) -> Memory:
    return Memory.of(method, stored, ALWAYS)


def _learn(until: np.datetime64, cases: xr.Dataset, fixed: xr.Dataset, memory: Memory) -> Memory:
    return memory.add(cases).close(fixed, until)
