"""Cells from flat settings, as the command line and study files give them."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

from dendlearn.cell.biophysics import Biophysics
from dendlearn.cell.cell import Cell
from dendlearn.cell.imported import ImportedModel
from dendlearn.cell.imported_membrane import imported_biophysics
from dendlearn.cell.imported_shape import imported_morphology
from dendlearn.cell.placement import Placement, read_branches
from dendlearn.morphology.catalog import BUNDLED_CELL
from dendlearn.morphology.loading import load_morphology
from dendlearn.morphology.tree import Morphology
from dendlearn.plasticity.reduced.cell import REDUCED_MODELS, ReducedCell
from dendlearn.support.errors import InputError, require_choice
from dendlearn.training.cell_kinds import ALL_MODELS, AnyCell
from dendlearn.training.store.cell_file import open_model

Settings = Mapping[str, Any]

_READING_KEYS = ("scale", "smooth", "types", "allow_loss", "allow_size")
MORPHOLOGY_KEYS = ("cell", "region", "morphology", *_READING_KEYS)
BIOPHYSICS_KEYS = tuple(field.name for field in fields(Biophysics) if isinstance(field.default, float | bool))
REDUCED_KEYS = ("excitatory", "inhibitory")
_PLACEMENT_KEYS = (
    "somatic_inhibition",
    *REDUCED_KEYS,
    "excitatory_weight",
    "inhibitory_weight",
    "synapse_count",
)
_SYNAPSE_KEYS = ("branches", "all_dendrites", "weight_scale", *_PLACEMENT_KEYS)
CELL_KEYS = (*MORPHOLOGY_KEYS, "model", *_SYNAPSE_KEYS, *BIOPHYSICS_KEYS)


def pick(settings: Settings, keys: tuple[str, ...]) -> dict[str, Any]:
    return {key: settings[key] for key in keys if key in settings}


def morphology_from(settings: Settings) -> Morphology:
    if settings.get("cell"):
        return imported_morphology(_imported(settings))
    if settings.get("region"):
        raise InputError("--region is for an imported --cell. For a morphology's file, use --types.")
    options = pick(settings, _READING_KEYS)
    return load_morphology(settings.get("morphology", BUNDLED_CELL), **options)


def biophysics_from(settings: Settings) -> Biophysics:
    given = {key: value for key, value in pick(settings, BIOPHYSICS_KEYS).items() if value is not None}
    usual = imported_biophysics(_imported(settings)) if settings.get("cell") else Biophysics()
    return replace(usual, **given)


def _imported(settings: Settings) -> ImportedModel:
    unset = dict.fromkeys(("smooth", "types", "rest", "soma_radius"))
    usual = {"morphology": BUNDLED_CELL, "scale": 1.0, "allow_loss": False, "allow_size": False, **unset}
    if others := [key for key, value in usual.items() if settings.get(key, value) != value]:
        raise InputError(
            f"An imported --cell has its own shape and membrane, so --{others[0]} cannot be given."
        )
    return open_model(settings["cell"], settings.get("region"))


def placement_from(settings: Settings, branches: str | Mapping[int, str] | None = None) -> Placement:
    if settings.get("branches") and settings.get("all_dendrites"):
        raise InputError("--branches and --all-dendrites contradict each other. Give one of them.")
    chosen = "all" if settings.get("all_dendrites") else branches
    return Placement(branches=chosen, scale=settings.get("weight_scale"), **pick(settings, _PLACEMENT_KEYS))


def cell_from(settings: Settings, morphology: Morphology | None = None) -> Cell:
    morphology = morphology or morphology_from(settings)
    branches = read_branches(settings["branches"], morphology) if settings.get("branches") else None
    placement = placement_from(settings, branches)
    return Cell(
        morphology, settings.get("model", "active"), synapses=placement, biophysics=biophysics_from(settings)
    )


def any_cell_from(settings: Settings) -> AnyCell:
    """A reduced model ignores the settings of a detailed one, so that a study can hold both."""
    require_choice("model", model := settings.get("model", "active"), ALL_MODELS)
    if model in REDUCED_MODELS:
        return ReducedCell(model, **pick(settings, REDUCED_KEYS))
    return cell_from(settings)
