"""What earlier releases stored, in today's form. No other module knows of them.

A run of version 1 or 2 lacks some settings, and the first of version 1 have no checksums. No run before settings.json
says what it was asked for, and a stopped one has only digests of its cell and kernel. `load_cell` imports this, so it
must not import the solver.
"""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import asdict, replace
from numbers import Number
from pathlib import Path
from types import CodeType
from typing import Any, NamedTuple

import numpy as np

from dendlearn.cell.cell import Cell, fingerprint, membrane_kind
from dendlearn.cell.imported import ImportedModel
from dendlearn.cell.imported_membrane import ImportedMembrane
from dendlearn.cell.imported_shape import imported_morphology, tree_parents
from dendlearn.cell.placement import Placement, with_chosen_branches
from dendlearn.cell.regions import completed_regions, named_region, relabelled
from dendlearn.cell.spiking import PUBLISHED_SPIKING, Spiking
from dendlearn.morphology.tree import Morphology
from dendlearn.plasticity.kernels.kernel import Kernel, kernel_digest, load_kernel
from dendlearn.simulators.names import FAST
from dendlearn.support import own_values
from dendlearn.support.checkpoints import Arrays, Checkpoint
from dendlearn.support.errors import DendlearnError, InputError, warn
from dendlearn.support.locations import cache_folder
from dendlearn.support.own_code import describe_own
from dendlearn.training.options import SINGLE, Training
from dendlearn.training.store.checksums import CHECKPOINT, KERNEL, RESULT, damaged
from dendlearn.training.store.comparing import EXTENDABLE, differences, own_parts

# What a release did that had no such setting.
_TRAINING = {"method": "reference", "teaching_factor": 1.0}
_PLACEMENT = {"synapse_count": None, "seed": None, "matched_steps": False}
_TASKS: dict[str, dict[str, Any]] = {
    "feature-binding": {"stimulus_duration": 400.0, "background": None}
    | dict.fromkeys(("structure", "label_noise", "weight_jitter", "timing_jitter"), 0.0)
    | dict.fromkeys(("reversed_labels", "shared_jitter"), False),
    "recorded": {"ignore_order": False},
}
# What has changed since each number of a study's "defaults".
_CHANGED_DEFAULTS = {
    1: "the branches and the teaching current of a cell unlike the paper's",
    2: "the kernels",
    3: "the weights and learning steps of a cell with other numbers of synapses than the paper's",
}


def upgraded_cell(model: ImportedModel, has_regions: bool) -> ImportedModel:
    """A user's cell file of version 1, which has no entry "measured" and may take parts of its axon for dendrite."""
    if "measured" in model.document:
        return model
    # Its `Spiking` values count as found. The file may have been edited since, which would show in the rheobase.
    record = model.as_measured(model.document["dt"]).document["measured"]
    rheobase = model.document.get("check", {}).get("rheobase_nA")
    if isinstance(rheobase, int | float) and 0 < rheobase < 100:
        record["rheobase"] = rheobase
    # A section was called basal if its name said nothing else. Regions that a user edited are kept.
    old, named = [one["region"] for one in model.sections], []
    for section in model.sections:
        is_open = section["region"] == "basal" and _was_basal(section)
        named.append(named_region(section["name"]) if is_open else section["region"])
    found = completed_regions(named, tree_parents(model.sections))
    regions = [new if new in ("axon", "other") else own for own, new in zip(old, found, strict=True)]
    if regions != old and not has_regions:
        warn(
            f"When {model.name} was imported, parts of its axon or an electrode were taken for dendrite. They "
            "now get no synapses. To choose otherwise, give --region or regions=."
        )
    return relabelled(model.replaced(measured=record), regions)


def settings(stored: dict[str, Any]) -> dict[str, Any]:
    """A run's, from its result or its checkpoint."""
    cell, task = stored["cell"], stored["task"]
    if cell.get("placement"):
        cell = cell | {"placement": vars(Placement()) | _PLACEMENT | cell["placement"]}
    if task["name"] == "recorded":
        stored = stored | {"decoder": stored.get("decoder", SINGLE)}
    training = asdict(Training()) | _TRAINING | stored["training"]
    return stored | {"cell": cell, "task": task | _TASKS.get(task["name"], {}) | task, "training": training}


def note_method(folder: Path, stored: dict[str, Any]) -> None:
    """A finished run keeps the name of the method that trained it, until it is trained further."""
    if stored["training"]["method"] == FAST:
        warn(
            f"{folder} was begun by the fast method, and carries on by the adaptive one, which has taken its place."
        )


def lacks_checksums(stored: dict[str, Any]) -> bool:
    return not {"checksum", "checksums"} & stored.keys()


