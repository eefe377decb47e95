"""Telling which format a file is in, and reading its points."""

import re
from pathlib import Path

from dendlearn.morphology.elements import elements
from dendlearn.morphology.foreign import read_hdf5
from dendlearn.morphology.neurolucida import parse_asc, parse_neurolucida_xml
from dendlearn.morphology.neuroml import parse_neuroml
from dendlearn.morphology.points import Points
from dendlearn.morphology.swc import parse_swc
from dendlearn.support.errors import InputError
from dendlearn.support.text import decode, read_bytes, unpacked

_XML_READERS = {"mbf": parse_neurolucida_xml, "neuroml": parse_neuroml}
_OPENING = 100_000  # characters, by which a format is told
_HOC = re.compile(
    r"^[ \t{]*(create[ \t]+\w+[ \t]*([\[,}]|$)|begintemplate\s)|^[^#;\n]*pt3dadd\(", re.MULTILINE
)
_XML = re.compile(r"<(\w+:)?(mbf|neuroml)\b")
_ASC = re.compile(r"(?:\s|;[^\n]*+)*+\(")


def without_packing(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() == ".gz" else path


def read_file(path: Path) -> Points:
    content, suffix = read_bytes(path), without_packing(path).suffix.lower()
    if path.suffix.lower() == ".h5" or content.startswith(b"\x89HDF"):
        return read_hdf5(path)
    text = decode(path, unpacked(path, content))
    opening = text[:_OPENING].lstrip()
    if not text or text.isspace():
        raise InputError(f"{path}: the file is empty. Copy or download it again.")
    if suffix in (".hoc", ".nrn", ".ses", ".py") or _HOC.search(opening):
        raise InputError(
            f"{path} is a program for NEURON, and is not run unasked. If you trust it, run "
            f"'dendlearn import {path} --out cell.json', and then give --cell cell.json."
        )
    if opening.startswith("{") and '"dendlearn-cell"' in opening:
        raise InputError(
            f"{path} is an imported cell. Give it as --cell, or open it with dendlearn.load_cell."
        )
    if opening.startswith("<") and (suffix in (".xml", ".nml") or _XML.search(opening)):
        return _read_xml(path, text)
    return parse_asc(path, text) if suffix == ".asc" or _ASC.match(opening) else parse_swc(path, text)


def _read_xml(path: Path, text: str) -> Points:
    root = (found := elements(path, text))[0]
    if root.tag not in _XML_READERS:
        raise root.error(
            f"XML that begins with <{root.tag[:40]}> is neither Neurolucida's, with <mbf>, nor NeuroML 2, with "
            "<neuroml>. Export the cell as one of these, or as SWC."
        )
    return _XML_READERS[root.tag](path, found)
