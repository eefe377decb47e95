"""Whether Fig 5E happened to draw easy labels. A rate code mostly sums its two features, and so depends on them.

python -m benchmarks.label_difficulty
"""

import numpy as np
from sklearn.linear_model import LogisticRegression

import dendlearn as dl
from benchmarks.common import benchmark_cell
from dendlearn.papers.bench import EFFORTS
from dendlearn.plasticity.kernels.library import kernel_for
from dendlearn.support.arrays import Booleans
from dendlearn.training.condition import Condition
from dendlearn.training.options import Training
from dendlearn.training.replicate import replicate_patterns

PAPER, DRAWS, RESAMPLES = EFFORTS["paper"], 1000, 100_000


def additive_accuracy(labels: Booleans) -> float:
    """In %, of a logistic regression with one weight for each feature."""
    x, y = np.divmod(np.arange(len(labels)), PAPER.large_size)
    features = np.hstack([np.eye(PAPER.large_size)[x], np.eye(PAPER.large_size)[y]])
    return float(100 * LogisticRegression(C=100).fit(features, labels).score(features, labels))


def main() -> None:
    cell, task = benchmark_cell(), dl.FeatureBinding(PAPER.large_size)
    condition = Condition(cell, task, Training(seed=0, replicates=DRAWS), kernel_for(cell))
    accuracy = np.array([additive_accuracy(replicate_patterns(condition, n).labels) for n in range(DRAWS)])
    own, others = accuracy[: PAPER.replicates], accuracy[PAPER.replicates :]
    means = np.random.default_rng(0).choice(others, (RESAMPLES, len(own))).mean(axis=1)
    for name, values in (("The figure's labels", own), ("Other labels", others)):
        print(f"{name}: {values.mean():.1f} ± {values.std(ddof=1):.1f}% (n = {len(values)})")
    print(f"Sets of {len(own)} as easy as the figure's: {(means >= own.mean()).mean():.1%}")


if __name__ == "__main__":
    main()
