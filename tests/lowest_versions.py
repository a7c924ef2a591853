"""Print pip constraints that hold each dependency at the lowest version that the project allows."""

import re
import tomllib
from pathlib import Path

if __name__ == "__main__":
    project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())[
        "project"
    ]
    for group in project["dependencies"], *project["optional-dependencies"].values():
        for requirement in group:
            if found := re.match(r"([\w-]+)(?:\[.*\])?>=([\d.]+)", requirement):
                print("==".join(found.groups()))
