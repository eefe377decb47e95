"""Fig 7 under other readings of "compressed", which the paper's text does not define.

    python -m side_studies.compression_gap OUT READING MODEL

The patterns are those of the figure's first replicates. One process trains, since others would not see the patches.
"""

import sys
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest import mock

import dendlearn as dl
from benchmarks.common import benchmark_cell
from dendlearn.experiments.bh2021.compression import PUBLISHED, SHORT
from dendlearn.experiments.findings import compared
from dendlearn.inputs import binding, binding_patterns, binding_task
from dendlearn.inputs.binding import STIMULUS

REPLICATES = 8
READINGS = {  # in ms: how long the stimulus and the teaching current last, and how late the bumps come
    "cut": (SHORT, 0.0),
    "centred": (STIMULUS, (STIMULUS - SHORT) / 2),
}


def main(out: Path, reading: str, model: str) -> None:
    span, delay = READINGS[reading]

    def delayed(*arguments: Any) -> binding_patterns.BindingPatterns:
        drawn = binding_patterns.draw_patterns(*arguments)
        return replace(drawn, event_times=[times + delay for times in drawn.event_times])

    with ExitStack() as patches:
        patches.enter_context(mock.patch.object(binding_task, "draw_patterns", delayed))
        for module in (binding, binding_patterns):
            patches.enter_context(mock.patch.object(module, "stimulus_span", lambda task: span))
        task = dl.FeatureBinding(7, "burst", stimulus_duration=SHORT)
        run = dl.train(
            benchmark_cell(model),
            task,
            replicates=REPLICATES,
            workers=1,
            method="reference",
            out=out / f"{reading}-{model}",
        )
    print(compared(f"{reading}, {model}", 100 * run.accuracy, PUBLISHED[model]))


if __name__ == "__main__":
    main(Path(sys.argv[1]), *sys.argv[2:])
