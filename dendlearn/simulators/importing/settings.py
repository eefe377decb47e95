"""The options of an import, as one object."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Annotated, Any, Self

from dendlearn.cell.biophysics import TimeStep
from dendlearn.cell.spiking import given_values
from dendlearn.inputs.stimuli import MAX_CURRENT
from dendlearn.support.arguments import Within, validated

START, STOP, DURATION = 100.0, 500.0, 550.0  # ms: the current step of an import's check


@validated
@dataclass(frozen=True, kw_only=True)
class ImportSettings:
    """`import_model` and `from_neuron` document the fields that are their arguments."""

    name: str = ""
    v_init: Annotated[float, Within(-200, 100, "mV")] | None
    celsius: Annotated[float, Within(-20, 100, "°C")] | None
    dt: TimeStep | None = None
    leave_out: Sequence[str]
    regions: Any
    check_current: Annotated[float, Within(-MAX_CURRENT, MAX_CURRENT, "nA")] | None
    allow_mismatch: bool
    spiking: Mapping[str, Any]  # the values that are given
    # Why each mechanism that has only a stand-in did not compile.
    uncompiled: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def from_arguments(cls, arguments: Mapping[str, Any]) -> Self:
        given = {one.name: arguments[one.name] for one in fields(cls) if one.name in arguments}
        given["leave_out"] = list(dict.fromkeys(as_list(given["leave_out"])))
        return cls(**given, spiking=given_values(arguments))


def as_list(texts: str | Sequence[str]) -> list[str]:
    return [texts] if isinstance(texts, str) else list(texts)
