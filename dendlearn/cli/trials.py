"""`dendlearn simulate` and `dendlearn gradient`."""

from typing import Annotated

from typer import Option

import dendlearn as dl
from dendlearn.cli.options import Backend, OutFolder, Quiet, TrialOptions, with_option_groups

# Accepted by every command that computes, so that scripts can pass them throughout.
Ignored = Annotated[int | None, Option(hidden=True)]


@with_option_groups
def simulate(
    *,
    trial: TrialOptions,
    duration: Annotated[float, Option(metavar="MS", help="How long to simulate.")],
    out: OutFolder,
    block_spikes: Annotated[
        bool, Option("--block-spikes", help="Remove the soma's Na and K channels.")
    ] = False,
    record: Annotated[
        list[str] | None,
        Option(metavar="SECTION:X", help="Also record this site, such as 6:0.5. Repeatable."),
    ] = None,
    backend: Backend = "numba",
    seed: Ignored = None,
    workers: Ignored = None,
) -> None:
    """Simulate one trial of given spikes, and write voltage.csv.

    \b
    Example:
      dendlearn simulate --synapses synapses.csv --spikes spikes.csv \\
          --duration 550 --out runs/trial
    """
    from dendlearn.support.output import require_free, write_new
    from dendlearn.support.tables import format_table

    sites = [_site(text) for text in record or ()]
    cell, spikes = trial.cell_and_spikes()
    require_free(out, ["voltage.csv"])
    trace = dl.simulate(cell, spikes, duration, record=sites, block_spikes=block_spikes, backend=backend)
    header = ["time_ms", "soma_mV", *(f"section_{section}_x_{x:g}_mV" for section, x in trace.recorded)]
    columns = [column[:-1].round(5).tolist() for column in (trace.time, trace.soma, *trace.recorded.values())]
    write_new(out, {"voltage.csv": format_table(header, zip(*columns, strict=True))})
    print(
        f"{cell.morphology.label}, {cell.model}: {len(trace.spike_times)} spikes. Saved {out / 'voltage.csv'}"
    )


def _site(text: str) -> tuple[int, float]:
    section, _, x = text.partition(":")
    try:
        return int(section), float(x or 0.5)
    except ValueError:
        raise dl.InputError(
            f"--record takes a section and a position, such as 6:0.5, not {text!r}."
        ) from None


@with_option_groups
def gradient(
    *,
    trial: TrialOptions,
    at: Annotated[float, Option(metavar="MS", help="The moment whose somatic voltage is differentiated.")],
    out: OutFolder,
    method: Annotated[
        str, Option(metavar="adjoint|forward", help="One backward pass, or the slower variational equations.")
    ] = "adjoint",
    precision: Annotated[str, Option(metavar="float32|float64", help="Of the arithmetic.")] = "float64",
    backend: Annotated[str, Option(hidden=True)] = "numba",
    seed: Ignored = None,
    workers: Ignored = None,
    quiet: Quiet = False,
) -> None:
    """Compute how each input spike moves the soma, and write gradient.csv.

    A row per presynaptic spike before --at holds the derivative of the somatic voltage by that spike's
    weight, with spiking blocked.

    \b
    Example:
      dendlearn gradient --synapses synapses.csv --spikes spikes.csv \\
          --at 200 --out runs/trial
    """
    from dendlearn.support.output import require_free, write_new
    from dendlearn.support.tables import format_table

    if backend != "numba":
        raise dl.InputError("Only --backend numba computes gradients.")
    cell, spikes = trial.cell_and_spikes()
    require_free(out, ["gradient.csv"])
    found = dl.gradient(cell, spikes, at, method=method, precision=precision, progress=not quiet)
    columns = (found.synapse, found.time, found.per_spike, found.local_voltage.round(5))
    rows = zip(*(column.tolist() for column in columns), strict=True)
    write_new(
        out, {"gradient.csv": format_table(("synapse", "time_ms", "gradient_mV_per_nS", "local_mV"), rows)}
    )
    print(
        f"{cell.morphology.label}, {cell.model}: {len(found.time)} input spikes. Saved {out / 'gradient.csv'}"
    )
