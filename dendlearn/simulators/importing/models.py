"""Importing a model from its files, and checking the result against NEURON."""

import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from dendlearn.cell.cell import Cell
from dendlearn.cell.cell_file import imported_cell, save_cell
from dendlearn.morphology.swc import read_points
from dendlearn.simulators.importing.allen_download import downloaded_model
from dendlearn.simulators.importing.allen_fit import AllenFiles, files_in, read_fit
from dendlearn.simulators.importing.checking import checked_model, require_limits
from dendlearn.simulators.importing.conversation import new_process
from dendlearn.simulators.importing.live import as_names
from dendlearn.simulators.importing.mod_files import build_mod_folder, find_mod_folder
from dendlearn.support.arguments import validated
from dendlearn.support.errors import InputError
from dendlearn.support.output import require_free
from dendlearn.support.text import StrPath, read_text


@validated
def import_model(
    source: StrPath | int,
    *,
    mechanisms: StrPath | None = None,
    morphology: StrPath | None = None,
    stub_axon: bool = False,
    run: Sequence[str] = (),
    folder: StrPath | None = None,
    soma: str | None = None,
    v_init: float | None = None,
    celsius: float | None = None,
    dt: float | None = None,
    leave_out: Sequence[str] = (),
    regions: Mapping[str, str] | Sequence[str] | None = None,
    threshold: float | None = None,
    block: Sequence[str] | None = None,
    teaching_current: float | None = None,
    settling_time: float | None = None,
    check_current: float | None = None,
    allow_mismatch: bool = False,
    timeout: float = 600.0,
    out: StrPath | None = None,
) -> Cell:
    """Make a `Cell` from the files of a NEURON model, and check it against NEURON.

    This compiles the mod files and runs the script, in another process and with your permissions. So import only
    models that you trust. The check is a current step in both simulators, and a cell that differs from the
    script's own run is refused with an `InputError`.

    Args:
        source: A hoc or Python script that leaves one cell in NEURON. Or an Allen biophysical model: its fit,
            a folder that AllenSDK downloaded, or its id.
        mechanisms: The folder of mod files. The default is the source's own, or the one in it that has any.
        morphology: The SWC file that belongs to an Allen fit.
        stub_axon: Whether an all-active Allen model gets the thin axon of the perisomatic ones.
        run: Statements to run after the script, in its language, such as a call that builds the cell.
        folder: Where the script's relative paths start. The default is its own folder.
        soma: The name of the soma's section. The default is the one called soma.
        v_init: The initial voltage in mV. This and the next two default to the model's own.
        celsius: The temperature in °C. It is required if the model needs one and sets none.
        dt: The time step in ms.
        leave_out: The names of mechanisms and point processes to do without.
        regions: Regions in place of those that the tree gives, by a section's name or a pattern, as in
            `{"fibre*": "axon"}`.
        threshold: The somatic voltage that a spike crosses, in mV. This and the next three are found from the cell
            unless you give them; see `Spiking`.
        block: NEURON's names of the densities that spike-blocking sets to zero in the soma and axon.
        teaching_current: The current with which the plasticity rules help the cell to fire, in nA.
        settling_time: How long the cell runs without input to reach its rest, in ms.
        check_current: The step that is compared with NEURON, in nA. The default gives several spikes.
        allow_mismatch: Whether to keep a cell that fails the check.
        timeout: How long the script may run, in seconds.
        out: A new file to save the cell in, for `load_cell`.

    Returns:
        The cell, in the "active" model and with the default `Placement` of synapses. It no longer needs NEURON.

    Example:
        >>> with open("ball.hoc", "w") as file:
        ...     _ = file.write("create soma\\nsoma insert hh\\n")
        >>> dl.import_model("ball.hoc", settling_time=20).spiking.block
        ('gnabar_hh',)
    """
    numbers = {"v_init": v_init, "celsius": celsius, "dt": dt}
    require_limits(**numbers, check_current=check_current, timeout=timeout)
    if out is not None:
        require_free(Path(out).parent, [Path(out).name])
    if folder is not None and not Path(folder).is_dir():
        raise InputError(f"{folder}: no such folder. Check --folder.")
    request, mods = _request(source, morphology, stub_axon)
    request["folder"] = folder and str(Path(folder).absolute())
    mods = (
        Path(mechanisms) if mechanisms else mods or find_mod_folder(Path(folder or Path(str(source)).parent))
    )
    library, uncompiled = build_mod_folder(mods) if mods else (None, {})
    if request["script"]:
        print(
            f"Running {source} in NEURON. This is your model's code, with your permissions.", file=sys.stderr
        )
    request |= {"library": library and str(library), "uncompiled": uncompiled, "soma": soma}
    request |= {"run": [run] if isinstance(run, str) else list(run), "leave_out": as_names(leave_out)}
    spiking = {"threshold": threshold, "block": block, "teaching_current": teaching_current}
    with new_process(str(source), timeout) as process:
        process.send(request | numbers)
        model = checked_model(
            process, regions, spiking | {"settling_time": settling_time}, check_current, allow_mismatch
        )
    cell = imported_cell(model)
    if out is not None:
        save_cell(cell, out)
    return cell


def _request(
    source: StrPath | int, morphology: StrPath | None, stub_axon: bool
) -> tuple[dict[str, Any], Path | None]:
    """What to build, and the folder of mod files if the source names one."""
    path = Path(str(source))
    name = path.resolve().parent.name if path.stem in _SAYS_NOTHING else path.resolve().stem
    if not path.exists() and str(source).isdecimal():
        files, name = downloaded_model(int(str(source))), f"Allen model {source}"
    elif path.is_dir() or path.name == "manifest.json":
        files = files_in(path if path.is_dir() else path.parent)
    elif path.suffix.lower() == ".json":
        read_fit(path)
        if morphology is None:
            raise InputError(f"{path} is an Allen fit. Give its SWC file with --morphology.")
        files = AllenFiles(path, Path(morphology), None)
    else:
        read_text(path)
        if path.suffix.lower() in (".swc", ".asc", ".h5", ".mod"):
            raise InputError(f"{path} is not a script. Give the .hoc or .py file that builds the cell.")
        if morphology or stub_axon:
            raise InputError(
                "--morphology and --stub-axon are for Allen models. A script builds its own shape."
            )
        return {"name": name, "script": str(path.absolute()), "allen": None}, None
    allen = {
        "swc": _plain_swc(Path(morphology or files.morphology)),
        "fit": read_fit(files.fit),
        "stub_axon": stub_axon,
    }
    return {"name": name, "script": None, "allen": allen}, files.mechanisms


_SAYS_NOTHING = ("mosinit", "init", "template", "main", "run", "fit", "fit_parameters", "manifest")


def _plain_swc(path: Path) -> str:
    """NEURON's reader skips, in silence, any line that is not as it expects."""
    points = read_points(path)
    rows = zip(
        points.types.tolist(), points.positions.tolist(), points.radii.tolist(), points.parents, strict=True
    )
    return "".join(
        f"{row + 1} {kind} {x!r} {y!r} {z!r} {radius!r} {parent + 1 if parent >= 0 else -1}\n"
        for row, (kind, (x, y, z), radius, parent) in enumerate(rows)
    )
