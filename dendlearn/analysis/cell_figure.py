"""A cell seen from the side, with its synapses."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from numpy.typing import ArrayLike

from dendlearn.cell.cell import Cell
from dendlearn.cell.outline import synapse_places
from dendlearn.cell.placement import section_domains
from dendlearn.cell.synapses import KINDS, weights_or_own
from dendlearn.morphology.tree import SOMA
from dendlearn.plots.style import BLUE, GREEN, GREY, KIND_COLOURS, new_figure
from dendlearn.support.arguments import validated

_DOMAIN_COLOURS = {"basal": BLUE, "apical": GREEN}


@validated
def plot_cell(cell: Cell, weights: ArrayLike | None = None) -> Figure:
    """Draw a cell from the side with its synapses, as a Matplotlib figure.

    Args:
        cell: The neuron.
        weights: In nS, one per synapse, such as `run.weights[0]`. The excitatory and the inhibitory synapses are then
            coloured by them, in a panel each. Without weights, the basal and apical dendrites are coloured.

    Example:
        >>> dl.plot_cell(cell).savefig("cell.png")
    """
    return draw_cell(cell, weights, managed=True)


def draw_cell(cell: Cell, weights: ArrayLike | None, *, managed: bool) -> Figure:
    title = f"{cell.morphology.label}, {cell.model} model"
    figure, panels = new_figure(title, [6.5] if weights is None else [5.5, 5.5], managed=managed, height=6.5)
    places = synapse_places(cell.morphology, cell.synapses, cell.biophysics.soma_radius)
    places, excitatory = (places - cell.morphology.sections[SOMA].points[0])[:, :2], cell.synapses.excitatory
    for panel in panels:
        _draw_tree(panel, cell, by_domain=weights is None)
    for number, (kind, members) in enumerate(zip(KINDS, (excitatory, ~excitatory), strict=True)):
        x, y = places[members].T
        if weights is None:
            label = f"{members.sum()} {kind} synapses"
            panels[0].scatter(x, y, s=4, color=KIND_COLOURS[kind], linewidths=0, label=label, zorder=3)
            continue
        values = weights_or_own(cell.synapses, weights, trials=1)[0, members]
        order = np.argsort(np.abs(values - cell.synapses.weight[members]))  # the changed ones on top
        dots = panels[number].scatter(
            x[order], y[order], c=values[order], s=12, linewidths=0, vmin=0, zorder=3
        )
        figure.colorbar(dots, ax=panels[number], shrink=0.6, label=f"{kind.capitalize()} weight (nS)")
    if weights is None:
        figure.legend(loc="outside lower center", ncols=3, frameon=False, markerscale=3)
    return figure


def _draw_tree(panel: Axes, cell: Cell, *, by_domain: bool) -> None:
    sections, centre = cell.morphology.sections, cell.morphology.sections[SOMA].points[0, :2]
    domains, carrying = section_domains(cell.morphology, cell.placement), set(cell.synapses.section.tolist())
    groups: dict[str, list[int]] = {"basal": [], "apical": [], "no synapses": []}
    for number in range(1, len(sections)):
        groups[domains[number] if by_domain and number in carrying else "no synapses"].append(number)
    for name, numbers in groups.items():
        if numbers:
            own = [sections[number] for number in numbers]
            paths = [
                np.vstack(([centre] if s.parent == SOMA else []) + [s.points[:, :2]]) - centre for s in own
            ]
            widths = [min(0.4 + 2 * s.radii.mean(), 4) for s in own]
            panel.add_collection(
                LineCollection(paths, colors=_DOMAIN_COLOURS.get(name, GREY), linewidths=widths, label=name)
            )
    panel.add_patch(Circle((0, 0), cell.biophysics.soma_radius, color=GREY, zorder=2))
    panel.autoscale_view()
    panel.set(aspect="equal", xlabel="x (µm)", ylabel="y (µm)")
