"""Dask graphs that are written task by task."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any
from uuid import uuid4

import dask
import dask.array as da
import numpy as np
from dask.core import istask
from dask.highlevelgraph import HighLevelGraph
from dask.optimization import cull
from dask.task_spec import Alias, DataNode, Task, TaskRef
from numpy.typing import DTypeLike

from gridcal.engine.progress import Tracker, cluster_client

Chunks = tuple[tuple[int, ...], ...]
#: The result of a task, before it is computed.
Ref = TaskRef
#: Such a result, or a call that the task makes first.
Input = Ref | Task

_MOST_TASKS = 1000  # behind a block that a task computes for itself


class Graph:
    """Tasks that take each other's results. Each is a pure function, so Dask may run it twice."""

    def __init__(self) -> None:
        self._token, self._count = uuid4().hex, 0
        self._tasks: dict[Any, Any] = {}
        self._inputs: dict[str, da.Array] = {}
        self._shared: dict[int, tuple[object, Ref]] = {}

    def task(self, function: Callable[..., Any], *inputs: Input) -> Ref:
        """`function(*inputs)`. Bind all other arguments with `partial`, where Dask does not look into them."""
        key = self._key(getattr(function, "func", function).__name__.strip("_"))
        self._tasks[key] = Task(key, function, *inputs)
        return Ref(key)

    def reading(
        self, function: Callable[..., Any], blocks: Mapping[tuple[Any, ...], da.Array], *inputs: Ref
    ) -> Ref:
        """`function(*inputs, values)`, where `values` has the `blocks` of some Dask arrays by their keys."""
        given = (self.block(array, key[1:]) for key, array in blocks.items())
        return self.task(_WithBlocks(function, tuple(blocks)), *inputs, *given)

    def inline(
        self, function: Callable[..., Any], blocks: Mapping[tuple[Any, ...], da.Array], *inputs: Ref
    ) -> Input:
        """`reading`, within each task that takes it. Dask would run such tasks far ahead, and hoard their results."""
        return self._tasks.pop(self.reading(function, blocks, *inputs).key)

    def shared(self, value: object) -> Ref:
        """An object that many tasks take, and that each worker should get only once. It must not be an array."""
        if id(value) not in self._shared:
            key = self._key(type(value).__name__.strip("_").lower())
            self._tasks[key] = DataNode(key, value)
            self._shared[id(value)] = value, Ref(key)
        return self._shared[id(value)][1]

    def block(self, array: da.Array, index: tuple[int, ...]) -> Ref:
        """One block of a Dask array."""
        self._inputs[array.name] = array
        return Ref((array.name, *index))

    def array(self, label: str, blocks: Sequence[Ref], chunks: Chunks, dtype: DTypeLike) -> da.Array:
        """The Dask array that has these blocks, in C order."""
        name = f"{label}-{uuid4().hex}"
        for index, block in zip(np.ndindex(*map(len, chunks)), blocks, strict=True):
            key, task = (name, *index), self._tasks.get(block.key)
            if isinstance(
                task, Task
            ):  # An alias costs the scheduler as much as a task, unless nothing needs it.
                self._tasks |= {key: task.substitute({}, key=key), block.key: Alias(block.key, key)}
            else:
                self._tasks[key] = Alias(key, block.key)
        graph = HighLevelGraph.from_collections(name, self._tasks, list(self._inputs.values()))  # type: ignore[arg-type]
        array = da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), dtype))
        self._tasks, self._inputs = {}, {name: array}
        return array

    def objects(self, results: Sequence[Ref]) -> da.Array:
        """Small results of any type, as an array to compute."""
        return self.array("results", [self.task(_boxed, *results)], ((len(results),),), object)

    def here(self, results: Sequence[Ref]) -> np.ndarray:
        """A few small results, computed in this thread unless the graph refers to a cluster's memory."""
        array = self.objects(results)
        return array.compute(scheduler=None if _on_workers(array) else dask.get)

    def persisted(self, results: Sequence[Ref], tracker: Tracker, units: float) -> list[Ref]:
        """Compute the results, and keep them where they are for the tasks that are added from now on."""
        kept = tracker.persist(self.array("fit", results, ((1,) * len(results),), object), units=units)
        self._inputs, self._shared = {}, {}
        return [self.block(kept, (i,)) for i in range(len(results))]

    def _key(self, label: str) -> tuple[str, int]:
        self._count += 1
        return f"{label}-{self._token}", self._count


@dataclass(frozen=True)
class InTask:
    """A Dask array whose blocks a task computes for itself.

    The scheduler then sees one task where it would see hundreds, and no block moves between workers.
    """

    graph: HighLevelGraph
    name: str
    #: Whether nearly all of it will be computed, so that it pays to spell the graph out once.
    whole: bool = False

    @classmethod
    def of(cls, array: da.Array, *others: tuple[int, ...]) -> "InTask | None":
        """None if that would repeat work: where the first block shares tasks with one of some `others`."""
        if _on_workers(array):
            return None
        indices = [(0,) * array.ndim, *filter(any, others)]
        first, *rest = (dict(array.dask.cull({(array.name, *index)})) for index in indices)
        shares = any(istask(first[key]) for other in rest for key in first.keys() & other.keys())
        return None if shares or len(first) > _MOST_TASKS else cls(array.dask, array.name)

    def blocks(self, indices: Sequence[tuple[int, ...]]) -> Sequence[Any]:
        keys: list[Any] = [(self.name, *index) for index in indices]
        return dask.get(cull(self._tasks, keys)[0] if self.whole else dict(self.graph.cull(set(keys))), keys)

    @cached_property
    def _tasks(self) -> dict[Any, Any]:
        return dict(self.graph)


def in_runs(array: da.Array, sizes: Sequence[int]) -> da.Array:
    """A 1-D array with one task for each run of `sizes` blocks and all that they need, if they share none of it."""
    if (inside := InTask.of(array, (sizes[0],))) is None:
        return array
    inside = replace(inside, whole=True)
    graph, ends = Graph(), np.cumsum(sizes).tolist()
    runs = [range(end - size, end) for size, end in zip(sizes, ends, strict=True)]
    blocks = [graph.task(partial(_run, run), graph.shared(inside)) for run in runs]
    return graph.array(
        "runs", blocks, (tuple(sum(array.chunks[0][i] for i in run) for run in runs),), array.dtype
    )


@dataclass(frozen=True)
class _WithBlocks:
    function: Callable[..., Any]
    keys: tuple[Hashable, ...]

    @property
    def func(self) -> Callable[..., Any]:
        return getattr(self.function, "func", self.function)

    def __call__(self, *inputs: Any) -> Any:
        own = len(inputs) - len(self.keys)
        return self.function(*inputs[:own], dict(zip(self.keys, inputs[own:], strict=True)))


def fingerprint(*values: object) -> str:
    """The same text for equal values, in any process."""
    return dask.base.tokenize(*values)


def item(key: Hashable, results: Mapping[Any, Any] | Sequence[Any]) -> Any:
    """One part of a task's result."""
    return results[key]  # type: ignore[call-overload]


def _on_workers(array: da.Array) -> bool:
    if not cluster_client():
        return False
    from distributed import futures_of

    return bool(futures_of(array))


def _run(run: range, array: InTask) -> np.ndarray:
    return np.concatenate(array.blocks([(i,) for i in run]))


def _boxed(*values: object) -> np.ndarray:
    return np.fromiter(values, object, len(values))
