"""Jaxley's own ports of the channels, differentiated under jit and vmap in float32."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import jaxley
import numpy as np
from jaxley.channels import HH, Leak
from jaxley_mech.channels import l5pc

import dendlearn as dl

# For each of NEURON's densities: the channel, and Jaxley's name.
DENSITIES = {
    "gnabar_hh": (HH, "HH_gNa"),
    "gkbar_hh": (HH, "HH_gK"),
    "gl_hh": (HH, "HH_gLeak"),
    "g_pas": (Leak, "Leak_gLeak"),
    "gIhbar_Ih": (l5pc.H, "H_gH"),
    "gImbar_Im": (l5pc.M, "M_gM"),
    "gNaTs2_tbar_NaTs2_t": (l5pc.NaTs2T, "NaTs2T_gNaTs2T"),
    "gNaTa_tbar_NaTa_t": (l5pc.NaTaT, "NaTaT_gNaTaT"),
    "gNap_Et2bar_Nap_Et2": (l5pc.NapEt2, "NapEt2_gNapEt2"),
    "gK_Pstbar_K_Pst": (l5pc.KPst, "KPst_gKPst"),
    "gK_Tstbar_K_Tst": (l5pc.KTst, "KTst_gKTst"),
    "gCa_HVAbar_Ca_HVA": (l5pc.CaHVA, "CaHVA_gCaHVA"),
    "gCa_LVAstbar_Ca_LVAst": (l5pc.CaLVA, "CaLVA_gCaLVA"),
    "gSK_E2bar_SK_E2": (l5pc.SKE2, "SKE2_gSKE2"),
    "gSKv3_1bar_SKv3_1": (l5pc.SKv3_1, "SKv3_1_gSKv3_1"),
}
OTHERS = {"cm": "capacitance", "Ra": "axial_resistivity", "e_pas": "Leak_eLeak", "ek": "eK"}
OTHERS |= {f"{name}_CaDynamics_E2": f"CaPump_{name}" for name in ("gamma", "decay")}


def _build(cell: dl.Cell, names: list[str]) -> Any:
    compartments, parameters = cell.compartments, cell.parameters
    branches = [jaxley.Branch(jaxley.Compartment(), int(count)) for count in np.diff(compartments.first)]
    model = jaxley.Cell(branches, [section.parent for section in cell.morphology.sections])
    for name, value in {"length": compartments.length, "radius": compartments.radius, "v": -65.0}.items():
        model.set(name, value)
    if "gamma_CaDynamics_E2" in parameters:
        nernst = l5pc.CaNernstReversal()
        nernst.channel_constants["T"] = 273.15 + parameters["celsius"][0]
        for part in (l5pc.CaPump(), nernst):
            model.select(nodes=np.flatnonzero(parameters.present("gamma_CaDynamics_E2"))).insert(part)
    for channel, name in {DENSITIES[name][0]: name for name in names}.items():
        model.select(nodes=np.flatnonzero(parameters.present(name))).insert(channel())
    for name, theirs in (OTHERS | {name: DENSITIES[name][1] for name in names}).items():
        if theirs in model.nodes:
            where = np.flatnonzero(parameters.present(name))
            model.select(nodes=where).set(theirs, parameters[name][where])
    model.init_states()
    model.branch(0).comp(0).record(verbose=False)
    for name in names:
        model.select(nodes=np.flatnonzero(parameters.present(name))).make_trainable(
            DENSITIES[name][1], verbose=False
        )
    return model


def gradient(
    cell: dl.Cell, names: list[str], currents: np.ndarray, duration: float, checkpoints: list[int] | None
) -> Callable[[], Any]:
    """Of the mean somatic voltage, summed over the trials, by each density in each compartment that has it."""
    model, dt = _build(cell, names), cell.biophysics.dt

    def mean_voltage(parameters: Any, current: Any) -> Any:
        stimulus = model.branch(0).comp(0).data_stimulate(jnp.full(round(duration / dt), current), None)
        options = {"delta_t": dt, "voltage_solver": "jaxley.dhs.cpu", "checkpoint_lengths": checkpoints}
        return jaxley.integrate(model, parameters, data_stimuli=stimulus, **options).mean()

    def loss(parameters: Any) -> Any:
        return jax.vmap(mean_voltage, (None, 0))(parameters, jnp.asarray(currents)).sum()

    compiled, parameters = jax.jit(jax.grad(loss)), model.get_parameters()
    return lambda: np.concatenate([next(iter(one.values())) for one in compiled(parameters)])
