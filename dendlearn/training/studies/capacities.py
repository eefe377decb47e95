"""How large a feature-binding task a cell can solve."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from dendlearn.cell.cell import Cell, detailed, fingerprint
from dendlearn.inputs.tasks.binding import MAX_SIZE, FeatureBinding
from dendlearn.plasticity.rules.own import named_or_own
from dendlearn.plasticity.rules.rule import Rule
from dendlearn.support.arguments import Within, validated
from dendlearn.support.arrays import Floats
from dendlearn.support.cluster import Scheduler
from dendlearn.support.errors import InputError
from dendlearn.support.packages import pandas
from dendlearn.support.tables import as_text, format_table
from dendlearn.support.text import StrPath
from dendlearn.training.execution import Resources
from dendlearn.training.options import Training
from dendlearn.training.preparing import Setup
from dendlearn.training.store.comparing import differences
from dendlearn.training.studies.conditions import Conditions, Summary
from dendlearn.training.studies.study import point_name

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

TABLE, FIGURE = "capacity.csv", "capacity.png"
_SUMMARY = Summary("capacity", (TABLE, FIGURE))
_COLUMNS = ("cell", "size", "replicate", "accuracy")
_PATIENCE = 2  # unsolved sizes in a row. One is too few: 2×2 is always exclusive-or, and 3×3 can be easier


@dataclass(frozen=True, eq=False)
class Capacity:
    """What `capacity` found: how well each cell learned feature binding at each size of the task.

    Attributes:
        code: The input code, which is "rate", "burst" or "temporal".
        rule: The name of the plasticity rule.
        target: The mean test accuracy at which a size counts as solved, as a fraction.
        accuracy: Each replicate's test accuracy as a fraction, in an array under `accuracy[name of cell][size]`.
        epochs: The most epochs that a neuron was given. With more, it may solve a larger task.

    Example:
        >>> found = dl.capacity({"mine": cell}, max_size=2, replicates=2, epochs=1, test_trials=1)
        >>> found.accuracy["mine"][2].shape
        (2,)
        >>> found.to_dataframe()[["cell", "size", "replicate"]].values.tolist()
        [['mine', 2, 0], ['mine', 2, 1]]
    """

    code: str
    rule: str
    target: float
    accuracy: dict[str, dict[int, Floats]]
    epochs: int = 300

    @property
    def largest(self) -> dict[str, int | None]:
        """The largest size that each cell solved, under its name. It is None for a cell that solved none."""
        return {
            name: max(
                (size for size, values in sizes.items() if round(values.mean(), 9) >= self.target),
                default=None,
            )
            for name, sizes in self.accuracy.items()
        }

    def plot(self) -> "Figure":
        """Draw each cell's accuracy against the size of the task, and return the Matplotlib figure."""
        return _draw(self, managed=True)

    def to_dataframe(self) -> "DataFrame":
        """Give a pandas DataFrame with the columns cell, size, replicate and accuracy, which is a fraction."""
        return pandas().DataFrame(_rows(self), columns=_COLUMNS)


