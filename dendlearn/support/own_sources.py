"""All that a user's task or rule depends on, as a digest for each function, variable and file."""

import dis
import hashlib
import inspect
import os
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path, PurePath
from types import CodeType, FunctionType, MethodType, ModuleType

from dendlearn.support.own_values import (
    attributes_of,
    captured,
    class_attributes,
    digest,
    function_of,
    nested,
    own_classes,
    settings_of,
)

_WRITING_MODES = {"a", "w", "ab", "wb"}
_WRITERS = {"write_text", "write_bytes", "save", "savez", "savetxt", "to_csv"}


def sources_of(thing: object) -> dict[str, str]:
    """Comments, docstrings, line numbers and installed libraries play no part."""
    search = _Search(type(thing).__module__.partition(".")[0])
    digest(settings_of(thing), search.waiting.append)
    # Attributes that are no settings may change, but for the code among them.
    search.waiting += [one for one in attributes_of(thing).values() if function_of(one)]
    for kind in own_classes(type(thing)):
        search.waiting += [one for one in vars(kind).values() if function_of(one)]
    search.seen |= {id(one): one for one in (thing, *type(thing).__mro__)}
    return search.run()


class _Search:
    def __init__(self, package: str) -> None:
        self.waiting: list[object] = []
        self.seen: dict[int, object] = {}
        self._package, self._paths, self._folders = package, set[str](), set[str]()
        self._parts: dict[str, set[str]] = {}  # two lambdas share a name
        self._libraries = (*(sysconfig.get_path(key) for key in ("stdlib", "purelib", "platlib")), "<frozen")

    def run(self) -> dict[str, str]:
        while self.waiting:
            if id(value := self.waiting.pop()) not in self.seen:
                self.seen[id(value)] = value
                self._visit(value)
        for path in self._files():
            with suppress(OSError), Path(path).open("rb") as file:
                self._data(f"the file {Path(path).name}", hashlib.file_digest(file, "sha256").hexdigest())
        return {name: digest(found) for name, found in sorted(self._parts.items())}

    def _visit(self, value: object) -> None:
        if isinstance(value, str | PurePath):
            self._paths.add(str(value))
        elif function := function_of(value):
            if self._is_own(function.__globals__.get("__name__"), function.__code__.co_filename):
                self._function(function)
            else:  # a library's decorator may hold a function of the user's
                self.waiting += filter(function_of, captured(function).values())
        elif isinstance(value, type):
            for kind in own_classes(value):
                if self._is_own(kind.__module__, getattr(sys.modules.get(kind.__module__), "__file__", None)):
                    self.waiting += filter(function_of, vars(kind).values())
                    self._data(kind.__qualname__, class_attributes(kind))
        elif not isinstance(value, ModuleType):
            self.waiting.append(type(value))

    def _is_own(self, module: str | None, file: str | None) -> bool:
        package = (module or "").partition(".")[0]
        if package == "dendlearn" or package in sys.builtin_module_names:
            return False
        return (package == self._package != "types") or not (file or "").startswith(self._libraries)

    def _function(self, function: FunctionType) -> None:
        steps = [step for code in nested(function.__code__) for step in _steps(code)]
        words = [word for _, word in steps if isinstance(word, str)]
        start = len(self.waiting)
        self._data(function.__qualname__, [steps, function.__defaults__, function.__kwdefaults__])
        around = captured(function) | {
            word: function.__globals__[word]
            for action, word in steps
            if action in ("LOAD_GLOBAL", "LOAD_NAME")
            and isinstance(word, str)
            and word in function.__globals__
        }
        around |= {str(word): self._imported(str(word)) for action, word in steps if action == "IMPORT_NAME"}
        if script := around.pop("__file__", None):
            self._folders.add(str(Path(script).parent))
        self._variables(around, set(words))
        opens = "open" in words and any(("LOAD_CONST", mode) in steps for mode in _WRITING_MODES)
        if opens or _WRITERS.intersection(words):  # the files that it names are logs
            self.waiting[start:] = [
                one for one in self.waiting[start:] if not isinstance(one, str | PurePath)
            ]

    def _variables(self, values: dict[str, object], words: set[str]) -> None:
        """Of a module of the user's, those that the function names."""
        waiting, modules = list(values.items()), set()
        for name, value in waiting:
            if isinstance(value, MethodType):
                self._data(name, [value.__func__, value.__self__])
            elif not isinstance(value, ModuleType):  # what compiles or caches a function changes as it runs
                self._data(name, inspect.getattr_static(value, "__wrapped__", value))
                self.waiting.append(function_of(value))
            elif value not in modules and self._is_own(value.__name__, getattr(value, "__file__", None)):
                modules.add(value)
                waiting += [
                    (f"{name}.{word}", vars(value)[word]) for word in sorted(words & set(vars(value)))
                ]

    def _imported(self, name: str) -> ModuleType | None:
        """A module of the user's counts the same before and after the function has imported it."""
        with suppress(ImportError, ValueError):
            if (spec := find_spec(name.partition(".")[0])) and self._is_own(name, spec.origin):
                return import_module(name)
        return None

    def _data(self, name: str, value: object) -> None:
        with suppress(OSError, ValueError):  # a file that it holds may be closed
            self._parts.setdefault(name, set()).add(digest(value, self.waiting.append))

    def _files(self) -> set[str]:
        """Those that are named whole, or as a folder and a name."""
        names = {path for path in self._paths if "." in path}
        folders = self._folders | set(filter(os.path.isdir, self._paths))
        joined = {str(Path(folder, name.lstrip("/"))) for folder in folders for name in names}
        found = filter(os.path.isfile, self._paths | joined)
        return {os.path.realpath(path) for path in found if not path.endswith(".py")}


def _steps(code: CodeType) -> Iterator[tuple[str, object]]:
    """Each instruction, with its constant or name. A docstring is loaded by none."""
    for step in dis.get_instructions(code):
        if step.opname != "EXTENDED_ARG":
            value = code.co_consts[step.arg or 0] if step.opcode in dis.hasconst else step.argval
            yield step.opname, None if isinstance(value, CodeType) else value
