"""An Allen biophysical model's files: the fit, and the folder that AllenSDK downloads."""

import json
import math
import re
from pathlib import Path
from typing import Any, NamedTuple

from dendlearn.support.errors import InputError, require_choice
from dendlearn.support.text import read_text

GLOBAL = "glob"
_SECTIONS = ("soma", "axon", "dend", "apic", GLOBAL)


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
        raise InputError(
            f"{folder} is a folder without AllenSDK's manifest.json. Give the model's script or fit."
        )
    manifest = _read_json(path)
    try:
        named = {entry["key"]: entry["spec"] for entry in manifest["manifest"]}
        fit = manifest["biophys"][0]["model_file"][-1]
        return AllenFiles(
            folder / fit, folder / named["MORPHOLOGY"], folder / named.get("MODFILE_DIR", "modfiles")
        )
    except (LookupError, TypeError):
        raise InputError(
            f"{path} does not name a fit and a morphology, as AllenSDK's manifest does."
        ) from None


def read_fit(path: Path) -> dict[str, Any]:
    """Its numbers, as settings of (kind of section, mechanism to insert, variable, value). Its hoc is ignored."""
    fit = _read_json(path)
    if isinstance(fit, dict) and fit.get("format") == "dendlearn-cell":
        raise InputError(f"{path} is imported already. Use it with --cell.")
    try:
        passive, conditions = fit["passive"][0], fit["conditions"][0]
        is_perisomatic = "e_pas" in passive
        genome = [(one["section"], one["mechanism"], one["name"], one["value"]) for one in fit["genome"]]
        settings = [(one["section"], "", "cm", one["cm"]) for one in passive["cm"]] if is_perisomatic else []
        settings += genome + [
            (one["section"], "", e, one[e]) for one in conditions["erev"] for e in ("ek", "ena")
        ]
        for section, mechanism, name, _ in settings:
            require_choice(f"{path}: a section", section, _SECTIONS)
            if not re.fullmatch(r"(\w+)? \w+", " ".join((mechanism, name)), re.ASCII):
                raise InputError(f"{path}: {mechanism!r} and {name!r} must be names.")
        # AllenSDK hands a perisomatic model's values to NEURON with six digits.
        digits = 6 if is_perisomatic else 17
        return {
            "is_perisomatic": is_perisomatic,
            "resistivity": _number(passive["ra"]),
            "leak_reversal": _number(passive["e_pas"]) if is_perisomatic else None,
            "celsius": _number(conditions["celsius"]),
            "v_init": _number(conditions["v_init"]),
            "settings": [(*names, float(f"{_number(value):.{digits}g}")) for *names, value in settings],
        }
    except InputError:
        raise
    except (LookupError, TypeError, ValueError) as error:
        cause = f"it has no {error}" if isinstance(error, KeyError) else str(error)
        raise InputError(f"{path} is not the fit of an Allen biophysical model: {cause}.") from None


def _number(value: Any) -> float:
    if not math.isfinite(float(value)):
        raise ValueError(f"{value!r} is not finite")
    return float(value)
