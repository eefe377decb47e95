"""What the document of an imported cell may hold. A key that would be ignored is refused."""

import re
from collections.abc import Collection
from functools import lru_cache
from typing import Annotated, Any, NotRequired, TypeVar

from pydantic import BeforeValidator, ConfigDict, Field, PositiveFloat, WrapValidator, with_config
from typing_extensions import TypedDict

from dendlearn.cell.imported import MAX_COMPARTMENTS, REGIONS, ImportedModel, own_keys
from dendlearn.cell.spiking import PUBLISHED_SPIKING
from dendlearn.nmodl.mechanism import Mechanism, ion_variables
from dendlearn.support.arguments import OneOf, require_count
from dendlearn.support.errors import InputError, nearest_hint, require_choice, shown
from dendlearn.support.validation import parse

MAX_MECHANISMS = 200

Document = dict[str, Any]
_Number = TypeVar("_Number")

_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]*(\[[0-9]+\])?")
_strict = with_config(ConfigDict(strict=True, allow_inf_nan=False))
# Some programs write 1 as 1.0.
_whole = BeforeValidator(lambda one: int(one) if isinstance(one, float) and one.is_integer() else one)
_one_or_list = WrapValidator(lambda row, check: check(row) if isinstance(row, list) else check([row])[0])
_BySegment = Annotated[list[_Number], _one_or_list]


@_strict
class _Cell(TypedDict):
    format: str
    version: Annotated[int, _whole]
    name: str
    dt: float
    spiking: Document  # `Spiking` checks the values
    left_out: list[str]
    ions: dict[str, float]
    globals: dict[str, float]
    holding: NotRequired[list[Document]]
    start_for: NotRequired[str]
    measured: NotRequired[Document]
    check: NotRequired[Document]
    checksums: NotRequired[str]
    mechanisms: list[Document]
    sections: list[Document]


@_strict
class _Section(TypedDict):
    name: str
    nseg: NotRequired[Annotated[int, _whole]]
    region: Annotated[str, OneOf(REGIONS)]
    parent: Annotated[int, _whole]
    parent_x: Annotated[float, Field(ge=0, le=1)]
    end: Annotated[int, Field(ge=0, le=1), _whole]
    L: PositiveFloat
    Ra: PositiveFloat
    area: NotRequired[list[PositiveFloat]]
    resistance: NotRequired[list[PositiveFloat]]
    points: list[list[float]]
    mechanisms: list[str]
    ion_styles: dict[str, Annotated[int, Field(ge=0, le=511), _whole]]
    values: dict[str, _BySegment[float]]
    start: NotRequired[dict[str, _BySegment[float]]]
    checksums: NotRequired[str]


class _RequiredValues(TypedDict):
    cm: _BySegment[Annotated[float, Field(ge=0)]]
    diam: _BySegment[PositiveFloat]
    v_init: _BySegment[float]


class _Mechanism(TypedDict):
    name: str
    file: str
    source: str


@_strict
class _Holding(TypedDict):
    section: Annotated[int, _whole]
    x: Annotated[float, Field(ge=0, le=1)]
    current: Annotated[float, Field(ge=-1000, le=1000)]  # nA


class _Measured(TypedDict):
    of: str
    spiking: dict[Annotated[str, OneOf(PUBLISHED_SPIKING)], Any]


def well_formed(given: Document) -> Document:
    """A copy in which every key is known and every value is of its type."""
    document = _parsed(_Cell, given, "the cell")
    _require_known(document["spiking"], PUBLISHED_SPIKING, "a key of spiking")
    if "measured" in document:
        cure = 'To set a value of your own, edit the line "spiking".'
        _parsed(_Measured, document["measured"], 'the line "measured"', cure)
    lists = {"mechanisms": (_Mechanism, "mechanism"), "holding": (_Holding, "holding current")}
    for key in lists.keys() & document.keys():
        kind, noun = lists[key]
        document[key] = [_parsed(kind, one, f"{noun} {k}") for k, one in enumerate(document[key])]
    return document | {"sections": [_section(one, k) for k, one in enumerate(document["sections"])]}


def _section(given: Document, number: int) -> Document:
    section = _parsed(_Section, given, where := f"section {given.get('name', number)}")
    parse(_RequiredValues, section["values"], f"Among the values of {where},")
    if any(len(point) != 4 for point in section["points"]):
        raise InputError(f"Each point of {where} must be four numbers: x, y, z and the diameter.")
    return section


def _parsed(kind: Any, given: Document, where: str, cure: str = "") -> Document:
    _require_known(given, kind.__annotations__, f"a key of {where}", cure and f" {cure}")
    return parse(kind, given, f"In {where},", cure)


def _require_known(names: Collection[str], known: Collection[str], what: str, cure: str = "") -> None:
    for name in names:
        if name not in known:
            choices = f" It may be one of {', '.join(sorted(known))}." if known else ""
            raise InputError(f"{shown(name)} is not {what}.{cure or nearest_hint(name, known) or choices}")


