"""Whether held-out answers can be told from chance, and from those of another decoder."""

from typing import NamedTuple

import numpy as np
from scipy import special

from dendlearn.inputs.recordings.design import Observations
from dendlearn.support.arrays import Integers

SIGNIFICANCE = 0.01
_SHUFFLES = 1999


def shuffle_p(seen: Observations, found: Integers) -> float:
    """The chance of this balanced accuracy or more if the classes mean nothing, from each trial's decoded class.

    p = (1 + #{shuffles with √2 · lead ≥ the true lead}) / (1 + shuffles), where lead = balanced accuracy − chance

    In cross-validation a pair of trials counts twice, since each is tested on what the other taught. For a linear
    decoder that doubles the variance which shuffling the labels gives, so each shuffle's lead is multiplied by √2.
    """
    classes, rng = seen.answers.max() + 1, np.random.default_rng(0)
    votes = np.zeros((len(seen.answers), classes))
    np.add.at(votes, (seen.of_trial, found), 1)
    sizes, rows = votes.sum(axis=1), np.arange(len(votes))

    def lead(labels: Integers) -> float:
        recall = np.bincount(labels, votes[rows, labels]) / np.bincount(labels, sizes)
        return float(recall.mean() - 1 / classes)

    shuffled = np.sqrt(2) * np.array([lead(rng.permutation(seen.answers)) for _ in range(_SHUFFLES)])
    return float((1 + (shuffled >= lead(seen.answers) - 1e-9).sum()) / (1 + _SHUFFLES))


def p_in_words(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.2g}"


class Lead(NamedTuple):
    """Of one decoder over another, as a share of the trials."""

    share: float
    error: float
    p: float


def lead_over(right: Integers, other: Integers, sizes: Integers) -> Lead:
    """From the numbers of right answers and of trials in each fold, by Nadeau and Bengio's corrected t-test.

    t = lead / √((1/k + 1/(k − 1)) s²) with k − 1 degrees of freedom, where s² is the variance of the k folds' leads
    """
    folds, share = len(sizes), (right - other).sum() / sizes.sum()
    # Folds share training trials, which adds the second term. A few can also agree by luck, so the error is at least
    # that of one trial in each.
    variance = np.var((right - other) / sizes, ddof=1) * (1 / folds + 1 / (folds - 1))
    error = np.sqrt(max(variance, folds / sizes.sum() ** 2))
    return Lead(float(share), float(error), float(2 * special.stdtr(folds - 1, -abs(share) / error)))
