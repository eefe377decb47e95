"""`dendlearn simulate` and `dendlearn gradient`."""

from pathlib import Path
from typing import Any

import dendlearn as dl
from dendlearn.cli.flags import REQUIRED, Flag, Values, switch, takes
from dendlearn.cli.options import CELL, PROGRESS, TRAINING
from dendlearn.support.output import require_free, write_new


def _site(text: str, option: str) -> tuple[int, float]:
    section, _, x = text.partition(":")
    try:
        return int(section), float(x or 0.5)
    except ValueError:
        raise dl.InputError(
            f"{option} takes a section and a position, such as 6:0.5, not {text!r}."
        ) from None


def _step(text: str) -> "dl.Step":
    parts = text.split(",")
    site = _site(parts.pop(), "--step") if len(parts) == 4 and ":" in parts[-1] else (0, 0.5)
    try:
        start, stop, amplitude = map(float, parts)
    except ValueError:
        raise dl.InputError(
            f"--step takes two times in ms and a current in nA, such as 50,250,0.5, or with a site "
            f"50,250,0.5,6:0.5; not {text!r}."
        ) from None
    return dl.Step(start, stop, amplitude, site)


def _probe(text: str) -> "tuple[int, float] | tuple[int, float, str]":
    if text.count(":") != 2:
        return _site(text, "--record")
    site, _, name = text.rpartition(":")
    return *_site(site, "--record"), name


def _require_numba(backend: str) -> None:
    if backend != "numba":
        raise dl.InputError("Only --backend numba computes gradients.")


_OUT = Flag(Path, "DIR", "The folder for the results. Earlier ones are never replaced.", REQUIRED)
_TRIAL = {
    "synapses": Flag(
        Path, "CSV", "A table of synapse, kind, section, x and weight_nS. The weights are used as they are."
    ),
    "spikes": Flag(Path, "CSV", "A table of input spikes: synapse and time_ms."),
    **CELL,
    "dt": Flag(float, "MS", "The time step, in ms.", unset="0.1, or that of --cell"),
}
_STIMULI = Flag(
    list[str],
    "START,STOP,NA",
    "Inject a current in nA into the soma, between two times in ms. For another site, add ,SECTION:X. Repeatable.",
    name="--step",
    parse=lambda given: [_step(text) for text in given],
)
_PRECISION = Flag(str, "float32|float64", "The precision of the Numba solver's arithmetic.", "float32")
_TOLERANCE = TRAINING["tolerance"].but(default=None, unset=f"{TRAINING['tolerance'].default:g}")
_SETTLED = switch("Start an imported cell from its settled rest, as training does.")
# Accepted by every command that computes, so that scripts can pass them throughout.
_IGNORED = dict.fromkeys(("seed", "workers"), Flag(int, "N", "", parse=lambda _: None))


def _cell_and_spikes(trial: Values) -> "tuple[dl.Cell, dl.Spikes | None]":
    from dendlearn.cell.synapses import NO_SYNAPSES
    from dendlearn.training.studies.recipes import biophysics_from, morphology_from

    if "spikes" in trial and "synapses" not in trial:
        raise dl.InputError("--spikes names synapses by number. Say where they are with --synapses.")
    morphology = morphology_from(trial)
    synapses = dl.read_synapses(trial["synapses"], morphology) if "synapses" in trial else NO_SYNAPSES
    cell = dl.Cell(morphology, trial["model"], synapses=synapses, biophysics=biophysics_from(trial))
    return cell, dl.read_spikes(trial["spikes"], synapses) if "spikes" in trial else None


def _save(file: Path, columns: dict[str, list[float]], cell: "dl.Cell", outcome: str) -> None:
    from dendlearn.support.tables import format_table

    write_new(file.parent, {file.name: format_table(list(columns), zip(*columns.values(), strict=True))})
    print(f"{cell.morphology.label}, {cell.model}: {outcome}. Saved {file}")


@takes(
    out=_OUT,
    duration=Flag(float, "MS", "How long to simulate, in ms.", REQUIRED),
    stimuli=_STIMULI,
    record=Flag(
        list[str],
        "SECTION:X[:NAME]",
        "Also record the voltage at a section and a position along it, as in 6:0.5, or another variable "
        "there, as in 0:0.5:cai. Repeatable.",
        parse=lambda given: [_probe(text) for text in given],
    ),
    trial=_TRIAL,
    block_spikes=switch("Remove the channels that make spikes."),
    settled=_SETTLED,
    backend=TRAINING["backend"],
    method=Flag(
        str,
        "reference|adaptive",
        "How the cell is integrated: by NEURON's fixed steps, or by steps as long as --tolerance allows.",
        "reference",
    ),
    tolerance=_TOLERANCE,
    precision=_PRECISION,
    **_IGNORED,
)
def simulate(trial: Values, out: Path, **options: Any) -> None:
    """Simulate input spikes or current steps, and write voltage.csv.

    \b
    Examples:
      dendlearn simulate --step 50,250,0.5 --duration 300 --out runs/step
      dendlearn simulate --synapses synapses.csv --spikes spikes.csv \\
          --duration 550 --out runs/trial
    """
    cell, spikes = _cell_and_spikes(trial)
    require_free(out, ["voltage.csv"])
    trace = dl.simulate(cell, spikes, **options)
    table = {"time_ms": trace.time, "soma_mV": trace.soma} | {
        f"section_{section}_x_{x:g}_{name[0] if name else 'mV'}": column
        for (section, x, *name), column in trace.recorded.items()
    }
    columns = {
        name: column[:-1].round(5).tolist()
        if name.endswith(("_ms", "_mV"))
        else [float(f"{x:.7g}") for x in column[:-1]]
        for name, column in table.items()
    }
    _save(out / "voltage.csv", columns, cell, f"{len(trace.spike_times)} spikes")


@takes(
    out=_OUT,
    at=Flag(float, "MS", "The time at which the somatic voltage is taken, in ms.", REQUIRED),
    trial=_TRIAL,
    stimuli=_STIMULI,
    settled=_SETTLED,
    method=Flag(
        str,
        "adjoint|adaptive|forward",
        "How the gradient is found. adjoint is one backward pass, adaptive is the same with adaptive steps, "
        "and forward solves the slower variational equations.",
        "adjoint",
    ),
    tolerance=_TOLERANCE,
    precision=_PRECISION.but(default="float64"),
    progress=PROGRESS,
    backend=Flag(str, "numba", "", parse=_require_numba),
    **_IGNORED,
)
def gradient(trial: Values, out: Path, **options: Any) -> None:
    """Compute how much each input spike moves the somatic voltage.

    Writes gradient.csv. For each spike before --at, it holds the derivative of the somatic voltage by that
    spike's weight, in mV/nS, with spiking blocked.

    \b
    Example:
      dendlearn gradient --synapses synapses.csv --spikes spikes.csv \\
          --at 200 --out runs/trial
    """
    if "spikes" not in trial:
        raise dl.InputError("A gradient is by the weights of input spikes. Give --synapses and --spikes.")
    cell, spikes = _cell_and_spikes(trial)
    require_free(out, ["gradient.csv"])
    found = dl.gradient(cell, spikes, **options)
    columns = {
        "synapse": found.synapse.tolist(),
        "time_ms": found.time.tolist(),
        "gradient_mV_per_nS": found.per_spike.tolist(),
        "local_mV": found.local_voltage.round(5).tolist(),
    }
    _save(out / "gradient.csv", columns, cell, f"{len(found.time)} input spikes")
