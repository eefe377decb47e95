"""Prints the lowest version that pyproject.toml allows of each dependency, for `make test-lowest`."""

import tomllib
from pathlib import Path

EXTRAS = ("cluster", "nwb", "pandas", "xlsx")


def lowest_versions():
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    extras = [one for name in EXTRAS for one in project["optional-dependencies"][name]]
    return [requirement.replace(">=", "==", 1) for requirement in project["dependencies"] + extras]


if __name__ == "__main__":
    print("\n".join(lowest_versions()))
