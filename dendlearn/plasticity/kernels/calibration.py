"""Scaling a cell's initial weights, so that it fires as the paper's cell does under the same input."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dendlearn.cell.cell import Cell, fingerprint, membrane_kind
from dendlearn.cell.compartments import discretise, input_resistances
from dendlearn.cell.placement import Placement, synapse_counts, wider_choices
from dendlearn.cell.summary import placement_in_words
from dendlearn.morphology.catalog import published_excitatory_weight
from dendlearn.morphology.tree import SOMA
from dendlearn.plasticity.kernels.sampling import bombardment
from dendlearn.simulators.backends import open_workers
from dendlearn.simulators.methods import quickest
from dendlearn.simulators.protocol import Trial
from dendlearn.simulators.settings import Settings
from dendlearn.simulators.simulation import record_somata
from dendlearn.support.arguments import validated
from dendlearn.support.cache import Entry
from dendlearn.support.errors import InputError, SimulationError, warn
from dendlearn.support.progress import progress_bar
from dendlearn.support.workers import Workers

# Of specimen 502359001 under the kernel-fitting input, in 5000 simulations by the reference method.
REFERENCE_RATE = {"active": 3.27, "passive": 1.65, "point": 4.75}  # Hz
REFERENCE_RESISTANCE = 0.1146  # GΩ at its soma, of the passive membrane

_CACHE_VERSION = 3
_SIMULATIONS, _DURATION = 32, 2000.0  # ms
_SETTLED = 200.0  # ms, before which spikes are not counted
_BLOCKED_ABOVE = 7.8  # mV over the firing peak: a median this high means depolarisation block, not weak input
_SCALES = (2.0**-10, 2.0**6)
_SAMPLED = 8  # simulations, for advice
_MISMATCH = 5.0  # the factor between their rate and the wanted one, beyond which weights are at fault
_HALVINGS = 11  # of the range's logarithm, to within 0.3%


def has_open_scale(cell: Cell) -> bool:
    """Whether the user has left it to us how strong the weights are."""
    placement = cell.placement
    return placement is not None and placement.scale is None and placement.excitatory_weight is None


def needs_calibration(cell: Cell) -> bool:
    """Published weights suit only the published numbers of synapses."""
    return has_open_scale(cell) and (
        published_excitatory_weight(cell.morphology) is None or not _has_published_counts(cell)
    )


def _has_published_counts(cell: Cell) -> bool:
    return cell.placement is not None and synapse_counts(cell.placement) == synapse_counts(Placement())


def matched_teaching_factor(cell: Cell) -> float:
    """A leakier cell needs more current to be lifted as far as the paper's. An imported one has its own."""
    published = membrane_kind(cell).published()
    if published is None or published_excitatory_weight(cell.morphology) is not None:
        return 1.0
    # `spiking` allows for any change to the membrane.
    usual = discretise(cell.morphology, published)
    return max(1.0, round(REFERENCE_RESISTANCE / float(input_resistances(usual, [SOMA])[0]), 2))


def with_scale(cell: Cell, scale: float | None) -> Cell:
    return _replaced(cell, scale=scale)


def _replaced(cell: Cell, **placement: Any) -> Cell:
    assert cell.placement is not None
    return Cell(
        cell.morphology, cell.model, synapses=replace(cell.placement, **placement), biophysics=cell.biophysics
    )


def bisect_scale(is_too_strong: Callable[[float], bool], title: str, progress: bool) -> float:
    """The least scale that is too strong, by bisection of its logarithm."""
    (low, high), failure = _SCALES, None
    with progress_bar(title, _HALVINGS, progress) as advance:
        for _ in range(_HALVINGS):
            middle = math.sqrt(low * high)
            try:
                too_strong = is_too_strong(middle)
                failure = None if too_strong else failure
            except SimulationError as error:
                too_strong, failure = True, error
            low, high = (low, middle) if too_strong else (middle, high)
            advance(1)
    if failure:  # the weights were too weak right up to where the simulation broke down
        raise failure
    return float(f"{high:.4g}")


def require_within_range(scale: float, cell: Cell, cure: str) -> float:
    """A bisection that ends at its weakest weights has found nothing."""
    if scale < 1.01 * _SCALES[0]:
        raise InputError(
            f"The weights of {cell.morphology.label} cannot be calibrated, since it fires too readily even with a "
            f"thousandth of the usual ones. {cure}"
        )
    return scale


