"""`dendlearn import`."""

from collections import Counter
from pathlib import Path
from typing import Any

import dendlearn as dl
from dendlearn.cli.flags import REQUIRED, Argument, Flag, switch, takes
from dendlearn.cli.options import CELL

_OWN, _FOUND = "the model's own", "found from the cell"


@takes(
    source=Argument(
        str,
        "MODEL",
        "A .hoc or .py script that builds one cell in NEURON, or an Allen model's fit, folder or id.",
        REQUIRED,
    ),
    out=Flag(Path, "CELL.json", "The new file for the cell.", REQUIRED),
    mechanisms=Flag(Path, "DIR", "The folder of mod files.", unset="beside MODEL"),
    run=Flag(
        list[str],
        "STATEMENT",
        "Run this after the script, in its language. Use it for a call that builds the cell. Repeatable.",
    ),
    soma=Flag(str, "NAME", "The name of the soma's section.", unset="soma"),
    folder=Flag(Path, "DIR", "Where the script's relative paths start.", unset="its own folder"),
    regions=CELL["region"].but(name="--region"),
    morphology=Flag(Path, "SWC", "The morphology that belongs to an Allen fit."),
    stub_axon=switch("Give an all-active Allen model an axon 1 µm wide."),
    leave_out=Flag(list[str], "NAME", "Import the cell without this mechanism or point process. Repeatable."),
    celsius=Flag(float, "C", "The temperature, in °C.", unset=_OWN),
    v_init=Flag(float, "MV", "The initial voltage, in mV.", unset=_OWN),
    dt=Flag(float, "MS", "The time step, in ms.", unset=_OWN),
    threshold=Flag(float, "MV", "The somatic voltage that counts as a spike, in mV.", unset=_FOUND),
    block=Flag(
        list[str],
        "NAME",
        "A channel density that is set to 0 to block spikes. Give NEURON's name for it. Repeatable.",
        unset=_FOUND,
    ),
    teaching_current=Flag(
        float, "NA", "The current with which plasticity rules help the soma to fire, in nA.", unset=_FOUND
    ),
    settling_time=Flag(float, "MS", "How long the cell takes to come to rest, in ms.", unset=_FOUND),
    check_current=Flag(
        float,
        "NA",
        "The current step that is compared with NEURON, in nA.",
        unset="one that gives several spikes",
    ),
    allow_mismatch=switch("Keep the cell even if it differs from NEURON's."),
    timeout=Flag(float, "S", "How long the script may run, in seconds.", 600.0),
)
def import_(out: Path, **options: Any) -> None:
    """Import a NEURON model as one file, for --cell.

    This compiles the model's mod files and RUNS ITS CODE, with your permissions. It ends by comparing a
    current step with NEURON, and saves no cell that differs.

    \b
    Examples:
      dendlearn import my_model.hoc --mechanisms mod --out cell.json
      dendlearn import fit.json --morphology cell.swc --mechanisms modfiles \\
          --out cell.json
      dendlearn import 473862496 --out cell.json
    """
    print(_summary(dl.import_model(out=out, **options)) + f"\nSaved {out}")


def _summary(cell: "dl.Cell") -> str:
    from dendlearn.cell.cell import imported_model
    from dendlearn.simulators.importing.agreement import describe_agreement
    from dendlearn.training.wording import counted

    document, spiking = imported_model(cell).document, cell.spiking
    regions = Counter(section.region for section in cell.morphology.sections)
    check = document["check"]
    lines = [
        f"{cell.morphology.label}: {counted(len(cell.compartments), 'compartment')}, "
        f"at {document['globals']['celsius']:g} °C and a step of {cell.biophysics.dt:g} ms.",
        "Sections: " + ", ".join(f"{count} {region}" for region, count in regions.items()) + ".",
        f"Mechanisms: {', '.join(one['name'] for one in document['mechanisms']) or 'none'}.",
        f"Left out: {', '.join(document['left_out']) or 'nothing'}. The cell gets dendlearn's own synapses.",
    ]
    if holding := document.get("holding"):
        currents = (
            f"{one['current']:g} nA into {document['sections'][one['section']]['name']}" for one in holding
        )
        lines.append(f"It keeps its holding current: {', '.join(currents)}.")
    if any("start" in section for section in document["sections"]):
        lines.append("It starts from the state that the script's init() leaves.")
    if (rheobase := check["rheobase_nA"]) is not None:
        lines += [
            f"It settles in {spiking.settling_time:g} ms and fires from {rheobase:g} nA. A spike crosses "
            f"{spiking.threshold:g} mV, and the teaching current is {spiking.teaching_current:g} nA.",
            f"Blocking spikes sets {', '.join(spiking.block) or 'nothing'} to 0 in the "
            + ("whole cell." if spiking.block_dendrites else "soma and axon."),
        ]
    lines.append(f"Against NEURON at that time step, under {check['current_nA']:g} nA:")
    return "\n".join(
        lines
        + [
            f"  {one}{'' if check[one]['agrees'] else ' DIFFERS'}: {describe_agreement(check[one])}."
            for one in ("float64", "float32")
        ]
    )
