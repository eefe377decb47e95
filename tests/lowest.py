"""Prints the lowest version that pyproject.toml allows of each dependency, with the extras that are named."""

import sys
import tomllib
from pathlib import Path


def lowest_versions(*extras):
    """An extra's own bound replaces the general one."""
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    wanted = project["dependencies"] + [
        one for name in extras for one in project["optional-dependencies"][name]
    ]
    return list({one.partition(">=")[0]: one.replace(">=", "==", 1) for one in wanted}.values())


if __name__ == "__main__":
    print("\n".join(lowest_versions(*sys.argv[1:])))
