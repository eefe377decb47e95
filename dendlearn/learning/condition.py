"""Everything that decides how a replicate is trained."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property

from dendlearn.cell.cell import MODELS, Cell, fingerprint
from dendlearn.inputs.binding import BACKGROUND_RATE, FeatureBinding
from dendlearn.inputs.tasks import Task
from dendlearn.kernels.credit import ExtendedCredit, KernelCredit
from dendlearn.kernels.kernel import Kernel
from dendlearn.reduced.cell import MODEL_RULES, REDUCED_MODELS, ReducedCell, reduced_key
from dendlearn.simulators.backends import BACKENDS
from dendlearn.support.errors import (
    DendlearnWarning,
    InputError,
    require_choice,
    require_count,
    require_number,
    require_seed,
)

NEURON_RULES = ("kernel", "time-kernel", "extended-kernel", "current-error")
KERNEL_RULES = (*NEURON_RULES, "online")
DETAILED_RULES = (*KERNEL_RULES, "exact", "gradient")
RULES = (*DETAILED_RULES, *(rule for rules in MODEL_RULES.values() for rule in rules))
ALL_MODELS = (*MODELS, *REDUCED_MODELS)
MAX_REPLICATES = 10_000
MAX_EPOCHS = 1_000_000

AnyCell = Cell | ReducedCell


def rules_of(model: str) -> tuple[str, ...]:
    """The default comes first."""
    return MODEL_RULES.get(model, DETAILED_RULES)


def detailed(cell: AnyCell) -> Cell:
    if isinstance(cell, ReducedCell):
        raise InputError(f"This needs a cell with a morphology, and the {cell.model} model has none.")
    return cell


def cell_label(cell: AnyCell) -> str:
    return cell.model if isinstance(cell, ReducedCell) else f"{cell.morphology.label}, {cell.model}"


@dataclass(frozen=True, kw_only=True)
class Training:
    rule: str = "kernel"
    replicates: int = 10
    epochs: int = 1000
    test_trials: int = 20  # per pattern
    seed: int = 0
    backend: str = "numba"
    presentation: float = 4000.0  # ms for which the online rule is shown each pattern
    learning_factor: float = 1.0  # on the rule's own learning rate

    def __post_init__(self) -> None:
        require_choice("rule", self.rule, RULES)
        require_count("replicates", self.replicates, 1, MAX_REPLICATES)
        require_count("epochs", self.epochs, 0, MAX_EPOCHS)
        require_count("test_trials", self.test_trials, 1, 1000)
        require_seed(self.seed)
        require_choice("backend", self.backend, BACKENDS)
        require_number("presentation", self.presentation, 1000, 60_000, "ms")
        require_number("learning_factor", self.learning_factor, 0, 1000)
        if self.backend != "numba" and self.rule not in NEURON_RULES:
            raise InputError(f"The rule {self.rule} runs only with --backend numba.")

    @property
    def stops_early(self) -> bool:
        """The gradient rule goes on widening its margin when it no longer errs, and the online rule has no end."""
        return self.rule not in ("gradient", "online")

    @property
    def is_extended(self) -> bool:
        return self.rule == "extended-kernel"


@dataclass(frozen=True, eq=False)
class Condition:
    cell: AnyCell
    task: Task
    training: Training
    kernel: Kernel | None

    def __post_init__(self) -> None:
        model = self.cell.model
        require_choice(f"The {model} model's rule", self.training.rule, rules_of(model))
        if (
            isinstance(self.task, FeatureBinding)
            and self.task.structure
            and model in ("point", *REDUCED_MODELS)
        ):
            raise InputError(
                f"structure wires features to basal and apical branches. The {model} model has none."
            )
        if self.training.rule == "online":
            if not isinstance(self.task, FeatureBinding):
                raise InputError(
                    "The online rule repeats a stimulus for seconds, which a recording does not hold."
                )
            if self.task.background is None:
                object.__setattr__(self, "task", replace(self.task, background=BACKGROUND_RATE))

    @cached_property
    def credit(self) -> KernelCredit:
        assert self.kernel is not None
        return KernelCredit(self.kernel, detailed(self.cell), time_only=self.training.rule == "time-kernel")

    @cached_property
    def extended_credit(self) -> ExtendedCredit:
        assert self.kernel is not None
        return ExtendedCredit(self.kernel, detailed(self.cell))

    @cached_property
    def cell_key(self) -> str:
        return reduced_key(self.cell) if isinstance(self.cell, ReducedCell) else fingerprint(self.cell)


def check_given_kernel(condition: Condition) -> None:
    """A kernel of another cell may be used, but never silently."""
    if condition.kernel is None:
        return
    if condition.training.rule not in KERNEL_RULES:
        raise InputError(f"The rule {condition.training.rule} uses no kernel. Leave out --kernel.")
    # Refuses a kernel that lacks some of the cell's synapses.
    _ = condition.extended_credit if condition.training.is_extended else condition.credit
    if (fitted := condition.kernel.cell)["fingerprint"] != condition.cell_key:
        warnings.warn(
            f"The kernel was fitted for {fitted['morphology']} ({fitted['model']}), whose shape, model, synapses "
            "or biophysics differ from this cell's. Leave out --kernel to use the cell's own.",
            DendlearnWarning,
            stacklevel=4,
        )
