"""How well the two simulators agree."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from dendlearn.plots.style import BLUE, GREY, ORANGE, new_figure

if TYPE_CHECKING:
    from dendlearn.runs.validation import Validation


def plot_validation(validation: "Validation", *, managed: bool) -> Figure:
    title = f"{validation.name}: the same answer on {validation.agreement:.1%} of {len(validation.labels)} test trials"
    figure, (trace, timing) = new_figure(title, [6, 3.6], managed=managed)
    trace.plot(validation.time, validation.example["neuron"], color=ORANGE, linewidth=2.5, label="NEURON")
    trace.plot(validation.time, validation.example["numba"], color=BLUE, linewidth=0.8, label="Numba")
    trace.set(xlabel="Time (ms)", ylabel="Somatic voltage in one (+) trial (mV)")
    trace.legend(frameon=False, loc="upper left")

    numba, neuron = validation.first_spike["numba"], validation.first_spike["neuron"]
    timing.axhline(0, color=GREY, linestyle=":", linewidth=1)
    timing.plot(neuron, numba - neuron, "o", color=BLUE, alpha=0.5, markersize=4)
    reach = 1.2 * np.nan_to_num(np.abs(numba - neuron)).max(initial=0.25)
    timing.set(xlabel="First spike in NEURON (ms)", ylabel="Numba − NEURON (ms)", ylim=(-reach, reach))
    return figure
