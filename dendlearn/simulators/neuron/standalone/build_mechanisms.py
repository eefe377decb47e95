"""Compiles NMODL files with the nrnivmodl of the NEURON that this Python imports."""

import hashlib
import os
import platform
import re
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import uuid
from collections.abc import Callable, Mapping
from importlib import metadata, util
from pathlib import Path
from typing import Any

# NEURON 9 starts each mechanism's C++ with these lines, which take half of the time that it needs to compile.
_HEADERS = """#include <stdio.h>
#include <stdlib.h>
#include <math.h>
#include "mech_api.h"
#undef PI
#define nil 0
#define _pval pval
#include "md1redef.h"
#include "section_fwd.hpp"
#include "nrniv_mf.h"
#include "md2redef.h"
#include "nrnconf.h"
#include "neuron/cache/mechanism_range.hpp"
"""
# Rules for make that precompile them once. If that fails, as for NEURON 8, an empty file takes their place.
_PRECOMPILING = """$(MODOBJFILES): INCFLAGS += -include ../headers.h
$(MODOBJFILES): precompiled
precompiled: override INCFLAGS =
precompiled:
\t$(CXXCOMPILE) $(INCLUDES) -fPIC -x c++-header ../headers.h -o ../headers.h.gch 2>/dev/null || : >../headers.h
\ttouch $@
"""
_WORTH_PRECOMPILING = 5  # files
# One file that calls a missing function would otherwise keep the whole library from loading.
_LINKING = ["-loadflags", "-Wl,--no-undefined"] if sys.platform == "linux" else []


class BuildError(Exception):
    """Mechanisms cannot be compiled. The message says what to do."""


def mechanism_in(source: str) -> str:
    """The name that NEURON gives it, for a file without comments that might mislead."""
    found = re.search(r"\b(?:SUFFIX|POINT_PROCESS)\s+(\w+)", source)
    return found[1] if found else ""


def not_loaded(h: Any, sources: Mapping[str, str]) -> dict[str, str]:
    """NEURON refuses a name twice, so whatever is loaded already, by whomever, must be left out."""
    return {file: text for file, text in sources.items() if not hasattr(h, mechanism_in(text))}


def neuron_package() -> Path:
    spec = util.find_spec("neuron")
    if spec is None or spec.origin is None:
        raise BuildError("NEURON is not installed. Run 'pip install neuron'; on Windows, do so inside WSL.")
    return Path(spec.origin).parent


def neuron_version() -> str:
    package = neuron_package()
    try:
        return metadata.version("neuron")
    except metadata.PackageNotFoundError:  # built from source: tell builds apart by their date
        return f"built-{int((package / '__init__.py').stat().st_mtime)}"


def library_path(sources: Mapping[str, str], folder: Path) -> Path:
    """Named so that other sources, another NEURON or another platform never pick it up."""
    digest = hashlib.sha256(repr(sorted(sources.items())).encode()).hexdigest()[:16]
    return folder / f"{digest}-neuron{neuron_version()}-{sys.platform}-{platform.machine()}.so"


def is_built(library: Path) -> bool:
    """Whether it is there, and whole. Loading a damaged library would crash NEURON."""
    try:
        return library.with_suffix(".sha256").read_bytes() == _checksum(library)
    except OSError:
        return False


def _checksum(library: Path) -> bytes:
    return hashlib.sha256(library.read_bytes()).hexdigest().encode()


