"""A model that was read from NEURON, as checked plain data. docs/formats.md describes the document."""

import hashlib
import json
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from dendlearn.nmodl.mechanism import Mechanism, ion_variables, parse_mechanism
from dendlearn.support.arguments import require_count, require_number, validated
from dendlearn.support.errors import InputError, require_choice, shown

FORMAT = {"format": "dendlearn-cell", "version": 2}
MAX_COMPARTMENTS = 50_000
MAX_MECHANISMS = 200
MAX_SETTLING = 60_000.0  # ms
REGIONS = ("soma", "basal", "apical", "axon", "other")
# NEURON's pas, in any version. The cable solve knows a mechanism with exactly this text.
LEAK = """NEURON { SUFFIX pas NONSPECIFIC_CURRENT i RANGE g, e }
PARAMETER { g (S/cm2) e (mV) }
BREAKPOINT { i = g * (v - e) }
"""

_BOUND_START = (
    "it starts from the state that its script's init() left, which holds only for the values that it was imported "
    "with. Make the change in the script and import it again. Or, to start from that same state whatever the values, "
    'open its file with load_cell(path, fixed_start=True), or delete the line "start_for" there.'
)
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]*(\[[0-9]+\])?")


@validated
@dataclass(frozen=True, kw_only=True)
class Spiking:
    """How a cell fires: what counts as a spike, how spikes are blocked, and how it is helped to fire in training.

    Every cell has one as `cell.spiking`. An import finds these values from the model, and `load_cell` can change
    most of them. The defaults are those of a cell built from a morphology.

    Args:
        threshold: A spike is an upward crossing of this voltage at the soma, in mV.
        firing_peak: How high the soma gets with spiking blocked, in mV, under an input that would just make it fire.
        teaching_current: The current in nA with which the plasticity rules help the cell to fire, at an error of 1.
        block: NEURON's names of the densities that are zero in the soma and axon while spiking is blocked.
        block_dendrites: Whether they are zero in the dendrites too, which would otherwise fire the soma.
        settling_time: How long the cell runs without input to reach the rest from which it is trained, in ms.

    Example:
        >>> cell.spiking.threshold, cell.spiking.block
        (0.0, ('gbar_dl_na', 'gbar_dl_kdr'))
    """

    threshold: float = 0.0
    firing_peak: float = -52.8
    teaching_current: float = 0.1
    block: Sequence[str] = ("gbar_dl_na", "gbar_dl_kdr")
    block_dendrites: bool = False
    settling_time: float = 0.0

    def __post_init__(self) -> None:
        require_number("The spike threshold", self.threshold, -150, 100, "mV")
        require_number("The firing peak", self.firing_peak, -150, 100, "mV")
        require_number("The teaching current", self.teaching_current, 0, 100, "nA")
        require_number("The settling time", self.settling_time, 0, MAX_SETTLING, "ms")
        if not (isinstance(self.block, list | tuple) and all(isinstance(name, str) for name in self.block)):
            raise InputError(f"block must be a list of names such as ['gnabar_hh'], not {self.block!r}.")
        object.__setattr__(self, "block", tuple(self.block))


