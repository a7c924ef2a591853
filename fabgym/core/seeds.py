"""Which seeds serve which purpose, so that nothing is scored on an episode that it learnt from.

These are the seeds that fabgym picks by itself. A user's `seed` moves a run along its range, and
a large one can move it beyond. Results are released with these numbers, so none may change.
"""

SCORING_SEEDS = range(100_000_000)
"""For `compare`, `simulate` and `what_if`, which begin at 0."""

SUITE_SEEDS = range(100_000_000, 350_000_000)
"""For the suite. Each task and split has a block of its own."""

POLICY_SEED_OFFSET = 625_341_585  # the sum is small enough for a 32-bit generator
POLICY_SEEDS = range(POLICY_SEED_OFFSET, POLICY_SEED_OFFSET + SUITE_SEEDS.stop)
"""For the policies in those episodes, which could foresee the plant from its own seed."""

TUNING_SEEDS = range(1_000_000_000, 1_200_000_000)
"""For choosing a policy's settings, and for learning curves."""

AUDIT_SEEDS = range(1_200_000_000, 1_900_000_000)
"""For checks of the scoring itself: the intervals' coverage, and attempts to game a task."""

CALIBRATION_SEEDS = range(1_900_000_000, 2_000_000_000)
"""For the pilot runs in which a controller or a study measures its plant."""

TRAINING_SEEDS = range(2_000_000_000, 2**62)
"""For all that is learnt or fitted."""

RULE_TRAINING_SEEDS = range(2**40, TRAINING_SEEDS.stop)
"""The part in which dispatching rules are learnt."""

TWIN_SEEDS = range(7_000_000_000, 8_000_000_000)
"""The part in which a tool's twin is simulated while it is fitted and checked."""

METAMODEL_SEEDS = range(TUNING_SEEDS.start, TRAINING_SEEDS.start)
"""A cycle-time fit begins anywhere in here. It ranks no policy, so it may share these ranges."""
