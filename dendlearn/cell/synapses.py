"""A table of synapses."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dendlearn.morphology.tree import Morphology
from dendlearn.support.arguments import validated
from dendlearn.support.arrays import Booleans, Floats, Integers, frozen_column
from dendlearn.support.errors import InputError
from dendlearn.support.tables import format_table, read_table
from dendlearn.support.text import StrPath

KINDS = ("excitatory", "inhibitory")
MAX_SYNAPSES = 200_000
MAX_WEIGHT = 1e6  # nS

_COLUMNS = ("synapse", "kind", "section", "x", "weight_nS")


@validated
@dataclass(frozen=True, eq=False, init=False, repr=False)
class Synapses:
    """A table of synapses: the kind, place and weight of each.

    Every cell has one as `cell.synapses`. Give one to `Cell` in place of a `Placement`, to put each synapse exactly
    where you want it. Each argument has an entry per synapse, and is kept as a read-only array of the same name.

    Args:
        excitatory: True for a synapse with AMPA and NMDA receptors, and False for one with GABA receptors.
        section: The number of its section. The soma is 0.
        x: Its position along that section, from 0 to 1.
        weight: Its peak conductance, in nS. An inhibitory weight is positive too.
        ids: The number by which `Spikes` names it. The default is 0, 1, 2 and so on.

    Example:
        >>> pair = dl.Synapses(excitatory=[True, False], section=[23, 0], x=[0.9, 0.5], weight=[1.0, 2.0])
        >>> dl.Cell(cell.morphology, synapses=pair).synapse_domain.tolist()
        ['basal', 'soma']
    """

    excitatory: Booleans
    section: Integers
    x: Floats
    weight: Floats
    ids: Integers

    def __init__(
        self,
        *,
        excitatory: ArrayLike,
        section: ArrayLike,
        x: ArrayLike,
        weight: ArrayLike,
        ids: ArrayLike | None = None,
    ) -> None:
        ids = np.arange(np.size(excitatory)) if ids is None else ids
        columns = {
            "excitatory": frozen_column("excitatory", excitatory, bool),
            "section": frozen_column("section", section, np.int64),
            "x": frozen_column("x", x, float),
            "weight": frozen_column("weight", weight, float),
            "ids": frozen_column("ids", ids, np.int64),
        }
        vars(self).update(columns)
        if len({len(column) for column in columns.values()}) > 1:
            raise InputError("excitatory, section, x, weight and ids must each have one entry per synapse.")
        if len(self) > MAX_SYNAPSES:
            raise InputError(f"{len(self):,} synapses are over the limit of {MAX_SYNAPSES:,}.")
        if len(np.unique(self.ids)) < len(self):
            raise InputError("Each synapse needs its own id.")
        require_weights(self.weight)

    def __len__(self) -> int:
        return len(self.excitatory)

    def __repr__(self) -> str:
        return f"Synapses({self.excitatory.sum()} excitatory, {(~self.excitatory).sum()} inhibitory)"


def require_weights(weights: Floats) -> None:
    if not ((weights >= 0) & (weights <= MAX_WEIGHT)).all():
        raise InputError(f"Weights must be from 0 to {MAX_WEIGHT:,.0f} nS, inhibitory ones too.")


NO_SYNAPSES = Synapses(excitatory=[], section=[], x=[], weight=[])


def weights_or_own(synapses: Synapses, weights: ArrayLike | None, *, trials: int) -> Floats:
    """A row per trial, from one row for all or a row for each."""
    given = synapses.weight if weights is None else np.asarray(weights, dtype=float)
    if given.shape not in ((len(synapses),), (trials, len(synapses))):
        raise InputError(
            f"weights must hold {len(synapses)} values, one per synapse, or such a row for each of "
            f"the {trials} trials; their shape is {given.shape}."
        )
    require_weights(given)
    return np.broadcast_to(given, (trials, len(synapses)))


@validated
def read_synapses(path: StrPath, morphology: Morphology) -> Synapses:
    """Read a table of synapses from a file.

    Args:
        path: A CSV table with the columns `synapse` (an id), `kind` (excitatory or inhibitory), `section`, `x` (from
            0 to 1 along the section) and `weight_nS`.
        morphology: The shape whose sections the table numbers.

    Returns:
        The `Synapses` in the order of their ids, to give to `Cell`.

    Example:
        >>> with open("synapses.csv", "w") as file:
        ...     _ = file.write("synapse,kind,section,x,weight_nS\\n0,excitatory,3,0.5,0.6")
        >>> dl.read_synapses("synapses.csv", cell.morphology)
        Synapses(1 excitatory, 0 inhibitory)
    """
    synapses = synapses_in_file_order(path, morphology)
    order = np.argsort(synapses.ids)
    return Synapses(**{name: column[order] for name, column in vars(synapses).items()})


def synapses_in_file_order(path: StrPath, morphology: Morphology) -> Synapses:
    table = read_table(path, _COLUMNS)
    if len(table.lines) > MAX_SYNAPSES:
        raise table.error(MAX_SYNAPSES, f"more synapses than the limit of {MAX_SYNAPSES:,}.")
    ids, section = table.integers("synapse"), table.integers("section")
    x, weight = table.numbers("x"), table.numbers("weight_nS")
    last = len(morphology.sections) - 1
    table.require_unique("synapse", ids)
    elsewhere = f"is not in {morphology.label}, which has sections 0 to {last}. Check --morphology."
    table.require("section", (section >= 0) & (section <= last), elsewhere)
    table.require("x", (x >= 0) & (x <= 1), "must be from 0 to 1 along the section.")
    out_of_range = f"must be from 0 to {MAX_WEIGHT:,.0f}, for inhibitory synapses too."
    table.require("weight_nS", (weight >= 0) & (weight <= MAX_WEIGHT), out_of_range)
    excitatory = np.array([kind == "excitatory" for kind in table.words("kind", KINDS)], dtype=bool)
    return Synapses(excitatory=excitatory, section=section, x=x, weight=weight, ids=ids)


def format_synapses(synapses: Synapses) -> str:
    kinds = np.where(synapses.excitatory, *KINDS)
    columns = (synapses.ids, kinds, synapses.section, synapses.x, synapses.weight)
    return format_table(_COLUMNS, zip(*(column.tolist() for column in columns), strict=True))