class ImportedModel:
    """It is never changed, so two are equal if their documents are."""

    def __init__(self, document: Mapping[str, Any]) -> None:
        self.document = document
        self.name: str = document["name"]
        self.sections: list[dict[str, Any]] = document["sections"]
        self.holding: list[dict[str, Any]] = document.get("holding", [])
        self.spiking = Spiking(**document["spiking"])
        _check(self)
        known = {name: None for section in self.sections for name in section["values"]}
        for name in self.spiking.block:
            require_choice("A density to block", name, known)
            if any(name in section.get("start", ()) for section in self.sections):
                raise InputError(f"{name} cannot be blocked, because the cell's start sets it again.")
        if (made_for := document.get("start_for")) is not None and made_for != self.equations_digest:
            raise InputError(f"This cell has been changed, but {_BOUND_START}")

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
        # Changes alone, so that a later release can add a field and still recognise a stored run's cell.
        spiking = {
            key: value for key, value in asdict(self.spiking).items() if value != getattr(Spiking, key)
        }
        return checksum([*self._contents(), spiking])

    @cached_property
    def membrane_digest(self) -> str:
        """Of all that its `Spiking` values and the check of its import follow from."""
        return checksum(self._contents())

    @cached_property
    def equations_digest(self) -> str:
        """Of all that a script's initialisation can depend on."""
        return checksum(self._contents("start", "name", "region"))

    def _contents(self, *without: str) -> list[Any]:
        kept = {key: self.document[key] for key in ("ions", "globals")}
        kept["sections"] = [{key: one[key] for key in one.keys() - without} for one in self.sections]
        if self.holding:
            kept["holding"] = self.holding
        return [kept, [stored["source"] for stored in self.document["mechanisms"]]]

    def require_tunable(self, names: Collection[str]) -> None:
        """That these parameters may differ from trial to trial, or be differentiated by."""
        if "start_for" in self.document:
            raise InputError(f"{min(names)} cannot vary in this cell, because {_BOUND_START}")
        if "Ra" in names and any(one["x"] in (0, 1) for one in self.holding):
            raise InputError(
                "Ra cannot vary in this cell, because it decides how the holding current at a section's end "
                "divides. Use with_parameters for each value, or move that electrode inside its section."
            )

    def with_spiking(self, **changes: Any) -> "ImportedModel":
        """None leaves a value as it is."""
        spiking = replace(self.spiking, **{key: value for key, value in changes.items() if value is not None})
        return ImportedModel({**self.document, "spiking": asdict(spiking)})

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
    # 1 and 1.0 are the same number, whichever an editor has written.
    text = json.dumps(json.loads(json.dumps(contents), parse_int=float), sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _numbers(what: str, values: Any, shapes: Sequence[tuple[int, ...]], *, positive: bool = False) -> None:
    array = np.asarray(values)
    if array.dtype.kind not in "if" or array.shape not in shapes or not np.isfinite(array).all():
        wanted = " or ".join(" × ".join(map(str, shape)) or "1" for shape in shapes)
        raise InputError(f"{what} must be finite numbers, {wanted} of them, not {shown(values)}.")
    if positive and (array <= 0).any():
        raise InputError(f"{what} must be positive, not {array.min():g}.")


def check_shape(section: Mapping[str, Any], nseg: int | None) -> None:
    """What its areas and resistances follow from. With None, its segments' diameters may be of any number."""
    where, diam = f"of section {section['name']}", section["values"]["diam"]
    require_count(f"The attached end {where}", section["end"], 0, 1)
    _numbers(f"L and Ra {where}", [section["L"], section["Ra"]], [(2,)], positive=True)
    _numbers(f"The points {where}", section["points"], [(0,), (len(section["points"]), 4)])
    _numbers(f"diam {where}", diam, [(), (nseg or np.size(diam),)], positive=True)


def _check(model: ImportedModel) -> None:
    document, sections = model.document, model.sections
    require_count("The number of mechanisms", len(document["mechanisms"]), 0, MAX_MECHANISMS)
    require_count("The number of compartments", sum(len(s["area"]) for s in sections), 1, MAX_COMPARTMENTS)
    if not all(
        isinstance(text, str) for text in (model.name, *document["left_out"], *(s["name"] for s in sections))
    ):
        raise InputError("Names and the list left_out must be text.")
    names = {*document["ions"], *document["globals"], *(name for s in sections for name in s["values"])}
    names |= {name for s in sections for name in s.get("start", ())}
    if wrong := [name for name in names if not _NAME.fullmatch(name)]:
        raise InputError(f"{wrong[0]!r} is not the name of a variable.")
    for name, value in (document["globals"] | document["ions"]).items():
        _numbers(name, value, [()])
    require_number("celsius", document["globals"]["celsius"], -273, 100, "°C")
    for holding in model.holding:
        require_count("The section of a holding current", holding["section"], 0, len(sections) - 1)
        require_number("x of a holding current", holding["x"], 0, 1)
        require_number("A holding current", holding["current"], -1000, 1000, "nA")
    for section in sections:
        count, where = len(section["area"]), f"of section {section['name']}"
        require_choice(f"The region {where}", section["region"], REGIONS)
        require_count(f"The number of segments {where}", count, 1, MAX_COMPARTMENTS)
        require_count(f"The parent {where}", section["parent"], -1, len(sections) - 1)
        require_number(f"parent_x {where}", section["parent_x"], 0, 1)
        check_shape(section, count)
        _numbers(f"The areas {where}", section["area"], [(count,)], positive=True)
        _numbers(f"The resistances {where}", section["resistance"], [(count + 1,)], positive=True)
        for name in {"cm", "v_init", *section["values"]}:
            _numbers(f"{name} {where}", section["values"][name], [(), (count,)])
        for name, values in section.get("start", {}).items():
            _numbers(f"The start of {name} {where}", values, [(), (count,)])
        if np.min(section["values"]["cm"]) < 0:
            raise InputError(f"cm {where} must not be negative.")
        for name, style in section["ion_styles"].items():
            require_choice(f"An ion {where}", name, document["ions"])
            require_count(f"The style of {name} {where}", style, 0, 511)
        for name in section["mechanisms"]:
            require_choice(f"A mechanism {where}", name, model.mechanisms)
            _require_parameters(model.mechanisms[name], section["values"], document["globals"], where)
            for ion in model.mechanisms[name].ions:
                require_choice(f"An ion of {name} {where}", ion.name, section["ion_styles"])


def _require_parameters(
    mechanism: Mechanism, own: Mapping[str, Any], shared: Mapping[str, Any], where: str
) -> None:
    """None may fall back on its default in silence."""
    ionic = [name for ion in mechanism.ions for name in ion_variables(ion.name)[:-1]]
    starts = [f"{ion.name}{side}0_{ion.name}_ion" for ion in mechanism.ions for side in "io"]
    wanted = dict.fromkeys(ionic, own) | dict.fromkeys(starts, shared)
    for name, variable in mechanism.variables.items():
        if variable.kind == "PARAMETER" and not mechanism.is_ionic(name) and name not in mechanism.currents:
            wanted |= dict.fromkeys(mechanism.keys(name), shared if mechanism.is_shared(name) else own)
    for key, values in wanted.items():
        if key not in values:
            raise InputError(f"{key} is missing {where.replace('of', 'for', 1)}.")
