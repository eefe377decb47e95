"""The table of formats. A new one needs its reader, which gives a `Source`, and a line here."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple

import numpy as np

from dendlearn.inputs.recordings import neo, nwb, objects, phy, tables
from dendlearn.inputs.recordings.sources import ReadOptions, Source
from dendlearn.support.errors import InputError, shown


class Format(NamedTuple):
    name: str
    accepts: Callable[[Any], bool]  # whether a user's `spikes` are in this format
    read: Callable[[ReadOptions], Source | AbstractContextManager[Source]]  # the latter keeps a file open
    takes: tuple[str, ...] = ()  # of the special options. Every format takes all the others


# The options that only some formats take, each with what to tell the user of another format.
_SPECIAL_OPTIONS = {
    "intervals": "Give other tables of trials with --labels.",
    "trial_clock": "Its times count from the session's start, so leave that out.",
}
# The first that accepts the spikes reads them. A table accepts any path, so other files come before it.
FORMATS = (
    Format("an NWB file", nwb.is_nwb, nwb.open_nwb, takes=("intervals",)),
    Format("a Phy or Kilosort folder", phy.is_phy, phy.read_phy),
    Format("a table of spikes", tables.is_table, tables.read_spike_table, takes=("trial_clock",)),
    Format("a pynapple group", objects.is_group, objects.read_group),
    Format("a mapping from units to times", objects.is_session, objects.read_session),
    Format("a Neo segment", neo.is_segment, neo.read_segment, takes=("intervals",)),
    Format("a list of Neo spike trains", neo.is_session, neo.read_session),
    Format("Neo's trials", neo.has_trials, neo.read_trials, takes=("trial_clock",)),
    Format("a list of trials", np.iterable, objects.read_trials, takes=("trial_clock",)),
)


def open_source(options: ReadOptions) -> AbstractContextManager[Source]:
    found = next((one for one in FORMATS if one.accepts(options.spikes)), None)
    if found is None:
        raise InputError(f"Spikes must be a path, a table, or a list of trials, not {shown(options.spikes)}.")
    for option, cure in _SPECIAL_OPTIONS.items():
        if getattr(options, option) and option not in found.takes:
            takers = " or ".join(one.name for one in FORMATS if option in one.takes)
            raise InputError(f"--{option.replace('_', '-')} is for {takers}, not for {found.name}. {cure}")
    source = found.read(options)
    return nullcontext(source) if isinstance(source, Source) else source
