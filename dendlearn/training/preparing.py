"""Getting a condition ready: its cell's weights calibrated, and its method settled."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from dendlearn.cell.cell import detailed
from dendlearn.morphology.catalog import published_excitatory_weight
from dendlearn.plasticity.kernels.calibration import with_plain_steps
from dendlearn.plasticity.kernels.kernel import Kernel, load_kernel
from dendlearn.plasticity.rules.needs import obstacle_to_fast
from dendlearn.plasticity.rules.own import OwnRule
from dendlearn.simulators.qualifying import fall_back
from dendlearn.support.errors import warn
from dendlearn.support.text import StrPath
from dendlearn.training.cell_kinds import AnyCell, kind_of
from dendlearn.training.condition import Condition, check_given_kernel
from dendlearn.training.limits import require_room
from dendlearn.training.options import Training
from dendlearn.training.resources import Resources
from dendlearn.training.store.collection import TODAY, Usual
from dendlearn.training.store.folder import begun_settings


def make_condition(
    cell: AnyCell,
    task: Any,
    training: Training,
    kernel: Kernel | StrPath | None,
    resources: Resources,
    own_rule: OwnRule | None = None,
) -> Condition:
    require_room(kind_of(cell), task, training)
    given = kernel if kernel is None or isinstance(kernel, Kernel) else load_kernel(kernel)
    cell = kind_of(cell).calibrated(resources.workers, resources.progress)
    condition = Condition(cell, task, training, given, own_rule)
    check_given_kernel(condition)
    return condition


def as_begun(condition: Condition, out: StrPath | None, usual: Usual = TODAY) -> Condition:
    """With what was left open settled. The run in `out` keeps its cell, and the options that are not asked for."""
    settings = {} if out is None else begun_settings(Path(out))
    condition = _with_begun_steps(condition, settings.get("cell", {}).get("placement"), usual, out)
    if settings and (cell := condition.kind.begun(settings["cell"])) is not condition.cell:
        wanted, condition = condition.cell_key, replace(condition, cell=cell)
        if condition.cell_key != wanted:
            warn(
                f"{out} keeps the dendrites, synapses and weight scale that it began with, and its spike threshold "
                "and teaching current. A new run would find some of these anew: for that, choose another --out."
            )
    stored = settings.get("training", {})
    asked, begun = condition.training.method, stored.get("method")
    method = asked or begun or usual.method
    if method == "fast" != begun and (obstacle := _obstacle_to_fast(condition)):
        method = fall_back(obstacle, asked)
    if (factor := condition.training.teaching_factor) is None:
        factor = stored.get("teaching_factor", 1.0 if usual.is_earlier else condition.kind.teaching_factor())
    return replace(condition, training=replace(condition.training, method=method, teaching_factor=factor))


def _with_begun_steps(
    condition: Condition, begun: dict[str, Any] | None, usual: Usual, out: StrPath | None
) -> Condition:
    """A run or a study that began without allowing for its number of synapses carries on so."""
    cell = detailed(condition.cell) if condition.kind.has_morphology else None
    if not (cell and cell.placement and cell.placement.matched_steps):
        return condition
    scale, is_published = cell.placement.scale, published_excitatory_weight(cell.morphology) is not None
    if is_published:  # whose weights were not calibrated
        scale = None if begun and begun["scale"] is None else 1.0
    if usual.matches_steps and (not begun or begun["matched_steps"] or (is_published and scale)):
        return condition
    warn(
        f"{out} keeps the weights and learning steps that it began with, which do not allow for its number of "
        "synapses. For ones that do, choose another --out."
    )
    return replace(condition, cell=with_plain_steps(cell, scale))


def _obstacle_to_fast(condition: Condition) -> str | None:
    if condition.training.backend != "numba":
        return "NEURON has no other"
    if condition.kind.has_morphology and (habit := obstacle_to_fast(condition.rule.needs)):
        return f"the rule {condition.training.rule} {habit}"
    return condition.kind.obstacle_to_fast()
