"""Panels that show one trained cell at work. Each says which replicate it is."""

from itertools import product

import numpy as np
from matplotlib.axes import Axes

from dendlearn.analysis.profiles import input_profiles
from dendlearn.analysis.responses import mean_responses
from dendlearn.cell.cell import detailed, synaptic_domains
from dendlearn.inputs.spikes import Spikes
from dendlearn.inputs.tasks.binding import BindingPatterns
from dendlearn.plots.style import BLUE, CYCLE, GREY
from dendlearn.simulators.simulation import simulate
from dendlearn.support.arrays import Booleans, Floats
from dendlearn.training.run import Run, binding_patterns, replay_test_trials

_SIGNS = {True: "(+)", False: "(−)"}


def _feature_name(run: Run, feature: int) -> str:
    group, number = divmod(feature, binding_patterns(run)[0].task.size)
    return f"{'XY'[group]}{number + 1}"


def exclusive_or(labels: Booleans) -> list[int]:
    """From [X, Y] labels, the first four patterns that no linear sum can sort; else the first 2×2 of them."""
    size = len(labels)
    for i, k, j, m in product(range(size), repeat=4):
        if labels[i, m] and labels[k, j] and not (labels[i, j] or labels[k, m]):
            return [size * i + j, size * i + m, size * k + j, size * k + m]
    return [0, 1, size, size + 1]


def _best(run: Run) -> tuple[int, BindingPatterns, list[int]]:
    """The replicate, its task and the four patterns to show."""
    replicate = int(run.accuracy.argmax())
    patterns = binding_patterns(run)[replicate]
    return replicate, patterns, exclusive_or(patterns.labels.reshape(patterns.task.size, -1))


def show_trials(panel: Axes, run: Run) -> None:
    """The first test trial of four patterns, before and after learning."""
    cell, (best, patterns, shown) = detailed(run.cell), _best(run)
    trials = [replay_test_trials(run, best, pattern)[0] for pattern in shown]
    spikes = [Spikes(cell.synapses.ids[trial.synapse], trial.time) for trial in trials]
    starts = patterns.duration * np.arange(len(shown))
    for name, weights, colour in (("before", run.initial_weights, GREY), ("after", run.weights, BLUE)):
        traces = simulate(cell, spikes, patterns.duration, weights=weights[best], workers=1)
        for start, trace in zip(starts, traces, strict=True):
            label = None if start else f"{name} learning"
            panel.plot(start + trace.time, trace.soma, color=colour, linewidth=0.8, label=label)
    for start, pattern in zip(starts, shown, strict=True):
        panel.axvspan(*(start + np.array(patterns.stimulus)), color=GREY, alpha=0.1, linewidth=0)
        pair = " ".join(_feature_name(run, feature) for feature in patterns.features(pattern))
        name, middle = f"{pair} {_SIGNS[patterns.labels[pattern]]}", start + np.mean(patterns.stimulus)
        panel.text(middle, 1.02, name, ha="center", fontsize=9, transform=panel.get_xaxis_transform())
    which = f"the best {cell.model} replicate ({run.accuracy[best]:.0%} correct)"
    panel.set(xlabel=f"Time (ms), in four trials of {which}", ylabel="Soma (mV)")
    panel.margins(x=0)
    panel.set_ylim(bottom=panel.get_ylim()[0] - 12)  # room for the legend
    panel.legend(frameon=False, fontsize=7, loc="lower right", ncols=2)


def show_responses(panel: Axes, run: Run, trials: int) -> None:
    """To one X feature alone, and to a Y with which it forms a (+) pattern and one with which it does not."""
    best, patterns, shown = _best(run)
    first = patterns.features(shown[0])[0]
    names = {first: _feature_name(run, first)}
    for pattern in shown[:2]:
        other = patterns.features(pattern)[1]
        names[other] = f"{_feature_name(run, other)}, {_SIGNS[patterns.labels[pattern]]} with {names[first]}"
    responses = mean_responses(run, best, [((feature,), None) for feature in names], trials, workers=1)
    for name, response, colour in zip(
        names.values(), responses.values(), ("black", *CYCLE[3:5]), strict=True
    ):
        panel.plot(np.linspace(*patterns.stimulus, len(response)), response, color=colour, label=name)
    panel.set(xlabel="Time (ms)", ylabel="Mean response to one feature (mV)")
    panel.margins(y=0.25)
    panel.legend(frameon=False, fontsize=7, loc="upper left", ncols=2)


def show_branches(panel: Axes, run: Run, clustering: Floats) -> None:
    """Each feature's weighted excitation of each branch, in the 2×2 replicate with the median `clustering`."""
    replicate = int(clustering.argsort()[len(clustering) // 2])
    cell, patterns = detailed(run.cell), binding_patterns(run)[replicate]
    weights, seconds = run.weights[replicate] * cell.synapses.excitatory, np.ptp(patterns.stimulus) / 1000
    domains = {
        domain: input_profiles(
            patterns, weights, cell.synapse_domain == domain, cell.synapses.section, "spatial"
        )
        for domain in synaptic_domains(cell)
    }
    image = panel.imshow(np.hstack(list(domains.values())) / seconds, aspect="auto", vmin=0)
    panel.figure.colorbar(image, ax=panel, label="Weight × rate (nS Hz)", pad=0.01)
    counts = np.array([len(profiles[0]) for profiles in domains.values()])
    ends = np.cumsum(counts) - 0.5
    for end in ends[:-1]:
        panel.axvline(end, color="white", linewidth=3)
    panel.set_xticks(ends - counts / 2, [f"{domain.capitalize()} branches" for domain in domains])
    panel.set_yticks(range(4), [_feature_name(run, feature) for feature in range(4)])
    panel.tick_params(length=0)
    panel.set_title(f"Excitation in the median {cell.model} replicate; X1 Y2 and X2 Y1 are (+)", fontsize=10)
