"""Rebuilds an imported cell in NEURON from its stored sections. Load the mechanisms first."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

ASSIGNED, STATE = 2, 3  # as MechanismStandard numbers them


def short_name(section: Any) -> str:
    """Without the cell that owns it, whose name may hold an address."""
    name = str(section.name()).rpartition(".")[2]
    return "unnamed" if name.startswith("__nrnsec") else name


def from_the_soma(soma: Any) -> list[Any]:
    """Its whole tree, depth first."""
    position = {section: number for number, section in enumerate(soma.wholetree())}
    order: dict[Any, None] = {}
    pending = [soma]
    while pending:
        order[section := pending.pop()] = None
        parent = [section.parentseg().sec] if section.parentseg() else []
        new = [one for one in (*section.children(), *parent) if one not in order]
        pending += sorted(new, key=position.__getitem__, reverse=True)
    return list(order)


def reference(segment: Any, key: str) -> Any:
    """A pointer to a variable such as "cai" or "ca_shells[2]"."""
    name, _, index = key.removesuffix("]").partition("[")
    pointer = getattr(segment, f"_ref_{name}")
    return getattr(segment, name)._ref_[int(index)] if index else pointer


def assign(owner: Any, key: str, value: float) -> None:
    name, _, index = key.removesuffix("]").partition("[")
    if index:
        getattr(owner, name)[int(index)] = value
    else:
        setattr(owner, name, value)


def assign_by_segment(section: Any, key: str, values: float | list[float]) -> None:
    for number, segment in enumerate(section):
        assign(segment, key, values[number] if isinstance(values, list) else values)


def variables_of(h: Any, mechanism: str, *kinds: int) -> Iterator[str]:
    name = h.ref("")
    for kind in kinds:
        standard = h.MechanismStandard(mechanism, kind)
        for number in range(int(standard.count())):
            size = int(standard.name(name, number))
            yield from (f"{name[0]}[{k}]" for k in range(size)) if size > 1 else [name[0]]


class ImportedSections:
    def __init__(self, h: Any, model: Mapping[str, Any]) -> None:
        self._h, self._model = h, model
        self.sections = [self._section(stored) for stored in model["sections"]]
        for section, stored in zip(self.sections, model["sections"], strict=True):
            if stored["parent"] >= 0:
                section.connect(self.sections[stored["parent"]](stored["parent_x"]), stored["end"])
            self._shape(section, stored)
        self.holding = [self._electrode(stored) for stored in model["holding"]]
        references = list(self._variables())
        self._pointers = h.PtrVector(len(references))
        for number, pointer in enumerate(references):
            self._pointers.pset(number, pointer)
        self._as_built = self._started = self._values()
        self._rest: Any = None

    def _electrode(self, stored: Mapping[str, Any]) -> Any:
        clamp = self._h.IClamp(self.sections[stored["section"]](stored["x"]))
        clamp.delay, clamp.dur, clamp.amp = 0, float("inf"), stored["current"]
        return clamp

    def _section(self, stored: Mapping[str, Any]) -> Any:
        section = self._h.Section(name=stored["name"])
        section.nseg, section.L, section.Ra = stored["nseg"], stored["L"], stored["Ra"]
        for name in stored["mechanisms"]:
            section.insert(name)
        for ion, style in stored["ion_styles"].items():
            concentration, reversal = style & 3, style >> 3 & 3  # how each is treated; then three switches
            switches = style >> 5 & 1, style >> 6 & 1, style >> 2 & 1
            self._h.ion_style(f"{ion}_ion", concentration, reversal, *switches, sec=section)
        return section

    def _shape(self, section: Any, stored: Mapping[str, Any]) -> None:
        """Only once it is attached, because attaching its 1 end turns a section round."""
        for key, values in stored["values"].items():
            assign_by_segment(section, "v" if key == "v_init" else key, values)
        for point in stored["points"]:
            self._h.pt3dadd(*point, sec=section)

    def _variables(self) -> Iterator[Any]:
        for section, stored in zip(self.sections, self._model["sections"], strict=True):
            keys = ["v", *(key for key in self._model["changed_parameters"] if key in stored["values"])]
            for ion in stored["ion_styles"]:
                keys += [f"{ion}i", f"{ion}o", f"e{ion}", f"i{ion}"]
            for mechanism in stored["mechanisms"]:
                keys += variables_of(self._h, mechanism, ASSIGNED, STATE)
            yield from (reference(segment, key) for segment in section for key in keys)

    def _values(self) -> Any:
        """Of all that a simulation changes."""
        values = self._h.Vector(int(self._pointers.size()))
        self._pointers.gather(values)
        return np.array(values)

    def keep_as_rest(self) -> None:
        """What the last run has changed. The rest follows from INITIAL, which may then see a blocked density."""
        values = self._values()
        self._rest = values != self._started, values

    def initialise(self, settled: bool, blocked: Iterable[tuple[Any, str]]) -> None:
        """As the model's own script would, and then to the rest that was kept if `settled`."""
        for key, value in self._model["globals"].items():
            assign(self._h, key, value)
        self._pointers.scatter(self._h.Vector(self._as_built))
        for segment, key in blocked:
            assign(segment, key, 0.0)
        self._h.finitialize()
        for section, stored in zip(self.sections, self._model["sections"], strict=True):
            for key, values in stored.get("start", {}).items():
                assign_by_segment(section, key, values)
        self._started = self._values()
        if settled:
            has_changed, rest = self._rest
            self._pointers.scatter(self._h.Vector(np.where(has_changed, rest, self._started)))
        self._h.frecord_init()
