"""What cannot be imported, and what the user can do about it."""

import re
import sys
from collections.abc import Iterable, Mapping

import numpy as np

from dendlearn.cell.imported import ImportedModel
from dendlearn.nmodl.text import without_comments
from dendlearn.simulators.importing.original import DEFAULT_CELSIUS, Original
from dendlearn.simulators.importing.point_processes import is_electrode, is_gap_junction, kind_of
from dendlearn.simulators.importing.processes import ScriptFailure
from dendlearn.support.errors import InputError

_STRONG_DRIVE = 3e-5  # nA per µm² and µF/cm², which is 3 pA per pF and fires most cells
_UNCHANGED = 1e-3  # mV
_NERNST = 32 | 64  # the bits of ion_style with which NEURON computes a reversal


def leave_out_options(original: Original, names: Iterable[str]) -> str:
    every = [*original.leave_out, *names]
    return f"{' '.join(f'--leave-out {one}' for one in every)}, or in Python leave_out={every}"


def refuse_couplings(original: Original) -> None:
    kinds, uncompiled = sorted({*map(kind_of, original.processes())}), original.settings.uncompiled
    cure = "Import a script that builds the cell without it."
    if junctions := list(filter(is_gap_junction, kinds)):
        raise InputError(f"{junctions[0]} is a gap junction, and dendlearn cannot simulate those. {cure}")
    if "neuron.rxd" in sys.modules and any(section.psection()["species"] for section in original.sections):
        raise InputError(
            "The cell uses rxd, NEURON's reaction-diffusion module, which dendlearn cannot simulate. Write "
            "its reactions in a mod file, as a KINETIC block."
        )
    if len(original.h.List("LinearMechanism")):
        raise InputError(f"The model has a LinearMechanism, which dendlearn cannot simulate. {cure}")
    for name in (*original.mechanisms(), *kinds):
        if name in uncompiled and name not in original.leave_out:
            raise InputError(f"The cell uses {name}, but {uncompiled[name]}. Correct that file.")


def refused_mechanisms(original: Original, causes: Mapping[str, str]) -> InputError:
    """Leaving them out is offered only if NEURON's own cell responds the same without them."""
    names = " and ".join(causes)
    current = _STRONG_DRIVE * sum(one.area() * one.cm for section in original.sections for one in section)
    try:
        whole, reduced = (original.respond(lambda: current, without=one)[0] for one in ([], list(causes)))
    except ScriptFailure:  # as NEURON 8 does on a SOLVE without a METHOD
        return InputError("\n".join(causes.values()))
    change = np.abs(np.subtract(whole, reduced)).max()
    cure = (
        f"The cell responds the same without {names}, so give {leave_out_options(original, causes)}."
        if change <= _UNCHANGED
        else f"The cell needs {names}: its response to a current step changes by {change:.2g} mV otherwise. "
        "Rewrite that in the NMODL which dendlearn reads; the manual's page on importing lists it."
    )
    return InputError("\n".join([*causes.values(), cure]))


def point_process_cure(original: Original, kinds: list[str]) -> str:
    """For point processes that carried a current in a check which failed."""
    cause = f"{' and '.join(kinds)} carries current without any input, and point processes are not imported."
    if all(map(is_electrode, kinds)):
        return f"{cause} If the electrode is no part of the cell, give {leave_out_options(original, kinds)}."
    return f"{cause} Rewrite it as a density mechanism, or take it out of the script if it is no part of the cell."


def require_no_need_of_temperature(model: ImportedModel) -> None:
    """For a model that sets none. A file that mentions NEURON's default was written for it, as hh was."""
    default = re.compile(rf"\b{re.escape(str(DEFAULT_CELSIUS))}0*\b")
    warm = [one for one in model.mechanisms.values() if one.reads_celsius]
    warm = [one for one in warm if not default.search(without_comments(one.source))]
    declared = [(one.file, one.declared_celsius) for one in warm if one.declared_celsius]
    hints = [f" {file} declares {celsius:g} °C, which NEURON ignores." for file, celsius in declared]
    read = {name for one in model.mechanisms.values() for ion in one.ions for name in ion.reads}
    styles = {(ion, style) for section in model.sections for ion, style in section["ion_styles"].items()}
    reversals = {f"the reversal of {ion}" for ion, style in styles if style & _NERNST and f"e{ion}" in read}
    if needs := [*(one.file for one in warm), *sorted(reversals)]:
        raise InputError(
            f"The model sets no temperature, but it matters to {', '.join(needs)}.{''.join(hints[:1])} "
            "Give the one that the model was made for with --celsius, or in Python celsius=. NEURON's default "
            f"is {DEFAULT_CELSIUS} °C."
        )
