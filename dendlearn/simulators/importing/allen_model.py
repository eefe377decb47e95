"""An Allen biophysical model: reading its files, and building it in NEURON with the same result as AllenSDK."""

import json
import re
import tempfile
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from pydantic import BaseModel, Field, FiniteFloat

from dendlearn.morphology.swc import read_points
from dendlearn.support.arguments import OneOf
from dendlearn.support.errors import InputError
from dendlearn.support.text import read_text
from dendlearn.support.validation import parse

_GLOBAL = "glob"
_STUB_LENGTH = 30.0  # µm, of each of the two sections that replace the axon
_SEGMENT_PAIR = 40.0  # µm
_Section = Annotated[str, OneOf(("soma", "axon", "dend", "apic", _GLOBAL))]


class _Gene(BaseModel):
    section: _Section
    mechanism: str
    name: str
    value: FiniteFloat


class _Capacitance(BaseModel):
    section: _Section
    cm: FiniteFloat


class _Reversals(BaseModel):
    section: _Section
    ek: FiniteFloat
    ena: FiniteFloat


class _Passive(BaseModel):
    ra: FiniteFloat
    e_pas: FiniteFloat | None = None  # this and the next in a perisomatic model alone
    cm: list[_Capacitance] | None = None


class _Conditions(BaseModel):
    celsius: FiniteFloat
    v_init: FiniteFloat
    erev: list[_Reversals]


class Fit(BaseModel):
    """The numbers of a fit. The hoc that it holds is ignored."""

    passive: list[_Passive] = Field(min_length=1)
    conditions: list[_Conditions] = Field(min_length=1)
    genome: list[_Gene]


class AllenFiles(NamedTuple):
    fit: Path
    morphology: Path
    mechanisms: Path | None


def _read_json(path: Path) -> Any:
    try:
        return json.loads(read_text(path))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path}, line {getattr(error, 'lineno', 1)}: not valid JSON.") from None


def files_in(folder: Path) -> AllenFiles:
    """As its manifest.json names them."""
    path = folder / "manifest.json"
    if not path.is_file():
        raise InputError(f"{folder} has no manifest.json of AllenSDK's. Give the model's script or fit.")
    manifest = _read_json(path)
    try:
        named = {entry["key"]: entry["spec"] for entry in manifest["manifest"]}
        fit = manifest["biophys"][0]["model_file"][-1]
        shape, mechanisms = named["MORPHOLOGY"], named.get("MODFILE_DIR", "modfiles")
        return AllenFiles(folder / fit, folder / shape, folder / mechanisms)
    except (LookupError, TypeError):
        raise InputError(f"{path} does not name a fit and a morphology, as AllenSDK's does.") from None


def read_fit(path: Path) -> Fit:
    document, start = _read_json(path), f"{path} is not the fit of an Allen biophysical model:"
    if isinstance(document, dict) and document.get("format") == "dendlearn-cell":
        raise InputError(f"{path} is imported already. Use it with --cell.")
    fit = parse(Fit, document, start)
    if fit.passive[0].e_pas is not None and fit.passive[0].cm is None:
        raise InputError(f"{start} passive[0].cm is missing.")
    for gene in fit.genome:
        if not re.fullmatch(r"(\w+)? \w+", f"{gene.mechanism} {gene.name}", re.ASCII):
            raise InputError(f"{path}: {gene.mechanism!r} and {gene.name!r} must be names.")
    return fit


def plain_swc(path: Path) -> str:
    """NEURON's reader skips, in silence, any line that is not as it expects."""
    points = read_points(path)
    columns = points.types.tolist(), points.positions.tolist(), points.radii.tolist(), points.parents
    return "".join(
        f"{row + 1} {kind} {x!r} {y!r} {z!r} {radius!r} {parent + 1 if parent >= 0 else -1}\n"
        for row, (kind, (x, y, z), radius, parent) in enumerate(zip(*columns, strict=True))
    )


class AllenModel(NamedTuple):
    swc: str  # the morphology's text
    fit: Fit
    stub_axon: bool

    def build(self, h: Any) -> dict[str, Any]:
        """As `Script.build`, but there are no variables."""
        h.load_file("stdrun.hoc")
        h.load_file("import3d.hoc")
        (path := Path(tempfile.gettempdir()) / "cell.swc").write_text(self.swc)  # in the import's own folder
        reader = h.Import3d_SWC_read()
        reader.input(str(path))
        h.Import3d_GUI(reader, 0).instantiate(None)
        if not _of_kind(h, "soma"):
            raise InputError("The morphology has no soma. Give the SWC file that the model was fitted on.")
        for section in h.allsec():
            section.nseg = 1 + 2 * int(section.L / _SEGMENT_PAIR)
        passive, conditions = self.fit.passive[0], self.fit.conditions[0]
        is_perisomatic = passive.e_pas is not None
        _replace_axon(h, is_thin=self.stub_axon or is_perisomatic)
        for section in h.allsec():
            section.insert("pas").Ra = passive.ra
            if is_perisomatic:
                section.e_pas = passive.e_pas
        settings = [(one.section, "", "cm", one.cm) for one in passive.cm or () if is_perisomatic]
        settings += [(one.section, one.mechanism, one.name, one.value) for one in self.fit.genome]
        settings += [(one.section, "", e, getattr(one, e)) for one in conditions.erev for e in ("ek", "ena")]
        for kind, mechanism, name, value in settings:
            # AllenSDK hands a perisomatic model's values to NEURON with six digits.
            _apply(h, kind, mechanism, name, float(f"{value:.6g}") if is_perisomatic else value)
        h.celsius, h.v_init = conditions.celsius, conditions.v_init
        return {}


def _of_kind(h: Any, kind: str) -> list[Any]:
    return [section for section in h.allsec() if section.name().startswith(kind)]


def _replace_axon(h: Any, *, is_thin: bool) -> None:
    soma, axon, diameters = h.soma[0], _of_kind(h, "axon"), (1.0, 1.0)
    if not is_thin:
        if not axon:
            raise InputError(
                "An all-active model takes its axon's width from the morphology, which has none. Give --stub-axon."
            )
        beyond = (one for one in axon if h.distance(soma(0), one(0.5)) > 2 * _STUB_LENGTH)
        diameters = axon[0].diam, next(beyond, axon[0]).diam
    for section in axon:
        h.delete_section(sec=section)
    h("create axon[2]")
    parents = soma(0.5 if is_thin else 1), h.axon[0](1)
    for section, diameter, parent in zip(h.axon, diameters, parents, strict=True):
        section.L, section.diam = _STUB_LENGTH, diameter
        section.connect(parent)
    if is_thin:
        h.define_shape()


def _apply(h: Any, kind: str, mechanism: str, name: str, value: float) -> None:
    try:
        for owner in [h] if kind == _GLOBAL else _of_kind(h, kind):
            if mechanism and kind != _GLOBAL:
                owner.insert(mechanism)
            if name not in ("ena", "ek") or owner.has_membrane(f"{name[1:]}_ion"):
                setattr(owner, name, value)
    except (ValueError, AttributeError, LookupError):
        raise InputError(
            f"The fit sets {name}, which none of the mod files has. Give Allen's mod files with --mechanisms."
        ) from None
