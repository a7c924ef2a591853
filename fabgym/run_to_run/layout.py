"""Where each feature stands in the observation, and in which unit. Outputs count in `scale`s."""

import numpy as np

from fabgym.core.arrays import FloatArray

# Every plant.
(
    FIRST,
    TOOL,
    PRODUCT,
    UNMEASURED_THREAD,
    ARRIVED,
    MEASURED_TOOL,
    MEASURED_PRODUCT,
    MEASURED_OFFSET,
    LAST_RESIDUAL,
    # Compressed from here on.
    MEASURED_OUTPUT,
    THREAD_OUTPUT,
    TOOL_OUTPUTS_SINCE,
    TOOL_RUNS_SINCE,
    # The same four from the mean of the thread's recent measurements, not from its last one.
    # Without them, each error of an agent stays in the thread's recipe for good.
    MEAN_RESIDUAL,
    MEAN_THREAD_OUTPUT,
    MEAN_OUTPUTS_SINCE,
    MEAN_RUNS_SINCE,
    COMMON_FEATURES,
) = range(18)

# High mix only. The other plants have the upcoming tool and product here, one-hot.
(
    MEASURED_LAG,
    ADDITIVE_GAP,
    THREAD_OFFSET,
    PRODUCT_OFFSET,
    TOOL_LEVEL,
    TOOL_SURPRISE,
    TOOL_TREND,
    TOOL_RUNS_UNSEEN,
    # No longer compressed.
    WEAR,
    MEASURED_WEAR,
    NEW_PRODUCT,
    PRODUCT_UNCERTAINTY,
    TOOL_UNCERTAINTY,
    MIX_FEATURES,
) = range(COMMON_FEATURES, COMMON_FEATURES + 14)

OFFSET_UNIT = 128.0  # offsets stay linear, so that float32 keeps all their digits
KNEE = 4.0  # compress(x) = x / (2 * sqrt(1 + |x| / KNEE))
LIMIT = 2.0**24  # of every feature; only a plant that has long diverged gets there
ACTION_SLOPE = 12.0
USUAL_RANGE = 1000.0


def bounds(high_mix: bool, one_hot: int) -> tuple[FloatArray, FloatArray]:
    """The lowest and the highest value of each feature."""
    size = MIX_FEATURES if high_mix else COMMON_FEATURES + one_hot
    low, high = np.zeros(size, np.float32), np.ones(size, np.float32)
    wide = slice(MEASURED_OFFSET, NEW_PRODUCT if high_mix else COMMON_FEATURES)
    low[wide], high[wide] = -LIMIT, LIMIT
    return low, high
