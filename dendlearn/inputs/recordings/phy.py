"""The folders that Kilosort writes and Phy curates."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from dendlearn.inputs.recordings.columns import MISSING, find, need
from dendlearn.inputs.recordings.names import loose_name, names_of
from dendlearn.inputs.recordings.sources import BLOCK, ReadOptions, Rows, Session, path_of
from dendlearn.inputs.recordings.time_units import seconds_per, unwrapped
from dendlearn.support.arrays import Booleans, Floats, Integers
from dendlearn.support.errors import InputError
from dendlearn.support.tables import Table, read_table
from dendlearn.support.text import read_text

TIMES, PARAMETERS = "spike_times.npy", "params.py"
_CLUSTERS = ("spike_clusters.npy", "spike_templates.npy")  # the second is from before any curation
_ID = ("cluster_id", "id")
# A later file overrules an earlier one, and Phy saves a curator's verdicts in the last.
_FIRST_TABLES = ("cluster_KSLabel.tsv", "cluster_info.tsv")
_LAST_TABLES = ("cluster_groups.csv", "cluster_group.tsv")


def is_phy(spikes: object) -> bool:
    """A folder, or the file of its times or parameters."""
    if (path := path_of(spikes)) and path.name in (TIMES, PARAMETERS):
        return any((path.parent / name).exists() for name in _CLUSTERS)
    return bool(path and path.is_dir())


def read_phy(options: ReadOptions) -> Session:
    folder = path if (path := Path(options.spikes)).is_dir() else path.parent
    found = [folder / name for name in _CLUSTERS if (folder / name).exists()]
    if not found or not (folder / TIMES).exists():
        raise InputError(
            f"{folder} is a folder, but lacks the {TIMES} or {_CLUSTERS[0]} of Phy and Kilosort."
        )
    times, clusters = _array(folder / TIMES), _array(found[0])
    if len(times) != len(clusters):
        raise InputError(
            f"{folder}: {len(times):,} spike times, but {len(clusters):,} clusters. One file is stale."
        )
    blocks = [slice(first, first + BLOCK) for first in range(0, len(times), BLOCK)]
    if options.time_unit is None and times.dtype.kind == "f" and (times[:BLOCK] % 1).any():
        raise InputError(
            f"{folder / TIMES} holds fractions, so not samples. Give their unit with --time-unit."
        )
    unit = options.time_unit or "samples"
    rate = options.sampling_rate or (_sampling_rate(folder / PARAMETERS) if unit == "samples" else None)
    seconds = seconds_per(folder / TIMES, unit, rate)
    times = unwrapped(folder / TIMES, times) if unit == "samples" else times
    ids = np.array(sorted({int(one) for block in blocks for one in np.unique(clusters[block])}), np.int64)
    names = [str(one) for one in ids]
    columns, noise = _cluster_columns(folder, names)

    def stream(kept: Booleans) -> Iterator[tuple[Integers, Floats]]:
        for block in blocks:
            unit = ids.searchsorted(clusters[block].astype(np.int64))
            yield unit[kept[unit]], times[block][kept[unit]].astype(float) * seconds

    units = Rows.of_text(names, columns, str(folder))
    return Session(where=str(folder), units=units, stream=stream, noise=noise)


def _array(path: Path) -> Any:
    try:
        values = np.load(path, mmap_mode="r", allow_pickle=False)
    except (OSError, ValueError, EOFError) as error:
        raise InputError(f"{path}: not a whole NumPy array of numbers ({error}).") from None
    if values.dtype.kind not in "fiu" or values.size not in values.shape:
        raise InputError(
            f"{path} must hold one number for each spike, not {values.dtype} of shape {values.shape}."
        )
    return values.reshape(-1)


def _sampling_rate(path: Path) -> float | None:
    """The file is Python, but it is never run. Nor is it parsed whole, since its Windows paths often do not parse."""
    values = re.findall(r"(?m)^sample_rate\s*=\s*([^#;\n]*)", read_text(path)) if path.exists() else []
    try:
        rate = float(values[-1]) if values else None
    except ValueError:
        rate = 0.0
    if rate is not None and not 0 < rate < np.inf:
        raise InputError(
            f"{path}: sample_rate is {values[-1].strip()!r}, not a plain number. Give --sampling-rate."
        )
    return rate


def _cluster_columns(folder: Path, names: list[str]) -> tuple[dict[str, list[str]], Booleans]:
    """Every column of the cluster tables, the curator's verdict or else Kilosort's, and which units are noise."""
    cells: dict[str, dict[str, str]] = defaultdict(dict)
    for table, id_column in _cluster_tables(folder):
        ids = list(map(loose_name, table.cells[id_column]))
        for column in table.cells.keys() - {id_column, ""}:
            rows = zip(ids, table.cells[column], strict=True)
            cells[column] |= {one: cell for one, cell in rows if cell not in MISSING}
    curated = {name: verdict for name, verdict in cells["group"].items() if verdict.lower() != "unsorted"}
    verdicts = cells["kslabel"] | curated
    verdict = names_of(verdicts.get(name, "unsorted").lower() for name in names)
    own = {column: names_of(map(values.get, names)) for column, values in sorted(cells.items()) if values}
    columns = {"quality": verdict, "verdict": verdict} | own
    return columns, (np.char.lower(np.array([verdict, columns["quality"]], str)) == "noise").any(axis=0)


def _cluster_tables(folder: Path) -> Iterator[tuple[Table, str]]:
    """Each with its column of ids. Phy saves each of a curator's own labels in a table of its own."""
    usual = (*_FIRST_TABLES, *_LAST_TABLES)
    own = sorted(path.name for path in folder.glob("cluster_*.tsv") if path.name not in usual)
    for path in filter(Path.exists, (folder / name for name in (*_FIRST_TABLES, *own, *_LAST_TABLES))):
        table = read_table(path, (), {*_ID, "group", "kslabel"})
        if table.lines and (id_column := need(table, _ID) if path.name in usual else find(table, _ID)):
            yield table, id_column