def result(folder: Path, stored: dict[str, Any]) -> dict[str, Any]:
    """A run's result.json. If it has no checksums, its checkpoint is the only witness to its settings."""
    today = settings(stored["settings"])
    if lacks_checksums(stored) and (header := Checkpoint(folder / CHECKPOINT).header()):
        for change in differences(today, settings(header["settings"])):
            if not change.startswith(EXTENDABLE):
                raise damaged(folder / RESULT, f"does not agree with {CHECKPOINT} on {change.split()[0]}")
    if today["task"]["name"] == "recorded":  # not known, so `settings` leaves them out of any comparison
        today["task"] = today["task"] | dict.fromkeys(("window", "align", "intervals")) | today["task"]
    return {"checksums": {}} | stored | {"settings": today}


def arrays(stored: Arrays) -> Arrays:
    """A run's arrays.npz."""
    return {"notes": np.array([], str)} | stored


class StudyNote(NamedTuple):
    """What a study's conditions.json says."""

    method: str | None = None
    notice: str = ""  # to give when a condition is added
    is_older: bool = False  # a reproduction then has other names for its conditions than it would give today
    has_even_synapses: bool = False  # in a reproduction, whose later figures then have them too


def study_note(folder: Path, stored: dict[str, Any] | None) -> StudyNote:
    """The first release wrote none."""
    if stored is None:
        stored = {"version": 1, "method": "reference"} if (folder / "conditions").exists() else {}
    if stored.get("version") != 1:
        return StudyNote(stored.get("method"))
    defaults = stored.get("defaults", 1)
    changed = [what for number, what in _CHANGED_DEFAULTS.items() if defaults in range(number + 1)]
    notice = (
        f"{folder} was begun by an earlier release. The conditions in it stay as they began, but new ones get today's "
        f"defaults, which differ in {'; '.join(changed)}. For conditions that are all alike, choose another --out."
    )
    return StudyNote(stored.get("method"), notice * bool(changed), True, defaults in (1, 2))


def is_begun_as(stored: dict[str, Any], wanted: dict[str, Any]) -> bool:
    """Whether a reproduction's run is the wanted condition, but for what it keeps. It may lack some replicates."""
    kept = {name: stored["training"][name] for name in _TRAINING}
    wanted = wanted | {"training": wanted["training"] | kept, "kernel": stored["kernel"]}
    return stored["training"]["epochs"] == wanted["training"]["epochs"] and not differences(stored, wanted)


def compare_code(settings: dict[str, Any], own_code: Mapping[str, object]) -> None:
    """Version 1 kept one digest of a user's task or rule, taken before it ran. Today's `parts` take its place."""
    for role, part in own_parts(settings).items():
        if (code := part["code"]) and "parts" not in code:
            is_same = code["digest"] == _code_digest(own_code[role])
            part["code"] = None if is_same else code | {"parts": {"its code or data": code["digest"]}}
            for name, value in own_values.settings_of(own_code[role]).items():
                if name in part["settings"] and _holds_part_of_a_cell(value):
                    part["settings"][name] = describe_own(own_code[role])["settings"][name]


def _holds_part_of_a_cell(setting: object) -> bool:
    """It was then stored by that release's attributes, which have changed. The run's own cell is compared anyway."""
    met: list[object] = []
    own_values.digest(setting, met.append)
    return any(type(one).__module__.startswith("dendlearn.cell.") for one in met)


class OlderRun:
    """A run without settings.json, which is being carried on. `settings` is changed where the run has to change."""

    def __init__(self, folder: Path, settings: dict[str, Any]) -> None:
        self._folder, self._settings = folder, settings
        self.notices: list[str] = []  # to give if nothing else is refused

    def cell(self, asked: Cell, calibrated: Callable[[], Any], finished: Any) -> Cell | None:
        """The cell that the run began with, if `asked` gave it then and gives another today."""
        stored = self._settings["cell"]
        with suppress(DendlearnError):  # today's checks may refuse it
            if _is_stored(today := calibrated(), stored):
                return today
        if "shape" not in stored:  # of a reduced cell
            return None
        is_namesake = stored["morphology"] == asked.morphology.name
        is_read_otherwise = is_namesake and stored["shape"] != asked.morphology.digest
        is_kept = is_read_otherwise and finished and _differ_in_parts(finished.morphology, asked.morphology)
        cell = _with_stored_choices(asked, finished.morphology if is_kept else asked.morphology, stored)
        if _is_stored(cell, stored):
            self.notices.append(
                f"{self._folder} keeps the dendrites, synapses and weight scale that it began with, its learning "
                "steps, and its spike threshold and teaching current. A new run would find some of these anew: for "
                "that, choose another --out."
            )
            return cell
        header = Checkpoint(self._folder / CHECKPOINT).header()
        is_first_release = header and "teaching_factor" not in header["settings"]["training"]
        if is_read_otherwise and is_first_release and cell.placement and not finished:
            stored |= {"shape": cell.morphology.digest, "fingerprint": fingerprint(cell)}
            self.notices.append(
                f"{self._folder} began on another shape, which it did not save: the first release left out some "
                f"dendrites of such a file. It carries on from its saved weights on {cell.morphology.label} as that "
                "is read today, where its synapses may lie elsewhere. To start afresh, choose another --out."
            )
            return cell
        return None

    def kernel(self) -> Kernel | None:
        """A stopped run's may still be in the cache, as earlier releases kept that, or elsewhere in its study."""
        paths = [self._folder / KERNEL, *cache_folder("kernels").glob("*.json")]
        if (study := self._folder.parent).name == "conditions":
            paths += [*study.parent.glob("kernels/*.json"), *study.glob(f"*/{KERNEL}")]
        for path in paths:
            with suppress(InputError):
                if kernel_digest(kernel := load_kernel(path)) == self._settings["kernel"]:
                    return kernel
        return None

    def replace_kernel(self, digest: str | None) -> None:
        """For a run whose own was not found."""
        if digest != self._settings["kernel"]:
            self._settings["kernel"] = digest
            self.notices.append(
                f"{self._folder} began with a kernel that it did not save, and that is no longer to be had. It "
                "carries on from its saved weights with the cell's own kernel, as that is fitted today."
            )


