"""Jaxley's own Hodgkin-Huxley channels in every compartment, differentiated under jit and vmap in float32."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import jaxley
import numpy as np
from jaxley.channels import HH

import dendlearn as dl

NAMES = {"gnabar_hh": "HH_gNa", "gkbar_hh": "HH_gK", "gl_hh": "HH_gLeak"}


def gradient(
    cell: dl.Cell, currents: np.ndarray, duration: float, solver: str, checkpoints: list[int] | None
) -> Callable[[], Any]:
    """Of the mean somatic voltage, summed over the trials, as `[name, compartment]`."""
    compartments, dt = cell.compartments, cell.biophysics.dt
    branches = [jaxley.Branch(jaxley.Compartment(), int(count)) for count in np.diff(compartments.first)]
    model = jaxley.Cell(branches, [section.parent for section in cell.morphology.sections])
    model.insert(HH())
    values = {"length": compartments.length, "radius": compartments.radius, "v": -65.0}
    for name, value in (values | {"axial_resistivity": cell.parameters["Ra"].copy()}).items():
        model.set(name, value)
    model.init_states()
    model.branch(0).comp(0).record(verbose=False)
    for name in NAMES.values():
        model.branch("all").comp("all").make_trainable(name, verbose=False)

    def mean_voltage(parameters: Any, current: Any) -> Any:
        stimulus = model.branch(0).comp(0).data_stimulate(jnp.full(round(duration / dt), current), None)
        options = {"delta_t": dt, "voltage_solver": solver, "checkpoint_lengths": checkpoints}
        return jaxley.integrate(model, parameters, data_stimuli=stimulus, **options).mean()

    def loss(parameters: Any) -> Any:
        return jax.vmap(mean_voltage, (None, 0))(parameters, jnp.asarray(currents)).sum()

    compiled, parameters = jax.jit(jax.grad(loss)), model.get_parameters()
    return lambda: np.array([next(iter(one.values())) for one in compiled(parameters)])
