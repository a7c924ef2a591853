"""Where each feature stands in the observation, and in which unit. Outputs count in `scale`s."""

import numpy as np

from fabgym.core.arrays import FloatArray

# Every plant. The first nine are flags and numbers between 0 and 1, or what a controller decodes.
(
    FIRST,
    TOOL,
    PRODUCT,
    UNMEASURED_THREAD,
    ARRIVED,
    MEASURED_TOOL,
    MEASURED_PRODUCT,
    MEASURED_OFFSET,
    MEASURED_OUTPUT,
    LAST_RESIDUAL,
    THREAD_OUTPUT,
    THREAD_BIAS,
    TOOL_OUTPUTS_SINCE,
    TOOL_RUNS_SINCE,
    COMMON_FEATURES,
) = range(15)

# High mix only. The other plants have the upcoming tool and product here, one-hot.
(
    NEW_PRODUCT,
    WEAR,
    MEASURED_WEAR,
    MEASURED_LAG,
    ADDITIVE_GAP,
    THREAD_OFFSET,
    PRODUCT_OFFSET,
    TOOL_LEVEL,
    TOOL_SURPRISE,
    TOOL_TREND,
    TOOL_RUNS_UNSEEN,
    PRODUCT_DOUBT,
    TOOL_DOUBT,
    MIX_FEATURES,
) = range(COMMON_FEATURES, COMMON_FEATURES + 14)

OFFSET_UNIT = 128.0  # offsets stay linear, so that float32 keeps all their digits
KNEE = 4.0  # compress(x) = x / (2 * sqrt(1 + |x| / KNEE))
LIMIT = 2.0**24  # of every feature; only a plant that has long diverged gets there
ACTION_SLOPE = 12.0
USUAL_RANGE = 1000.0


def expand(feature: FloatArray) -> FloatArray:
    """The inverse of the compression."""
    half = np.abs(feature) / KNEE
    return 2 * feature * (half + np.sqrt(half * half + 1))


def bounds(high_mix: bool, one_hot: int) -> tuple[FloatArray, FloatArray]:
    """The lowest and the highest value of each feature."""
    size = MIX_FEATURES if high_mix else COMMON_FEATURES + one_hot
    low, high = np.zeros(size, np.float32), np.ones(size, np.float32)
    wide = list(range(MEASURED_OFFSET, COMMON_FEATURES))
    if high_mix:
        wide += range(WEAR, PRODUCT_DOUBT)
    low[wide], high[wide] = -LIMIT, LIMIT
    return low, high
