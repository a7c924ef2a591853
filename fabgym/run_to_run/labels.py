"""The words in the tables and figures of the run-to-run plants."""

from fabgym.core.labels import Labels

LABELS = Labels(cost_unit="squared output units", step_name="run")
