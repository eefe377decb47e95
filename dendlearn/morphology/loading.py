"""Finding a morphology by path, name or Allen id."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Annotated, Any

from dendlearn.morphology.allen import specimen_file
from dendlearn.morphology.catalog import BUNDLED_CELL, published_stem_order
from dendlearn.morphology.foreign import allensdk_points
from dendlearn.morphology.formats import read_file, without_packing
from dendlearn.morphology.points import Points
from dendlearn.morphology.repairs import repair
from dendlearn.morphology.sections import build_sections, with_smooth_radii
from dendlearn.morphology.swc import read_points
from dendlearn.morphology.tree import Morphology
from dendlearn.morphology.type_codes import read_meanings, with_meanings
from dendlearn.support.arguments import Within, require_count, validated
from dendlearn.support.errors import InputError, shown
from dendlearn.support.locations import data_folder

_LARGEST_ID = 10**18


@validated
def load_morphology(
    source: Any = BUNDLED_CELL,
    *,
    scale: Annotated[float, Within(1e-9, 1e9)] = 1.0,
    smooth: bool | None = None,
    types: Mapping[int, str] | str | None = None,
    allow_loss: bool = False,
    allow_size: bool = False,
    allen_cache: Any = None,
) -> Morphology:
    """Read a neuron's shape from a file or from the Allen database. Each repair that it needs gives a warning.

    Args:
        source: An SWC, Neurolucida (ASC or XML), NeuroML 2 or HDF5 file, an Allen specimen's id, or an AllenSDK
            morphology. Text files may be packed with gzip. The default is the bundled synthetic cell.
        scale: The µm in one of the file's units: 0.001 for nanometres, or 0.008 for voxels of 8 nm.
        smooth: Whether to even out the traced radii, by bridging points that are far thinner than their neighbours
            and then averaging over 10 µm. By default only Allen ids get that.
        types: What the file's type codes mean, as `{6: "axon", 10: "apical"}` or `"6-9=axon,10=apical"`. The
            meanings are "soma", "axon", "basal", "apical" and "dendrite", which is of its parent's region. Other
            codes than 1 to 4 are otherwise judged by their shape, and refused if that leaves a doubt.
        allow_loss: Whether to accept a file that loses more than a tenth of its dendrite, as in loose pieces.
        allow_size: Whether to accept dendrites so thick or thin that the file's unit seems to be wrong.
        allen_cache: AllenSDK's `CellTypesCache`, to fetch a specimen through.

    Returns:
        The `Morphology` of the soma and dendrites, to give to `Cell`. An axon is left out, except where it leads
            to a dendrite.

    Example:
        >>> with open("stick.swc", "w") as file:
        ...     _ = file.write("1 1 0 0 0 6 -1\\n2 3 9 0 0 1 1\\n3 3 99 0 0 1 2\\n4 7 -9 0 0 1 1\\n5 7 -509 0 0 1 4")
        >>> morphology = dl.load_morphology("stick.swc", types={7: "axon"})
        >>> morphology.length, morphology.left_out
        (90.0, {'axon': 500.0})
    """
    meanings = read_meanings(types)
    specimen = _specimen_id(source)
    name, points = _read(source) if specimen is None else (str(specimen), _fetch(specimen, allen_cache))
    points = replace(points, positions=points.positions * scale, radii=points.radii * scale)
    points = with_meanings(points, meanings)
    points, left_out = repair(points, scale, allow_loss=allow_loss, allow_size=allow_size)
    morphology = Morphology(name, build_sections(points), points.synthetic, specimen, left_out)
    if order := published_stem_order(morphology):
        morphology = replace(morphology, sections=build_sections(points, order))
    if smooth or (smooth is None and specimen is not None):
        morphology = replace(morphology, sections=with_smooth_radii(morphology.sections))
    return morphology


def _specimen_id(source: Any) -> int | None:
    is_number = isinstance(source, str) and source.isascii() and source.isdigit()
    if not (isinstance(source, Integral) or (is_number and not Path(source).is_file())):
        return None
    require_count("An Allen specimen's id", int(source), 0, _LARGEST_ID)
    return int(source)


def _fetch(specimen: int, allen_cache: Any) -> Points:
    if allen_cache is None:
        return read_points(specimen_file(specimen))
    if not hasattr(allen_cache, "get_reconstruction"):
        raise InputError(f"allen_cache must be AllenSDK's CellTypesCache, not {shown(allen_cache)}.")
    return allensdk_points(f"specimen {specimen}", allen_cache.get_reconstruction(specimen))


def _read(source: Any) -> tuple[str, Points]:
    if hasattr(source, "compartment_list"):
        return "allensdk", allensdk_points("The AllenSDK morphology", source)
    if not isinstance(source, str | PathLike):
        raise InputError(
            f"{shown(source)} is no path, id or morphology. Pass a CellTypesCache as allen_cache, with an id."
        )
    path = data_folder("morphologies") / f"{BUNDLED_CELL}.swc" if source == BUNDLED_CELL else Path(source)
    if not path.suffix and not path.exists():
        raise InputError(f"{source}: no such file. Give a file, an Allen specimen id, or {BUNDLED_CELL}.")
    return without_packing(path).stem, read_file(path)