@validated
def capacity(
    cells: Cell | Mapping[str, Cell],
    code: str = "rate",
    *,
    target: Annotated[float, Within(0.5, 1)] = 0.9,
    max_size: Annotated[int, Within(2, MAX_SIZE)] = 10,
    rule: str | Rule = "gradient",
    replicates: int = 8,
    epochs: int = 300,
    test_trials: int = 20,
    seed: int = 0,
    method: str | None = None,
    workers: int | None = None,
    scheduler: Scheduler = None,
    out: StrPath | None = None,
    progress: bool = False,
) -> Capacity:
    """Find the largest feature-binding task that a cell can learn, or that each of several can.

    A cell is trained on 2×2, 3×3 and so on, until two sizes in a row stay below `target`. The result is a lower
    bound, since a large task may need more epochs.

    Args:
        cells: A `Cell`, which is then named after its model, or a dict of several under their names.
        code: The input code of `FeatureBinding`, which is "rate", "burst" or "temporal".
        target: The mean test accuracy that counts as solved, as a fraction.
        max_size: The largest `size` of the task to try.
        rule: A `Rule` of your own, or the name of a built-in one.
        replicates: How many neurons to train at each size.
        epochs: The most passes over the patterns that each is given.
        test_trials: How many fresh trials of each pattern it is tested on.
        seed: The seed of all randomness.
        method: How training integrates, "adaptive" or "reference", as in `train`. A folder has one method.
        workers: How many cores to use. The default is all of them.
        scheduler: A Dask scheduler's address or a `Client`, to use in place of local cores.
        out: A folder for the runs, a table and a figure. The same call carries on there, and may add cells or raise
            `max_size`, `epochs` and `replicates`.
        progress: Whether to show a progress bar.

    Returns:
        The accuracies at every size that was tried, and the `largest` that each cell solved.

    Example:
        >>> found = dl.capacity(cell, replicates=1, epochs=0, test_trials=1)  # without training, nothing is solved
        >>> found.largest, list(found.accuracy["active"])
        ({'active': None}, [2, 3])
    """
    if not cells:
        raise InputError("cells must be a Cell, or a mapping from names to Cells.")
    given = cells if isinstance(cells, Mapping) else {detailed(cells).model: cells}
    named = {name: detailed(cell) for name, cell in given.items()}
    tasks = [FeatureBinding(size, code) for size in range(2, max_size + 1)]
    rule_name, own_rule = named_or_own(rule)
    sizes: dict[str, Any] = {"replicates": replicates, "epochs": epochs, "test_trials": test_trials}
    training = Training(rule=rule_name, **sizes, seed=seed, method=method)
    resources, folder = Resources(workers, scheduler, progress), None if out is None else Path(out)
    setups = {
        (name, task.size): Setup(cell, task, training, own_rule=own_rule)
        for name, cell in named.items()
        for task in tasks
    }
    settings: dict[str, Any] = {
        "cells": {str(name): fingerprint(cell) for name, cell in named.items()},
        "code": code,
        "training": {name: value for name, value in asdict(training).items() if name != "method"},
        **({"own_rule": own_rule.description} if own_rule else {}),
        "max_size": max_size,
    }
    found = Capacity(code, rule_name, target, {name: {} for name in named}, epochs)
    with _SUMMARY.opened(folder) as stored:
        if changes := "settings" in stored and _changes(stored["settings"], settings):
            raise InputError(
                f"{folder} holds a capacity with other settings: {changes}. Choose another --out."
            )
        conditions = Conditions(folder, resources, method)
        for size in range(2, max_size + 1):
            going = {
                point_name({"cell": name, "size": size}): name
                for name, largest in found.largest.items()
                if size - (largest or 1) <= _PATIENCE
            }
            runs = conditions.train(
                {key: setups[name, size] for key, name in going.items()}, f"Training on {size}×{size}"
            )
            for key, run in runs.items():
                found.accuracy[going[key]][size] = run.accuracy
        if folder:
            _save(found, settings, folder)
    return found


def _changes(stored: dict[str, Any], wanted: dict[str, Any]) -> str:
    """Cells may be added, and `max_size` raised. Whether a cell is still the same is for its runs to say."""
    cells = {name: stored["cells"].get(name) for name in wanted["cells"]}
    max_size = min(wanted["max_size"], stored["max_size"])
    return "; ".join(differences(stored, wanted | {"cells": cells, "max_size": max_size}))


def _rows(found: Capacity) -> list[tuple[str, int, int, float]]:
    return [
        (name, size, replicate, accuracy)
        for name, sizes in found.accuracy.items()
        for size, values in sizes.items()
        for replicate, accuracy in enumerate(values.tolist())
    ]


def _draw(found: Capacity, *, managed: bool) -> "Figure":
    from dendlearn.plots.capacity import draw_capacity

    title = f"Feature binding: {found.code} code, {found.rule} rule, {found.epochs} epochs"
    return draw_capacity(title, found.accuracy, found.largest, found.target, managed=managed)


def _save(found: Capacity, settings: dict[str, Any], folder: Path) -> None:
    from dendlearn.plots.style import png

    table = format_table(_COLUMNS, [(as_text(name), *values) for name, *values in _rows(found)])
    content = {
        "target": found.target,
        "largest": found.largest,
        "accuracy": found.accuracy,
        "settings": settings,
    }
    _SUMMARY.save(folder, content, {TABLE: table, FIGURE: png(_draw(found, managed=False))})
