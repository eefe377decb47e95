"""The cell as a module, with its biophysical parameters as a few numbers that an optimiser can move."""

from collections.abc import Mapping, Sequence, Sized
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor, nn

from dendlearn.cell.cell import Cell, detailed, membrane_of
from dendlearn.cell.parameters import units_of
from dendlearn.cell.synapses import Synapses
from dendlearn.inputs.spikes import Spikes
from dendlearn.inputs.stimuli import MAX_CURRENT, Site, checked_site
from dendlearn.morphology.tree import SOMA
from dendlearn.simulators.methods import with_method
from dendlearn.simulators.names import Method, Precision, Tolerance
from dendlearn.simulators.settings import Settings
from dendlearn.simulators.trials import (
    MAX_SAMPLES,
    Probe,
    Stimuli,
    is_batch,
    make_trials,
    require_fits,
    sites_of,
)
from dendlearn.support.arguments import check
from dendlearn.support.errors import InputError, require_choice, shown
from dendlearn.support.steps import nearest_step
from dendlearn.torch.autograd import Experiment, Simulation

SCOPES = ("cell", "region", "section", "compartment")  # from coarse to fine


class Neuron(nn.Module):
    """A detailed cell as a PyTorch layer, which takes a batch of spikes or currents and returns voltages.

    Gradients reach the currents, the synaptic weights and the biophysical parameters that you choose. The module runs
    on the CPU, on PyTorch's number of threads. Its tensors are float32, or float64 after `.double()`.

    Args:
        cell: The neuron.
        duration: How long each trial lasts, in ms.
        parameters: The names in `cell.parameters` that are to be learned, or a dict that gives each name its own
            `share`.
        share: How finely a parameter is learned. There is one number for the whole "cell", or for each "region",
            "section" or "compartment". It is never finer than `cell.parameters.scope` allows.
        electrodes: Where the currents enter, each as a section and a position along it from 0 to 1. The default is
            one at the soma.
        record: What to return, as `simulate` names it. That is `(section, x)` for a voltage, and `(section, x, name)`
            for another variable. The default is the somatic voltage.
        block_spikes: Whether the channels that make spikes are removed.
        settled: Whether an imported cell starts from its settled rest.
        method: "reference" or "adaptive", as in `simulate`. The gradient holds the adaptive steps fixed.
        tolerance: That of the adaptive method in mV, as in `simulate`. With spiking on, the default is 1e-6, or
            1e-5 in float32, and no more than 1e-5 is accepted. If only dendrites can spike, the default is 1e-5.
        precision: The simulation's own arithmetic, "float32" or "float64". The default is float64, unless the tensors
            are float32, spiking is blocked and no parameter is learned.

    Attributes:
        weights: The learnable synaptic weights, in nS as `[synapse]`.
        changes: For each chosen parameter, `changes[name].change` holds the learnable numbers, which start from 0.
            Each is the logarithm of a factor on the cell's own values. For a reversal potential, and for whatever is
            negative anywhere or 0 throughout, it is a shift in NEURON's unit.

    Example:
        >>> import torch
        >>> from dendlearn.torch import Neuron
        >>> neuron = Neuron(cell, 20, parameters=["g_pas"], electrodes=[(3, 0.5), (6, 0.5)])
        >>> currents = torch.full((4, 2, 1), 0.05, requires_grad=True)  # nA as [trial, electrode, step]
        >>> voltages = neuron(currents)
        >>> voltages.shape
        torch.Size([4, 1, 201])
        >>> voltages.mean().backward()
        >>> bool((currents.grad > 0).all())
        True
    """

    def __init__(
        self,
        cell: Cell,
        duration: float,
        *,
        parameters: Sequence[str] | Mapping[str, str] = (),
        share: str = "region",
        electrodes: Sequence[Site] = ((SOMA, 0.5),),
        record: Sequence[Site | Probe] = ((SOMA, 0.5),),
        block_spikes: bool = False,
        settled: bool = False,
        method: str = "reference",
        tolerance: float | None = None,
        precision: str | None = None,
    ) -> None:
        super().__init__()
        self._cell, self._duration, self._settled = detailed(cell), duration, bool(settled)
        check("precision", precision, Precision | None)
        check("method", method, Method)
        check("tolerance", tolerance, Tolerance | None)
        self._method, self._tolerance = method, tolerance
        make_trials(cell, None, duration, None)  # checks the duration
        if not all(isinstance(site, Sized) for site in record):
            raise InputError(f"record is a list of sites, as in record=[(0, 0.5)], not {shown(record)}.")
        self._steps, self._precision = int(nearest_step(duration, cell.biophysics.dt)), precision
        self._settings = Settings(is_blocked=bool(block_spikes), sites=sites_of(cell, record))
        self._electrodes = np.array(
            [cell.compartments.at(*checked_site(site)) for site in electrodes], np.int64
        )
        self.weights = nn.Parameter(torch.tensor(cell.synapses.weight, dtype=torch.get_default_dtype()))
        names = [parameters] if isinstance(parameters, str) else parameters
        shares = dict(names) if isinstance(names, Mapping) else dict.fromkeys(names, share)
        for scope in (share, *shares.values()):
            require_choice("share", scope, SCOPES)
        self.changes = nn.ModuleDict({name: Shared(cell, name, scope) for name, scope in shares.items()})

    def forward(
        self,
        currents: Tensor | None = None,
        *,
        spikes: Spikes | Sequence[Spikes | None] | None = None,
        stimuli: Stimuli = (),
    ) -> Tensor:
        """Simulate a batch of trials, as calling the module does. A weight below 0 counts as 0.

        Args:
            currents: The injected currents, in nA as `[trial, electrode, step]`. With a last axis of length 1 they
                are constant.
            spikes: A list with each trial's presynaptic `Spikes`, or one for all trials.
            stimuli: More currents, which get no gradient: `Step` and `Waveform` objects, as in `simulate`.

        Returns:
            What `record` names, as `[trial, site, sample]`, at time 0 and after every step. Voltages are in mV.

        Example:
            >>> from dendlearn.torch import Neuron
            >>> Neuron(cell, 20)(spikes=[dl.Spikes([0], [5.0]), dl.Spikes([1, 2], [5.0, 8.0])]).shape
            torch.Size([2, 1, 201])
        """
        if self.weights.dtype not in (torch.float32, torch.float64) or self.weights.device.type != "cpu":
            raise InputError(
                "A Neuron runs on the CPU, in float32 or float64. Leave it there, and move its output."
            )
        electrodes = self._electrodes[: 0 if currents is None else None]
        if currents is not None:
            currents = self._checked(currents)
            if not is_batch(spikes, stimuli):
                spikes = [spikes] * len(currents)  # type: ignore[list-item]
        weights, values = self.weights.clamp(min=0), {name: one() for name, one in self.changes.items()}
        trials = make_trials(
            self._cell,
            spikes,
            self._duration,
            weights.numpy(force=True).astype(float),
            stimuli,
            start=self._settled,
            parameters={name: row.numpy(force=True) for name, row in values.items()},
        )
        if currents is None:
            currents = torch.zeros(len(trials), 0, self._steps)
        if len(currents) != len(trials):
            raise InputError(
                f"There are currents for {len(currents)} trials, but spikes or stimuli for {len(trials)}."
            )
        require_fits(self._cell, self._duration, len(trials) * len(self._settings.sites.names))
        usual = self._settings.freeing([values]).gradient_precision
        precision = self._precision or ("float64" if self.weights.dtype == torch.float64 else usual)
        settings = replace(self._settings, precision=precision)
        settings = with_method(
            settings, self._cell, self._method, self._tolerance, trials, electrodes, is_differentiated=True
        )
        experiment = Experiment(self._cell, settings, trials, electrodes, list(values))
        return Simulation.apply(experiment, weights, currents, *values.values())

    def tuned_cell(self) -> Cell:
        """Give a `Cell` with the present weights and parameters, for `simulate`, `train` or `export`.

        Example:
            >>> from dendlearn.torch import Neuron
            >>> Neuron(cell, 20, parameters=["cm"]).tuned_cell().parameters["cm"].max().item()
            1.0
        """
        cell = self._cell.with_parameters(
            {name: one().numpy(force=True) for name, one in self.changes.items()}
        )
        synapses = Synapses(**vars(cell.synapses) | {"weight": self.weights.clamp(min=0).numpy(force=True)})
        return Cell(cell.morphology, cell.model, synapses=synapses, biophysics=cell.biophysics)

    def extra_repr(self) -> str:
        """Name the cell and the duration, for PyTorch to show when the module is printed."""
        return f"{self._cell!r}, {self._duration:g} ms"

    def _checked(self, currents: Tensor) -> Tensor:
        if not (isinstance(currents, Tensor) and currents.is_floating_point()):
            raise InputError(
                f"currents must be a tensor of floats, not {shown(currents)}. Spikes are given by name: spikes=[...]."
            )
        shape = len(self._electrodes), self._steps
        if currents.shape[1:] not in (shape, (shape[0], 1)) or not len(currents):
            raise InputError(
                f"currents must have the shape [trials, {shape[0]}, {shape[1]}], for this neuron's electrodes and "
                f"time steps, or [trials, {shape[0]}, 1] if they are constant. Theirs is {list(currents.shape)}."
            )
        if len(currents) * shape[0] * shape[1] > MAX_SAMPLES:
            raise InputError(f"The currents would hold over {MAX_SAMPLES:,} samples. Take a smaller batch.")
        if not (is_usable := (currents.abs() <= MAX_CURRENT).flatten(1).all(dim=1)).all():
            trial = int(is_usable.int().argmin())
            raise InputError(f"The currents of trial {trial} must be finite, and within ±{MAX_CURRENT:g} nA.")
        return currents.to("cpu", self.weights.dtype).expand(-1, *shape)


