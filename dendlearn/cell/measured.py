"""To be deleted with earlier.py."""

from dendlearn.cell.biophysics import Biophysics
from dendlearn.cell.cell import _kind_for
from dendlearn.cell.spiking import Spiking


def held_spiking(biophysics: Biophysics) -> Spiking:
    return _kind_for(None, biophysics).spiking  # type: ignore[arg-type]


def needs_measuring(biophysics: Biophysics) -> bool:
    return _kind_for(None, biophysics).is_stale()  # type: ignore[arg-type]


def with_fixed(biophysics: Biophysics, spiking: Spiking) -> Biophysics:
    return _kind_for(None, biophysics).with_spiking(spiking)  # type: ignore[arg-type]
