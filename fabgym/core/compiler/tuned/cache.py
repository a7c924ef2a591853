"""Numba's disk cache, with a file for each tag, and quicker to load."""

from contextlib import suppress
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile

from fabgym.core.compiler.caching import cache_tag


class TaggedCache(FunctionCache):
    def load_overload(self, signature: Any, target_context: Any) -> Any:
        self._open(signature, target_context.codegen())
        try:
            # Numba would first import all that it can compile, SciPy included.
            return self._load_overload(signature, target_context)
        except Exception:  # a damaged file is a miss: the kernel is compiled and saved again
            return None

    def save_overload(self, signature: Any, data: Any) -> None:
        self._open(signature, data.codegen)
        with suppress(OSError):  # a full disk must not stop the run
            self._impl.locator.ensure_cache_path()
            self.flush()
            super().save_overload(signature, data)

    def _open(self, signature: Any, codegen: Any) -> None:
        tag = cache_tag(self._py_func, "tuned", signature, codegen.magic_tuple())
        name, stamp = f"{self._impl.filename_base}.{tag}", self._impl.locator.get_source_stamp()
        self._cache_file = IndexDataCacheFile(self._cache_path, name, stamp)