class Shared(nn.Module):
    """`change` has a number for each unit of compartments, and starts from 0.

    It is the logarithm of a factor on the cell's own values, which keeps them positive and gives all densities
    one scale. A reversal, or what is negative or 0 throughout, has it added instead.
    """

    start: Tensor
    unit: Tensor
    present: Tensor

    def __init__(self, cell: Cell, name: str, scope: str) -> None:
        super().__init__()
        values, present = cell.parameters[name], cell.parameters.present(name)
        self.scope = min(scope, cell.parameters.scope(name), key=SCOPES.index)
        self.is_factor = bool(values.min() >= 0 < values.max() and not _is_reversal(cell, name))
        units, unit = np.unique(units_of(cell.parameters, self.scope)[present], return_inverse=True)
        self.change = nn.Parameter(torch.zeros(len(units)))
        # No buffers, which .float() would round.
        self.start, self.present, self.unit = torch.tensor(values), torch.tensor(present), torch.tensor(unit)

    def forward(self) -> Tensor:
        """By compartment, in NEURON's unit."""
        change = torch.zeros_like(self.start).masked_scatter(self.present, self.change.double()[self.unit])
        return self.start * change.exp() if self.is_factor else self.start + change

    def extra_repr(self) -> str:
        return f"{len(self.change)} by {self.scope}, as a {'factor' if self.is_factor else 'shift'}"


def _is_reversal(cell: Cell, name: str) -> bool:
    ions = (ion.name for group in membrane_of(cell).groups for ion in group.ions)
    return name.startswith(("e_", "erev")) or name in {f"e{ion}" for ion in ions}
