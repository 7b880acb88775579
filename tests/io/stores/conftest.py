import uuid

import fsspec
import pytest

from gridcal.io.stores import chunking


@pytest.fixture
def path(tmp_path):
    return tmp_path / "store.zarr"


@pytest.fixture(params=["disk", "memory"])
def anywhere(request, path):
    if request.param == "disk":
        yield path
        return
    url = f"memory://{uuid.uuid4().hex}/store.zarr"
    yield url
    if fsspec.filesystem("memory").exists(url):
        fsspec.filesystem("memory").rm(url, recursive=True)


@pytest.fixture
def small_chunks(monkeypatch):
    """Chunks of two starts and two members, in shards of two by two, so that little data span many."""
    for name in ("_MEMBERS", "_MEMBER_CHUNKS", "_MOST_STARTS", "_START_CHUNKS"):
        monkeypatch.setattr(chunking, name, 2)
