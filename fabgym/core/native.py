"""What threads need in compiled code, and Numba lacks: atomic words, and calls by address."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

FAILED = -(2**32)  # what a packed call returns if its kernel raised
_WORD = ir.IntType(64)


def _word_address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    words = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(words.data, [arguments[1]])


@intrinsic
def atomic_read(typing_context: Any, words: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, *call: Any) -> Any:
        return builder.load_atomic(_word_address(context, builder, *call), "seq_cst", 8)

    return types.int64(words, types.int64), generate


@intrinsic
def atomic_add(typing_context: Any, words: Any, index: Any, amount: Any) -> Any:
    """Returns the word as it was before."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _word_address(context, builder, signature, arguments)
        return builder.atomic_rmw("add", address, arguments[2], "seq_cst")

    return types.int64(words, types.int64, types.int64), generate


@intrinsic
def call_address(typing_context: Any, address: Any, words: Any) -> Any:
    """Call a C function from a tuple of 64-bit words to a word."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_WORD, [_WORD] * len(words))
        function = builder.inttoptr(arguments[0], kind.as_pointer())
        return builder.call(function, cgutils.unpack_tuple(builder, arguments[1]))

    return types.int64(types.int64, words), generate


@intrinsic
def pack_call(typing_context: Any, kernel_address: Any, arguments: Any) -> Any:
    """Make `kernel(first, last, *arguments)` a C call: `caller(packet, first, last)`.

    Returns the addresses of the caller and the packet, which lasts until this function's caller
    returns. The kernel must return a count, or None, which reads as 0.
    """
    packet_type = types.Tuple([types.int64, arguments])
    kernel_types = (types.int64, types.int64, *arguments)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        packet = cgutils.alloca_once_value(
            builder, context.make_tuple(builder, packet_type, values)
        )
        name = builder.module.get_unique_name("caller")
        caller = ir.Function(builder.module, ir.FunctionType(_WORD, [_WORD] * 3), name)
        caller.linkage = "internal"
        inner = ir.IRBuilder(caller.append_basic_block())
        unpacked = inner.load(inner.inttoptr(caller.args[0], packet.type))
        address, rest = cgutils.unpack_tuple(inner, unpacked)
        kernel_type = context.call_conv.get_function_type(types.int64, kernel_types)
        status, count = _call_kernel(
            context, inner, inner.inttoptr(address, kernel_type.as_pointer()), kernel_types,
            [*caller.args[1:], *cgutils.unpack_tuple(inner, rest)],
        )  # fmt: skip
        inner.ret(inner.select(status.is_error, _WORD(FAILED), count))
        addresses = [builder.ptrtoint(pointer, _WORD) for pointer in (caller, packet)]
        return context.make_tuple(builder, signature.return_type, addresses)

    return types.UniTuple(types.int64, 2)(types.int64, arguments), generate


def _call_kernel(context: Any, builder: Any, pointer: Any, kinds: Any, values: Any) -> Any:
    # Numba reads the type of the result from the callee's first parameter.
    pointer.args = [ir.Constant(pointer.type.pointee.args[0], None)]
    return context.call_conv.call_function(builder, pointer, types.int64, kinds, values)
