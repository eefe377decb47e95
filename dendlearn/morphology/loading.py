"""Finding a morphology by path, name or Allen id."""

from dataclasses import replace
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any

from dendlearn.morphology.allen import specimen_file
from dendlearn.morphology.catalog import BUNDLED_CELL, published_stem_order
from dendlearn.morphology.foreign import MORPHIO_SUFFIXES, allensdk_points, read_with_morphio
from dendlearn.morphology.sections import build_sections, with_stems_reordered
from dendlearn.morphology.smoothing import smooth_radii
from dendlearn.morphology.swc import Points, read_points
from dendlearn.morphology.tree import Morphology
from dendlearn.support.errors import InputError, require_number
from dendlearn.support.locations import data_folder


def load_morphology(
    source: Any = BUNDLED_CELL, *, scale: float = 1.0, smooth: bool | None = None, allen_cache: Any = None
) -> Morphology:
    """Load an SWC, Neurolucida ASC or HDF5 file, an Allen specimen by id, or an AllenSDK morphology.

    The default is the bundled synthetic cell. `scale` converts lengths to µm. `smooth` bridges pinches and
    averages the radii, which by default only Allen ids get. `allen_cache` is a `CellTypesCache` to fetch through.
    """
    require_number("scale", scale, 1e-9, 1e9)
    is_id = isinstance(source, Integral) or (
        isinstance(source, str) and source.isascii() and source.isdigit() and not Path(source).is_file()
    )
    specimen = int(source) if is_id else None
    name, points = (
        _read(source) if specimen is None else (str(specimen), _read_specimen(specimen, allen_cache))
    )
    points = replace(points, positions=points.positions * scale, radii=points.radii * scale)
    morphology = Morphology(name, build_sections(points), points.synthetic, specimen)
    if order := published_stem_order(morphology):
        morphology = replace(morphology, sections=with_stems_reordered(morphology.sections, order))
    return smooth_radii(morphology) if (is_id if smooth is None else smooth) else morphology


def _read_specimen(specimen: int, allen_cache: Any) -> Points:
    if allen_cache is None:
        return read_points(specimen_file(specimen))
    return allensdk_points(f"specimen {specimen}", allen_cache.get_reconstruction(specimen))


def _read(source: Any) -> tuple[str, Points]:
    if hasattr(source, "compartment_list"):
        return "allensdk", allensdk_points("The AllenSDK morphology", source)
    if not isinstance(source, str | PathLike):
        raise InputError(
            f"{source!r} is no path, id or morphology. Pass a CellTypesCache as allen_cache, with an id."
        )
    path = data_folder("morphologies") / f"{BUNDLED_CELL}.swc" if source == BUNDLED_CELL else Path(source)
    if not path.suffix and not path.exists():
        raise InputError(f"{source}: no such file. Give a file, an Allen specimen id, or {BUNDLED_CELL}.")
    return path.stem, read_with_morphio(path) if path.suffix.lower() in MORPHIO_SUFFIXES else read_points(
        path
    )
