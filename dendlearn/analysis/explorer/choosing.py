"""Which replicates and patterns of a run the explorer shows."""

from collections.abc import Iterable

import numpy as np

from dendlearn.inputs.tasks.recorded_task import is_recorded
from dendlearn.support.arguments import require_count
from dendlearn.support.arrays import Booleans, Integers
from dendlearn.support.errors import InputError, shown
from dendlearn.training.run import Run

_FEWEST_REPLICATES = 3  # among which the room is shared, if their patterns would more than fill it
_FEWEST_PATTERNS = 4
_MOST_PATTERNS = 25


def choose(
    run: Run, replicates: Iterable[int] | None, patterns: Iterable[int] | None, room: int
) -> tuple[list[int], list[int]]:
    """Replicates, and the patterns that each of them shows, in the order of their claim to a place.

    All show the same ones, so that choosing a replicate never changes the pattern. About `room` pairs fit.
    """
    count, pattern_count = run.labels.shape
    numbers = list(range(count)) if replicates is None else _checked("replicates", replicates, count)
    if patterns is not None:
        wanted = _checked("patterns", patterns, pattern_count)
        if replicates is not None:
            return numbers, wanted
        return numbers[: max(1, room // len(wanted))], wanted[:room]
    targets = run._neurons.targets()
    fewest = max(_FEWEST_PATTERNS, targets.max() + 1)
    share = min(max(room // min(len(numbers), _FEWEST_REPLICATES), fewest), _MOST_PATTERNS, pattern_count)
    numbers = numbers[: max(1, room // share)]
    # A recording's classes come in their order, and otherwise (+) patterns come first.
    kinds = targets[numbers] if is_recorded(run.task) else -targets[numbers]
    is_tested = np.isfinite(run.pattern_accuracy[numbers])
    return numbers, _balanced(kinds, is_tested, min(room // len(numbers), _MOST_PATTERNS))


def _balanced(kinds: Integers, is_tested: Booleans, count: int) -> list[int]:
    """From `[replicate, pattern]`: patterns that were tested, if any, of each kind and each replicate in turn."""
    is_open = np.asarray(is_tested.any(axis=0) | ~is_tested.any())
    alike, as_tested, chosen = np.zeros(len(is_open)), np.zeros(len(is_open)), []
    for _ in range(min(count, is_open.sum())):
        best = int(np.lexsort((kinds[0], ~is_tested[0], as_tested, alike, ~is_open))[0])
        alike += (kinds == kinds[:, [best]]).sum(axis=0)
        as_tested += (is_tested & is_tested[:, [best]]).sum(axis=0)
        is_open[best] = False
        chosen.append(best)
    return chosen


def _checked(name: str, given: Iterable[int], count: int) -> list[int]:
    numbers = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else []
    if not numbers:
        raise InputError(f"{name} must be a list of one or more numbers, such as [0], not {shown(given)}.")
    for number in numbers:
        require_count(f"Each of the {name}", number, 0, count - 1)
    return list(dict.fromkeys(map(int, numbers)))
