"""Finding a model's mod files, and building them although they were written for an older NEURON."""

import json
import re
from pathlib import Path

from dendlearn.cell.membrane import Sources
from dendlearn.nmodl.text import without_comments
from dendlearn.simulators.neuron.mechanisms import built
from dendlearn.simulators.neuron.standalone import build_mechanisms as compiler
from dendlearn.support.errors import InputError, warn
from dendlearn.support.output import replace_file
from dendlearn.support.text import read_text

MAX_FILES = 500
_INCLUDE_DEPTH = 5
_FAILURES = ".failed.json"  # beside a library: why some of its files did not compile
_EMPTY = "NEURON { SUFFIX nothing }\n"
_BUILT_FOLDERS = ("x86_64", "arm64", "aarch64", "i686")
_DECLARATION = r"\b(NEURON|UNITS|PARAMETER|CONSTANT|ASSIGNED|STATE|INDEPENDENT)\s*$"


def find_mod_folder(beside: Path) -> Path | None:
    """This folder if it has mod files, or else the one folder in it that has."""
    if _mod_files(beside):
        return beside
    folders = [one for one in sorted(beside.glob("*/")) if one.name not in _BUILT_FOLDERS and _mod_files(one)]
    if len(folders) > 1:
        raise InputError(f"{folders[0]} and {folders[1]} both hold mod files. Choose one with --mechanisms.")
    return folders[0] if folders else None


def _mod_files(folder: Path) -> list[Path]:
    return sorted(one for one in folder.glob("[!.]*.[mM][oO][dD]") if one.is_file())


def build_mod_folder(folder: Path) -> tuple[Path, dict[str, str]]:
    """The library, and why for each mechanism that a cell may not use. The folder is not touched.

    A file that does not compile gets a stand-in, so that a script which only names it still runs.
    """
    paths = _mod_files(folder)
    if not 1 <= len(paths) <= MAX_FILES:
        raise InputError(
            f"{folder} must hold from 1 to {MAX_FILES} mod files, not {len(paths)}. Check --mechanisms."
        )
    sources = {re.sub(r"\W", "_", path.stem, flags=re.ASCII) + ".mod": _modernised(path) for path in paths}
    library = built(sources, called=f"the mod files in {folder}", build=_build_with_stand_ins)
    record, uncompiled = library.with_suffix(_FAILURES), {}
    for file, cause in json.loads(read_text(record) if record.exists() else "{}").items():
        code = without_comments(sources[file])
        if not _only_answers_events(code):
            uncompiled[compiler.mechanism_in(code)] = f"{file} does not compile ({cause})"
            warn(f"{file} does not compile ({cause}), so the cell must not use it.")
    return library, uncompiled


def _only_answers_events(code: str) -> bool:
    """Such a synapse or spike source is left out anyway."""
    return "ARTIFICIAL_CELL" in code or ("NET_RECEIVE" in code and "net_send" not in code)


def _build_with_stand_ins(sources: Sources, library: Path) -> None:
    causes: dict[str, str] = {}
    record, pending = library.with_suffix(_FAILURES), {}
    for file, text in sources.items():
        code = without_comments(text)
        # A file of functions gets none, since those that do nothing would give a script wrong values.
        pending[file] = [*[_stand_in(code)] * (compiler.mechanism_in(code) not in ("", "nothing")), _EMPTY]

    def stand_ins(output: str) -> Sources:
        failed = _failed_files(output, sources)
        causes.update(failed | causes)
        if failed:
            replace_file(record, json.dumps(causes))  # before the library, which is never used without it
        return {file: pending[file].pop(0) for file in failed if pending[file]}

    compiler.build(sources, library, stand_ins)
    if not causes:
        record.unlink(missing_ok=True)


def _failed_files(output: str, sources: Sources) -> dict[str, str]:
    """Each with the first complaint about it. A compiler that was stopped has none, and the file is not to blame."""
    failed = {}
    undefined = re.findall(r"undefined reference to .(\w+)", output)  # which in C only the linker finds
    for name, text in sources.items():
        stem = re.escape(name.removesuffix(".mod"))
        if target := re.search(rf"\*\*\* \[.*\b{stem}\.(o|c|cpp)\]", output):
            complaint = rf"\b{stem}\.(?:c|cpp):\d+:\d+: (?:fatal )?error: (.*)|(.* in file {stem}\.mod)"
            cause = re.search(complaint, output)
            if cause or target[1] != "o":
                failed[name] = (cause[1] or cause[2]).strip() if cause else "nrnivmodl gives the cause"
        elif used := [one for one in undefined if re.search(rf"\b{one}\b", text)]:
            failed[name] = f"{used[0]} is not defined"
    return failed


def _with_includes(path: Path, depth: int = 0) -> str:
    def included(found: re.Match[str]) -> str:
        other = path.parent / found[1]
        return _with_includes(other, depth + 1) if other.is_file() and depth < _INCLUDE_DEPTH else found[0]

    text = read_text(path).encode("ascii", "replace").decode()  # NEURON refuses others, even in comments
    return re.sub(r'(?m)^[ \t]*INCLUDE[ \t]+"([^"\n]+)"', included, text)


def _stand_in(code: str) -> str:
    """The same variables and functions, which do nothing."""
    kept, depth, is_declaration = [], 0, False
    for piece in re.split(r"([{}])", re.sub(r"\b(VERBATIM\b|RETURN\b|BBCORE)", "", code)):
        depth -= piece == "}"
        if not depth or is_declaration:
            kept.append(piece)
        if not depth and piece != "{":
            is_declaration = bool(re.search(_DECLARATION, piece))
        depth += piece == "{"
    # NEURON refuses a block of equations that has none.
    return re.sub(r"\b(DERIVATIVE|KINETIC|(NON)?LINEAR|DISCRETE)\b[^{}]*\{\}", "", "".join(kept))


def _modernised(path: Path) -> str:
    """No change alters an equation that is imported, or a line's number."""
    text = _with_includes(path)
    for ion in re.findall(r"\bUSEION\s+(\w+)", without_comments(text)):
        # NEURON has always used the ion's value in place of such a constant, and now refuses the declaration.
        text = re.sub(rf"\bCONSTANT(\s*\{{\s*{ion}[io]\s*=[^=}}]*\}})", r"PARAMETER\1", text)
    return text
