"""Every method, with its stores in S3, on hosts that have no folder in common and less memory than the record."""

import re

import numpy as np
import pytest
import s3fs
from dask.utils import parse_bytes

import gridcal as gc
from tests.cli.running import run
from tests.cluster.fits import GRIDCAL, assert_ends
from tests.cluster.hosts import HEAD, Machine, boot
from tests.cluster.servers import SCHEDULER, start_dask

WORKERS, MEMORY = 2, "1.5GB"
WORLD = {"leads": ["48h"], "resolution": 1.0, "members": {"gefs": 17}, "reforecast_years": 0}
RECORD, LATER = {"start": "2017", "end": "2018"}, {"start": "2019-01-03", "end": "2019-01-05"}
BOX = (40, 55, 0, 20)
HELP = " ".join(run("fit", "--help").out.split())
METHODS = re.findall(r"(\w+)(?:,| and|$)", re.search(r"The methods are (.+? and \w+)", HELP)[1])
SETTINGS = {"reep": ":thresholds=[265,270,275,280,285]"}
ACROSS_POINTS = ("auto", "network")  # what they learn at a point depends on the others


def simulated(**arguments):
    """The members, in steps of 1/8 K so that the server has less to send, and the truth."""
    sim = gc.simulate(**WORLD, **arguments)
    members = sim.forecast["t2m"]
    return members.copy(data=(members.data * 8).round() / 8), sim.truth


@pytest.fixture(scope="module")
def record(bucket):
    members, truth = simulated(**RECORD)
    assert members.nbytes > WORKERS * parse_bytes(MEMORY)
    gc.ingest(members, f"{bucket}/long.zarr")
    gc.ingest(truth, f"{bucket}/long-truth.zarr", kind="truth")
    return "--forecast", f"{bucket}/long.zarr", "--truth", f"{bucket}/long-truth.zarr"


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with Machine(HEAD, tmp_path_factory.mktemp("small")) as head:
        nodes = boot(head)[:WORKERS]
        yield nodes, start_dask(head, nodes, memory=MEMORY)


@pytest.mark.parametrize("name", METHODS)
def test_the_fit_kills_no_worker_and_equals_that_of_one_process(name, head, bucket, record, cluster):
    method, store = name + SETTINGS.get(name, ""), f"{bucket}/{name}.zarr"
    later, _ = simulated(**LATER, region=BOX)
    past = record[1::2] if name in ACROSS_POINTS else simulated(**RECORD, region=BOX)
    expected = gc.method(method).fit(*past).predict(later).quantile().values

    nodes, client = cluster
    for node in nodes:
        node.copy_kernels()
    client.wait_for_workers(len(nodes))
    workers = client.nthreads()
    fit = head.start("fit", *GRIDCAL, "fit", method, *record, "-o", store, "--scheduler", SCHEDULER)
    assert_ends(head, fit, seconds=1500)
    assert client.nthreads() == workers

    found = gc.load(store).predict(later).quantile().values
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(found, expected, rtol=0, atol=0.01)
    s3fs.S3FileSystem().rm(store, recursive=True)
