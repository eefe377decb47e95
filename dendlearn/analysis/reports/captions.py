"""What each figure of a report shows, and how to read it."""

from collections.abc import Mapping
from typing import NamedTuple

from dendlearn.analysis.reports.findings import SIGNIFICANCE, Row

_FEWEST_REPLICATES = 6  # with which a test of signs can be significant


class Caption(NamedTuple):
    title: str
    shows: str
    reading: str


TESTS = (
    "Each p is the chance of so consistent a difference over the n replicates if there were really none, and cannot "
    "fall below 0.05 with fewer than six. The differences between (+) and (−) patterns are tested together, by "
    "Westfall and Young's permutation test, so their p allows for how many there are."
)
DECODING_TESTS = (
    "The balanced accuracy's p is from shuffling the labels, and a lead's p from a t-test over the folds. Both allow "
    "for the folds' shared training trials."
)

EXPLORER = Caption(
    "The cell at work",
    "One trial, simulated with the weights from before or after learning. The input spikes are the same in both.",
    "Press Play, or drag the slider, and watch the voltage spread: the brighter a branch, the more it is "
    "depolarised. The stimulus is on in the shaded part of the charts. A synapse's gradient says how many mV the "
    "soma would gain just before its spike if that synapse were 1 nS stronger, with spiking blocked. The largest "
    "gradients show which synapses had the most say.",
)
WEIGHTS_IN_3D = Caption(
    "The cell",
    "The weights from before or after learning, on the cell in three dimensions.",
    "Each dot is a synapse. Colour by the change in weight, or by branch, to see where learning took place.",
)

_HISTOGRAM = "the histogram counts the weights before learning (dotted) and after it (solid)"
LEARNING = Caption(
    "Learning",
    "The first panel is the share of wrong answers during training, with a thin line for each replicate and a thick "
    f"one for their mean. The second is each replicate's test accuracy, with a bar at the mean, and {_HISTOGRAM}.",
    "A curve that is still falling at its end means that more epochs would help. The dotted line at 50% is what "
    "guessing gives. Training trials may have a teaching current and test trials never do, so the two need "
    "not agree. The histogram's axis is logarithmic, so that the few synapses that changed much are seen.",
)
DECODING = Caption(
    "Decoding",
    "The first panel is the share of wrong answers during training, with a thin line for each replicate and a thick "
    "one for their mean. The second is the accuracy on each held-out fold, beside that of other decoders: “real "
    "spikes” reads the same neurons by their spikes, “point” has all synapses on the soma, and the “counts” are "
    f"logistic regressions. Then {_HISTOGRAM}, for the last class's neuron. The matrix counts the held-out trials by "
    "their true and their decoded class.",
    "The dotted line is what always naming the commonest class would score. Each accuracy is the share of all "
    "held-out trials, with its SD over the folds, and a lead is in percentage points. The dendrites help only if the "
    "neurons lead their baselines with a small p. In the matrix, right answers lie on the diagonal, and a shaded "
    "square elsewhere marks two classes that are confused.",
)

_ON_THE_TREE = "The cell, with a dot for each excitatory (left) and inhibitory synapse (right), coloured by"


def weights(label: str) -> Caption:
    """Of the neuron for this class, or of a replicate's only one, which has no label."""
    if not label:
        return Caption(
            "The last replicate's weights",
            f"{_ON_THE_TREE} its learned weight.",
            "Yellow dots are the strongest synapses, and dark ones the weakest. Synapses that changed most are drawn "
            "on top. Yellow dots close together on a branch can depolarise it together.",
        )
    return Caption(
        f"The weights of the neuron for {label}, from all trials",
        f"{_ON_THE_TREE} the weight that it has in this class's neuron.",
        "Yellow dots are the strongest synapses. Strong excitation comes from units that speak for this class, and "
        "strong inhibition from units that speak against it.",
    )


_PAIRED = "Each line joins one replicate's mean for its (+) patterns to that for its (−) patterns."
SUMMATION = Caption(
    "Summation of pairs",
    "The soma's peak response to the two features of a pattern together, divided by the peak of the sum of their "
    f"separate responses. Basal and apical input are tested apart, with spiking blocked. {_PAIRED}",
    "Above the dotted line at 1 the two features amplify each other, and below it they dampen each other. Lines that "
    "fall from (+) to (−) mean that the dendrites favour the pairs that should fire the cell.",
)
RESPONSES = Caption(
    "Alignment of responses",
    "The correlation in time between two of the soma's responses, with spiking blocked. “Features” compares a "
    f"pattern's two features, and “domains” its basal and its apical input. {_PAIRED}",
    "A high correlation means that two responses peak together, and so add up to more. Lines that fall from (+) to "
    "(−) mean that the cell uses timing to tell the patterns apart. A rate code has no timing, so "
    "for that the figure says little.",
)

_OVERLAPS = {
    "spatial": ("on the same branches", "across branches"),
    "temporal": ("at the same times", "over time"),
    "spatiotemporal": ("on the same branches at the same times", "across branches and over time"),
}


def overlap(profile: str) -> Caption:
    alike, across = _OVERLAPS[profile]
    return Caption(
        f"{profile.capitalize()} overlap of excitation (EE), and of it with inhibition (EI)",
        f"The correlation {across} between two inputs, each as its learned weights times its rates. EE compares the "
        f"excitation from a pattern's two features, and EI their joint excitation with their inhibition. {_PAIRED}",
        f"High EE means that the two features arrive {alike}, and high EI that inhibition meets them there. A "
        "column whose lines all slope one way shows a difference between (+) and (−) patterns that the cell can use. "
        "If the table's last row is well above 50%, these correlations alone give the label away."
        + " For a rate code, this repeats the spatial figure."
        * (profile == "spatiotemporal"),
    )


def differences_in_words(differences: Mapping[str, Row]) -> str:
    """From the test of (+) − (−) in each column of a figure."""
    if max((row.n or 1 for row in differences.values()), default=0) < _FEWEST_REPLICATES:
        return "There are too few replicates to test the difference. It takes six or more."
    groups: dict[str, list[str]] = {}
    for name, row in differences.items():
        verdict = "There is no clear difference between (+) and (−) patterns in {}."
        if row.measured is not None and row.p is not None and row.p < SIGNIFICANCE:
            side = "higher" if row.measured > 0 else "lower"
            verdict = f"The values of (+) patterns are {side} in {{}} (p < {SIGNIFICANCE})."
        groups.setdefault(verdict, []).append(f"“{name}”")
    return " ".join(
        verdict.format(" and ".join(filter(None, [", ".join(names[:-1]), names[-1]])))
        for verdict, names in groups.items()
    )
