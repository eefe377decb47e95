"""Running a user's script as NEURON would. This happens only in a process of its own."""

import os
import re
import sys
import tempfile
import traceback
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from dendlearn.simulators.importing.processes import ScriptFailure
from dendlearn.support.errors import InputError
from dendlearn.support.text import read_text


class Script(NamedTuple):
    path: Path
    folder: Path  # where its relative paths start
    statements: list[str]  # to run after it

    def build(self, h: Any) -> dict[str, Any]:
        """The result holds a Python script's variables, which keep its sections alive."""
        os.chdir(self.folder)
        variables = {"__name__": "__main__", "__file__": str(self.path)}
        sys.argv, sys.path[:0] = [str(self.path)], [str(self.path.parent), str(Path.cwd())]
        if self.path.suffix.lower() == ".py":
            _run_python(read_text(self.path), str(self.path), variables)
            for statement in self.statements:
                _run_python(statement, "--run", variables)
        else:
            _run_hoc(h, self.path, self.statements)
        if not list(h.allsec()):
            raise InputError(
                f"{self.path.name} leaves no cell in NEURON. Add the statement that builds one, as in "
                "--run 'objref cell' --run 'cell = new MyCell()' for hoc, or --run 'cell = MyCell()' for Python."
            )
        return variables


def _run_python(code: str, name: str, variables: dict[str, Any]) -> None:
    try:
        exec(compile(code, name, "exec"), variables)
    except SystemExit as stop:
        if stop.code:
            raise ScriptFailure(f"{name} exited with {stop.code!r}.") from None
    except Exception as error:
        frames = [one for one in traceback.extract_tb(error.__traceback__) if one.filename == name]
        line = frames[-1].lineno if frames else getattr(error, "lineno", 1)
        raise ScriptFailure(f"{name}, line {line}: {type(error).__name__}: {error}") from None


def _run_hoc(h: Any, script: Path, statements: list[str]) -> None:
    h.load_file("nrngui.hoc")  # as the command nrngui does, which scripts count on
    text = read_text(script)
    if "Import3d" in text or "begintemplate" in text:
        h.load_file("import3d.hoc")
    clean = Path(tempfile.gettempdir()) / script.name  # the import's own folder, which it removes
    clean.write_text(text.replace("\N{NO-BREAK SPACE}", " ") + "\n", encoding="utf-8")
    if not succeeds(h.xopen, str(clean)):
        raise ScriptFailure(f"{script.name} stopped with an error.")
    for statement in statements:
        if not succeeds(h, statement):
            raise ScriptFailure(f"--run {statement!r} stopped with an error.")
    templates = re.findall(r"(?m)^\s*begintemplate\s+(\w+)", text)
    if templates and not list(h.allsec()):
        # Blue Brain's templates take one argument, which is 0 for a cell without synapses.
        for arguments in ("", "0"):
            for section in list(h.allsec()):
                h.delete_section(sec=section)
            statement = f"dendlearn_cell = new {templates[-1]}({arguments})"
            if h("objref dendlearn_cell") and succeeds(h, statement):
                return
        raise ScriptFailure(
            f"The template {templates[-1]} needs arguments. Give them, as in --run 'objref cell' "
            f"--run 'cell = new {templates[-1]}(...)'."
        )


def succeeds(function: Any, *arguments: Any) -> bool:
    with suppress(RuntimeError):
        return bool(function(*arguments))
    return False