@validated
def calibrate(cell: Cell, *, workers: int | None = None, progress: bool = False) -> Cell:
    """Scale a cell's initial weights, so that random input fires it at the rate of the paper's cell.

    `train` and `fit_kernel` do this by themselves, so call it to see the cell that they use. The scale is found by
    bisection, and cached. A cell that fires by itself is calibrated so that the input adds that rate, or doubles its
    own if that is more. If no weights make the cell fire, its synapses are spread over more of the tree, with a
    warning. Branches that you chose by number stay as they are.

    Args:
        cell: The neuron.
        workers: How many cores to use. The default is all of them.
        progress: Whether to show a progress bar.

    Returns:
        A new cell, with the factor as its `placement.scale`. Or the same cell, if weights are published for it
            with these numbers of synapses, or if you have set them: by a table of `Synapses`, or by the `scale` or
            `excitatory_weight` of a `Placement`.

    Example:
        >>> dl.calibrate(cell) is cell  # the bundled cell has the paper's weights
        True
    """
    if not (cell.placement and needs_calibration(cell)):
        return cell
    label, morphology = cell.morphology.label, cell.morphology
    wider = wider_choices(cell.placement, morphology) if cell.model != "point" else []
    for branches in (cell.placement.branches, *wider):
        tried = cell if branches == cell.placement.branches else _replaced(cell, branches=branches)
        entry = Entry("calibrations", _CACHE_VERSION, fingerprint(tried))
        if "scale" in (found := entry.value(partial(_match_reference_rate, tried, workers, progress))):
            if tried is not cell and tried.placement:
                where = placement_in_words(tried.placement, morphology)
                warn(
                    f"No weights make {label} fire from the branches first chosen, so its synapses lie {where}."
                )
            scale = require_within_range(found["scale"], cell, "Use fewer synapses, or give --weight-scale.")
            return _replaced(tried, scale=scale, matched_steps=not _has_published_counts(cell))
    cure = "Even --all-dendrites fails" if branches == "all" else "Try --all-dendrites"
    raise InputError(
        f"No weights make {label} fire at {REFERENCE_RATE[cell.model]} Hz; the most was {found['highest_rate']:.2g} "
        f"Hz. {cure}. Its synapses may be too far from the soma: check the file's radii, units and type codes."
    )


def advice_on_weights(cell: Cell) -> str | None:
    """A sentence, if its weights are far too strong or too weak. Silence alone does not tell which."""
    with open_workers("numba", 1) as pool:
        search = _Search(cell, pool, _SAMPLED)
        wanted, (rate, is_blocked) = search.wanted, search.firing(1.0)
    if is_blocked or rate > _MISMATCH * wanted:
        state = "holds it in depolarisation block" if is_blocked else f"fires it at {rate:.0f} Hz"
        fault, cure = f"too strong: random input {state}", "Lower"
    elif rate < wanted / _MISMATCH:
        fault, cure = f"too weak: random input fires it at {rate:.2g} Hz", "Raise"
    else:
        return None
    cure += " --weight-scale."
    if cell.placement and not has_open_scale(cell):
        cure = f"{cure[:-1]}, or leave out that and --excitatory-weight."
    return f"Its weights are {fault}. {cure}"


def _match_reference_rate(cell: Cell, workers: int | None, progress: bool) -> dict[str, float]:
    """The `scale` or, if there is none, the `highest_rate` in Hz."""
    title = f"Calibrating the weights of {cell.morphology.label}"
    with open_workers("numba", workers) as pool:
        search = _Search(cell, pool)
        scale = bisect_scale(search.is_too_strong, title, progress)
    highest = max(search.rates.values(), default=0.0)
    return {"highest_rate": highest} if highest < search.wanted / 4 else {"scale": scale}


class _Search:
    def __init__(self, cell: Cell, pool: Workers, simulations: int = _SIMULATIONS) -> None:
        self._cell, self._pool, self._settings = cell, pool, Settings(scheme=quickest(cell))
        self._trials = [_shortened(bombardment(cell, 0, number)) for number in range(simulations)]
        self.rates: dict[float, float] = {}
        # Input that is to silence a pacemaker must count for as much as the cell's own drive.
        own = self.firing(0.0, 1)[0]
        self.wanted = own + max(own, REFERENCE_RATE[cell.model])

    def is_too_strong(self, scale: float) -> bool:
        self.rates[scale], is_blocked = self.firing(scale)
        return self.rates[scale] >= self.wanted or is_blocked

    def firing(self, scale: float, simulations: int | None = None) -> tuple[float, bool]:
        """The rate in Hz, and whether the soma is in depolarisation block."""
        cell, spiking, trials = self._cell, self._cell.spiking, self._trials[:simulations]
        scaled = [replace(trial, weights=scale * trial.weights) for trial in trials]
        settled = round(_SETTLED / cell.biophysics.dt)
        soma = record_somata(cell, scaled, self._pool, self._settings)[:, settled:]
        above = soma >= spiking.threshold
        rate = (above[:, 1:] & ~above[:, :-1]).sum() / len(trials) / (_DURATION - _SETTLED) * 1000
        return float(rate), bool(np.median(soma) > spiking.firing_peak + _BLOCKED_ABOVE)


def _shortened(trial: Trial) -> Trial:
    early = trial.time < _DURATION
    return Trial(trial.synapse[early], trial.time[early], trial.weights, _DURATION)
