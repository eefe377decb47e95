"""Finding a model's mod files, and building them although they were written for an older NEURON."""

import re
import sys
from pathlib import Path

from dendlearn.nmodl.text import without_comments
from dendlearn.simulators.neuron.mechanisms import Sources
from dendlearn.simulators.neuron.standalone.build_mechanisms import BuildError, build, is_built, library_path
from dendlearn.support.errors import DendlearnError, InputError
from dendlearn.support.locations import cache_folder
from dendlearn.support.text import read_text

MAX_FILES = 500
_INCLUDE_DEPTH = 5
_BUILT_FOLDERS = ("x86_64", "arm64", "aarch64", "i686")


def find_mod_folder(beside: Path) -> Path | None:
    """This folder if it has mod files, or else the one folder in it that has."""
    folders = (
        [beside]
        if _mod_files(beside)
        else [one for one in sorted(beside.glob("*/")) if one.name not in _BUILT_FOLDERS and _mod_files(one)]
    )
    if len(folders) > 1:
        raise InputError(f"{folders[0]} and {folders[1]} both hold mod files. Choose one with --mechanisms.")
    return folders[0] if folders else None


def _mod_files(folder: Path) -> list[Path]:
    return sorted(one for one in folder.glob("[!.]*.[mM][oO][dD]") if one.is_file())


def build_mod_folder(folder: Path) -> tuple[Path | None, list[str]]:
    """The library, and a note on each file that had to be changed or skipped. The folder is not touched."""
    paths = _mod_files(folder)
    if not 1 <= len(paths) <= MAX_FILES:
        raise InputError(
            f"{folder} must hold from 1 to {MAX_FILES} mod files, not {len(paths)}. Check --mechanisms."
        )
    notes: list[str] = []
    sources = {
        re.sub(r"\W", "_", path.stem, flags=re.ASCII) + ".mod": _modernised(path, notes) for path in paths
    }
    while sources:
        try:
            return _library(sources, folder), notes
        except BuildError as error:
            if not (failed := _failed_files(error.output, sources)):
                raise DendlearnError(str(error)) from None
        for name, cause in failed.items():
            notes.append(f"{name} does not compile, and was skipped ({cause})")
            del sources[name]
    return None, notes


def _library(sources: Sources, folder: Path) -> Path:
    library = library_path(sources, cache_folder("mechanisms"))
    if not is_built(library):
        print(f"Compiling the mod files in {folder} for NEURON; this happens once.", file=sys.stderr)
        build(sources, library)
    return library


def _failed_files(output: str, sources: Sources) -> dict[str, str]:
    """Each with the first complaint about it."""
    failed = {}
    for name in sources:
        stem = re.escape(name.removesuffix(".mod"))
        if re.search(rf"\*\*\* \[.*\b{stem}\.(o|c|cpp)\]", output):
            cause = re.search(rf"\b{stem}\.(?:c|cpp):\d+:\d+: error: (.*)|(.* in file {stem}\.mod)", output)
            failed[name] = (cause[1] or cause[2]).strip() if cause else "nrnivmodl gives the cause"
    return failed


def _with_includes(path: Path, depth: int = 0) -> str:
    def included(found: re.Match[str]) -> str:
        other = path.parent / found[1]
        return _with_includes(other, depth + 1) if other.is_file() and depth < _INCLUDE_DEPTH else found[0]

    text = read_text(path).encode("ascii", "replace").decode()  # NEURON refuses others, even in comments
    return re.sub(r'(?m)^[ \t]*INCLUDE[ \t]+"([^"\n]+)"', included, text)


def _hollow(code: str) -> str:
    """The same variables and functions, which do nothing."""
    kept, depth, is_declaration = [], 0, False
    for piece in re.split(r"([{}])", re.sub(r"\b(VERBATIM\b|RETURN\b|BBCORE)", "", code)):
        depth -= piece == "}"
        if not depth or is_declaration:
            kept.append(piece)
        if not depth and piece != "{":
            is_declaration = bool(
                re.search(r"\b(NEURON|UNITS|PARAMETER|CONSTANT|ASSIGNED|STATE|INDEPENDENT)\s*$", piece)
            )
        depth += piece == "{"
    return "".join(kept)


def _modernised(path: Path, notes: list[str]) -> str:
    """No change alters an equation that is imported, or a line's number."""
    text = _with_includes(path)
    code = without_comments(text)
    if re.search(r"\b(POINT_PROCESS|ARTIFICIAL_CELL)\b", code):
        # They are left out, so a script only needs their names. Old C is what most often fails to compile.
        return _hollow(code) if "VERBATIM" in code else text
    for ion in re.findall(r"\bUSEION\s+(\w+)", code):
        # NEURON has always used the ion's value in place of such a constant, and now refuses the declaration.
        text, count = re.subn(rf"\bCONSTANT(\s*\{{\s*{ion}[io]\s*=[^=}}]*\}})", r"PARAMETER\1", text)
        notes += [f"{path.name} declares a concentration as CONSTANT, which was built as PARAMETER"] * count
    return text
