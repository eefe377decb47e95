"""`dendlearn simulate` and `dendlearn gradient`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Option

import dendlearn as dl
from dendlearn.cli.help import common
from dendlearn.cli.options import Backend, CellOptions, OutFolder, Quiet, flag, switch, with_option_groups
from dendlearn.training.options import SIMULATION

# Accepted by every command that computes, so that scripts can pass them throughout.
Ignored = Annotated[int | None, Option(hidden=True)]
Precision = Annotated[
    str, flag("float32|float64", "The precision of the Numba solver's arithmetic.", SIMULATION)
]
Settled = Annotated[
    bool, switch("--settled", "Start an imported cell from its settled rest, as training does.", SIMULATION)
]


@dataclass(frozen=True, kw_only=True)
class TrialOptions(CellOptions):
    synapses: Annotated[
        Path | None,
        flag("CSV", "A table of synapse, kind, section, x and weight_nS. The weights are used as they are."),
    ] = None
    spikes: Annotated[Path | None, flag("CSV", "A table of input spikes: synapse and time_ms.")] = None
    step: Annotated[
        list[str] | None,
        flag(
            "START,STOP,NA",
            "Inject a current in nA into the soma, between two times in ms. For another site, add ,SECTION:X. "
            "Repeatable.",
            SIMULATION,
        ),
    ] = None
    dt: Annotated[
        float | None, flag("MS", "The time step, in ms.", SIMULATION, default="0.1, or that of --cell")
    ] = None

    def cell_and_spikes(self) -> "tuple[dl.Cell, dl.Spikes | None]":
        from dendlearn.cell.synapses import NO_SYNAPSES
        from dendlearn.training.studies.recipes import biophysics_from, morphology_from

        if self.spikes and not self.synapses:
            raise dl.InputError("--spikes names synapses by number. Say where they are with --synapses.")
        morphology = morphology_from(vars(self))
        synapses = dl.read_synapses(self.synapses, morphology) if self.synapses else NO_SYNAPSES
        cell = dl.Cell(morphology, self.model, synapses=synapses, biophysics=biophysics_from(vars(self)))
        return cell, dl.read_spikes(self.spikes, synapses) if self.spikes else None

    def stimuli(self) -> "list[dl.Step]":
        return [_step(text) for text in self.step or ()]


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


@common("--out", "--duration", "--step", "--synapses", "--spikes", "--record")
@with_option_groups
def simulate(
    *,
    trial: TrialOptions,
    duration: Annotated[float, flag("MS", "How long to simulate, in ms.")],
    out: OutFolder,
    block_spikes: Annotated[
        bool, switch("--block-spikes", "Remove the channels that make spikes.", SIMULATION)
    ] = False,
    record: Annotated[
        list[str] | None,
        flag(
            "SECTION:X[:NAME]",
            "Also record the voltage at a section and a position along it, as in 6:0.5, or another variable "
            "there, as in 0:0.5:cai. Repeatable.",
        ),
    ] = None,
    settled: Settled = False,
    backend: Backend = "numba",
    method: Annotated[
        str,
        flag(
            "reference|fast",
            "How the cell is integrated. fast simplifies the passive parts of the tree, and with --block-spikes "
            "also takes longer steps.",
            SIMULATION,
        ),
    ] = "reference",
    precision: Precision = "float32",
    seed: Ignored = None,
    workers: Ignored = None,
) -> None:
    """Simulate input spikes or current steps, and write voltage.csv.

    \b
    Examples:
      dendlearn simulate --step 50,250,0.5 --duration 300 --out runs/step
      dendlearn simulate --synapses synapses.csv --spikes spikes.csv \\
          --duration 550 --out runs/trial
    """
    from dendlearn.support.output import require_free, write_new
    from dendlearn.support.tables import format_table

    sites, stimuli = [_probe(text) for text in record or ()], trial.stimuli()
    cell, spikes = trial.cell_and_spikes()
    require_free(out, ["voltage.csv"])
    trace = dl.simulate(
        cell,
        spikes,
        duration,
        stimuli=stimuli,
        record=sites,
        block_spikes=block_spikes,
        settled=settled,
        backend=backend,
        method=method,
        precision=precision,
    )
    table = {"time_ms": trace.time, "soma_mV": trace.soma} | {
        f"section_{section}_x_{x:g}_{name[0] if name else 'mV'}": column
        for (section, x, *name), column in trace.recorded.items()
    }
    header = list(table)
    columns = [
        column[:-1].round(5).tolist()
        if name.endswith(("_ms", "_mV"))
        else [float(f"{x:.7g}") for x in column[:-1]]
        for name, column in table.items()
    ]
    write_new(out, {"voltage.csv": format_table(header, zip(*columns, strict=True))})
    print(
        f"{cell.morphology.label}, {cell.model}: {len(trace.spike_times)} spikes. Saved {out / 'voltage.csv'}"
    )


def _probe(text: str) -> "tuple[int, float] | tuple[int, float, str]":
    if text.count(":") != 2:
        return _site(text, "--record")
    site, _, name = text.rpartition(":")
    return *_site(site, "--record"), name


def _site(text: str, option: str) -> tuple[int, float]:
    section, _, x = text.partition(":")
    try:
        return int(section), float(x or 0.5)
    except ValueError:
        raise dl.InputError(
            f"{option} takes a section and a position, such as 6:0.5, not {text!r}."
        ) from None


@common("--out", "--synapses", "--spikes", "--at")
@with_option_groups
def gradient(
    *,
    trial: TrialOptions,
    at: Annotated[float, flag("MS", "The time at which the somatic voltage is taken, in ms.")],
    out: OutFolder,
    method: Annotated[
        str,
        flag(
            "adjoint|fast|forward",
            "How the gradient is found. adjoint is one backward pass, fast is the same by the fast method, and "
            "forward solves the slower variational equations.",
            SIMULATION,
        ),
    ] = "adjoint",
    settled: Settled = False,
    precision: Precision = "float64",
    backend: Annotated[str, Option(hidden=True)] = "numba",
    seed: Ignored = None,
    workers: Ignored = None,
    quiet: Quiet = False,
) -> None:
    """Compute how much each input spike moves the somatic voltage.

    Writes gradient.csv. For each spike before --at, it holds the derivative of the somatic voltage by that
    spike's weight, in mV/nS, with spiking blocked.

    \b
    Example:
      dendlearn gradient --synapses synapses.csv --spikes spikes.csv \\
          --at 200 --out runs/trial
    """
    from dendlearn.support.output import require_free, write_new
    from dendlearn.support.tables import format_table

    if backend != "numba":
        raise dl.InputError("Only --backend numba computes gradients.")
    if not trial.spikes:
        raise dl.InputError("A gradient is by the weights of input spikes. Give --synapses and --spikes.")
    cell, spikes = trial.cell_and_spikes()
    require_free(out, ["gradient.csv"])
    found = dl.gradient(
        cell,
        spikes,
        at,
        stimuli=trial.stimuli(),
        method=method,
        settled=settled,
        precision=precision,
        progress=not quiet,
    )
    columns = (found.synapse, found.time, found.per_spike, found.local_voltage.round(5))
    rows = zip(*(column.tolist() for column in columns), strict=True)
    write_new(
        out, {"gradient.csv": format_table(("synapse", "time_ms", "gradient_mV_per_nS", "local_mV"), rows)}
    )
    print(
        f"{cell.morphology.label}, {cell.model}: {len(found.time)} input spikes. Saved {out / 'gradient.csv'}"
    )
