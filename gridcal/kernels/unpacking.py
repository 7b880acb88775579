"""The integers of GRIB2's simple and complex packing (WMO templates 5.0, 5.2 and 5.3), without missing values."""

from typing import Any

import numpy as np

from gridcal.kernels.jit import inline, kernel

#: Octets that must follow the data, since numbers are read eight octets at a time.
PADDING = 8


@inline
def _bits(data: np.ndarray, at: int, width: int) -> Any:
    """The unsigned number of up to 32 bits that begins at bit `at`."""
    first, word = np.uint64(at >> 3), np.uint64(0)
    for octet in range(8):  # LLVM makes one load of these
        word = (word << np.uint64(8)) | np.uint64(data[first + np.uint64(octet)])
    return np.int64(((word << np.uint64(at & 7)) >> np.uint64(1)) >> np.uint64(63 - width))


@kernel
def unpack_simple(data: np.ndarray, width: int, out: np.ndarray) -> bool:
    """Fill the float64 `out` with numbers of `width` bits, and tell whether the padded `data` held them all."""
    if width > 32 or width * len(out) > 8 * (len(data) - PADDING):
        return False
    for i in range(len(out)):
        out[i] = _bits(data, i * width, width)
    return True


@kernel
def unpack_groups(
    data: np.ndarray, layout: tuple[int, ...], order: int, octets: int, out: np.ndarray
) -> bool:
    """As `unpack_simple`, for groups of spatial differences of some `order`, whose first values take `octets` each.

    `layout` is the bits of a group's reference, then the keys of octets 32 to 47 of the template.
    """
    reference_bits, groups, narrowest, width_bits, shortest, increment, last, length_bits = layout
    end = 8 * (len(data) - PADDING)
    references = 8 * octets * (order + 1) if order else 0
    widths = references + (groups * reference_bits + 7) // 8 * 8
    lengths = widths + (groups * width_bits + 7) // 8 * 8
    at = lengths + (groups * length_bits + 7) // 8 * 8
    if max(reference_bits, width_bits, length_bits, 8 * octets) > 32 or at > end or len(out) < order:
        return False
    least = first = second = 0
    if order:
        first, second = _bits(data, 0, 8 * octets), _bits(data, 8 * octets * (order - 1), 8 * octets)
        sign = 8 * octets * order
        least = _bits(data, sign + 1, 8 * octets - 1) * (1 - 2 * _bits(data, sign, 1))
    done, value, slope = 0, second, second - first
    for group in range(groups):
        reference = least + _bits(data, references + group * reference_bits, reference_bits)
        width = narrowest + _bits(data, widths + group * width_bits, width_bits)
        length = shortest + increment * _bits(data, lengths + group * length_bits, length_bits)
        length = last if group == groups - 1 else length
        if width > 32 or length > len(out) - done or at + width * length > end:
            return False
        for i in range(done, done + length):
            number = reference + _bits(data, at, width)
            at += width
            if i >= order:
                slope = slope + number if order == 2 else number
                value = value + slope if order else number
            out[np.uint64(i)] = value
        done += length
    if order:
        out[0] = first
    return done == len(out)
