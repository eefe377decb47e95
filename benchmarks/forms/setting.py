"""How a peer cuts up space and time. The default is the paper's way."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

import dendlearn as dl
from dendlearn.simulators.neuron.description import joined_receptors
from dendlearn.support.steps import nearest_step


@dataclass(frozen=True)
class Setting:
    block_spikes: bool = False
    dt: float = 0.1  # ms
    joined: tuple[int, int] = (1, 1)  # compartments in one, in sections without synapses and with them
    is_second_order: bool = False
    # Unless it is None, the peer gets input that suits long steps: conductances are means over a step, and a
    # spike is shared out between two steps. It comes this many steps early, to make up for the method's lag.
    lead: float | None = None


PAPER, BLOCKED = Setting(), Setting(block_spikes=True)


class Cylinders(NamedTuple):
    """Of one section, in µm."""

    length: float
    radii: np.ndarray


def cylinders(cell: dl.Cell, setting: Setting) -> list[Cylinders]:
    """Fewer of them keep a section's area and its axial resistance."""
    compartments, sections = cell.compartments, []
    for number, radii in enumerate(np.split(compartments.radius, compartments.first[1:-1])):
        count = -(-len(radii) // setting.joined[number in cell.synapses.section])
        means = np.repeat(radii, count).reshape(count, -1).mean(axis=1)
        stretch = (np.mean(radii**-2) / np.mean(means**-2)) ** (1 / 3)
        sections.append(
            Cylinders(stretch * compartments.length[compartments.section == number].sum(), means / stretch)
        )
    return sections


def exponentials(cell: dl.Cell, setting: Setting) -> tuple[np.ndarray, np.ndarray]:
    """What a spike adds to each of the six, and the share of each that is left after a step."""
    parameters = joined_receptors(cell)["joined"]["parameters"]
    rates = setting.dt / np.array(parameters["tau"])
    return np.array(parameters["size"]) * (1 if setting.lead is None else -np.expm1(-rates) / rates), np.exp(
        -rates
    )


def deliveries(
    cell: dl.Cell, spikes: dl.Spikes, setting: Setting, sections: list[Cylinders]
) -> list[tuple[tuple[int, int], int, float]]:
    """Each one's section and cylinder, its step, and its weight in µS, which is negative for inhibition."""
    synapses = cell.synapses
    counts = np.array([len(one.radii) for one in sections])[synapses.section]
    centres = cell.compartments.x[cell.synapse_compartment]
    places = list(zip(synapses.section.tolist(), (centres * counts).astype(int).tolist(), strict=True))
    return [(places[row], step, weight) for row, step, weight in shared_spikes(cell, spikes, setting)]


def shared_spikes(cell: dl.Cell, spikes: dl.Spikes, setting: Setting) -> list[tuple[int, int, float]]:
    """As `deliveries`, by synapse."""
    rows, synapses = spikes.synapse, cell.synapses
    weights = (np.where(synapses.excitatory, 1e-3, -1e-3) * synapses.weight)[rows]
    if setting.lead is None:
        steps = nearest_step(spikes.time, setting.dt)
    else:
        steps, later = np.divmod(np.maximum(spikes.time / setting.dt - setting.lead, 0), 1)
        rows, steps = np.tile(rows, 2), np.append(steps, steps + 1)
        weights = np.append(weights * (1 - later), weights * later)
    return list(zip(rows.tolist(), steps.astype(int).tolist(), weights.tolist(), strict=True))
