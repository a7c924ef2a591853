"""What the compiler cannot guess about a branch."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


@intrinsic
def seldom(typing_context: Any, condition: Any) -> Any:
    """`condition`, which is nearly always false. LLVM takes every loop to be hot otherwise."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        truth = cgutils.bool_t
        kind = ir.FunctionType(truth, [truth, truth])
        expect = builder.module.declare_intrinsic("llvm.expect", [truth], kind)
        return builder.call(expect, [arguments[0], cgutils.false_bit])

    return types.boolean(types.boolean), generate
