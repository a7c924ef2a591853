"""A directory's handle as one pointer, at its status."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

from fabgym.core.compiler.caching import short_hash
from fabgym.core.compiler.directory import Directory
from fabgym.core.compiler.tuned.access import TableType, make_table, row_type

_WORD = ir.IntType(64)


class _HandleType(types.Type):
    def __init__(self, directory: Directory) -> None:
        super().__init__(f"fabgym.Handle.{short_hash(directory)}")
        self.directory = directory
        self.members: dict[str, Any] = {}

    def member(self, name: str) -> Any:
        status, tables, constants = self.directory
        if name not in self.members and name in ("status", *tables):
            row = row_type(tables.get(name, status), name, constants.get(name, {}))
            self.members[name] = row if name == "status" else TableType(row)
        return self.members.get(name)


register_model(_HandleType)(models.OpaqueModel)


@infer_getattr
class _Attributes(AttributeTemplate):
    key = _HandleType

    def generic_resolve(self, handle: Any, name: str) -> Any:
        return handle.member(name)


@lower_getattr_generic(_HandleType)
def _table(context: Any, builder: Any, handle: Any, status: Any, name: str) -> Any:
    if name == "status":
        return status

    def load(word: int, kind: Any) -> Any:
        offset = _WORD(8 * (handle.directory.word_of(name) + word))
        return builder.load(builder.bitcast(builder.gep(status, [offset]), kind.as_pointer()))

    start, length = load(0, cgutils.voidptr_t), load(1, _WORD)
    return make_table(context, builder, handle.member(name), start, length)


def opener(directory: Directory) -> Callable[[Any], Any]:
    @intrinsic
    def open_tables(typing_context: Any, words: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            start = context.make_array(words)(context, builder, arguments[0]).data
            return builder.bitcast(start, cgutils.voidptr_t)

        if words == types.Array(types.int64, 1, "C"):
            return _HandleType(directory)(words), generate
        return None

    return open_tables
