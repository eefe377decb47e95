"""Any loss on the somatic voltage: teach the bundled synthetic cell to follow a sine wave below threshold."""

import argparse

import numpy as np

import dendlearn as dl

DURATION, SETTLED = 300, 1000  # ms; steps before the loss starts to count


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=150)
    steps = parser.parse_args().steps

    cell, rng = dl.Cell(dl.load_morphology()), np.random.default_rng(0)
    spikes = dl.Spikes(synapse=np.arange(1000), time=rng.uniform(0, DURATION, 1000))
    time = np.arange(DURATION * 10 + 1) / 10
    target = -60 + 3 * np.sin(2 * np.pi * time / 100)

    def derivative(soma: np.ndarray, trial: int) -> np.ndarray:
        """Of the squared error."""
        return 2 * (soma - target) * (np.arange(len(soma)) >= SETTLED)

    def error(weights: np.ndarray) -> float:
        soma = dl.simulate(cell, spikes, DURATION, weights=weights, block_spikes=True).soma
        return float(np.sqrt(np.mean((soma - target)[SETTLED:] ** 2)))

    weights, square = cell.synapses.weight.copy(), np.zeros(1000)
    for step in range(steps):  # RMSprop
        gradient = dl.loss_gradient(cell, [spikes], DURATION, derivative, weights=weights)[0]
        square += (gradient**2 - square) / min(step + 1, 10)
        weights = np.clip(weights - 0.02 * (1 - step / steps) * gradient / (np.sqrt(square) + 1e-9), 0, 10)
    print(
        f"RMS error on {cell.morphology.label}: {error(cell.synapses.weight):.2f} mV, then {error(weights):.2f} mV"
    )


if __name__ == "__main__":
    main()
