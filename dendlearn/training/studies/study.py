"""A study: settings, of which those given as lists span a grid."""

import difflib
import hashlib
import json
import math
import re
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from itertools import product
from pathlib import Path
from typing import Any

from dendlearn.cell.biophysics import Biophysics
from dendlearn.cell.placement import Placement
from dendlearn.inputs.tasks.binding import FeatureBinding
from dendlearn.morphology.catalog import BUNDLED_CELL
from dendlearn.morphology.type_codes import read_meanings
from dendlearn.plasticity.rules.catalog import BuiltIn, built_in_rule, rules_of
from dendlearn.support.errors import InputError, require_choice
from dendlearn.support.text import StrPath, read_text
from dendlearn.training.cell_kinds import ALL_MODELS
from dendlearn.training.options import Training
from dendlearn.training.studies.recipes import CELL_KEYS, Settings, biophysics_from, pick, placement_from

TASK_KEYS = tuple(field.name for field in fields(FeatureBinding))
TRAINING_KEYS = tuple(field.name for field in fields(Training))
# The grid's last keys vary fastest, so that conditions which can share lanes follow each other.
KEYS = (*(key for key in CELL_KEYS if key != "model"), "model", "kernel", *TRAINING_KEYS, *TASK_KEYS)
MAX_CONDITIONS = 100_000

_DECLARED = (Biophysics, Placement, Training, FeatureBinding)
_FLAGS = {"smooth", "allow_loss", "allow_size", "all_dendrites"} | {
    field.name for kind in _DECLARED for field in fields(kind) if isinstance(field.default, bool)
}
_FILES = ("cell", "morphology", "branches", "kernel")


@dataclass(frozen=True, slots=True)
class Study:
    fixed: dict[str, Any]
    grid: dict[str, list[Any]]  # in the order given
    folder: Path  # that the study's relative paths start from

    def __len__(self) -> int:
        return math.prod(map(len, self.grid.values()))

    def points(self) -> Iterator[dict[str, Any]]:
        """Each condition's values on the grid."""
        keys = [key for key in KEYS if key in self.grid]
        for values in product(*(self.grid[key] for key in keys)):
            point = dict(zip(keys, values, strict=True))
            yield {key: point[key] for key in self.grid}

    def settings(self, point: Settings) -> dict[str, Any]:
        settings = self.fixed | dict(point)
        for key, value in pick(settings, _FILES).items():
            if value and value != BUNDLED_CELL and not str(value).isdigit():
                settings[key] = self.folder / Path(value).expanduser()
        return settings


def task_from(settings: Settings) -> FeatureBinding:
    return FeatureBinding(**pick(settings, TASK_KEYS))


def training_from(settings: Settings) -> Training:
    default: dict[str, Any] = {"rule": rules_of(settings.get("model", "active"))[0]}
    return Training(**default | pick(settings, TRAINING_KEYS))


def rule_from(settings: Settings) -> BuiltIn:
    return built_in_rule(vars(training_from(settings)))


def point_name(point: Settings) -> str:
    """A folder name: readable, and by its digest unique even where letter case is not."""
    values = sorted(
        (key, float(v) if isinstance(v, int) and abs(v) < 2**53 else v) for key, v in point.items()
    )
    words = re.sub(r"[^A-Za-z0-9=,._]+", "-", ",".join(f"{key}={point[key]}" for key in sorted(point)))
    return f"{words[:80] or 'all'}-{hashlib.sha256(json.dumps(values).encode()).hexdigest()[:8]}"


def read_study(source: StrPath | Mapping[str, Any]) -> Study:
    if isinstance(source, Mapping):
        return _study(source, Path(), "")
    text = read_text(source)
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f'{source}: not valid TOML: {error}. Write lines such as code = ["rate", "burst"].'
        ) from None
    return _study(document, Path(source).parent, text, f"{source}")


def _study(document: Mapping[str, Any], folder: Path, text: str, name: str = "The study") -> Study:
    fixed, grid = {}, {}
    for given, value in document.items():
        key = given.replace("-", "_")
        found = re.search(rf"^[ \t\[\"']*{re.escape(given)}\b", text, re.MULTILINE)
        line = f", line {text.count(chr(10), 0, found.start()) + 1}" if found else ""
        is_axis = isinstance(value, list | tuple | range)
        try:
            if key in fixed or key in grid:
                raise InputError(f"{key} is given twice.")
            values = _checked_values(key, list(value[: MAX_CONDITIONS + 1]) if is_axis else [value])
        except InputError as error:
            raise InputError(f"{name}{line}: {error}") from None
        if is_axis:
            grid[key] = values
        else:
            fixed[key] = values[0]
    if (size := math.prod(map(len, grid.values()))) > MAX_CONDITIONS:
        raise InputError(f"{name} has {size:,} conditions, over the limit of {MAX_CONDITIONS:,}. Split it.")
    return Study(fixed, grid, folder)


def _checked_values(key: str, values: list[Any]) -> list[Any]:
    if any(isinstance(value, Mapping) for value in values):
        raise InputError(f"{key} is a table. Give every setting at the top level, as a list if it varies.")
    if key not in KEYS:
        raise InputError(
            f"there is no setting {key!r}. Did you mean {difflib.get_close_matches(key, KEYS, 1, 0)[0]!r}?"
        )
    values = [str(v) if isinstance(v, Path) else v.item() if hasattr(v, "item") else v for v in values]
    for value in values:
        if not isinstance(value, bool | int | float | str) or isinstance(value, bool) != (key in _FLAGS):
            raise InputError(f"{key} cannot be {value!r}{': write true or false' if key in _FLAGS else ''}.")
        if key in _FILES and not isinstance(value, int | str if key == "morphology" else str):
            raise InputError(f"{key} must be a file name in quotes, not {value!r}.")
        if key == "types":
            read_meanings(str(value))
        settings = {key: value} if key != "cell" else {}  # its path is not yet resolved
        require_choice("model", settings.get("model", "active"), ALL_MODELS)
        for build in (task_from, rule_from, biophysics_from, placement_from):
            build(settings)
    if not values or len(set(values)) < len(values):
        raise InputError(f"{key} must list one or more different values.")
    return values
