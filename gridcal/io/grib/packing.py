"""Checks on packed GRIB2 values. ecCodes trusts their counts, and ends the process where they are wrong."""

import struct
import zlib

import numpy as np

_COMPLEX, _DIFFERENCED, _JPEG, _PNG = 2, 3, 40, 41  # data representation templates
_MOST_BITS = 32


def sections_of(content: bytes) -> dict[int, memoryview]:
    """The sections of a GRIB2 message with one field, by number."""
    sections, at = {}, 16
    while at < len(content) - 4:
        length = max(int.from_bytes(content[at : at + 4]), 5)
        sections[content[at + 4]] = memoryview(content)[at : at + length]
        at += length
    return sections


def is_sound(content: bytes) -> bool:
    """Whether the packed values of a message with one field agree with their description."""
    if content[7] != 2:
        return True
    sections = sections_of(content)
    try:
        packing, data = sections[5], sections[7][5:]
        count, template = struct.unpack_from(">IH", packing, 5)
        if template in (_COMPLEX, _DIFFERENCED):
            return _groups_fit(packing, data, count, template == _DIFFERENCED)
        if template == _JPEG and packing[19] and count:
            width, height, left, top, parts, depth, *sampling = struct.unpack_from(">8x4I16xH3B", data)
            plain = (left, top, parts, sampling) == (0, 0, 1, [1, 1]) and depth < _MOST_BITS - 1
            return data[:2] != b"\xff\x4f" or (plain and width * height == count)  # else a JP2 container
        if template == _PNG and packing[19] and count:
            width, height, depth, colour = struct.unpack_from(">16x2I2B", data)
            bits = depth * {2: 3, 6: 4}.get(colour, 1)
            return width * height == count and -(-bits // 8) == -(-packing[19] // 8) and _is_whole_png(data)
    except (KeyError, IndexError, struct.error):
        return False
    return True


def _is_whole_png(data: memoryview) -> bool:
    at, kind = 8, b""
    while kind != b"IEND":
        length, kind = struct.unpack_from(">I4s", data, at)
        if zlib.crc32(data[at + 4 : at + 8 + length]) != struct.unpack_from(">I", data, at + 8 + length)[0]:
            return False
        at += length + 12
    return True


def _groups_fit(packing: memoryview, data: memoryview, count: int, differenced: bool) -> bool:
    groups, narrowest, width_bits, shortest, increment, last, length_bits = struct.unpack_from(
        ">I2BIBIB", packing, 31
    )
    if not groups or not (packing[19] or len(data)):  # a constant field
        return groups <= 1 or not packing[19]
    order, octets = packing[47:49] if differenced else (0, 0)
    if groups > count or max(packing[19], width_bits, length_bits, 8 * octets) > _MOST_BITS or order > 2:
        return False
    at = (order + 1) * octets if order else 0
    starts = at + np.cumsum([-(-groups * bits // 8) for bits in (packing[19], width_bits, length_bits)])
    if starts[2] > len(data):
        return False
    widths = narrowest + _unpacked(data[starts[0] : starts[1]], groups, width_bits)
    lengths = shortest + increment * _unpacked(data[starts[1] : starts[2]], groups, length_bits)
    lengths[-1] = last
    return bool(
        lengths.sum() == count
        and widths.max() <= _MOST_BITS
        and widths @ lengths <= 8 * (len(data) - starts[2])
    )


def _unpacked(data: memoryview, count: int, bits: int) -> np.ndarray:
    """Unsigned integers of `bits` bits each, read as eight octets from where each begins."""
    padded = bytes(data) + bytes(8)
    words = np.ndarray(len(data) + 1, ">i8", padded, strides=(1,))
    first = np.arange(count) * bits
    return (words[first >> 3] >> (64 - bits - (first & 7))) & ((1 << bits) - 1)
