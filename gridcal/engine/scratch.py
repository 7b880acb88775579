"""Where reduced cases wait between their reading, map by map, and their use, point by point.

A run of starts goes into one file, in which each band of points is a few long ranges of bytes. Zarr chunks would
have to be as small as those pieces, and tiny chunks are slow.
"""

import math
import os
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import accumulate
from typing import Any
from urllib.parse import urlsplit

import numpy as np
import xarray as xr
from fsspec.core import url_to_fs

from gridcal._errors import GridcalError
from gridcal.engine.chunking import scaled
from gridcal.engine.progress import cluster_client
from gridcal.kernels import buffers

#: Some points, by position.
Band = slice | np.ndarray

_IN_PROCESS = 1e9  # bytes that may wait in the memory of one process
_BY_NETWORK = 10e6  # on a cluster, more than this goes faster through files than from worker to worker
_AT_ONCE = 16  # pieces that are asked for together, since a bucket is slow to answer


@dataclass(frozen=True)
class Piece:
    """Some starts of one band."""

    starts: np.ndarray
    is_reforecast: np.ndarray
    #: The dimensions, shape and type of each variable.
    layout: dict[Any, tuple[tuple[Any, ...], tuple[int, ...], np.dtype]]
    #: Those that have one value throughout, as the count of members mostly does.
    constants: dict[Any, np.ndarray]
    #: The others' values, or the file and the offset at which these follow each other.
    content: list[np.ndarray] | tuple[str, int]

    @property
    def stored(self) -> dict[Any, Any]:
        return {name: own for name, own in self.layout.items() if name not in self.constants}

    @property
    def sizes(self) -> list[int]:
        """The bytes of each stored variable."""
        return [math.prod(shape) * dtype.itemsize for _, shape, dtype in self.stored.values()]

    def __sizeof__(self) -> int:
        """For Dask, which moves results to a worker's disk by their size."""
        return sum(array.nbytes for array in self.content) if isinstance(self.content, list) else 0


@contextmanager
def scratch_folder(folder: str | None, nbytes: float) -> Iterator[str | None]:
    """A folder for so many bytes, which is then removed; None if Dask should hold them.

    All workers must see `folder`. Without one, the system's temporary files serve if all work is on this machine.
    """
    client = cluster_client()
    # Only workers of this machine can reach a scheduler that listens on loopback.
    address = client.scheduler_info()["address"] if client else "inproc://"
    if folder is None and (
        address.startswith("inproc") or urlsplit(address).hostname in ("127.0.0.1", "::1")
    ):
        folder = f"{tempfile.gettempdir()}/gridcal-scratch-{os.urandom(6).hex()}"
    if folder is None:
        yield None
        return
    system, path = url_to_fs(folder)
    limit = scaled(_BY_NETWORK if client and "://" not in folder else _IN_PROCESS / (4 if client else 1))
    try:
        if nbytes > limit:
            with _reporting(f"{folder}/"):  # not in the tasks, one of which might outlive the job
                system.makedirs(path, exist_ok=True)
        yield None if nbytes <= limit else folder if "://" in folder else path
    finally:
        with suppress(OSError):
            system.rm(path, recursive=True)


def put(run: Iterable[xr.Dataset], bands: Sequence[Band], folder: str | None) -> list[list[Piece]]:
    """The pieces of each band, from cases at all points."""
    pieces: list[list[Piece]] = [[] for _ in bands]
    with _new_file(folder) as write:
        for cases in run:
            variables = {name: cases.variables[name] for name in cases.data_vars}
            starts, is_reforecast = cases["time"].values, cases["reforecast"].values
            constants = {name: own.values for name, own in variables.items() if own.dtype.kind == "i"}
            constants = {name: own.max() for name, own in constants.items() if own.min() == own.max()}
            for own, band in zip(pieces, bands, strict=True):
                arrays = {name: array.values[..., band] for name, array in variables.items()}
                layout = {
                    name: (variables[name].dims, array.shape, array.dtype) for name, array in arrays.items()
                }
                content = write([array for name, array in arrays.items() if name not in constants])
                own.append(Piece(starts, is_reforecast, layout, constants, content))
    return pieces


def joined(pieces: Sequence[Piece]) -> tuple[dict[Any, Any], np.ndarray, np.ndarray]:
    """The variables of a band over all starts, these starts in order, and which of them are reforecasts."""
    starts = np.concatenate([piece.starts for piece in pieces])
    order = np.argsort(starts, kind="stable")
    rows = np.split(np.argsort(order), np.cumsum([len(piece.starts) for piece in pieces[:-1]], dtype=int))
    whole = {}
    for name, (dims, shape, dtype) in {
        key: own for piece in pieces for key, own in piece.layout.items()
    }.items():
        whole[name] = (
            dims,
            buffers.empty(
                tuple(len(starts) if d == "time" else n for d, n in zip(dims, shape, strict=True)), dtype
            ),
        )
    for piece, own, arrays in zip(pieces, rows, _contents(pieces), strict=True):
        at = slice(own[0], own[-1] + 1) if own[-1] - own[0] + 1 == len(own) else own
        given = dict(zip(piece.stored, arrays, strict=True)) | piece.constants
        for name, (dims, values) in whole.items():
            values[(slice(None),) * dims.index("time") + (at,)] = given.get(name, np.nan)
    return whole, starts[order], np.concatenate([piece.is_reforecast for piece in pieces])[order]


@contextmanager
def _new_file(folder: str | None) -> Iterator[Any]:
    """A function that stores arrays and gives a `Piece.content`. A task that runs again writes another file."""
    if folder is None:
        yield lambda arrays: arrays
        return
    path = f"{folder}/{os.urandom(8).hex()}"
    system, inner = url_to_fs(path)
    with _reporting(path):
        file = system.open(inner, "wb")

    def write(arrays: list[np.ndarray]) -> tuple[str, int]:
        with _reporting(path):
            offset = file.tell()
            for array in arrays:
                file.write(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
        return path, offset

    try:
        yield write
    finally:
        with _reporting(path):
            file.close()


def _contents(pieces: Sequence[Piece]) -> Iterator[list[np.ndarray]]:
    for first in range(0, len(pieces), _AT_ONCE):
        some = pieces[first : first + _AT_ONCE]
        held = [piece.content for piece in some if isinstance(piece.content, list)]
        yield from held or _read(some)


def _read(pieces: Sequence[Piece]) -> Iterator[list[np.ndarray]]:
    paths, offsets = zip(*(piece.content for piece in pieces), strict=True)
    system = url_to_fs(paths[0])[0]
    ends = [offset + sum(piece.sizes) for offset, piece in zip(offsets, pieces, strict=True)]
    contents = system.cat_ranges(list(paths), list(offsets), ends)
    for path, piece, content in zip(paths, pieces, contents, strict=True):
        with _reporting(path):
            if isinstance(content, Exception):
                raise content
            if len(content) != sum(piece.sizes):
                raise OSError("a file there was cut short")
        firsts = accumulate(piece.sizes, initial=0)
        yield [np.ndarray(shape, dtype, content, next(firsts)) for _, shape, dtype in piece.stored.values()]


@contextmanager
def _reporting(path: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        folder = url_to_fs(path.rpartition("/")[0])[1].rpartition("@")[2]
        raise GridcalError(
            f"Cannot use the scratch folder {folder}: {error.strerror or error}. "
            "Name one that has room, and that all workers see, with --scratch (scratch=)."
        ) from None
