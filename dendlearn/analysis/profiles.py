"""Where and when weighted input arrives, and how the two features of each pattern overlap in that."""

from typing import Annotated

import numpy as np

from dendlearn.analysis.statistics import correlation, left_out_predictions
from dendlearn.cell.cell import detailed, synaptic_domains
from dendlearn.inputs.tasks.binding import BindingPatterns
from dendlearn.support.arguments import OneOf, validated
from dendlearn.support.arrays import Booleans, Floats, Integers
from dendlearn.support.errors import InputError
from dendlearn.training.run import Run, binding_patterns

PROFILES = {"spatial": (1,), "temporal": (0,), "spatiotemporal": ()}  # the axes of [branch, ms] to sum over
MAX_PREDICTED = 5000  # patterns, over all replicates

Profile = Annotated[str, OneOf(PROFILES)]


@validated
def profile_correlations(run: Run, profile: Profile = "spatial") -> dict[str, Floats]:
    """How far the inputs of each pattern's two features overlap on the branches, or in time, in a trained cell.

    A feature's profile is its input, as weight × expected spikes, by branch or by millisecond. Two profiles are
    compared by Pearson's correlation. Nothing is simulated.

    Args:
        run: A detailed cell's run on `FeatureBinding`.
        profile: "spatial" for input by branch, "temporal" for input by ms, or "spatiotemporal" for both at once.

    Returns:
        Correlations as `[replicate, pattern]`, by domain. "basal EE" is between the two features' excitation of the
            basal dendrites, and "basal EI" between their joint excitation and their joint inhibition. Temporal
            profiles also give "all EE" and "all EI", if synapses lie in several domains. A constant profile gives
            NaN, and a key that has nothing else is left out.

    Example:
        This task is wired so that the features of a (+) pattern share basal branches:

        >>> run = dl.train(cell, dl.FeatureBinding(structure=1), replicates=1, epochs=1, test_trials=1)
        >>> overlap = dl.profile_correlations(run, "spatial")["basal EE"]
        >>> bool(overlap[run.labels].mean() > overlap[~run.labels].mean())
        True
    """
    replicates, cell = binding_patterns(run), detailed(run.cell)
    domains = {domain: cell.synapse_domain == domain for domain in synaptic_domains(cell)}
    if profile == "temporal" and len(np.unique(cell.synapse_domain)) > 1:
        domains["all"] = np.ones(len(cell.synapses), bool)
    found = {f"{domain} {pair}": np.zeros(run.labels.shape) for domain in domains for pair in ("EE", "EI")}
    for replicate, (patterns, weights) in enumerate(zip(replicates, run.weights, strict=True)):
        for domain, members in domains.items():
            excitation, inhibition = (
                input_profiles(patterns, weights * kind, members, cell.synapses.section, profile)
                for kind in (cell.synapses.excitatory, ~cell.synapses.excitatory)
            )
            for pattern in range(len(patterns.labels)):
                x, y = patterns.features(pattern)
                found[f"{domain} EE"][replicate, pattern] = correlation(excitation[x], excitation[y])
                both = excitation[x] + excitation[y], inhibition[x] + inhibition[y]
                found[f"{domain} EI"][replicate, pattern] = correlation(*both)
    return {name: values for name, values in found.items() if np.isfinite(values).any()}


def input_profiles(
    patterns: BindingPatterns, weights: Floats, members: Booleans, section: Integers, profile: str
) -> list[Floats]:
    """By feature: weight × expected spikes, of the synapses that are `members`."""
    summed = PROFILES[profile]
    branches, profiles = np.unique(section[members]), []
    for feature, driven in enumerate(patterns.synapses):
        on_branch = (branches[:, None] == section[driven]) & members[driven]
        profiles.append(((on_branch * weights[driven]) @ patterns.expected_spikes(feature)).sum(axis=summed))
    return profiles


@validated
def label_predictability(run: Run, profile: Profile = "spatial") -> float:
    """How well the overlap of a pattern's two features tells whether the cell should fire to it.

    The patterns of all replicates are pooled, up to 5000 of them. Each is left out in turn, and its label is
    predicted by a logistic regression on the `profile_correlations` of the rest. Both labels count alike,
    however common they are, so chance is 0.5.

    Args:
        run: A detailed cell's run on `FeatureBinding`.
        profile: "spatial", "temporal" or "spatiotemporal", as in `profile_correlations`.

    Returns:
        The share of labels predicted rightly, as the mean of that for (+) and that for (−) patterns. It is NaN if
            the profiles are constant, as a rate code's are in time.

    Example:
        This task is wired so that the features of a (+) pattern share basal branches:

        >>> run = dl.train(cell, dl.FeatureBinding(structure=1), replicates=2, epochs=1, test_trials=1)
        >>> dl.label_predictability(run, "spatial") > 0.5
        True
    """
    # Unweighted, the label that is left out is the rarer one among the rest, and useless correlations score 0.
    right = rightly_predicted(run, profile, balanced=True)
    return float(right[run.labels].mean() + right[~run.labels].mean()) / 2


def rightly_predicted(run: Run, profile: str, *, balanced: bool = False) -> Floats:
    """As `[replicate, pattern]`, 1 where a left-out label is predicted, and else 0 or NaN. The paper has no weights."""
    if (count := run.labels.size) > MAX_PREDICTED:
        raise InputError(f"Leaving out each of {count:,} patterns is over the limit of {MAX_PREDICTED:,}.")
    if not (correlations := profile_correlations(run, profile)):
        return np.full(run.labels.shape, np.nan)
    regressors = np.nan_to_num(np.column_stack([values.ravel() for values in correlations.values()]))
    predicted = left_out_predictions(regressors, run.labels.ravel(), balanced=balanced)
    return np.asarray(predicted.reshape(run.labels.shape) == run.labels, float)
