"""Calls by address, which Numba lacks.

A packet is one call of a kernel, as 64-bit words: the packet's length, the address of a C function
that unpacks it, the kernel's address, and the arguments. A word of 0 ends a row of packets.
"""

import math
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import callconv, cgutils
from numba.extending import intrinsic

from fabgym.core.compiler.tuned.jit import inline_routine

MAX_PACKET_WORDS = 512
_WORD = ir.IntType(64)


@intrinsic
def call_address(typing_context: Any, address: Any, words: Any) -> Any:
    """Call a C function from a tuple of 64-bit words to a word."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_WORD, [_WORD] * len(words))
        function = builder.inttoptr(arguments[0], kind.as_pointer())
        return builder.call(function, cgutils.unpack_tuple(builder, arguments[1]))

    return types.int64(types.int64, words), generate


@intrinsic
def pack_call(typing_context: Any, packet: Any, kernel_address: Any, arguments: Any) -> Any:
    """Make `kernel(first, last, *arguments)` a C call: `caller(packet, first, last)`.

    Returns the packet's length in words. The caller returns the kernel's count, 0 for None, or
    minus the address of what the kernel raised.
    """
    packet_type = types.Tuple([types.int64, types.int64, types.int64, arguments])
    kinds = (types.int64, types.int64, *arguments)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        layout, convention = context.get_value_type(packet_type), context.call_conv
        length = math.ceil(context.get_abi_sizeof(layout) / 8)
        if length > MAX_PACKET_WORDS:
            raise TypeError("the arguments do not fit in a packet.")
        name = builder.module.get_unique_name("caller")
        caller = ir.Function(builder.module, ir.FunctionType(_WORD, [_WORD] * 3), name)
        caller.linkage = "internal"
        inner = ir.IRBuilder(caller.append_basic_block())
        unpacked = inner.load(inner.inttoptr(caller.args[0], layout.as_pointer()))
        _, _, address, rest = cgutils.unpack_tuple(inner, unpacked)
        work = inner.inttoptr(
            address, convention.get_function_type(types.int64, kinds).as_pointer()
        )
        passed = [*caller.args[1:], *cgutils.unpack_tuple(inner, rest)]
        status, count = convention.call_function(inner, work, types.int64, kinds, passed)
        failure = inner.neg(inner.ptrtoint(status.excinfoptr, _WORD))
        inner.ret(inner.select(status.is_error, failure, count))

        contents = [_WORD(length), builder.ptrtoint(caller, _WORD), *values[1:]]
        words = context.make_array(packet)(context, builder, values[0]).data
        target = builder.bitcast(words, layout.as_pointer())
        builder.store(context.make_tuple(builder, packet_type, contents), target)
        return _WORD(length)

    return types.int64(packet, types.int64, arguments), generate


@intrinsic
def _word_at(typing_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(builder.inttoptr(values[0], _WORD.as_pointer()))

    return types.int64(types.int64), generate


@inline_routine
def run_packets(packet: int, first: int, last: int) -> int:
    """Make the packed calls at an address. Returns the sum of the counts, or the first failure."""
    total = 0
    while _word_at(packet):
        count = call_address(_word_at(packet + 8), (packet, first, last))
        if count < 0:
            return int(count)
        total += count
        packet += 8 * _word_at(packet)
    return total


@intrinsic
def raise_if_failed(typing_context: Any, count: Any) -> Any:
    """Raise what a packed call's kernel raised."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        with builder.if_then(builder.icmp_signed("<", values[0], _WORD(0)), likely=False):
            error = builder.inttoptr(builder.neg(values[0]), callconv.excinfo_ptr_t)
            status = context.call_conv._get_return_status(builder, callconv.RETCODE_USEREXC, error)
            context.call_conv.return_status_propagate(builder, status)
        return context.get_dummy_value()

    return types.void(types.int64), generate
