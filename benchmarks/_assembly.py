"""Reading a kernel's machine code."""

import re
from typing import Any

from gridcal.kernels.jit import step

_X86 = r"^\s*v?(?:fn?m(?:add|sub)\d*|add|sub|mul|div)"
_ARM = r"^\s*f(?:mla|mls|madd|add|sub|mul|div)"
_PACKED = re.compile(rf"{_X86}ps\s.*|{_ARM}\b.*\.4s.*", re.MULTILINE)
_SCALAR = re.compile(rf"{_X86}ss\s|{_ARM}\s+s\d", re.MULTILINE)


def packed_instructions(kernel: Any) -> str:
    """Count the float32 arithmetic of a kernel that has run. Raise unless nearly all of it is packed."""
    signature = kernel.compiled.signatures[0]
    fresh: Any = step(kernel.compiled.py_func)  # code from the cache cannot be inspected
    fresh.compile(signature)
    assembly = fresh.inspect_asm(signature)
    packed, scalar = _PACKED.findall(assembly), _SCALAR.findall(assembly)
    if len(packed) <= 5 * len(scalar):
        raise AssertionError(
            f"{kernel.__name__} has {len(packed)} packed and {len(scalar)} scalar instructions"
        )
    bits = 512 if "zmm" in "".join(packed) else 256 if "ymm" in "".join(packed) else 128
    return f"assembly: {len(packed)} packed ({bits}-bit) and {len(scalar)} scalar float32 operations"
