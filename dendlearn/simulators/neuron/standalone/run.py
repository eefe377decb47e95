"""Runs this cell in plain NEURON: python run.py [SPIKES.csv] [DURATION_MS] [--step START,STOP,NA]

It writes voltage.csv in the working folder. From your own script: `from run import load_cell`.
"""

import argparse
import csv
import json
import os
import sys
from importlib import import_module
from pathlib import Path
from typing import Any

os.environ.setdefault("NEURON_MODULE_OPTIONS", "-nogui")
HERE = Path(__file__).resolve().parent


def read_rows(path: Path) -> list[dict[str, str]]:
    with path.open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def load_cell() -> Any:
    """The cell with its weights. Its mechanisms are compiled on first use."""
    h, builder = import_module("neuron").h, import_module("build_mechanisms")
    sources = {path.name: path.read_text(encoding="utf-8") for path in (HERE / "mechanisms").glob("*.mod")}
    if missing := builder.not_loaded(h, sources):
        library = builder.library_path(missing, HERE / "compiled")
        if not builder.is_built(library):
            try:
                builder.build(missing, library)
            except builder.BuildError as error:
                sys.exit(f"Error: {error}")
        h.nrn_load_dll(str(library))
    synapses = [
        (row["kind"] == "excitatory", int(row["section"]), float(row["x"]), float(row["weight_nS"]))
        for row in read_rows(HERE / "synapses.csv")
    ]
    return import_module("neuron_cell").NeuronCell(json.loads((HERE / "cell.json").read_text()), synapses)


def three_numbers(text: str) -> tuple[float, float, float]:
    start, stop, amplitude = map(float, text.split(","))
    return start, stop, amplitude


def main() -> None:
    parser, usual = argparse.ArgumentParser(description=__doc__), HERE / "spikes_plus.csv"
    parser.add_argument("spikes", type=Path, nargs="?", default=usual if usual.exists() else None)
    parser.add_argument("duration", type=float, nargs="?", help="in ms")
    parser.add_argument("--step", type=three_numbers, metavar="START,STOP,NA", help="a current at the soma")
    options = parser.parse_args()
    cell, h = load_cell(), import_module("neuron").h
    position = {int(row["synapse"]): number for number, row in enumerate(read_rows(HERE / "synapses.csv"))}
    rows = read_rows(options.spikes) if options.spikes else []
    spikes = [(position[int(row["synapse"])], float(row["time_ms"])) for row in rows]
    if settled := cell.description.get("settled", True):
        cell.settle()
    start, stop, amplitude = options.step or (0, 0, 0)
    clamp = h.IClamp(cell.soma(0.5))
    clamp.delay, clamp.dur, clamp.amp = start, stop - start, amplitude
    recording = h.Vector().record(cell.soma(0.5)._ref_v)
    cell.run(spikes, options.duration or max(cell.description["duration"], stop), settled=settled)
    soma = list(recording)
    lines = [f"{step * h.dt:.10g},{voltage:.5f}\n" for step, voltage in enumerate(soma[:-1])]
    Path("voltage.csv").write_text("time_ms,soma_mV\n" + "".join(lines))
    threshold = cell.description["spiking"]["threshold"]
    times = [
        f"{step * h.dt:.10g}" for step in range(1, len(soma)) if soma[step - 1] < threshold <= soma[step]
    ]
    print(f"{cell.description['name']}: somatic spikes at [{', '.join(times)}] ms. Saved voltage.csv")


if __name__ == "__main__":
    main()
