"""A channel of your own: A-type potassium, denser with distance, damps a dendritic response.

The kinetics have the form of Hoffman et al. 1997's, with round numbers. Declared once, the channel runs on
the fast solver, is differentiated exactly, and is translated to NMODL for NEURON.
"""

import numpy as np

import dendlearn as dl

A_TYPE = dl.Channel(
    "ka",
    reversal=-80.0,
    gates=[
        dl.Gate("m", power=4, steady="1 / (1 + exp(-(v + 45) / 15))", tau=0.2),
        dl.Gate("h", steady="1 / (1 + exp((v + 56) / 8))", tau="max(5, 5 + 0.26 * (v + 20))"),
    ],
    density={"soma": 5, "dendrites": "5 * (1 + distance / 100)"},  # mS/cm²
)


def main() -> None:
    morphology = dl.load_morphology()
    volley = dl.Spikes(synapse=np.arange(20), time=np.full(20, 10.0))
    for name, channels in {"without": [], "with": [A_TYPE]}.items():
        cell = dl.Cell(morphology, biophysics=dl.Biophysics(channels=channels))
        fast = dl.simulate(cell, volley, 100)
        in_neuron = dl.simulate(cell, volley, 100, backend="neuron")
        credit = dl.gradient(cell, volley, at=30).per_synapse[:20].mean()
        print(
            f"{morphology.label} {name} the channel: peak {fast.soma.max():.2f} mV "
            f"(NEURON {in_neuron.soma.max():.2f}), mean gradient {credit:.3f} mV/nS"
        )


if __name__ == "__main__":
    main()
