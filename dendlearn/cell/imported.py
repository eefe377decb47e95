"""A model that was read from NEURON, as plain data. `document.py` checks it, and docs/formats.md describes it."""

import hashlib
import json
from collections.abc import Collection, Mapping
from dataclasses import asdict
from functools import cached_property
from typing import Any

from dendlearn.cell.spiking import PUBLISHED_SPIKING, Spiking
from dendlearn.nmodl.mechanism import Mechanism, parse_mechanism
from dendlearn.support.arguments import require_number
from dendlearn.support.errors import InputError, require_choice

FORMAT = {"format": "dendlearn-cell", "version": 2}
MAX_COMPARTMENTS = 50_000
REGIONS = ("soma", "basal", "apical", "axon", "other")
BUILT_IN = ("hh", "pas")  # NEURON runs its own, whatever text a file has for them
# NEURON's pas, in any version. The cable solve knows a mechanism with exactly this text.
LEAK = """NEURON { SUFFIX pas NONSPECIFIC_CURRENT i RANGE g, e }
PARAMETER { g (S/cm2) e (mV) }
BREAKPOINT { i = g * (v - e) }
"""

BOUND_START = (
    "it starts from the state that its script's init() left, which holds only for the values that it was imported "
    "with. Make the change in the script and import it again. Or, to start from that same state whatever the values, "
    'open its file with load_cell(path, fixed_start=True), or delete the line "start_for" there.'
)


class ImportedModel:
    """It is never changed, so two are equal if their documents are."""

    def __init__(self, document: Mapping[str, Any]) -> None:
        self.document = document
        self.name: str = document["name"]
        self.sections: list[dict[str, Any]] = document["sections"]
        self.holding: list[dict[str, Any]] = document.get("holding", [])
        self.spiking = Spiking(**PUBLISHED_SPIKING | document["spiking"])
        require_number("celsius", document["globals"].get("celsius"), -273, 100, "°C")
        known = {name: None for section in self.sections for name in section["values"]}
        for name in self.spiking.block:
            require_choice("A density to block", name, known)
            if any(name in section.get("start", ()) for section in self.sections):
                raise InputError(f"{name} cannot be blocked, because the cell's start sets it again.")
        if (made_for := document.get("start_for")) is not None and made_for != self.equations_digest:
            raise InputError(f"This cell has been changed, but {BOUND_START}")

    @cached_property
    def mechanisms(self) -> dict[str, Mechanism]:
        """In the order in which NEURON loaded them."""
        found = {}
        for stored in self.document["mechanisms"]:
            found[stored["name"]] = parse_mechanism(stored["source"], stored["file"])
            if found[stored["name"]].name != stored["name"]:
                raise InputError(f"{stored['file']} is not the mechanism {stored['name']}.")
        return found

    @cached_property
    def digest(self) -> str:
        """Of all that affects the cell's behaviour."""
        spiking = {key: one for key, one in asdict(self.spiking).items() if one != PUBLISHED_SPIKING[key]}
        # The checksum of the contents with one more item.
        return _digest(f"{self._text.removesuffix(']')}, {_canonical([spiking]).removeprefix('[')}")

    def measurement_digest(self, dt: float) -> str:
        """Of all that a measurement of its `Spiking` values at this time step follows from."""
        block, block_dendrites = sorted(self.spiking.block), self.spiking.block_dendrites
        return checksum([_digest(self._text), dt, block, block_dendrites])

    @cached_property
    def equations_digest(self) -> str:
        """Of all that a script's initialisation can depend on."""
        return checksum(self._contents("start", "name", "region"))

    @cached_property
    def _text(self) -> str:
        return _canonical(self._contents())

    def _contents(self, *without: str) -> list[Any]:
        kept = {key: self.document[key] for key in ("ions", "globals")}
        kept["sections"] = [{key: one[key] for key in one.keys() - without} for one in self.sections]
        if self.holding:
            kept["holding"] = self.holding
        return [kept, [stored["source"] for stored in self.document["mechanisms"]]]

    def replaced(self, **entries: Any) -> "ImportedModel":
        """With these entries in its document. None removes one."""
        document = {**self.document, **entries}
        model = ImportedModel({key: value for key, value in document.items() if value is not None})
        if entries.keys() <= {"spiking", "measured", "check"}:
            model._text = self._text  # which takes long to write, and holds none of these
        return model

    def as_measured(self, dt: float, given: Collection[str] = ()) -> "ImportedModel":
        """With the record that its `Spiking` values, but those given, were found from it as it is."""
        found = {name: value for name, value in asdict(self.spiking).items() if name not in given}
        return self.replaced(measured={"of": self.measurement_digest(dt), "spiking": found})

    def __repr__(self) -> str:
        return f"ImportedModel({self.digest})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ImportedModel) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __deepcopy__(self, _: object) -> "ImportedModel":
        return self

    def __reduce__(self) -> tuple[type, tuple[Mapping[str, Any]]]:
        return ImportedModel, (self.document,)


def checksum(contents: Any) -> str:
    return _digest(_canonical(contents))


def _canonical(contents: Any) -> str:
    # 1 and 1.0 are the same number, whichever an editor has written.
    return json.dumps(json.loads(json.dumps(contents), parse_int=float), sort_keys=True)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def compact(row: list[float]) -> float | list[float]:
    """A section's values by segment as the document holds them: one number if all are the same."""
    return row[0] if len(set(row)) == 1 else row


def own_keys(mechanism: Mechanism, *kinds: str) -> list[str]:
    """NEURON's names of its variables of these kinds, without those that belong to an ion."""
    names = [name for name, one in mechanism.variables.items() if one.kind in kinds]
    return [key for name in names if not mechanism.is_ionic(name) for key in mechanism.keys(name)]


def changed_parameters(mechanism: Mechanism) -> list[str]:
    """NEURON's names of the PARAMETERs that its own blocks assign to, and that each run may so leave changed."""
    assigned = {f"{one.children[0].children[0]}_{mechanism.name}" for one in mechanism.find("assign")}
    return [key for key in own_keys(mechanism, "PARAMETER") if key.partition("[")[0] in assigned]
