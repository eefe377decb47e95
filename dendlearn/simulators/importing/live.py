"""A cell that the user has built in this process's NEURON."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dendlearn.cell.cell import Cell
from dendlearn.cell.cell_file import imported_cell
from dendlearn.cell.placement import Placement
from dendlearn.cell.synapses import Synapses
from dendlearn.simulators.importing.checking import checked_model, require_limits
from dendlearn.simulators.importing.conversation import copied_process
from dendlearn.simulators.importing.serving import Server
from dendlearn.support.arguments import validated
from dendlearn.support.errors import InputError, warn


@validated
def from_neuron(
    soma: Any,
    model: str = "active",
    *,
    synapses: Placement | Synapses | None = None,
    name: str = "NEURON cell",
    v_init: float | None = None,
    celsius: float | None = None,
    leave_out: Sequence[str] = (),
    regions: Mapping[str, str] | Sequence[str] | None = None,
    threshold: float | None = None,
    block: Sequence[str] | None = None,
    teaching_current: float | None = None,
    settling_time: float | None = None,
    check_current: float | None = None,
    allow_mismatch: bool = False,
) -> Cell:
    """Make a `Cell` from a model that you have built in this process's NEURON. The original is left as it is.

    A copy of your NEURON is initialised as for a run, read, and then given a current step. A cell that differs from
    that run is refused with an `InputError`. The model's own synapses and stimuli are left out with a warning, and
    it gets dendlearn's synapses.

    Args:
        soma: The cell's soma, as a NEURON section. Every section that is connected to it is read.
        model: "active", "passive" (NMDA without its voltage dependence) or "point" (synapses on the soma).
        synapses: A `Placement`, or a table of `Synapses`. The default is `Placement()`, with 1000 synapses.
        name: What figures and reports call the cell.
        v_init: The initial voltage in mV. The default is `h.v_init` if you have set it, and otherwise the
            voltage that each segment has at time 0.
        celsius: The temperature in °C. The default is `h.celsius`, unless that is still NEURON's 6.3 °C and the
            model needs one.
        leave_out: The names of mechanisms and point processes to do without.
        regions: Regions in place of those that the tree gives, by a section's name or a pattern, as in
            `{"fibre*": "axon"}`.
        threshold: The somatic voltage that a spike crosses, in mV. This and the next three are found from the cell
            unless you give them; see `Spiking`.
        block: NEURON's names of the densities that spike-blocking sets to zero in the soma and axon.
        teaching_current: The current with which the plasticity rules help the cell to fire, in nA.
        settling_time: How long the cell runs without input to reach its rest, in ms.
        check_current: The step that is compared with NEURON, in nA. The default gives several spikes.
        allow_mismatch: Whether to keep a cell that fails the check.

    Returns:
        A cell that no longer needs NEURON. `save_cell` stores it.

    Example:
        >>> from neuron import h
        >>> soma = h.Section(name="soma").insert("hh")
        >>> dl.from_neuron(soma, settling_time=20).spiking.block
        ('gnabar_hh',)
    """
    soma = getattr(soma, "sec", soma)
    if not hasattr(soma, "wholetree"):
        raise InputError(f"from_neuron needs the soma's section, such as my_cell.soma[0], not {soma!r}.")
    require_limits(v_init=v_init, celsius=celsius, check_current=check_current)
    request = {"name": str(name), "leave_out": as_names(leave_out), "uncompiled": {}}
    settings = request | {"v_init": v_init, "celsius": celsius, "dt": None}
    spiking = {"threshold": threshold, "block": block, "teaching_current": teaching_current}
    with copied_process(
        str(name), lambda: Server().serve(lambda: soma, settings, has_celsius=False)
    ) as process:
        imported = checked_model(
            process, regions, spiking | {"settling_time": settling_time}, check_current, allow_mismatch
        )
    if left_out := imported.document["left_out"]:
        warn(f"Left out: {', '.join(left_out)}.")
    return imported_cell(imported, model, synapses)


def as_names(names: str | Sequence[str]) -> list[str]:
    return list(dict.fromkeys(np.atleast_1d(names).tolist()))
