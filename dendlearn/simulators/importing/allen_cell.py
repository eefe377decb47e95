"""Building an Allen biophysical model in NEURON, with the same result as AllenSDK."""

import tempfile
from pathlib import Path
from typing import Any

from dendlearn.simulators.importing.allen_fit import GLOBAL
from dendlearn.support.errors import InputError

_STUB_LENGTH = 30.0  # µm, of each of the two sections that replace the axon
_SEGMENT_PAIR = 40.0  # µm


def build_allen_cell(h: Any, swc: str, fit: dict[str, Any], stub_axon: bool) -> None:
    """`swc` is the morphology's text."""
    h.load_file("stdrun.hoc")
    h.load_file("import3d.hoc")
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "cell.swc").write_text(swc)
        reader = h.Import3d_SWC_read()
        reader.input(str(path))
        h.Import3d_GUI(reader, 0).instantiate(None)
    if not _of_kind(h, "soma"):
        raise InputError("The morphology has no soma. Give the SWC file that the model was fitted on.")
    for section in h.allsec():
        section.nseg = 1 + 2 * int(section.L / _SEGMENT_PAIR)
    _replace_axon(h, is_thin=stub_axon or fit["is_perisomatic"])
    for section in h.allsec():
        section.Ra = fit["resistivity"]
        section.insert("pas")
        if fit["leak_reversal"] is not None:
            section.e_pas = fit["leak_reversal"]
    for setting in fit["settings"]:
        _apply(h, *setting)
    h.celsius, h.v_init = fit["celsius"], fit["v_init"]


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
    for section, diameter, parent in zip(
        h.axon, diameters, (soma(0.5 if is_thin else 1), h.axon[0](1)), strict=True
    ):
        section.L, section.diam = _STUB_LENGTH, diameter
        section.connect(parent)
    if is_thin:
        h.define_shape()


def _apply(h: Any, kind: str, mechanism: str, name: str, value: float) -> None:
    try:
        for owner in [h] if kind == GLOBAL else _of_kind(h, kind):
            if mechanism and kind != GLOBAL:
                owner.insert(mechanism)
            if name not in ("ena", "ek") or owner.has_membrane(f"{name[1:]}_ion"):
                setattr(owner, name, value)
    except (ValueError, AttributeError, LookupError):
        raise InputError(
            f"The fit sets {name}, which none of the mod files has. Give Allen's mod files with --mechanisms."
        ) from None
