"""A PyTorch encoder drives the dendrites of ten detailed neurons, which classify scikit-learn's digits.

Each digit has a neuron, and the answer is that whose soma is most depolarised. Nothing learns behind the somata.
It needs the torch extra.

    python examples/digits.py --figure digits.png
"""

import argparse
import time
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import torch
from sklearn.datasets import load_digits
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, train_test_split
from torch import nn

import dendlearn as dl
from dendlearn.torch import Neuron

DURATION = 15.0  # ms
SITES = 8  # on each neuron
LARGEST_CURRENT = 0.2  # nA
BATCH = 64


class Classifier(nn.Module):
    def __init__(self, cell: dl.Cell) -> None:
        super().__init__()
        tips = np.unique(cell.synapses.section[cell.synapses.excitatory])
        sites = [(section, 0.5) for section in tips[np.linspace(0, len(tips) - 1, SITES).astype(int)]]
        self.encoder, self.rest = nn.Linear(64, 10 * SITES), cell.biophysics.rest
        densities = ["gbar_dl_na", "gbar_dl_kdr", "gbar_dl_km"]
        self.neurons = nn.ModuleList(
            Neuron(
                cell, DURATION, parameters=densities, electrodes=sites, block_spikes=True, precision="float32"
            )
            for _ in range(10)
        )

    def somata(self, images: torch.Tensor) -> torch.Tensor:
        """The somatic voltages in mV, as [image, neuron, sample]."""
        currents = LARGEST_CURRENT * torch.sigmoid(self.encoder(images)).view(-1, 10, SITES, 1)
        return torch.cat([neuron(currents[:, digit]) for digit, neuron in enumerate(self.neurons)], dim=1)

    def forward(self, images: torch.Tensor) -> torch.Tensor:
        """Each soma's mean depolarisation in mV, which serves as its logit."""
        return self.somata(images).mean(dim=2) - self.rest


@torch.no_grad()
def draw(model: Classifier, images: torch.Tensor, labels: torch.Tensor, path: Path) -> None:
    """Show each image above the voltages of the ten somata."""
    figure = plt.figure(figsize=(10, 3.6), layout="constrained")
    pictures, panels = figure.subplots(2, len(images), sharey="row", height_ratios=(1, 2.5))
    for column, (voltages, label) in enumerate(zip(model.somata(images), labels.tolist(), strict=True)):
        pictures[column].imshow(images[column].view(8, 8), cmap="gray_r")
        pictures[column].set(xticks=[], yticks=[])
        times = np.linspace(0, DURATION, voltages.shape[1])
        panels[column].plot(times, voltages.T, color="0.7", linewidth=1)
        panels[column].plot(times, voltages[label], linewidth=2)
        panels[column].set_title(f"the neuron for {label}", color="C0", fontsize=10)
        panels[column].set_xlabel("Time (ms)")
    panels[0].set_ylabel("Somatic voltage (mV)")
    figure.savefig(path, dpi=150)
    print(f"Saved {path}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--epochs", type=int, default=12)
    parser.add_argument("--images", type=int, help="Train on only so many.")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--figure", type=Path, help="Draw the answers to five held-out images in this file.")
    options, started = parser.parse_args(), time.perf_counter()
    torch.manual_seed(options.seed)

    images, labels = load_digits(return_X_y=True)
    parts = train_test_split(images / 8 - 1, labels, test_size=0.25, stratify=labels, random_state=0)
    train_x, test_x = (torch.tensor(part, dtype=torch.float32) for part in parts[:2])
    train_y, test_y = map(torch.tensor, parts[2:])
    train_x, train_y = train_x[: options.images], train_y[: options.images]

    # Sodium and potassium channels throughout the dendrites, whose densities each neuron learns by region.
    biophysics = dl.Biophysics(excitable=True, dt=0.25)
    model = Classifier(dl.Cell(dl.load_morphology(), biophysics=biophysics))
    optimiser = torch.optim.Adam(model.parameters())
    steps = options.epochs * -(-len(train_x) // BATCH)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 0.03, total_steps=steps)
    for epoch in range(1, options.epochs + 1):
        losses = []
        for batch in torch.randperm(len(train_x)).split(BATCH):
            optimiser.zero_grad()
            loss = nn.functional.cross_entropy(model(train_x[batch]), train_y[batch])
            loss.backward()
            nn.utils.clip_grad_norm_(model.parameters(), 1.0)  # near a dendritic spike's threshold it is huge
            optimiser.step()
            schedule.step()
            losses.append(loss.item())
        print(f"epoch {epoch}: loss {np.mean(losses):.3f}", flush=True)

    with torch.no_grad():
        accuracy = (model(test_x).argmax(dim=1) == test_y).double().mean()
    print(
        f"neurons: {accuracy:.1%} of {len(test_y)} held-out images, in {time.perf_counter() - started:.0f} s"
    )
    linear = GridSearchCV(LogisticRegression(max_iter=2000), {"C": np.geomspace(0.01, 100, 9)}, cv=3)
    linear.fit(train_x.numpy(), train_y.numpy())
    print(f"logistic regression: {linear.score(test_x.numpy(), test_y.numpy()):.1%}")
    if options.figure:
        draw(model, test_x[:5], test_y[:5], options.figure)


if __name__ == "__main__":
    main()
