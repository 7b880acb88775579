"""A Numba type that holds one float32 for each of 8 or 16 cases, and compiles to packed instructions.

Kernels written with it read like scalar code. They keep their sums in registers, may loop until every lane
has converged, and do not depend on LLVM's vectoriser. The type is one register of AVX-512 or AVX2, and two of
NEON or SSE. Plain numbers in an expression stand for the same float32 in every lane.
"""

import itertools
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils, config
from numba.core.codegen import get_host_cpu_features
from numba.extending import lower_builtin, models, register_model, type_callable

# Numba keys its cache by these features too, so machines of either width can share one.
_FEATURES = getattr(config, "CPU_FEATURES", None)
WIDTH = 16 if "+avx512f" in (get_host_cpu_features() if _FEATURES is None else _FEATURES) else 8

#: One float32 for each lane, or one truth value. They exist only inside compiled code.
Lanes: TypeAlias = Any
#: Scratch memory: `rows[k]` reads or writes `Lanes`. Nothing checks the bounds.
Rows: TypeAlias = Any

_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(32), WIDTH)
_MEMORY = {"lanes": _FLOATS, "mask": ir.VectorType(ir.IntType(1), WIDTH), "rows": _FLOATS.as_pointer()}


class _Packed(types.Type):
    pass


@register_model(_Packed)
class _PackedModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Packed) -> None:
        super().__init__(manager, kind, _MEMORY[kind.name.removeprefix("gridcal.")])


_LANES, _MASK, _ROWS = (_Packed(f"gridcal.{name}") for name in _MEMORY)


def _define(function: Any, result: Any, kinds: tuple[Any, ...], emit: Callable[..., Any]) -> None:
    """Compile `function(*kinds)` to `emit(builder, *values)`. A number may stand in for lanes."""

    def fits(given: Any, kind: Any) -> bool:
        return given == kind or (kind in (_LANES, types.intp) and isinstance(given, types.Number))

    def typer(*given: Any) -> Any:
        ours = function.__module__ == __name__ or any(isinstance(kind, _Packed) for kind in given)
        return result if ours and all(map(fits, given, kinds)) else None

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = []
        for value, given, kind in zip(arguments, signature.args, kinds, strict=True):
            if given != kind:
                value = context.cast(builder, value, given, types.float32 if kind == _LANES else kind)
                value = _repeat(builder, value) if kind == _LANES else value
            values.append(value)
        return emit(builder, *values)

    # Numba reads the number of arguments off the typer's signature.
    typers = (lambda a: typer(a), lambda a, b: typer(a, b), lambda a, b, c: typer(a, b, c))
    type_callable(function)(lambda context: typers[len(kinds) - 1])
    choices = {_LANES: (_LANES, types.Number), types.intp: (types.Integer,)}
    for pattern in itertools.product(*(choices.get(kind, (kind,)) for kind in kinds)):
        if function.__module__ == __name__ or any(isinstance(kind, _Packed) for kind in pattern):
            lower_builtin(function, *pattern)(lower)


def _repeat(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.Constant(_FLOATS, ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.Constant(_INTEGERS, None))


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *values: Any) -> Any:
        kind = ir.FunctionType(_FLOATS, [_FLOATS] * len(values))
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f32"), values
        )

    return emit


def _arithmetic(name: str) -> Callable[..., Any]:
    # Fused multiply-adds, but no reordering: the kernels rely on the order of their roundings.
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=["contract"])


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(symbol, a, b, flags=["contract"])


def _choice(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(_comparison(symbol)(builder, a, b), a, b)


def _any(builder: Any, mask: Any) -> Any:
    bits = builder.bitcast(mask, ir.IntType(WIDTH))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


def _add_exponent(builder: Any, value: Any, biased: Any) -> Any:
    exponent = builder.shl(builder.bitcast(biased, _INTEGERS), ir.Constant(_INTEGERS, [23] * WIDTH))
    return builder.bitcast(builder.add(builder.bitcast(value, _INTEGERS), exponent), _FLOATS)


def _set_row(builder: Any, rows: Any, k: Any, value: Any) -> Any:
    builder.store(value, builder.gep(rows, [k]), align=4)
    return cgutils.get_null_value(cgutils.voidptr_t)


def _prefetch(builder: Any, address: Any) -> Any:
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    for_reading, second_level, data = map(cgutils.int32_t, (0, 2, 1))
    builder.call(function, [builder.inttoptr(address, cgutils.voidptr_t), for_reading, second_level, data])
    return cgutils.get_null_value(cgutils.voidptr_t)


def _builtin(result: Any, kinds: tuple[Any, ...], emit: Callable[..., Any]) -> Callable[[Any], Any]:
    def declare(function: Any) -> Any:
        _define(function, result, kinds, emit)
        return function

    return declare


_PAIR = (_LANES, _LANES)
for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _prefix in ("", "i"):
        _define(getattr(operator, _prefix + _name), _LANES, _PAIR, _arithmetic(_instruction))
for _name, _symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _define(getattr(operator, _name), _MASK, _PAIR, _comparison(_symbol))
for _name in ("and_", "or_", "xor"):
    _define(getattr(operator, _name), _MASK, (_MASK, _MASK), getattr(ir.IRBuilder, _name))
_define(operator.invert, _MASK, (_MASK,), ir.IRBuilder.not_)
_define(operator.neg, _LANES, (_LANES,), ir.IRBuilder.fneg)
_define(abs, _LANES, (_LANES,), _llvm("fabs"))
_define(operator.getitem, _LANES, (_ROWS, types.intp), lambda b, rows, k: b.load(b.gep(rows, [k]), align=4))
_define(operator.setitem, types.none, (_ROWS, types.intp, _LANES), _set_row)


@_builtin(_LANES, (_LANES,), lambda builder, value: value)
def full(value: float) -> Lanes:
    """`value` in every lane."""


@_builtin(_LANES, (_MASK, *_PAIR), ir.IRBuilder.select)
def where(mask: Lanes, a: Lanes, b: Lanes) -> Lanes:
    """`a` where the mask is set, else `b`."""


@_builtin(_LANES, _PAIR, _choice("<"))
def minimum(a: Lanes, b: Lanes) -> Lanes:
    """The smaller; `b` if either is NaN."""


@_builtin(_LANES, _PAIR, _choice(">"))
def maximum(a: Lanes, b: Lanes) -> Lanes:
    """The larger; `b` if either is NaN."""


@_builtin(_LANES, (_LANES,), _llvm("sqrt"))
def sqrt(value: Lanes) -> Lanes:
    """The square root."""


@_builtin(types.boolean, (_MASK,), _any)
def any_lane(mask: Lanes) -> Any:
    """Whether the mask is set anywhere."""


@_builtin(_LANES, _PAIR, _add_exponent)
def add_exponent(value: Lanes, biased: Lanes) -> Lanes:
    """value · 2ⁿ, where `biased` is the integer n plus 1.5 · 2²³, and so has n in its lowest bits."""


@_builtin(
    types.CPointer(types.float32), (_ROWS,), lambda b, rows: b.bitcast(rows, ir.FloatType().as_pointer())
)
def floats_of(rows: Rows) -> Any:
    """The same memory, indexed by single floats."""


@_builtin(_ROWS, (types.intp,), lambda builder, address: builder.inttoptr(address, _MEMORY["rows"]))
def rows_at(address: Any) -> Rows:
    """The memory at an integer address."""


@_builtin(types.none, (types.intp,), _prefetch)
def prefetch(address: Any) -> None:
    """Ask for the memory at an integer address to be cached. Any address is safe."""
