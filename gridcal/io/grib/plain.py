"""Decode the commonest GRIB2 fields without ecCodes, which spends longer on a 1° field's keys than on its values."""

import struct

import numpy as np

from gridcal.io.grib.packing import sections_of
from gridcal.kernels import buffers
from gridcal.kernels.unpacking import PADDING, unpack_groups, unpack_simple

_SIMPLE, _COMPLEX, _DIFFERENCED = 0, 2, 3  # data representation templates
_NO_BITMAP = 255
_MOST_DIGITS = 20


def decode_plain(content: bytes, size: int) -> np.ndarray | None:
    """The `size` values that ecCodes would give, as float32.

    None for any other packing, for missing points, and for whatever looks wrong: ecCodes then decides.
    """
    if content[7] != 2:
        return None
    sections, values = sections_of(content), buffers.empty((size,), np.float64)
    try:
        count, template, reference, binary, decimal, bits = struct.unpack_from(">IHfHHB", sections[5], 5)
        if count != size or not bits or sections[6][5] != _NO_BITMAP:
            return None
        if not _unpack(template, sections[5], sections[7][5:], values):
            return None
    except (KeyError, IndexError, struct.error):
        return None
    binary, decimal = (-(n & 0x7FFF) if n & 0x8000 else n for n in (binary, decimal))
    if max(abs(binary) / 4, abs(decimal)) > _MOST_DIGITS:
        return None
    factor = 1.0
    for _ in range(abs(decimal)):  # step by step, to round as ecCodes does
        factor = factor / 10 if decimal > 0 else factor * 10
    values *= 2.0**binary
    values += reference
    with np.errstate(over="ignore", invalid="ignore"):
        result = np.multiply(values, factor, out=buffers.empty((size,), np.float32), casting="same_kind")
    return result if np.isfinite(result).all() else None


def _unpack(template: int, packing: memoryview, data: memoryview, out: np.ndarray) -> bool:
    if template not in (_SIMPLE, _COMPLEX, _DIFFERENCED):
        return False
    padded = np.frombuffer(b"".join([data, bytes(PADDING)]), np.uint8)
    if template == _SIMPLE:
        return unpack_simple(padded, packing[19], out=out)
    layout = (packing[19], *struct.unpack_from(">I2BIBIB", packing, 31))
    order, octets = packing[47:49] if template == _DIFFERENCED else (0, 0)
    has_missing, is_described = packing[22] != 0, template == _COMPLEX or (order in (1, 2) and octets > 0)
    return (
        is_described
        and not has_missing
        and layout[1] <= len(out)
        and unpack_groups(padded, layout, order, octets, out=out)
    )