def build(
    sources: Mapping[str, str], library: Path, mend: Callable[[str], Mapping[str, str]] = lambda _: {}
) -> None:
    """Compile `{file name: NMODL}` into one library, which appears whole or not at all.

    After a failure, `mend` gets nrnivmodl's output and may replace files. Only those are compiled again.
    """
    environment = os.environ | _compilers()
    with tempfile.TemporaryDirectory(prefix="nrnivmodl-", dir=_plain_temporary_folder()) as name:
        # nrnivmodl's makefile breaks on spaces in any path, so it works far from the user's, through a link.
        work, prefix = Path(name), _neuron_prefix()
        if prefix.name == ".data":
            (work / "neuron").symlink_to(prefix)
            prefix = work / "neuron"
            environment |= {"NRNHOME": str(prefix), "CORENRNHOME": str(prefix), "NMODLHOME": str(prefix)}
            environment["NEURONHOME"] = str(prefix / "share" / "nrn")
        # Go on, so that every file that fails is named. The program `special` is not needed, and so not linked.
        environment |= {"MAKEFLAGS": "-k CXX_LINK_EXE=true", "TMPDIR": name}
        if len(sources) >= _WORTH_PRECOMPILING:
            (work / "headers.h").write_text(_HEADERS, encoding="utf-8")
            (work / "rules.mk").write_text(_PRECOMPILING, encoding="utf-8")
            environment["MAKEFILES"] = str(work / "rules.mk")
        while True:
            for file, text in sources.items():
                (work / file).write_text(text, encoding="utf-8")
            status, output = _run(prefix / "bin" / "nrnivmodl", work, environment)
            built = [path for path in work.glob("*/libnrnmech.*") if path.suffix in (".so", ".dylib")]
            if built and not status:
                return _publish(built[0], library)
            if not (sources := mend(output)):
                raise BuildError(
                    "nrnivmodl failed. NEURON 9 needs a C++17 compiler; set CXX to choose one. It ended with:\n"
                    + "\n".join(output.strip().splitlines()[-15:])
                )


def _run(program: Path, folder: Path, environment: Mapping[str, str]) -> tuple[int, str]:
    """If this is interrupted, make and the compilers stop too."""
    with subprocess.Popen(
        [program, *_LINKING],
        cwd=folder,
        env=environment,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
        start_new_session=True,
    ) as process:
        try:
            output = process.communicate()[0]
        except BaseException:
            os.killpg(process.pid, signal.SIGKILL)
            raise
    return process.returncode, output


def _publish(built: Path, library: Path) -> None:
    partial = library.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        library.parent.mkdir(parents=True, exist_ok=True)
        contents = {library: built.read_bytes(), library.with_suffix(".sha256"): _checksum(built)}
        for path, content in contents.items():
            partial.write_bytes(content)
            partial.replace(path)
    except OSError as error:
        raise BuildError(f"The mechanisms cannot be saved in {library.parent} ({error.strerror}).") from error


def _neuron_prefix() -> Path:
    """Never from PATH, whose nrnivmodl may belong to another NEURON."""
    package = neuron_package()
    for prefix in (package / ".data", *package.parents):
        if (prefix / "bin" / "nrnivmodl").exists():
            return prefix
    raise BuildError(f"The NEURON in {package} has no nrnivmodl. Run 'pip install --force-reinstall neuron'.")


def _compilers() -> dict[str, str]:
    chosen, programs = {}, {"CC": ("cc", "gcc", "clang"), "CXX": ("c++", "g++", "clang++"), "": ("make",)}
    for variable, names in programs.items():
        wanted = [os.environ[variable]] if os.environ.get(variable, "").strip() else list(names)
        chosen[variable] = next((name for name in wanted if shutil.which(shlex.split(name)[0])), "")
        if not chosen[variable]:
            raise BuildError(
                f"NEURON's mechanisms need a C and C++ compiler and make, and '{wanted[0]}' was not found. "
                "Install them: 'sudo apt install build-essential' on Debian or Ubuntu, "
                "'sudo dnf install gcc-c++ make' on Fedora, 'xcode-select --install' on macOS."
            )
    return {variable: command for variable, command in chosen.items() if variable}


def _plain_temporary_folder() -> str:
    folder = tempfile.gettempdir()
    return folder if all(character.isalnum() or character in "/._-" for character in folder) else "/tmp"
