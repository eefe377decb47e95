"""`dendlearn import`."""

from collections import Counter
from pathlib import Path
from typing import Annotated, Any

from typer import Argument

import dendlearn as dl
from dendlearn.cli.help import ALLEN, SCRIPT, SPIKING, common
from dendlearn.cli.options import flag, switch
from dendlearn.training.options import RUNNING, SIMULATION

_OWN, _FOUND = "the model's own", "found from the cell"


@common("--out", "--mechanisms")
def import_model(
    source: Annotated[
        str,
        Argument(
            metavar="MODEL",
            help="A .hoc or .py script that builds one cell in NEURON, or an Allen model's fit, folder or id.",
        ),
    ],
    out: Annotated[Path, flag("CELL.json", "The new file for the cell.")],
    mechanisms: Annotated[
        Path | None, flag("DIR", "The folder of mod files.", default="beside MODEL")
    ] = None,
    morphology: Annotated[
        Path | None, flag("SWC", "The morphology that belongs to an Allen fit.", ALLEN)
    ] = None,
    stub_axon: Annotated[
        bool, switch("--stub-axon", "Give an all-active Allen model an axon 1 µm wide.", ALLEN)
    ] = False,
    run: Annotated[
        list[str] | None,
        flag(
            "STATEMENT",
            "Run this after the script, in its language. Use it for a call that builds the cell. Repeatable.",
            SCRIPT,
        ),
    ] = None,
    soma: Annotated[
        str | None, flag("NAME", "The name of the soma's section.", SCRIPT, default="soma")
    ] = None,
    folder: Annotated[
        Path | None, flag("DIR", "Where the script's relative paths start.", SCRIPT, default="its own folder")
    ] = None,
    leave_out: Annotated[
        list[str] | None,
        flag("NAME", "Import the cell without this mechanism or point process. Repeatable.", SIMULATION),
    ] = None,
    region: Annotated[
        list[str] | None,
        flag("NAME=REGION", "Give these sections another region, as in 'fibre*=axon'. Repeatable.", SCRIPT),
    ] = None,
    celsius: Annotated[float | None, flag("C", "The temperature, in °C.", SIMULATION, default=_OWN)] = None,
    v_init: Annotated[
        float | None, flag("MV", "The initial voltage, in mV.", SIMULATION, default=_OWN)
    ] = None,
    dt: Annotated[float | None, flag("MS", "The time step, in ms.", SIMULATION, default=_OWN)] = None,
    threshold: Annotated[
        float | None,
        flag("MV", "The somatic voltage that counts as a spike, in mV.", SPIKING, default=_FOUND),
    ] = None,
    block: Annotated[
        list[str] | None,
        flag(
            "NAME",
            "A channel density that is set to 0 to block spikes. Give NEURON's name for it. Repeatable.",
            SPIKING,
            default=_FOUND,
        ),
    ] = None,
    teaching_current: Annotated[
        float | None,
        flag(
            "NA",
            "The current with which plasticity rules help the soma to fire, in nA.",
            SPIKING,
            default=_FOUND,
        ),
    ] = None,
    settling_time: Annotated[
        float | None, flag("MS", "How long the cell takes to come to rest, in ms.", SPIKING, default=_FOUND)
    ] = None,
    check_current: Annotated[
        float | None,
        flag(
            "NA",
            "The current step that is compared with NEURON, in nA.",
            SPIKING,
            default="one that gives several spikes",
        ),
    ] = None,
    allow_mismatch: Annotated[
        bool, switch("--allow-mismatch", "Keep the cell even if it differs from NEURON's.", SIMULATION)
    ] = False,
    timeout: Annotated[float, flag("S", "How long the script may run, in seconds.", RUNNING)] = 600.0,
) -> None:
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
    options: dict[str, Any] = locals() | {
        "run": run or (),
        "leave_out": leave_out or (),
        "block": block or None,
    }
    options["regions"] = options.pop("region")
    print(_summary(dl.import_model(**options)) + f"\nSaved {out}")


def _summary(cell: "dl.Cell") -> str:
    from dendlearn.simulators.importing.agreement import describe_agreement
    from dendlearn.training.account import counted

    assert cell.biophysics.imported
    document, spiking = cell.biophysics.imported.document, cell.spiking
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
