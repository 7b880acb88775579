"""Turn maps into time series and back, through scratch files where memory would not hold them.

Rechunking between the two needs the whole array at once. Here each block is instead written to a file with the
axis that is to be split first, so that every new block is one range of bytes in each file. The files are not Zarr
chunks, since those would have to be as small as the pieces, and tiny chunks are slow.
"""

import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from itertools import pairwise
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import List, Task, TaskRef
from fsspec.core import url_to_fs

from gridcal._errors import GridcalError

Chunks = tuple[tuple[int, ...], ...]

_IN_MEMORY = 100e6  # bytes; a smaller array is never worth the files
_folder: ContextVar[str | None] = ContextVar("scratch", default=None)


@contextmanager
def scratch_space(folder: str | None = None) -> Iterator[None]:
    """A context whose graphs may use `folder`, which is made on demand and then removed. Compute them within it.

    All workers must see the folder. The default is a new one among the system's temporary files.
    """
    folder = folder or f"{tempfile.gettempdir()}/gridcal-scratch-{os.urandom(6).hex()}"
    system, path = url_to_fs(folder)
    token = _folder.set(folder if "://" in folder else path)
    try:
        yield
    finally:
        _folder.reset(token)
        with suppress(OSError):
            system.rm(path, recursive=True)


def regroup(array: da.Array, chunks: Chunks, *, spill: bool) -> da.Array:
    """`array.rechunk(chunks)`. With `spill`, and within a `scratch_space`, in bounded memory."""
    pairs = list(enumerate(zip(array.chunks, chunks, strict=True)))
    merged = [axis for axis, (old, new) in pairs if len(old) > 1 == len(new)]
    split = [axis for axis, (old, new) in pairs if len(new) > 1 == len(old)]
    folder = _folder.get()
    if not (spill and folder and merged and split and array.nbytes > _IN_MEMORY):
        return array.rechunk(chunks)
    join, cut = (max(axes, key=lambda axis: array.shape[axis]) for axes in (merged, split))
    return _through_files(array, join, cut, chunks[cut], folder).rechunk(chunks)


def duplicate(array: da.Array) -> da.Array:
    """The same values from tasks of their own, so that a later use need not keep the blocks of an earlier one."""
    graph = da.optimize(array.dask, array.__dask_keys__())
    keys = {key: (f"again-{key[0]}", *key[1:]) if isinstance(key, tuple) else f"again-{key}" for key in graph}
    tasks = {
        keys[key]: task.substitute({old: keys[old] for old in task.dependencies}, keys[key])
        for key, task in graph.items()
    }
    return da.Array(tasks, f"again-{array.name}", array.chunks, meta=array._meta)


def _through_files(array: da.Array, join: int, cut: int, sizes: tuple[int, ...], folder: str) -> da.Array:
    token = tokenize(array, join, cut, sizes, folder)
    name = f"regroup-{token}"
    tasks: dict[Any, Any] = {}
    for group in np.ndindex(*_with(array.numblocks, join, 1)):
        written = []
        for position in range(array.numblocks[join]):
            index = _with(group, join, position)
            key, path = (f"spill-{token}", *index), f"{folder}/{token}-{'.'.join(map(str, index))}"
            tasks[key] = Task(key, _write, path, cut, TaskRef((array.name, *index)))
            written.append(TaskRef(key))
        barrier = (f"spilled-{token}", *group)
        tasks[barrier] = Task(barrier, list, List(*written))
        for position, span in enumerate(pairwise(np.cumsum((0, *sizes)).tolist())):
            key = (name, *_with(group, cut, position))
            tasks[key] = Task(key, _read, TaskRef(barrier), span, join, cut, array.dtype)
    chunks = _with(_with(array.chunks, join, (array.shape[join],)), cut, sizes)
    graph = HighLevelGraph.from_collections(name, tasks, dependencies=[array])
    return da.Array(graph, name, chunks, meta=array._meta)


def _with(items: Sequence[Any], position: int, item: Any) -> tuple[Any, ...]:
    return (*items[:position], item, *items[position + 1 :])


def _write(path: str, cut: int, block: np.ndarray) -> tuple[str, tuple[int, ...]]:
    system, inner = url_to_fs(path)
    with _reporting(path):
        system.makedirs(inner.rpartition("/")[0], exist_ok=True)
        with system.open(inner, "wb") as file:
            file.write(np.ascontiguousarray(np.moveaxis(block, cut, 0)).reshape(-1).view(np.uint8).data)
    return path, block.shape


def _read(
    files: Sequence[tuple[str, tuple[int, ...]]], span: tuple[int, int], join: int, cut: int, dtype: np.dtype
) -> np.ndarray:
    first, last = span
    length = sum(shape[join] for _, shape in files)
    block = np.empty(_with(_with(files[0][1], join, length), cut, last - first), dtype)
    done = 0
    with _reporting(files[0][0]):
        for path, shape in files:
            place = np.moveaxis(block[(slice(None),) * join + (slice(done, done + shape[join]),)], cut, 0)
            content = _bytes_of(path, first * place[0].nbytes, place.nbytes)
            if len(content) != place.nbytes:
                raise OSError("a file there was cut short")
            place[...] = np.frombuffer(content, dtype).reshape(place.shape)
            done += shape[join]
    return block


def _bytes_of(path: str, offset: int, count: int) -> bytes:
    if "://" in path:
        system, inner = url_to_fs(path)
        return system.cat_file(inner, offset, offset + count)
    with open(path, "rb", buffering=0) as file:  # noqa: PTH123 - fsspec's and pathlib's layers cost more than the read
        file.seek(offset)
        return file.read(count)


@contextmanager
def _reporting(path: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        folder = url_to_fs(path)[1].rpartition("/")[0].rpartition("@")[2]
        raise GridcalError(
            f"Cannot use the scratch folder {folder}: {error.strerror or error}. "
            "Name one that has room, and that all workers see, with --scratch (scratch=)."
        ) from None
