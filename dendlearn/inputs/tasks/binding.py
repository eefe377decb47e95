"""The settings of feature binding, and the rates and times that follow from them."""

from dataclasses import KW_ONLY, dataclass

from dendlearn.support.arguments import require_count, require_number
from dendlearn.support.errors import InputError, require_choice

CODES = {"rate": (40.0, 0), "burst": (20.0, 1), "temporal": (2.5, 1)}  # r_max in Hz, K

STIMULUS_ON, STIMULUS, AFTERMATH = 100.0, 400.0, 50.0  # ms
TRIAL_DURATION = STIMULUS_ON + STIMULUS + AFTERMATH
BACKGROUND_RATE = 1.25  # Hz
MEAN_RATE = 2.5  # Hz over all synapses, during the stimulus
BUMP_WIDTH_PER_SPIKE = 2.5  # ms
MAX_SIZE = 100


@dataclass(frozen=True)
class BindingSettings:
    """`FeatureBinding` documents them."""

    size: int = 2
    code: str = "rate"
    _: KW_ONLY
    max_rate: float | None = None
    events: int | None = None
    stimulus_duration: float = STIMULUS
    structure: float = 0.0
    reversed_labels: bool = False
    background: float | None = None
    label_noise: float = 0.0
    weight_jitter: float = 0.0
    timing_jitter: float = 0.0
    shared_jitter: bool = False

    def __post_init__(self) -> None:
        require_count("size", self.size, 2, MAX_SIZE)
        require_choice("code", self.code, CODES)
        max_rate, events = rate_and_events(self)
        require_number("max_rate", max_rate, MEAN_RATE, 1000, "Hz")
        require_count("events", events, 0, 100)
        require_number("stimulus_duration", self.stimulus_duration, 1, STIMULUS, "ms")
        require_number("structure", self.structure, 0, 1)
        require_number("background", self.background or 0, 0, 100, "Hz")
        require_number("label_noise", self.label_noise, 0, 1)
        require_number("weight_jitter", self.weight_jitter, 0, 10)
        require_number("timing_jitter", self.timing_jitter, 0, 1000, "ms")
        if self.structure and self.size != 2:
            raise InputError(f"structure wires the labels of a 2×2 task, and size is {self.size}.")


def rate_and_events(task: BindingSettings) -> tuple[float, int]:
    max_rate, events = CODES[task.code]
    return (
        max_rate if task.max_rate is None else task.max_rate,
        events if task.events is None else task.events,
    )


def spikes_per_synapse(task: BindingSettings) -> float:
    """Expected in one trial, at a synapse that a feature drives."""
    return rate_and_events(task)[0] * STIMULUS / 1000


def bump_width(task: BindingSettings) -> float:
    """The SD in ms, or 0 for a steady rate."""
    events = rate_and_events(task)[1]
    return BUMP_WIDTH_PER_SPIKE * spikes_per_synapse(task) / events if events else 0.0


def stimulus_span(task: BindingSettings) -> float:
    """In ms. A compressed stimulus lasts until its last bumps have faded."""
    return min(STIMULUS, task.stimulus_duration + 3 * bump_width(task))


def stimulus_window(task: BindingSettings) -> tuple[float, float]:
    return STIMULUS_ON, STIMULUS_ON + stimulus_span(task)


def trial_duration(task: BindingSettings) -> float:
    return stimulus_window(task)[1] + AFTERMATH
