"""A worker that nears its memory limit gives its freed memory back to the system.

glibc keeps freed blocks that lie between blocks in use. Dask counts them as used, so that a worker which has spilled
all its results may still pause for good, or be restarted.
"""

import ctypes
import sys
from typing import Any

from distributed import WorkerPlugin
from tornado.ioloop import PeriodicCallback

_SHARE = 0.65  # of the limit; Dask begins to spill at 0.7, and pauses at 0.8
_MILLISECONDS = 200


class HeapTrimmer(WorkerPlugin):
    """It does nothing without glibc, or without a limit."""

    name, idempotent = "gridcal-heap-trimmer", True

    def setup(self, worker: Any) -> None:
        trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None
        if not (trim and (limit := worker.memory_manager.memory_limit)):
            return

        def check() -> None:
            if worker.monitor.get_process_memory() > _SHARE * limit:
                trim(0)

        worker.periodic_callbacks[self.name] = PeriodicCallback(check, _MILLISECONDS)
        worker.periodic_callbacks[self.name].start()
