"""Where a job computes: in this process's threads, in a local cluster, or on a running one."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

import dask

from gridcal._errors import GridcalError
from gridcal.io.sources import without_credentials

_log = logging.getLogger("gridcal")

_LOOPBACK = "127.0.0.1"
_MEMORY_SHARE = 0.9  # the rest is for this process, which holds the scheduler and writes models


@contextmanager
def cluster(workers: int | None = None, scheduler: str | None = None) -> Iterator[None]:
    """Compute on `workers` local processes, or on the cluster at `scheduler`. With neither, nothing changes."""
    if workers is not None and scheduler is not None:
        raise GridcalError("Give --workers for a local cluster or --scheduler for a running one, not both.")
    if workers is not None:
        with _local(workers):
            yield
    elif scheduler is not None:
        with _connect(scheduler):
            yield
    else:
        yield


@contextmanager
def _local(workers: int) -> Iterator[None]:
    if workers < 1:
        raise GridcalError(f"--workers must be at least 1, not {workers}.")
    from distributed import Client, LocalCluster
    from distributed.system import MEMORY_LIMIT

    memory = int(MEMORY_LIMIT * _MEMORY_SHARE / workers)
    has_dashboard = find_spec("bokeh") is not None
    with (
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            memory_limit=memory,
            host=_LOOPBACK,
            dashboard_address=f"{_LOOPBACK}:0",
            silence_logs=logging.ERROR,
        ) as local,
        Client(local),
    ):
        dashboard = f" Dashboard: {local.dashboard_link}" if has_dashboard else ""
        _log.info("Local cluster: %d × %.1f GB.%s", workers, memory / 1e9, dashboard)
        yield


def _connect(address: str) -> Any:
    from distributed import Client

    try:
        return Client(address, timeout=dask.config.get("distributed.comm.timeouts.connect"))
    except (OSError, ValueError):
        raise GridcalError(
            f"No Dask scheduler answers at {without_credentials(address)}. Check the address, such as tcp://HOST:8786."
        ) from None
