"""What the viewer is given. Without patterns it shows weights alone, and without learned weights a bare cell."""

from collections.abc import Mapping, Sequence
from typing import Any

from dendlearn.plots.viewer.packing import pack
from dendlearn.support.arrays import Floats

Contents = dict[str, Any]


def replicate_contents(
    number: int, name: str, before: Floats, after: Sequence[Floats] | Floats = ()
) -> Contents:
    """`after` has the learned weights of each neuron."""
    weights = {"before": pack(before, None), "after": [pack(own, None) for own in after]}
    return {"number": number, "name": name, "patterns": []} | weights


def viewer_contents(
    outline: Mapping[str, Any], replicates: Sequence[Contents], neurons: Sequence[str] = ("",)
) -> Contents:
    """`neurons` names those of a replicate, if it has several."""
    return {
        "cell": outline,
        "replicates": replicates,
        "neurons": neurons,
        "patternNoun": "Pattern",
        "site": 0,  # the compartment that is chosen at first
        "notes": [],
    }
