"""The options of a fit. `fit`'s keywords, the classifier's parameters and the command line's flags follow from here.

The command line imports this before it parses anything, so it must not import NumPy or pydantic.
"""

from dataclasses import dataclass, field
from typing import Annotated, Any

from dendlearn.support.arguments import Within
from dendlearn.training.options import Training, option


def _as_in_train(name: str) -> Any:
    return field(default=getattr(Training, name), metadata=Training.__dataclass_fields__[name].metadata)


@dataclass(kw_only=True, eq=False, repr=False)
class DecoderOptions:
    """They are checked when they are used, since scikit-learn sets a classifier's one by one."""

    decoder: str | None = option(
        None,
        "per-class|single",
        "Train a neuron for each class, or a single one that spikes for the second of two classes. The default is "
        "per-class with the gradient rule and otherwise single, and a stored fit keeps its own.",
        'Give "per-class" or "single".',
    )
    rule: str = option(  # `fit` also takes a `Rule`
        "gradient",
        "NAME",
        "The plasticity rule. Any but gradient needs a single neuron, and online cannot be used.",
    )
    epochs: int | None = option(
        None,
        "N",
        "At most so many passes over the trials. The default is 12, or about 1500 trials for a single neuron.",
    )
    seed: int = _as_in_train("seed")
    method: str | None = _as_in_train("method")
    ignore_order: bool = option(
        False,
        "",
        "Make no allowance for drift between blocks of classes: the trials were not recorded in this order.",
    )
    ignore_overlap: bool = option(False, "", "Take trials as independent although they share spikes.")

    folds = 0  # so that one replicate learns from all trials


@dataclass(kw_only=True, eq=False, repr=False)
class FitOptions(DecoderOptions):
    folds: Annotated[int, Within(2, 100)] = option(5, "N", "The number of folds of the cross-validation.")
