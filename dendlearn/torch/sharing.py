"""A biophysical parameter as a few numbers that an optimiser can move."""

import numpy as np
import torch
from torch import Tensor, nn

from dendlearn.cell.cell import Cell, membrane_of
from dendlearn.cell.parameters import units_of

SCOPES = ("cell", "region", "section", "compartment")  # from coarse to fine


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
