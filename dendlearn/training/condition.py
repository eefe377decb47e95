"""Everything that decides how a replicate is trained."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

from dendlearn.cell.cell import detailed
from dendlearn.inputs.tasks.catalog import adapt
from dendlearn.inputs.tasks.interface import TaskAdapter
from dendlearn.plasticity.kernels.credit import ExtendedCredit, KernelCredit
from dendlearn.plasticity.kernels.kernel import Kernel, kernel_digest
from dendlearn.plasticity.rules.catalog import BuiltIn, built_in_rule, require_backend, rules_of
from dendlearn.plasticity.rules.needs import Needs, readout_of
from dendlearn.plasticity.rules.own import OwnRule
from dendlearn.simulators.protocol import Readout
from dendlearn.simulators.schemes import REFERENCE, Scheme
from dendlearn.support.errors import InputError, require_choice
from dendlearn.support.workers import PickledFromCopy
from dendlearn.training.cell_kinds import AnyCell, CellKind, kind_of
from dendlearn.training.options import Training

MAX_SAMPLED = 20_000_000  # voltages that a rule is given of one trial


def as_json(value: Any) -> Any:
    """As it would be read back from a file."""
    return json.loads(
        json.dumps(value, default=lambda one: dict(one) if isinstance(one, Mapping) else one.item())
    )


@dataclass(frozen=True, eq=False)
class Condition(PickledFromCopy):
    cell: AnyCell
    task: TaskAdapter  # or the task itself, which is then adapted
    training: Training
    kernel: Kernel | None = None
    own_rule: OwnRule | None = None  # in place of the built-in one that `training` names
    decoder: str | None = None  # of a fit
    rule: BuiltIn | OwnRule = field(init=False)
    kind: CellKind = field(init=False)

    def __post_init__(self) -> None:
        cell, training, kind = self.cell, self.training, kind_of(self.cell)
        if self.own_rule:
            _require_possible(self.own_rule, kind, training.backend)
        else:
            require_choice(f"The {cell.model} model's rule", training.rule, rules_of(cell.model))
        rule, task = self.own_rule or built_in_rule(vars(training)), adapt(self.task, cell)
        vars(self).update(rule=rule, kind=kind, task=task.sustained() if rule.needs.presentation else task)
        if rule.needs.voltages_every:
            self._require_can_sample(rule.needs.voltages_every)

    def describe(self) -> dict[str, Any]:
        """The settings that a run stores."""
        settings = {
            "cell": self.kind.describe() | {"fingerprint": self.cell_key},
            "task": self.task.describe(),
            "training": asdict(self.training),
            "kernel": self.kernel and kernel_digest(self.kernel),
        }
        optional = {"decoder": self.decoder, "own_rule": self.own_rule and self.own_rule.description}
        return as_json(settings | {key: value for key, value in optional.items() if value})

    @cached_property
    def duration(self) -> float:
        """Of a training trial."""
        return self.rule.needs.presentation or self.task.duration

    @cached_property
    def stimulus(self) -> tuple[float, float]:
        """Of a training trial."""
        return (0.0, self.duration) if self.rule.needs.presentation else self.task.stimulus

    @cached_property
    def readout(self) -> Readout:
        """A kernel in time alone, as on the soma, spares the rerun that gives voltages."""
        needs, wanted = self.rule.needs, readout_of(self.rule.needs)
        if needs.kernel == "time" or (needs.kernel is True and self.cell.model == "point"):
            return replace(wanted, spike_voltages=needs.spike_voltages)
        return wanted

    @property
    def scheme(self) -> Scheme:
        """Of training trials."""
        return Scheme(self.training.tolerance) if self.training.method == "adaptive" else REFERENCE

    @property
    def is_extended(self) -> bool:
        return self.rule.needs.kernel == "extended"

    @cached_property
    def credit(self) -> KernelCredit:
        assert self.kernel is not None
        return KernelCredit(self.kernel, detailed(self.cell), time_only=self.rule.needs.kernel == "time")

    @cached_property
    def extended_credit(self) -> ExtendedCredit:
        assert self.kernel is not None
        return ExtendedCredit(self.kernel, detailed(self.cell))

    @cached_property
    def cell_key(self) -> str:
        return self.kind.key()

    def _require_can_sample(self, every: float) -> None:
        cell, name = detailed(self.cell), self.training.rule
        steps = every / cell.biophysics.dt
        if round(steps) < 1 or abs(steps - round(steps)) > 1e-6:
            raise InputError(
                f"The rule {name} asks for voltages every {every:g} ms, which must be a multiple of the cell's "
                f"time step, {cell.biophysics.dt:g} ms."
            )
        if (samples := len(cell.synapse_sites[0]) * self.duration / every) > MAX_SAMPLED:
            raise InputError(
                f"The rule {name} asks for {samples:,.0f} voltages a trial, over the limit of {MAX_SAMPLED:,}. "
                "Raise voltages_every."
            )


def _require_possible(rule: OwnRule, kind: CellKind, backend: str) -> None:
    require_backend(rule.name, rule, backend)
    spikes_alone = Needs(first_spike_only=rule.needs.first_spike_only, presentation=rule.needs.presentation)
    if not kind.has_morphology and (rule.needs != spikes_alone or rule.max_weight is not None):
        raise InputError(
            f"The rule {rule.name} needs more than spikes, or has a max_weight in nS. The {kind.label()} model "
            "gives spikes alone, and its weights have no unit."
        )
