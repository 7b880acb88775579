import gc
import os
from contextlib import ExitStack
from pathlib import Path

import dask
import pytest
from hypothesis import HealthCheck, Phase, settings

settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    phases=[Phase.explicit, Phase.generate],  # shrinking a failed fit takes minutes
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")

REAL_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"

# The tests run in as many processes as there are cores, where a library's further threads only spin.
os.environ.setdefault("OMP_NUM_THREADS", "1")
# Python would search the libraries' millions of objects for garbage again and again.
gc.set_threshold(50_000)


def pytest_collection_finish():
    gc.freeze()


def pytest_collection_modifyitems(items):
    """Long tests go first, so that no process is left alone with them at the end."""
    items.sort(key=lambda item: item.path.parent.name != "workflows")


@pytest.fixture(scope="session")
def real_data():
    """The folder of real forecasts (`pairs/`) and GRIB files (`grib/`), whose licences keep them outside."""
    if not REAL_DATA.is_dir():
        pytest.skip("the real test data are not in ../shared/data")
    return REAL_DATA


@pytest.fixture
def no_compute():
    """A context in which computing any Dask array fails the test."""

    def refuse(*args, **kwargs):
        raise AssertionError("computed too early")

    return lambda: dask.config.set(scheduler=refuse)


@pytest.fixture
def shrink():
    """A function that lowers all the engine's limits, so that small data take the paths of large ones."""
    with ExitStack() as stack:
        yield lambda size="2kB": stack.enter_context(dask.config.set({"array.chunk-size": size}))
