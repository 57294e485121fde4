"""Work on 32 or 64 neighbouring steps of a Struct's array at once.

Scanning a load step by step is slow because the processor cannot guess where the scan ends. These
compile to vector instructions with no branch, on any processor. Arrays need room for all lanes.
Each is followed by what it means in plain Python, which is what the interpreter runs.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, config
from numba.extending import intrinsic

from optimisers.kernels.interpreter import meaning_of
from twin.model.arrays import Flags, Floats

LANES = 32
ALL_LANES = (1 << LANES) - 1
_WORD, _INDEX, _DOUBLE = ir.IntType(64), ir.IntType(32), ir.DoubleType()


def _window(context: Any, builder: Any, span: Any, first: Any, lanes: int) -> Any:
    if config.BOUNDSCHECK:
        for index in (first, builder.add(first, _WORD(lanes - 1))):
            cgutils.do_boundscheck(context, builder, index, builder.extract_value(span, 1))
    item = builder.gep(builder.extract_value(span, 0), [first])
    return builder.bitcast(item, ir.VectorType(_DOUBLE, lanes).as_pointer())


def _read(context: Any, builder: Any, span: Any, first: Any, lanes: int = LANES) -> Any:
    return builder.load(_window(context, builder, span, first, lanes), align=8)


def _repeated(builder: Any, value: Any, lanes: int = LANES) -> Any:
    empty = ir.VectorType(value.type, lanes)(ir.Undefined)
    first = builder.insert_element(empty, value, _INDEX(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(_INDEX, lanes)(None))


def _packed(flags: Flags) -> int:
    return int.from_bytes(np.packbits(flags, bitorder="little"), "little", signed=len(flags) == 64)


@intrinsic
def trailing_zeros(_: Any, bits: Any) -> Any:
    """The number of the lowest bit that is set. There must be one."""

    def build(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(0))

    return types.int64(types.int64), build


@meaning_of(trailing_zeros)
def _trailing_zeros(bits: int) -> int:
    return (int(bits) & -int(bits)).bit_length() - 1


@intrinsic
def bits_under(_: Any, values: Any, first: Any, level: Any) -> Any:
    """Bit k of 64 is set if `values[first + k] < level`."""

    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        window = _read(context, builder, arguments[0], arguments[1], 64)
        under = builder.fcmp_ordered("<", window, _repeated(builder, arguments[2], 64))
        return builder.bitcast(under, _WORD)

    return types.int64(values, types.int64, types.float64), build


@meaning_of(bits_under)
def _bits_under(values: Floats, first: int, level: float) -> int:
    return _packed(values[first : first + 64] < level)


@intrinsic
def bits_of_difference_over(_: Any, values: Any, first: Any, second: Any, level: Any) -> Any:
    """Bit k of 32 is set if `values[first + k] - values[second + k] > level`."""

    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        windows = (_read(context, builder, arguments[0], at) for at in arguments[1:3])
        over = builder.fcmp_ordered(">", builder.fsub(*windows), _repeated(builder, arguments[3]))
        return builder.zext(builder.bitcast(over, ir.IntType(LANES)), _WORD)

    return types.int64(values, types.int64, types.int64, types.float64), build


@meaning_of(bits_of_difference_over)
def _bits_of_difference_over(values: Floats, first: int, second: int, level: float) -> int:
    return _packed(values[first : first + LANES] - values[second : second + LANES] > level)


@intrinsic
def lower(_: Any, target: Any, at: Any, amount: Any, count: Any) -> Any:
    """`target[at + k] -= amount` for each k of 32 that is under `count`."""

    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        lane = ir.VectorType(_WORD, LANES)(list(range(LANES)))
        wanted = builder.icmp_signed("<", lane, _repeated(builder, arguments[3]))
        window = _window(context, builder, arguments[0], arguments[1], LANES)
        old = builder.load(window, align=8)
        lowered = builder.fsub(old, _repeated(builder, arguments[2]))
        builder.store(builder.select(wanted, lowered, old), window, align=8)
        return context.get_dummy_value()

    return types.none(target, types.int64, types.float64, types.int64), build


@meaning_of(lower)
def _lower(target: Floats, at: int, amount: float, count: int) -> None:
    target[at : at + min(count, LANES)] -= amount
