"""Which back end compiles the plants. Asking does not load Numba."""

import os
import sys
import warnings
from functools import cache
from importlib.metadata import version

from fabgym.core.errors import FabgymWarning, unknown

TESTED_NUMBA = "0.68"  # the minor release whose internals the tuned back end uses
_CHOICES = "tuned", "portable"


@cache
def backend_name() -> str:
    """The back end of this process: tuned, portable or uncompiled."""
    asked = os.environ.get("FABGYM_COMPILER") or "tuned"
    if asked not in _CHOICES:
        raise unknown("FABGYM_COMPILER", asked, _CHOICES)
    if numba := sys.modules.get("numba"):  # which also reads a file of settings
        release, disabled = numba.__version__, numba.config.DISABLE_JIT
    else:
        release = version("numba")
        disabled = os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0")
    if disabled:
        return "uncompiled"
    if asked == "tuned" and not release.startswith(f"{TESTED_NUMBA}."):
        warnings.warn(
            f"fabgym is tuned for Numba {TESTED_NUMBA}, so with Numba {release} it uses its "
            f"portable back end, which gives the same results more slowly. Install "
            f"'numba=={TESTED_NUMBA}.*', or set FABGYM_COMPILER=portable to accept this.",
            FabgymWarning,
            stacklevel=2,
        )
        os.environ["FABGYM_COMPILER"] = "portable"  # so that worker processes do not warn again
        return "portable"
    return asked
