"""Importing a model from its files or from this process's NEURON, and checking the result against NEURON."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from dendlearn.cell.cell import Cell
from dendlearn.cell.files import imported_cell, save_cell
from dendlearn.cell.placement import Placement
from dendlearn.cell.synapses import Synapses
from dendlearn.simulators.importing.allen_download import downloaded_model
from dendlearn.simulators.importing.allen_model import AllenFiles, AllenModel, files_in, plain_swc, read_fit
from dendlearn.simulators.importing.checking import receive_model, solvers_ahead
from dendlearn.simulators.importing.mod_files import build_mod_folder, find_mod_folder
from dendlearn.simulators.importing.processes import running, start_copy, start_empty
from dendlearn.simulators.importing.scripts import Script
from dendlearn.simulators.importing.serving import Server
from dendlearn.simulators.importing.settings import ImportSettings, as_list
from dendlearn.support.arguments import Within, validated
from dendlearn.support.errors import InputError, warn
from dendlearn.support.output import require_free
from dendlearn.support.text import StrPath, read_text

# A model whose file is called so is named after its folder.
_GENERIC_NAMES = ("mosinit", "init", "template", "main", "run", "fit", "fit_parameters", "manifest")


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
    timeout: Annotated[float, Within(0.1, 1e6, "s")] = 600.0,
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
    settings = ImportSettings.from_arguments(locals())
    if out is not None:
        require_free(Path(out).parent, [Path(out).name])
    if folder is not None and not Path(folder).is_dir():
        raise InputError(f"{folder}: no such folder. Check --folder.")
    path = Path(str(source))
    name = path.resolve().parent.name if path.stem in _GENERIC_NAMES else path.resolve().stem
    if is_id := not path.exists() and str(source).isdecimal():
        name = f"Allen model {source}"
    recipe: AllenModel | Script
    if files := downloaded_model(int(str(source))) if is_id else _allen_files(path, morphology):
        recipe = AllenModel(plain_swc(Path(morphology or files.morphology)), read_fit(files.fit), stub_axon)
    elif morphology or stub_axon:
        raise InputError("--morphology and --stub-axon are for Allen models. A script builds its own shape.")
    else:
        recipe = Script(path.absolute(), Path(folder or path.parent).absolute(), as_list(run))
    mods = mechanisms or (files and files.mechanisms) or find_mod_folder(Path(folder or path.parent))
    with running(start_empty, str(source), timeout) as process, solvers_ahead() as waits:
        library, uncompiled = build_mod_folder(Path(mods)) if mods else (None, {})
        if not files:
            print(
                f"Running {source} in NEURON. This is your model's code, with your permissions.",
                file=sys.stderr,
            )
        process.send((recipe, soma, library, replace(settings, name=name, uncompiled=uncompiled)))
        cell = imported_cell(receive_model(process, settings, waits))
    if out is not None:
        save_cell(cell, out)
    return cell


def _allen_files(path: Path, morphology: StrPath | None) -> AllenFiles | None:
    """None for a script."""
    if path.is_dir() or path.name == "manifest.json":
        return files_in(path if path.is_dir() else path.parent)
    if path.suffix.lower() == ".json":
        read_fit(path)
        if morphology is None:
            raise InputError(f"{path} is an Allen fit. Give its SWC file with --morphology.")
        return AllenFiles(path, Path(morphology), None)
    read_text(path)
    if path.suffix.lower() in (".swc", ".asc", ".h5", ".mod"):
        raise InputError(f"{path} is not a script. Give the .hoc or .py file that builds the cell.")
    return None


@validated
def from_neuron(
    soma: Any,
    model: str = "active",
    *,
    synapses: Placement | Synapses | None = None,
    name: str = "NEURON cell",
    v_init: float | None = None,
    celsius: float | None = None,
    leave_out: Sequence[str] = (),
    regions: Mapping[str, str] | Sequence[str] | None = None,
    threshold: float | None = None,
    block: Sequence[str] | None = None,
    teaching_current: float | None = None,
    settling_time: float | None = None,
    check_current: float | None = None,
    allow_mismatch: bool = False,
) -> Cell:
    """Make a `Cell` from a model that you have built in this process's NEURON. The original is left as it is.

    A copy of your NEURON is initialised as for a run, read, and then given a current step. A cell that differs from
    that run is refused with an `InputError`. The model's own synapses and stimuli are left out with a warning, and
    it gets dendlearn's synapses.

    Args:
        soma: The cell's soma, as a NEURON section. Every section that is connected to it is read.
        model: "active", "passive" (NMDA without its voltage dependence) or "point" (synapses on the soma).
        synapses: A `Placement`, or a table of `Synapses`. The default is `Placement()`, with 1000 synapses.
        name: What figures and reports call the cell.
        v_init: The initial voltage in mV. The default is `h.v_init` if you have set it, and otherwise the
            voltage that each segment has at time 0.
        celsius: The temperature in °C. The default is `h.celsius`, unless that is still NEURON's 6.3 °C and the
            model needs one.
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

    Returns:
        A cell that no longer needs NEURON. `save_cell` stores it.

    Example:
        >>> from neuron import h
        >>> soma = h.Section(name="soma").insert("hh")
        >>> dl.from_neuron(soma, settling_time=20).spiking.block
        ('gnabar_hh',)
    """
    soma = getattr(soma, "sec", soma)
    if not hasattr(soma, "wholetree"):
        raise InputError(f"from_neuron needs the soma's section, such as my_cell.soma[0], not {soma!r}.")
    settings = ImportSettings.from_arguments(locals())
    start = partial(start_copy, lambda *pipes: Server(*pipes).serve(lambda: soma, settings))
    with running(start, name) as process, solvers_ahead() as waits:
        imported = receive_model(process, settings, waits)
    if left_out := imported.document["left_out"]:
        warn(f"Left out: {', '.join(left_out)}.")
    return imported_cell(imported, model, synapses)
