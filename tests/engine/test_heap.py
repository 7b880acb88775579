import platform
import time

import dask
import pytest
from distributed import Client, LocalCluster

from gridcal.engine.progress import track
from gridcal.jobs.cluster import WORKER_SETTINGS


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc keeps the memory")
def test_a_worker_that_has_paused_for_memory_that_is_free_goes_on():
    def fragment(dask_worker):
        blocks = []
        while dask_worker.monitor.get_process_memory() < 0.85 * dask_worker.memory_manager.memory_limit:
            blocks.append(b"x" * 2**20)
        dask_worker.kept = blocks[::-20]

    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with (
        dask.config.set(WORKER_SETTINGS),
        LocalCluster(n_workers=1, threads_per_worker=1, memory_limit="700MB", **options) as cluster,
        Client(cluster) as client,
    ):
        client.run(fragment)
        while client.run(lambda dask_worker: dask_worker.status.name).popitem()[1] != "paused":
            time.sleep(0.05)
        with track("Adding"):
            assert client.submit(sum, [1, 2]).result(timeout=60) == 3
