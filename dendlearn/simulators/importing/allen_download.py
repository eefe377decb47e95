"""Downloading an Allen biophysical model into the user's cache."""

import json
import re
import sys
from pathlib import Path
from typing import Any

from dendlearn.morphology.allen import CITATION, Unreachable, checked_swc, get, query
from dendlearn.simulators.importing.allen_model import AllenFiles
from dendlearn.support.errors import DendlearnError, InputError
from dendlearn.support.locations import cache_folder
from dendlearn.support.output import replace_file

_TEMPLATES = {329230710: "perisomatic", 491455321: "all-active"}
_FILES = "well_known_files(well_known_file_type)"


def downloaded_model(number: int) -> AllenFiles:
    folder = cache_folder("allen") / f"model-{number}"
    files = AllenFiles(folder / "fit.json", folder / "cell.swc", folder / "modfiles")
    if files.fit.is_file() and files.morphology.is_file():
        return files
    print(f"Downloading model {number} ({CITATION}).", file=sys.stderr)
    try:
        for name, (file, check) in _wanted_files(number).items():
            replace_file(folder / name, get(f"/api/v2/well_known_file_download/{file}", None, check))
    except Unreachable as error:
        raise DendlearnError(
            f"{error} To work offline, download the model with AllenSDK on another machine, and import its folder."
        ) from None
    except OSError as error:
        raise DendlearnError(
            f"{folder} cannot be saved ({error.strerror}). Set DENDLEARN_CACHE to a writable folder."
        ) from None
    return files


def _wanted_files(number: int) -> dict[str, tuple[int, Any]]:
    """Each one's id and check, by its name here. The fit comes last, and so marks a whole download."""
    included = f"neuronal_model_template({_FILES}),specimen(neuron_reconstructions({_FILES})),{_FILES}"
    rows = list(query(f"model::NeuronalModel,rma::criteria,[id$eq{number}],rma::include,{included}"))
    if not rows or rows[0].get("neuronal_model_template_id") not in _TEMPLATES:
        raise InputError(
            f"{number} is neither a file nor the id of an Allen biophysical model.{_of_specimen(number)}"
        )
    model, wanted = rows[0], dict[str, tuple[int, Any]]()
    try:
        for file in _typed(model["neuronal_model_template"], "BiophysicalModelDescription"):
            stem = re.sub(r"\W", "_", Path(file["path"]).stem)
            wanted[f"modfiles/{stem}.mod"] = int(file["id"]), _checked_mod
        tracings = model["specimen"]["neuron_reconstructions"]
        shapes = [file for one in tracings for file in _typed(one, "3DNeuronReconstruction")]
        wanted["cell.swc"] = int(shapes[0]["id"]), checked_swc
        wanted["fit.json"] = int(_typed(model, "NeuronalModelParameters")[0]["id"]), _checked_fit
    except (LookupError, TypeError, ValueError):
        raise Unreachable(f"The Allen database does not list all the files of model {number}.") from None
    return wanted


def _of_specimen(number: int) -> str:
    rows = query(f"model::NeuronalModel,rma::criteria,[specimen_id$eq{number}]")
    kinds = ((row.get("id"), _TEMPLATES.get(row.get("neuronal_model_template_id", 0))) for row in rows)
    models = ", ".join(f"{model} ({kind})" for model, kind in kinds if kind)
    return f" It is a specimen, whose models are {models}." if models else ""


def _typed(owner: dict[str, Any], kind: str) -> list[dict[str, Any]]:
    files = owner["well_known_files"]
    return [file for file in files if file.get("well_known_file_type", {}).get("name") == kind]


def _checked_mod(content: bytes) -> bytes:
    if b"NEURON" not in content:
        raise ValueError("not a mod file")
    return content


def _checked_fit(content: bytes) -> bytes:
    if not isinstance(fit := json.loads(content), dict) or "genome" not in fit:
        raise ValueError("not a fit")
    return content
