"""From the method that is asked for to the scheme that a cell and its trials get."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from dendlearn.cell.cell import Cell, blockable, membrane_of
from dendlearn.morphology.tree import SOMA
from dendlearn.nmodl.patch import step_counters
from dendlearn.simulators.names import TOLERANCE
from dendlearn.simulators.protocol import Trial
from dendlearn.simulators.schemes import ADAPTIVE, REFERENCE, Scheme
from dendlearn.simulators.settings import Settings
from dendlearn.support.errors import InputError, warn

_LEAST_IN_FLOAT32 = 1e-5  # mV of tolerance, which is a few of its last digits
# A gradient moves a spike across steps that stay where they are, which magnifies their errors.
_THROUGH_SPIKES = {"float64": 1e-6, "float32": _LEAST_IN_FLOAT32}


def obstacle_to_adaptive(cell: Cell) -> str | None:
    for group in membrane_of(cell).groups:
        if names := step_counters(group.equations(is_implicit=True)):
            return f"this cell's {names[0]} changes from step to step by no differential equation"
    return None


def quickest(cell: Cell) -> Scheme:
    """For work in which nothing has to equal NEURON's fixed step."""
    return REFERENCE if obstacle_to_adaptive(cell) else ADAPTIVE


def fall_back(obstacle: str, asked: str | None, tolerance: float | None = None) -> str:
    """The method to use in place of the adaptive one. Only a user who asked for that is told."""
    if tolerance not in (None, TOLERANCE):
        raise InputError(
            f"A tolerance of {tolerance:g} mV cannot be kept. The reference method, which has none, must be used "
            f"because {obstacle}. Leave out the tolerance."
        )
    if asked not in (None, "reference"):
        warn(f"The reference method is used, because {obstacle}.")
    return "reference"


def require_usable(method: str | None, tolerance: float | None, precision: str = "float32") -> None:
    if method == "reference" and tolerance not in (None, TOLERANCE):
        raise InputError(
            'A tolerance is for the method "adaptive". Ask for that, or leave out the tolerance.'
        )
    if precision == "float32" and tolerance and tolerance < _LEAST_IN_FLOAT32:
        raise InputError(
            f"A tolerance of {tolerance:g} mV is lost in the rounding of float32. Give {_LEAST_IN_FLOAT32:g} or more, "
            'or simulate with precision="float64".'
        )


def _dendrites_may_spike(cell: Cell) -> bool:
    """While spiking is blocked."""
    present = set(cell.spiking.block).intersection(cell.parameters)
    return any(cell.parameters[name][~blockable(cell)].any() for name in present)


def with_method(
    settings: Settings,
    cell: Cell,
    method: str,
    tolerance: float | None = None,
    trials: Sequence[Trial] = (),
    electrodes: Iterable[int] = (),
    is_differentiated: bool = False,
) -> Settings:
    """With the scheme for a user's own trials. `electrodes` are compartments that will get currents too."""
    require_usable(method, tolerance, settings.precision)
    if method != "reference" and settings.backend == "neuron":
        method = fall_back("it is the only one for NEURON", method, tolerance)
    if method != "reference" and trials and trials[0].start:
        method = fall_back("the adaptive one cannot start from a state", method, tolerance)
    if method != "reference" and (obstacle := obstacle_to_adaptive(cell)):
        method = fall_back(obstacle, method, tolerance)
    if method == "reference":
        return settings
    stimulated = (place for trial in trials if trial.injection for place in trial.injection.compartments)
    kept = set(map(int, (*settings.sites.compartments, *stimulated, *electrodes))) - {SOMA}
    if is_differentiated and not settings.is_blocked:
        tolerance = tolerance or _THROUGH_SPIKES[settings.precision]
        if tolerance > (most := max(_THROUGH_SPIKES.values())):
            raise InputError(
                f"A gradient through spikes needs a tolerance of {most:g} mV or less: at {tolerance:g} mV it can be "
                "wrong several times over. Leave out the tolerance, or block spikes."
            )
    elif is_differentiated and _dendrites_may_spike(cell):
        tolerance = tolerance or _THROUGH_SPIKES["float32"]
    return replace(settings, scheme=Scheme(tolerance or TOLERANCE, tuple(sorted(kept))))
