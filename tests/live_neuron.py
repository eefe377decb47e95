"""Cells that are built by hand in this process's NEURON, with the mod files of the tests and the example."""

from functools import cache

import numpy as np
from helpers import DATA, EXAMPLE_MODEL

from dendlearn.simulators.neuron.mechanisms import built, import_neuron


@cache
def neuron():
    h = import_neuron()
    paths = [*(DATA / "nmodl").glob("*.mod"), *(EXAMPLE_MODEL / "mod").glob("*.mod")]
    assert h.nrn_load_dll(str(built({path.name: path.read_text() for path in paths})))
    return h


def ball_and_stick(*mechanisms):
    """A spiking soma and a tapering dendrite, both with these mechanisms."""
    h = neuron()
    h.celsius, h.dt = 12, 0.025
    soma, dendrite = h.Section(name="soma"), h.Section(name="dend")
    soma.L = soma.diam = 20
    dendrite.L, dendrite.nseg = 200, 5
    dendrite.connect(soma)
    for section in (soma, dendrite):
        for name in ("pas", *mechanisms):
            section.insert(name)
        section.g_pas, section.e_pas = 1e-4, -68
    for segment in dendrite:
        segment.diam = 2 - segment.x
        if "gate" in mechanisms:
            segment.half_gate = -40 - 10 * segment.x
    soma.insert("hh")
    return soma, dendrite


def step_response(soma, pointers, current=0.4, v_init=-70.0):
    """What NEURON records in 60 ms, with a step from 10 to 50 ms."""
    h = neuron()
    clamp = h.IClamp(soma(0.5))
    clamp.delay, clamp.dur, clamp.amp = 10, 40, current
    vectors = [h.Vector().record(pointer, sec=soma) for pointer in pointers]
    h.finitialize(v_init)
    for _ in range(round(60 / h.dt)):
        h.fadvance()
    return np.array(vectors)
