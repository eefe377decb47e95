"""Fig 1: coincident inputs at one site, against the sum of single ones."""

import numpy as np

from dendlearn.analysis.reports.findings import bounded
from dendlearn.cell.cell import MODELS, Cell, synaptic_domains
from dendlearn.cell.synapses import Synapses
from dendlearn.inputs.spikes import Spikes
from dendlearn.papers.bench import Bench
from dendlearn.papers.figure import PaperFigure, Rows
from dendlearn.plots.style import GREY, MODEL_COLOURS
from dendlearn.simulators.simulation import simulate
from dendlearn.support.arrays import Floats

DISTANCES = {"basal": 95.0, "apical": 275.0}  # µm
INPUTS = np.arange(41)  # the paper gives no number; this reaches the plateau at both sites
LINEAR = (0.9, 1.1)


def _peaks(cell: Cell, section: int, x: float) -> Floats:
    """In mV. Synapses are linear, so n inputs are one of n times the weight."""
    site = Synapses(excitatory=[True], section=[section], x=[x], weight=[cell.synapses.weight[0]])
    traces = simulate(
        Cell(cell.morphology, cell.model, synapses=site),
        [Spikes([0], [50.0])] * len(INPUTS),
        250,
        weights=np.outer(INPUTS, site.weight),
        block_spikes=True,
    )
    return np.array([(trace.soma - traces[0].soma).max() for trace in traces])


def figure_1(bench: Bench, figure: PaperFigure) -> Rows:
    active = bench.cell()
    domains, distance = synaptic_domains(active), active.compartments.distance[active.synapse_compartment]
    panels = figure.panels([4.0] * len(domains), height=3.8)
    for panel, domain in zip(panels, domains, strict=True):
        offset = np.abs(distance - DISTANCES[domain])
        site = np.where(active.synapse_domain == domain, offset, np.inf).argmin()
        for model in MODELS:
            peaks = _peaks(bench.cell(model), active.synapses.section[site], active.synapses.x[site])
            ratio, name = peaks[1:] / (peaks[1] * INPUTS[1:]), f"{model}, {domain}: peak ÷ linear sum"
            panel.plot(INPUTS, peaks / peaks[1], "o-", color=MODEL_COLOURS[model], markersize=3, label=model)
            if model == "active":
                yield bounded(f"{name}, at most", ratio.max(), low=LINEAR[1])
            elif model == "passive":
                yield bounded(f"{name}, at least", ratio.min(), high=LINEAR[0])
            elif domain == domains[0]:
                furthest = ratio[np.abs(ratio - 1).argmax()]
                yield bounded("point: peak ÷ linear sum, furthest from 1", furthest, *LINEAR)
        panel.plot(INPUTS, INPUTS, ":", color=GREY, label="linear sum")
        panel.set(xlabel="Coincident inputs", ylabel="Somatic peak (single EPSPs)", xticks=INPUTS[::10])
        panel.set_title(f"{domain.capitalize()} site, {distance[site]:.0f} µm", fontsize=10)
        panel.legend(frameon=False, fontsize=8)