def _is_stored(cell: Cell, stored: dict[str, Any]) -> bool:
    """The fingerprint does not cover the size of learning steps."""
    steps = (stored.get("placement") or _PLACEMENT)["matched_steps"]
    return (
        fingerprint(cell) == stored["fingerprint"] and steps == (cell.placement or Placement()).matched_steps
    )


def _was_basal(section: dict[str, Any]) -> bool:
    """Whether version 1 called it that, for want of a telling name."""
    is_named = re.search(r"axon|myelin|node|hill|iseg|ais|collat", section["name"].lower())
    return section["region"] in ("basal", "axon", "other") and not is_named


def _with_stored_choices(asked: Cell, morphology: Morphology, stored: dict[str, Any]) -> Cell:
    """With the run's values for whatever `asked` leaves to dendlearn."""
    placement, old, biophysics = asked.placement, stored["placement"], asked.biophysics
    if isinstance(kind := membrane_kind(asked), ImportedMembrane) and morphology.digest != stored["shape"]:
        regions = ["basal" if _was_basal(one) else one["region"] for one in kind.model.sections]
        model = relabelled(kind.model, regions)
        morphology, biophysics = imported_morphology(model), replace(biophysics, imported=model)
    if placement and old:
        if placement.scale is None and placement.excitatory_weight is None:
            placement = replace(placement, scale=old["scale"], matched_steps=old["matched_steps"])
        is_automatic = placement.branches == with_chosen_branches(Placement(), asked.morphology).branches
        if is_automatic and old["branches"] == "terminal":  # which the first release chose on any tree
            placement = replace(placement, branches="terminal")
    synapses = placement or asked.synapses
    cell = Cell(morphology, asked.model, synapses=synapses, biophysics=biophysics)
    if not (kind := membrane_kind(cell)).is_stale():
        return cell
    found = stored["biophysics"].get("spiking")  # the releases found none for a changed cell
    spiking = Spiking(**PUBLISHED_SPIKING | found) if found else kind.spiking
    return Cell(morphology, asked.model, synapses=synapses, biophysics=kind.with_spiking(spiking))


def _differ_in_parts(stored: Morphology, today: Morphology) -> bool:
    """Whether two readings of one file could give these: one has all of the other's dendrites, and more."""
    old, new = (
        {tuple(point) for section in one.sections[1:] for point in section.points[1:].round(3).tolist()}
        for one in (stored, today)
    )
    return old < new or (old > new and bool(today.left_out))


def _code_digest(thing: object) -> str:
    """Of its functions, and the plain data and functions that they name."""
    members = [member for kind in own_values.own_classes(type(thing)) for member in vars(kind).values()]
    waiting, seen = [*members, *own_values.attributes_of(thing).values()], set()
    parts: list[object] = []
    while waiting:
        function = own_values.function_of(waiting.pop())
        if function is None or function in seen:
            continue
        seen.add(function)
        parts.append((function.__defaults__, _data_among(list(own_values.captured(function).values()))))
        for code in own_values.nested(function.__code__):
            constants = [one for one in code.co_consts if not isinstance(one, CodeType)]
            used = [function.__globals__.get(name) for name in code.co_names]
            parts.append((code.co_code.hex(), code.co_names, constants, _data_among(used)))
            waiting += [one for one in used if getattr(one, "__globals__", None) is function.__globals__]
    return own_values.digest(parts)


def _data_among(values: list[Any]) -> list[Any]:
    return [one for one in values if isinstance(one, Number | str | tuple | list | dict | np.ndarray)]
