"""Limits on sizes together. Each alone may be within its own limit, and their product fill any memory."""

from typing import Any

import numpy as np

from dendlearn.inputs.tasks.catalog import task_size
from dendlearn.support.errors import InputError
from dendlearn.training.cell_kinds import CellKind
from dendlearn.training.loop import TESTS_AT_ONCE
from dendlearn.training.options import Training

MAX_WEIGHTS = 20_000_000  # over all replicates
MAX_TASK_NUMBERS = 100_000_000  # that describe the patterns of all replicates
MAX_HELD_SPIKES = 100_000_000  # in the trials that are drawn at once


def require_room(kind: CellKind, task: Any, training: Training) -> None:
    weights, replicates = len(kind.draw_weights(np.random.default_rng(0))), training.replicates
    if replicates * weights > MAX_WEIGHTS:
        raise InputError(
            f"{replicates:,} replicates of {weights:,} synapses are {replicates * weights:,} weights, over the limit "
            f"of {MAX_WEIGHTS:,}. Use at most {MAX_WEIGHTS // weights:,} --replicates in each run, with another "
            "--seed for each, or fewer synapses."
        )
    presentation = training.presentation if training.rule == "online" else 0.0
    numbers, spikes = task_size(task, len(kind.cell.synapses.ids), presentation)
    if replicates * numbers > MAX_TASK_NUMBERS:
        raise InputError(
            f"The patterns of {replicates:,} replicates take {replicates * numbers:,} numbers, over the limit of "
            f"{MAX_TASK_NUMBERS:,}. Lower --replicates, --size, --events or the number of synapses."
        )
    if (trials := max(TESTS_AT_ONCE, training.test_trials)) * spikes > MAX_HELD_SPIKES:
        raise InputError(
            f"{trials:,} trials of about {spikes:,} spikes would be held at once, over the limit of "
            f"{MAX_HELD_SPIKES:,} spikes. Lower --test-trials, --background, --presentation or the number of synapses."
        )
