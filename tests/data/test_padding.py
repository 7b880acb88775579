import numpy as np
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from gridcal.data.padding import along


@given(labels=st.lists(st.integers(0, 40), min_size=1, unique=True), chunk=st.sampled_from([None, 4, -1]))
def test_along_equals_reindex(labels, chunk):
    data = xr.Dataset({"x": (("a", "time"), np.arange(60.0).reshape(2, 30))}, {"time": np.arange(30)})
    given = data.chunk(time=chunk) if chunk else data
    xr.testing.assert_equal(along(given, "time", np.array(labels)).compute(), data.reindex(time=labels))
