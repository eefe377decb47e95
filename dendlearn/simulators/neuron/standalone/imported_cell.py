"""Rebuilds an imported cell in NEURON from its stored sections. Load the mechanisms first."""

from collections.abc import Iterator, Mapping
from typing import Any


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


class ImportedSections:
    def __init__(self, h: Any, model: Mapping[str, Any]) -> None:
        self._h, self._model = h, model
        self.sections = [self._section(stored) for stored in model["sections"]]
        for section, stored in zip(self.sections, model["sections"], strict=True):
            if stored["parent"] >= 0:
                section.connect(self.sections[stored["parent"]](stored["parent_x"]), stored["end"])
            self._shape(section, stored)
        self._as_built = self.snapshot()

    def _section(self, stored: Mapping[str, Any]) -> Any:
        section = self._h.Section(name=stored["name"])
        section.nseg, section.L, section.Ra = len(stored["area"]), stored["L"], stored["Ra"]
        for name in stored["mechanisms"]:
            section.insert(name)
        for ion, style in stored["ion_styles"].items():
            self._h.ion_style(
                f"{ion}_ion",
                style & 3,
                style >> 3 & 3,
                style >> 5 & 1,
                style >> 6 & 1,
                style >> 2 & 1,
                sec=section,
            )
        return section

    def _shape(self, section: Any, stored: Mapping[str, Any]) -> None:
        """Only once it is attached, because attaching its 1 end turns a section round."""
        for key, values in stored["values"].items():
            for number, segment in enumerate(section):
                assign(
                    segment,
                    "v" if key == "v_init" else key,
                    values[number] if isinstance(values, list) else values,
                )
        for point in stored["points"]:
            self._h.pt3dadd(*point, sec=section)

    def _variables(self) -> Iterator[Any]:
        for section, stored in zip(self.sections, self._model["sections"], strict=True):
            ionic = [
                form.format(ion) for ion in stored["ion_styles"] for form in ("{}i", "{}o", "e{}", "i{}")
            ]
            changing = [one for name in stored["mechanisms"] for one in self._changing(name)]
            for segment in section:
                yield from (reference(segment, key) for key in ("v", *ionic, *changing))

    def _changing(self, mechanism: str) -> Iterator[str]:
        """Its ASSIGNED and STATE variables."""
        name = self._h.ref("")
        for kind in (2, 3):
            standard = self._h.MechanismStandard(mechanism, kind)
            for number in range(int(standard.count())):
                size = int(standard.name(name, number))
                yield from (f"{name[0]}[{k}]" for k in range(size)) if size > 1 else [name[0]]

    def snapshot(self) -> Any:
        """The present values of all that a simulation changes."""
        if not hasattr(self, "_pointers"):
            references = list(self._variables())
            self._pointers = self._h.PtrVector(len(references))
            for number, reference in enumerate(references):
                self._pointers.pset(number, reference)
        values = self._h.Vector(int(self._pointers.size()))
        self._pointers.gather(values)
        return values

    def initialise(self, snapshot: Any = None) -> None:
        """As the model itself would, and then to the snapshot if there is one."""
        for key, value in self._model["globals"].items():
            assign(self._h, key, value)
        self._pointers.scatter(self._as_built)
        self._h.finitialize()
        if snapshot is not None:
            self._pointers.scatter(snapshot)
            self._h.frecord_init()
