"""Whether a cell's `Spiking` values still hold for it.

An imported model says under "measured" which of its values were found, and for which cell. The others are the user's.
A cell that is built from a morphology has the published values for as long as it has the published membrane.
"""

from collections.abc import Collection
from dataclasses import asdict, fields, replace
from typing import Any

from dendlearn.cell.biophysics import Biophysics, published_membrane
from dendlearn.cell.imported import ImportedModel, Spiking, checksum
from dendlearn.support.errors import InputError

_UNCONFIRMED = "?"
_NAMES = [field.name for field in fields(Spiking)]


def held_spiking(biophysics: Biophysics) -> Spiking:
    """Whether or not it is stale."""
    return biophysics.imported.spiking if biophysics.imported else biophysics.spiking or Spiking()


def needs_measuring(biophysics: Biophysics) -> bool:
    if biophysics.imported:
        return is_stale(biophysics.imported, biophysics.dt)
    return biophysics.spiking is None and biophysics != published_membrane(biophysics)


def given_spiking(biophysics: Biophysics) -> dict[str, Any]:
    """The values that a change to the cell leaves as they are."""
    if (model := biophysics.imported) is None:
        return {"settling_time": 0.0}  # as the published cell, it starts each trial at its leak's reversal
    found = _record(model)[1]
    return {name: value for name, value in asdict(model.spiking).items() if found.get(name) != value}


def with_measured(biophysics: Biophysics, spiking: Spiking) -> Biophysics:
    if (model := biophysics.imported) is None:
        return replace(biophysics, spiking=spiking)
    model = as_measured(model.with_spiking(**asdict(spiking)), biophysics.dt, given_spiking(biophysics))
    document = {key: value for key, value in model.document.items() if key != "check"}  # of another cell
    return replace(biophysics, imported=ImportedModel(document))


def with_fixed(biophysics: Biophysics, spiking: Spiking) -> Biophysics:
    """With values that stand, whatever a measurement would find."""
    if (model := biophysics.imported) is None:
        return replace(biophysics, spiking=spiking)
    document = {key: value for key, value in model.document.items() if key != "measured"}
    return replace(biophysics, imported=ImportedModel(document | {"spiking": asdict(spiking)}))


def is_stale(model: ImportedModel, dt: float) -> bool:
    return "measured" in model.document and _record(model)[0] != _measured_cell(model, dt)


def as_measured(model: ImportedModel, dt: float, given: Collection[str] = ()) -> ImportedModel:
    """With the record that its values, but those given, were found from it as it is."""
    found = {name: value for name, value in asdict(model.spiking).items() if name not in given}
    return ImportedModel({**model.document, "measured": {"of": _measured_cell(model, dt), "spiking": found}})


def before_change(model: ImportedModel, dt: float) -> ImportedModel:
    """Version 1 has no such record, and its values count as found, though perhaps before the file was edited."""
    if "measured" in model.document:
        return model
    document = as_measured(model, dt).document
    if _rheobase(model) is not None:
        document["measured"]["of"] += _UNCONFIRMED
    return ImportedModel(document)


def rheobase_to_confirm(biophysics: Biophysics) -> float | None:
    """In nA. If the cell still has it, its values are taken to hold."""
    if (model := biophysics.imported) and _record(model)[0] == _measured_cell(
        model, biophysics.dt
    ) + _UNCONFIRMED:
        return _rheobase(model)
    return None


def _rheobase(model: ImportedModel) -> float | None:
    found = model.document.get("check", {}).get("rheobase_nA")
    return found if isinstance(found, int | float) and 0 < found < 100 else None


def with_given(model: ImportedModel, **given: Any) -> ImportedModel:
    """With values of the user's. None leaves one as it is."""
    found = {name: value for name, value in _record(model)[1].items() if given.get(name) is None}
    record = model.document["measured"] | {"spiking": found}
    return ImportedModel({**model.with_spiking(**given).document, "measured": record})


def _record(model: ImportedModel) -> tuple[str, dict[str, Any]]:
    match model.document.get("measured", {"of": "", "spiking": {}}):
        case {"of": str(cell), "spiking": dict(found), **others} if not others and found.keys() <= set(
            _NAMES
        ):
            return cell, {name: tuple(one) if isinstance(one, list) else one for name, one in found.items()}
    raise InputError('The line "measured" is damaged. To set a value of your own, edit the line "spiking".')


def _measured_cell(model: ImportedModel, dt: float) -> str:
    return checksum([model.membrane_digest, dt, sorted(model.spiking.block), model.spiking.block_dendrites])
