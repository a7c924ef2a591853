"""Yang et al. (2011): the cycle-time metamodel on a three-station Jackson network."""

import tomllib
from pathlib import Path

from baselines.papers.yang import exact, figures, procedure
from baselines.reproduction import Computed

__all__ = ["PRINTED", "compute"]

PRINTED = Path(__file__).with_name("printed.toml")
"""The file of what the paper prints."""


def compute() -> Computed:
    """Our value for each printed one, and the figures."""
    equations = tomllib.loads(PRINTED.read_text(encoding="utf-8"))["equations"]
    values = exact.values(equations) | procedure.on_formula() | procedure.on_simulation()
    return Computed(values, {"figure-7": figures.along_path, "surfaces": figures.surfaces})
