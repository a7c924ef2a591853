"""The words in the tables and figures of release control."""

from fabgym.core.labels import Labels

LABELS = Labels(cost_unit="cost units a shift", step_name="shift")
