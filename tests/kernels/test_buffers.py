import numpy as np

from gridcal.kernels import buffers

SHAPE = (301, 1001)


def test_memory_is_used_again_only_after_its_last_view_is_gone():
    array = buffers.full(SHAPE, 7, np.float32)
    address, view = array.ctypes.data, array[5:].T[::2].view(np.int32)
    del array
    others = [buffers.full(SHAPE, 0, np.float32) for _ in range(3)]
    assert (view.view(np.float32) == 7).all()
    assert address not in [other.ctypes.data for other in others]
    del view
    assert buffers.empty(SHAPE, np.int32).ctypes.data == address


def test_idle_memory_is_bounded(monkeypatch):
    monkeypatch.setattr(buffers, "_IDLE_BYTES", 3e6)
    arrays = [buffers.empty(SHAPE, np.float32) for _ in range(6)]
    arrays.clear()
    assert 0 < sum(memory.nbytes for memory in buffers._idle) <= 3e6


def test_arrays_of_any_type_are_ordinary_ones():
    for dtype in ("f8", "i1", "?", "M8[ns]", "O"):
        array = buffers.empty(SHAPE, dtype)
        assert (array.shape, array.dtype) == (SHAPE, np.dtype(dtype))
        assert array.flags.writeable and array.flags.c_contiguous and array.flags.aligned
