"""What an experiment is run with: one morphology, an effort, and a folder of conditions that figures share."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

from dendlearn.cell.cell import Cell, fingerprint
from dendlearn.cell.placement import Placement
from dendlearn.inputs.tasks.binding import TRIAL_DURATION
from dendlearn.morphology.tree import Morphology
from dendlearn.plasticity.kernels.calibration import calibrate
from dendlearn.plasticity.kernels.fitting import FULL_SIZE, RECIPE, fit_kernel, kernel_method
from dendlearn.plasticity.kernels.kernel import Kernel, format_kernel, load_kernel
from dendlearn.plasticity.kernels.library import stored_kernel
from dendlearn.support.output import replace_files
from dendlearn.training.condition import Condition, as_json
from dendlearn.training.execution import Resources
from dendlearn.training.options import Training
from dendlearn.training.preparing import Setup
from dendlearn.training.run import Run
from dendlearn.training.store import migrate
from dendlearn.training.studies.conditions import Conditions
from dendlearn.training.studies.recipes import CELL_KEYS, Settings, biophysics_from, pick, placement_from
from dendlearn.training.studies.study import rule_from, task_from, training_from

Key = TypeVar("Key")
Value = TypeVar("Value")

_EXCITABLE_COST = 11  # times the usual, with the exact rule
_POINT_COST = 0.45
# Any other option counts in a folder's name only away from its default, so that adding one renames no folder.
_ALWAYS_NAMED = {
    "rule",
    "replicates",
    "epochs",
    "test_trials",
    "seed",
    "backend",
    "presentation",
    "learning_factor",
}
_ENOUGH_TO_TRAIN = 1000  # simulations, for a kernel that is not itself a result


@dataclass(frozen=True, slots=True)
class Effort:
    """How much of an experiment is run. `reproduce` chooses it by name, as its `scale`."""

    name: str
    replicates: int
    trials: float  # a figure's budget for training, in plain trials
    large_size: int  # in place of 7×7
    test_trials: int  # per pattern of a larger task than 2×2, and per stimulus in analyses
    simulations: int  # for a kernel that is not shipped


EFFORTS = {
    effort.name: effort
    for effort in (
        Effort("tiny", 2, 0, 3, 1, 8),
        Effort("quick", 8, 40_000, 4, 5, 64),
        Effort("medium", 8, 400_000, 5, 10, 400),
        Effort("paper", 10, float("inf"), 7, 20, FULL_SIZE),
    )
}


@dataclass(frozen=True, eq=False)
class Bench:
    morphology: Morphology
    branches: Mapping[int, str] | None
    effort: Effort
    seed: int
    folder: Path
    resources: Resources
    has_published_numbers: bool  # they are all of one cell
    _placements: dict[str, Placement] = field(default_factory=dict)  # of each model's plain cell

    @property
    def caption(self) -> str:
        return self.morphology.label

    @property
    def is_full_size(self) -> bool:
        return self.effort.name == "paper"

    @property
    def identity(self) -> dict[str, Any]:
        """What must be the same for a stored figure to stand."""
        branches = sorted(
            f"{section} {domain.replace('oblique', 'basal')}"
            for section, domain in (self.branches or {}).items()
        )
        return {
            "scale": self.effort.name,
            "seed": self.seed,
            "shape": self.morphology.digest,
            "branches": branches,
        }

    @cached_property
    def _conditions(self) -> Conditions:
        return Conditions(self.folder, self.resources)

    def choose(self, quick: Value, paper: Value) -> Value:
        return quick if self.effort.name in ("tiny", "quick") else paper

    def published(self, values: Mapping[Key, Value]) -> Mapping[Key, Value]:
        return values if self.has_published_numbers else {}

    def cell(self, model: str = "active", *, is_drawn: bool = False, **settings: Any) -> Cell:
        """Variants keep the weights of the plain cell, as in the paper. Its synapses are even, or drawn by the seed."""
        if model not in self._placements:
            self._placements[model] = self._plain_placement(model)
        usual = self._placements[model]
        placement = placement_from({"weight_scale": usual.scale, **settings}, usual.branches)
        placement = replace(placement, seed=self.seed) if is_drawn else placement
        return Cell(self.morphology, model, synapses=placement, biophysics=biophysics_from(settings))

    def _plain_placement(self, model: str) -> Placement:
        """Its branches and weight scale are those of the runs in the folder, whatever a calibration would give now."""
        for run in self._conditions.begun(f"{model}-"):
            shape, stored = run.settings["cell"]["shape"], run.settings["cell"]["placement"]
            listed = None if isinstance(stored["branches"], str) else stored["branches"]
            if (shape, listed) == (self.morphology.digest, as_json(self.branches)):
                return Placement(branches=self.branches or stored["branches"], scale=stored["scale"])
        plain = Cell(self.morphology, model, synapses=Placement(branches=self.branches))
        calibrated = calibrate(plain, workers=self.resources.workers, progress=self.resources.progress)
        return calibrated.placement or Placement()

    def _kernel_path(self, cell: Cell, simulations: int) -> Path:
        return self.folder / "kernels" / f"{fingerprint(cell)}-{simulations}.json"

    def kernel(self, cell: Cell, share: float = 1.0) -> Kernel:
        """It is kept in the folder, since the conditions that use it are named after it."""
        simulations = max(8, round(share * self.effort.simulations))
        path = self._kernel_path(cell, simulations)
        if path.exists() and cell.model != "point" and load_kernel(path).method.get("recipe") != RECIPE:
            path = path.with_suffix(f".{RECIPE}.json")  # a figure must not mix kernels of two recipes
        if path.exists():
            return load_kernel(path)
        method = None if self._conditions.method == "adaptive" else "reference"
        stored = stored_kernel(cell, kernel_method(cell, method))
        if not stored or stored.method["simulations"] < simulations:
            return fit_kernel(cell, simulations=simulations, method=method, out=path, **vars(self.resources))
        replace_files(path.parent, {path.name: format_kernel(stored)})
        return stored

    def plan(
        self, conditions: Mapping[Key, Settings], epochs: int = 1000, share: float = 1.0
    ) -> dict[Key, Settings]:
        """Complete the settings, with the published `epochs` or as many as fit into this `share` of the budget."""
        per_epoch = sum(
            settings.get("replicates", self.effort.replicates) * _epoch_cost(settings)
            for settings in conditions.values()
        )
        common = {
            "epochs": int(max(1, min(epochs, share * self.effort.trials / per_epoch))),
            "replicates": self.effort.replicates,
            "seed": self.seed,
        }
        return {
            key: {**common, "test_trials": self._test_trials(settings), **settings}
            for key, settings in conditions.items()
        }

    def _test_trials(self, settings: Settings) -> int:
        return min(20, self.effort.test_trials * (4 if task_from(settings).size == 2 else 1))

    def train(self, plan: Mapping[Key, Settings]) -> dict[Key, Run]:
        named = {key: self._named_setup(settings) for key, settings in plan.items()}
        distinct = dict(named.values())
        runs = self._conditions.train(distinct, f"Training {len(distinct)} conditions")
        return {key: runs[name] for key, (name, _) in named.items()}

    def _named_setup(self, settings: Settings) -> tuple[str, Setup]:
        chosen, simulations = pick(settings, CELL_KEYS), min(self.effort.simulations, _ENOUGH_TO_TRAIN)
        cell = self.cell(is_drawn=not self._conditions.note.has_even_synapses, **chosen)
        setup = Setup(cell, task_from(settings), training_from(settings), calibration=lambda cell: cell)
        wanted = Condition(cell, setup.task, setup.training)
        prefix = f"{cell.model}-{setup.task.size}x{setup.task.size}-{setup.task.code}-{setup.training.rule}-"
        for run in self._conditions.begun(prefix) if self._conditions.note.is_older else ():
            if run.is_untrained or not migrate.is_begun_as(run.settings, wanted.describe()):
                continue
            if not run.kernel or run.kernel.method["simulations"] >= simulations:  # not a smaller scale's
                return run.path.name, setup
        kernel = None
        if wanted.rule.needs.kernel:
            # The paper keeps one kernel for every number of synapses. So does every draw of them.
            chosen.pop("synapse_count", None)
            path = self._kernel_path(even := self.cell(**chosen), simulations)
            # One of any recipe will do, since it is the one that the conditions beside this began with.
            kernel = (
                load_kernel(path)
                if path.exists()
                else self.kernel(even, simulations / self.effort.simulations)
            )
        return prefix + _digest(replace(wanted, kernel=kernel)), replace(setup, kernel=kernel)


def _epoch_cost(settings: Settings) -> float:
    """Of one replicate, in plain trials."""
    task = task_from(settings)
    cost = task.size**2 * rule_from(settings).cost * task.duration / TRIAL_DURATION
    if settings.get("excitable"):
        return cost * _EXCITABLE_COST
    return cost * _POINT_COST if settings.get("model") == "point" else cost


def _digest(condition: Condition) -> str:
    settings, defaults = condition.describe(), vars(Training())
    training = {k: v for k, v in settings["training"].items() if k in _ALWAYS_NAMED or v != defaults[k]}
    identity = json.dumps(
        [condition.cell_key, settings["task"], training, settings["kernel"]], sort_keys=True
    )
    return hashlib.sha256(identity.encode()).hexdigest()[:10]


def percent(runs: Mapping[Key, Run]) -> dict[Key, Any]:
    return {key: 100 * run.accuracy for key, run in runs.items()}
