"""Fig 1 of Urbanczik & Senn in NEST and here: the same weights from the same spikes, and the time of a free run."""

import os
from typing import Any

import numpy as np

import dendlearn as dl
from benchmarks.common import interleaved, pin_to_one_core
from dendlearn.papers.spike_trains import looped, poisson
from dendlearn.papers.us2014.supervised import AFFERENTS, INHIBITION, PERIOD, RATE, excitation_at

os.environ["PYNEST_QUIET"] = "1"
import nest

DT, DURATION, NUDGED = 0.2, 24_000.0, (1000.0, 20_000.0)
NANOSIEMENS, PICOAMPERES, MILLIVOLTS, REST = 300.0, 150.0, 15.0, -70.0  # NEST's units for the paper's
INITIAL, HIGHEST = 0.6, 9.0  # NEST wants weights of one sign
AS_IN_NEST = dl.UrbanczikSenn(
    delay=DT, plastic_while_refractory=True, exponential_probability=True, min_weight=0, max_weight=HIGHEST
)

TIME = DT * np.arange(1, round(DURATION / DT) + 1)
IS_NUDGED = (NUDGED[0] < TIME) & (NUDGED[1] >= TIME)


def input_spikes() -> dl.Spikes:
    """On the grid, and away from its ends."""
    pattern = poisson(np.full(AFFERENTS, RATE), PERIOD, np.random.default_rng(0))
    spikes = looped(pattern, PERIOD, round(DURATION / PERIOD))
    steps = np.unique(np.column_stack((spikes.synapse, np.round(spikes.time / DT))), axis=0)
    steps = steps[(steps[:, 1] > 2) & (steps[:, 1] < len(TIME) - 10)]
    return dl.Spikes(steps[:, 0].astype(int), DT * steps[:, 1])


def build(spikes: dl.Spikes) -> tuple[Any, Any]:
    nest.ResetKernel()
    nest.set(resolution=DT)
    neuron = nest.Create("pp_cond_exp_mc_urbanczik")
    receptors = neuron.get("receptor_types")
    trains = [{"spike_times": spikes.time[spikes.synapse == n].round(1)} for n in range(AFFERENTS)]
    afferents = nest.Create("spike_train_injector", AFFERENTS, trains)  # faster than generators and parrots
    plastic = {
        "synapse_model": "urbanczik_synapse",
        "receptor_type": receptors["dendritic_exc"],
        "eta": AS_IN_NEST.learning_rate / 3,
        "weight": PICOAMPERES * INITIAL,
        "Wmax": PICOAMPERES * HIGHEST,
        "delay": DT,
    }
    nest.Connect(afferents, neuron, syn_spec=plastic)
    times = TIME[IS_NUDGED]
    for receptor, conductance in (
        ("soma_exc", excitation_at(times)),
        ("soma_inh", np.full(len(times), INHIBITION)),
    ):
        weights = NANOSIEMENS * conductance * DT / AS_IN_NEST.synaptic_time
        nudge = nest.Create(
            "spike_generator", params={"spike_times": times.round(1), "spike_weights": weights}
        )
        nest.Connect(nudge, neuron, syn_spec={"receptor_type": receptors[receptor], "delay": DT})
    return neuron, afferents


def ours(event_based: bool = True) -> dl.UrbanczikSennNetwork:
    return dl.UrbanczikSennNetwork(np.full((AFFERENTS, 1), INITIAL), AS_IN_NEST, event_based=event_based)


def replay(spikes: dl.Spikes) -> None:
    """NEST updates a weight only at a spike, so every afferent fires once more at the end."""
    end = DURATION - 5 * DT
    spikes = dl.Spikes(np.append(spikes.synapse, range(AFFERENTS)), np.append(spikes.time, [end] * AFFERENTS))
    neuron, afferents = build(spikes)
    recorder = nest.Create("spike_recorder")
    meter = nest.Create("multimeter", params={"record_from": ["V_m.p"], "interval": DT})
    nest.Connect(neuron, recorder)
    nest.Connect(meter, neuron)
    nest.Simulate(DURATION)
    theirs = np.array(nest.GetConnections(afferents, neuron).get("weight")) / PICOAMPERES
    dendrite = (np.array(meter.events["V_m.p"]) - REST) / MILLIVOLTS
    fired, network = np.array(recorder.events["times"]), ours()
    activity = network.run(spikes, end + DT, somatic_spikes=dl.Spikes(np.zeros(len(fired), int), fired))
    own = activity.prediction[1:, 0, 0] * (AS_IN_NEST.leak + AS_IN_NEST.coupling) / AS_IN_NEST.coupling
    gap = network.weights[:, 0] - theirs
    print(f"replaying {len(fired)} somatic spikes, against NEST {nest.__version__}:")
    print(f"  weights differ by {np.linalg.norm(gap) / np.linalg.norm(theirs):.2e} of their norm")
    print(f"  and by {np.linalg.norm(gap) / np.linalg.norm(theirs - INITIAL):.2e} of their change")
    print(f"  the dendrite's voltage by at most {np.abs(own - dendrite[: len(own)]).max():.2e}")


def race(spikes: dl.Spikes) -> None:
    nudges = {
        "excitation": (excitation_at(TIME) * IS_NUDGED)[:, None],
        "inhibition": (INHIBITION * IS_NUDGED)[:, None],
    }
    seconds = interleaved(
        {
            "NEST's construction": lambda: build(spikes),
            "NEST": lambda: nest.Simulate(DURATION),
            "event-based": lambda: ours().run(spikes, DURATION, record=False, **nudges),
            "stepwise": lambda: ours(event_based=False).run(spikes, DURATION, record=False, **nudges),
        },
        rounds=5,
    )
    for name, cost in seconds.items():
        print(f"{name}: {1000 * cost:.1f} ms")
    print(f"NEST's run ÷ the event-based one: {seconds['NEST'] / seconds['event-based']:.0f}")


if __name__ == "__main__":
    pin_to_one_core()
    nest.verbosity = nest.VerbosityLevel.ERROR
    replay(input_spikes())
    race(input_spikes())
