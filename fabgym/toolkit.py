"""Small helpers for people who write controllers and tools on fabgym, as `baselines` does."""

from fabgym.core.arrays import Array, BoolArray, FloatArray, IntArray
from fabgym.core.codec import codec_of
from fabgym.core.cores import usable_cores
from fabgym.core.errors import missing_extra, unknown
from fabgym.core.files import PathLike, atomic, check_format_version, check_writable
from fabgym.core.ids import full_id, id_of, short_name
from fabgym.core.parameters import checked_number

__all__ = [
    "Array",
    "BoolArray",
    "FloatArray",
    "IntArray",
    "PathLike",
    "atomic",
    "check_format_version",
    "check_writable",
    "checked_number",
    "codec_of",
    "full_id",
    "id_of",
    "missing_extra",
    "short_name",
    "unknown",
    "usable_cores",
]