def require_length(section: Document, name: str, row: float | list[float], count: int) -> None:
    if isinstance(row, list) and len(row) != count:
        raise InputError(f"{name} of section {section['name']} must list {count} numbers, not {shown(row)}.")


def checked_model(given: Document) -> ImportedModel:
    """From a document that is well formed, and whose parts agree with each other."""
    model = ImportedModel(document := well_formed(given))
    sections, listed = model.sections, [one["name"] for one in document["mechanisms"]]
    require_count("The number of mechanisms", len(listed), 0, MAX_MECHANISMS)
    require_count("The number of compartments", sum(len(s["area"]) for s in sections), 1, MAX_COMPARTMENTS)
    if twice := [name for name in listed if listed.count(name) > 1]:
        raise InputError(f"The mechanism {twice[0]} is listed twice. Keep one.")
    names = {name for one in sections for name in (*one["values"], *one.get("start", ()))}
    names.update(document["ions"], document["globals"])
    if wrong := [name for name in names if not _NAME.fullmatch(name)]:
        raise InputError(f"{wrong[0]!r} is not the name of a variable.")
    for holding in model.holding:
        require_count("The section of a holding current", holding["section"], 0, len(sections) - 1)
    for section in sections:
        count, where = len(section["area"]), f"section {section['name']}"
        require_count(f"The parent of {where}", section["parent"], -1, len(sections) - 1)
        require_length(section, "resistance", section["resistance"], count + 1)
        for name, row in (*section["values"].items(), *section.get("start", {}).items()):
            require_length(section, name, row, count)
        _require_known(section["ion_styles"], document["ions"], f"an ion of the cell, but {where} has it")
        for name in section["mechanisms"]:
            require_choice(f"A mechanism of {where}", name, model.mechanisms)
            own, shared = _inputs(mechanism := model.mechanisms[name])
            if missing := own - section["values"].keys() or shared - document["globals"].keys():
                raise InputError(f"{min(missing)} is missing for {where}.")
            for ion in mechanism.ions:
                require_choice(f"An ion of {name} in {where}", ion.name, section["ion_styles"])
    return model


@lru_cache(MAX_MECHANISMS)
def _inputs(mechanism: Mechanism) -> tuple[set[str], set[str]]:
    """The values of a section, and the global ones, that it needs. None may fall back on a default in silence."""
    own = {key for ion in mechanism.ions for key in ion_variables(ion.name)[:-1]}
    shared = {key for ion in mechanism.ions for key in ion_globals(ion.name)}
    parameters = {*own_keys(mechanism, "PARAMETER")} - {f"{i}_{mechanism.name}" for i in mechanism.currents}
    return own | (parameters - mechanism.shared_keys), shared | (parameters & mechanism.shared_keys)


def ion_globals(ion: str) -> list[str]:
    """NEURON's names of its initial concentrations, inside and outside."""
    return [f"{ion}{side}0_{ion}_ion" for side in "io"]


def require_known_variables(model: ImportedModel) -> None:
    """That NEURON knows each name in the place where the file gives it."""
    document, mechanisms = model.document, model.mechanisms
    shared = {"celsius", *(key for ion in document["ions"] for key in ion_globals(ion))}
    shared |= {f"usetable_{name}" for name, one in mechanisms.items() if "TABLE" in one.source}
    keys = {name: _visible_keys(one, "PARAMETER", "ASSIGNED") for name, one in mechanisms.items()}
    shared.update(*(keys[name] & one.shared_keys for name, one in mechanisms.items()))
    _require_known(document["globals"], shared, "a GLOBAL variable of the cell's mechanisms")
    ranges = {name: keys[name] - one.shared_keys for name, one in mechanisms.items()}
    states = {name: _visible_keys(one, "STATE") for name, one in mechanisms.items()}
    for section in model.sections:
        where, own = f"section {section['name']}", section["mechanisms"]
        ions = {ion.name for name in own for ion in mechanisms[name].ions}
        _require_known(section["ion_styles"], ions, f"an ion that a mechanism of {where} uses")
        known = {key for ion in ions for key in ion_variables(ion)}.union(*(ranges[name] for name in own))
        changing = {"v"}.union(*(states[name] for name in own))
        for name in section["values"].keys() - (values := known | {"cm", "diam", "v_init"}):
            cure = ' Give it under "start".' * (name in changing)
            cure += ' Give it under "globals".' * (name in shared)
            cure += "".join(f" Its mechanism {one} is not inserted." for one in ranges if name in ranges[one])
            _require_known([name], values, f"among the values of {where}", cure)
        _require_known(section.get("start", ()), known | changing, f"a variable of {where}")


def _visible_keys(mechanism: Mechanism, *kinds: str) -> set[str]:
    """NEURON also shows an ion's variable under the name of a mechanism that lists it."""
    listed = [
        name for name, one in mechanism.variables.items() if one.kind in kinds and name in mechanism.listed
    ]
    return set(own_keys(mechanism, *kinds)).union(*map(mechanism.keys, listed))
