"""The presynaptic spikes of one trial."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dendlearn.cell.synapses import Synapses
from dendlearn.support.arguments import validated
from dendlearn.support.arrays import Floats, Integers, frozen_column
from dendlearn.support.errors import InputError
from dendlearn.support.tables import format_columns, read_table
from dendlearn.support.text import StrPath

MAX_SPIKES = 10_000_000


@validated
@dataclass(frozen=True, eq=False, init=False)
class Spikes:
    """The presynaptic spikes of one trial. They are kept in time order, however they are given.

    Args:
        synapse: For each spike, the id of the synapse that it arrives at, from `cell.synapses.ids`.
        time: For each spike, when it arrives, in ms from the start of the trial.

    Example:
        >>> spikes = dl.Spikes(synapse=[7, 3, 7], time=[30, 20, 10])
        >>> len(spikes), spikes.synapse.tolist(), spikes.time.tolist()
        (3, [7, 3, 7], [10.0, 20.0, 30.0])
    """

    synapse: Integers
    time: Floats

    def __init__(self, synapse: ArrayLike, time: ArrayLike) -> None:
        ids, times = frozen_column("synapse", synapse, np.int64), frozen_column("time", time, float)
        if len(ids) != len(times):
            raise InputError(
                f"Each spike needs a synapse and a time, but there are {len(ids)} and {len(times)}."
            )
        if len(ids) > MAX_SPIKES:
            raise InputError(f"{len(ids):,} spikes in one trial are over the limit of {MAX_SPIKES:,}.")
        if (times < 0).any():
            raise InputError(f"Spike times start from 0 ms, but one is {times.min():g}. Shift them.")
        order = times.argsort()
        if not np.diff(times[order]).all():  # ties, which need the slower sort
            order = np.lexsort((ids, times))
        vars(self).update(synapse=ids[order], time=times[order])

    def __len__(self) -> int:
        return len(self.time)


@validated
def read_spikes(path: StrPath, synapses: Synapses) -> Spikes:
    """Read the presynaptic spikes of one trial from a file. For the trials of an experiment, use `read_recording`.

    Args:
        path: A CSV table with a row for each spike, and the columns `synapse` (an id) and `time_ms`.
        synapses: The synapses that the ids must be among, such as `cell.synapses`.

    Returns:
        The `Spikes`, to give to `simulate` or `gradient`.

    Example:
        >>> with open("spikes.csv", "w") as file:
        ...     _ = file.write("synapse,time_ms\\n4,12.5\\n0,10")
        >>> spikes = dl.read_spikes("spikes.csv", cell.synapses)
        >>> spikes.synapse.tolist(), spikes.time.tolist()
        ([0, 4], [10.0, 12.5])
    """
    table = read_table(path, ("synapse", "time_ms"))
    synapse, time = table.integers("synapse"), table.numbers("time_ms")
    table.require("synapse", np.isin(synapse, synapses.ids), "is not in the table of synapses. Add it there.")
    table.require("time_ms", time >= 0, "is before the trial starts. Shift the times to start from 0.")
    return Spikes(synapse, time)


def synapse_rows(ids: Integers, table_ids: Integers) -> Integers:
    """The position of each synapse id among those of a cell's table."""
    if len(ids) and 0 <= ids.min() <= ids.max() < len(table_ids) and (table_ids[ids] == ids).all():
        return ids  # the usual table, whose ids are its rows
    order = np.argsort(table_ids)
    ordered = np.append(table_ids[order], np.iinfo(np.int64).max)  # so that a search always lands on one
    place = ordered.searchsorted(ids)
    if (unknown := ordered[place] != ids).any():
        raise InputError(f"The cell has no synapse {ids[unknown][0]}. Take ids from cell.synapses.ids.")
    return order[place]


def format_spikes(spikes: Spikes) -> str:
    return format_columns({"synapse": spikes.synapse, "time_ms": spikes.time})
