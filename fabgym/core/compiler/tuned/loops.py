"""A limit on the loops of a user's function.

Ctrl-C cannot stop machine code. So a loop that never ends has to stop itself.
"""

from functools import partial
from typing import Any

from numba.core import ir
from numba.core.compiler import Compiler, DefaultPassBuilder
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.untyped_passes import IRProcessing
from numba.extending import register_jitable

from fabgym.core.compiler import callbacks

MAX_TURNS = 10_000_000  # of all its loops together, in one call of a function


@register_jitable(no_cpython_wrapper=True)
def _count_turn(turns: int) -> int:
    if turns >= MAX_TURNS:
        raise RuntimeError("a loop does not end.")
    return turns + 1


@register_pass(mutates_CFG=False, analysis_only=False)
class _CountTurns(FunctionPass):
    """Puts `turns = _count_turn(turns)` before every jump backwards."""

    _name = "fabgym_count_turns"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        blocks = state.func_ir.blocks  # by their place in the bytecode
        loop_ends = [
            block
            for label, block in blocks.items()
            if any(target <= label for target in block.terminator.get_targets())
        ]
        if not loop_ends:
            return False
        entry = blocks[min(blocks)]
        turns = entry.scope.redefine("fabgym_turns", entry.loc)
        count = entry.scope.redefine("fabgym_count_turn", entry.loc)
        entry.prepend(ir.Assign(ir.Const(0, entry.loc), turns, entry.loc))
        entry.prepend(ir.Assign(ir.Global("_count_turn", _count_turn, entry.loc), count, entry.loc))
        for block in loop_ends:
            call = ir.Expr.call(count, [turns], (), block.loc)
            block.insert_before_terminator(ir.Assign(call, turns, block.loc))
        return True


class _LoopLimiter(Compiler):
    def define_pipelines(self) -> Any:
        pipeline = DefaultPassBuilder.define_nopython_pipeline(self.state)
        first = [each for each, _ in pipeline.passes].index(IRProcessing)
        pipeline.passes.insert(first, (_CountTurns, "count the turns of loops"))
        pipeline.finalize()
        return [pipeline]


callback = partial(callbacks.callback, pipeline_class=_LoopLimiter)
checked_routine = partial(callbacks.checked_routine, pipeline_class=_LoopLimiter)
