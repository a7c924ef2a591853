"""Small helpers for people who write controllers and tools on fabgym, as `baselines` does."""

from fabgym.core.archive import member_names, read_archive, write_archive
from fabgym.core.arrays import Array, BoolArray, FloatArray, IntArray
from fabgym.core.caveats import Caveat
from fabgym.core.codec import GymnasiumCodec, codec_of, plant_codec, single_spaces
from fabgym.core.cores import usable_cores
from fabgym.core.display import brief, fields_html, short_repr
from fabgym.core.errors import missing_extra, unknown
from fabgym.core.executors import run_tasks, workers
from fabgym.core.files import PathLike, atomic, check_format_version, check_writable, write_json
from fabgym.core.ids import attribute_of, env_type, full_id, id_of, short_name
from fabgym.core.intervals import interval
from fabgym.core.models import model_caveats, space_caveats
from fabgym.core.parameters import checked_number, full_signature
from fabgym.core.policy import policy_seed
from fabgym.core.seeds import CALIBRATION_SEEDS, RULE_TRAINING_SEEDS, TRAINING_SEEDS, TUNING_SEEDS
from fabgym.core.text import read_text
from fabgym.core.text_table import TextTable

__all__ = [
    "CALIBRATION_SEEDS",
    "RULE_TRAINING_SEEDS",
    "TRAINING_SEEDS",
    "TUNING_SEEDS",
    "Array",
    "BoolArray",
    "Caveat",
    "FloatArray",
    "GymnasiumCodec",
    "IntArray",
    "PathLike",
    "TextTable",
    "atomic",
    "attribute_of",
    "brief",
    "check_format_version",
    "check_writable",
    "checked_number",
    "codec_of",
    "env_type",
    "fields_html",
    "full_id",
    "full_signature",
    "id_of",
    "interval",
    "member_names",
    "missing_extra",
    "model_caveats",
    "plant_codec",
    "policy_seed",
    "read_archive",
    "read_text",
    "run_tasks",
    "short_name",
    "short_repr",
    "single_spaces",
    "space_caveats",
    "unknown",
    "usable_cores",
    "workers",
    "write_archive",
    "write_json",
]
