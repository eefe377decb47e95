"""`dendlearn import`."""

from collections import Counter
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import dendlearn as dl


def _option(metavar: str, description: str, default: str | bool = False) -> Any:
    return Option(metavar=metavar, help=description, show_default=default)


_OWN, _FOUND = "the model's own", "found from the cell"


def import_model(
    source: Annotated[
        str,
        Argument(
            metavar="MODEL",
            help="A .hoc or .py script that leaves one cell in NEURON; or an Allen model's fit, folder or id.",
        ),
    ],
    out: Annotated[Path, _option("CELL.json", "The new file.")],
    mechanisms: Annotated[Path | None, _option("DIR", "The folder of mod files.", "beside MODEL")] = None,
    morphology: Annotated[Path | None, _option("SWC", "The morphology that belongs to an Allen fit.")] = None,
    stub_axon: Annotated[
        bool, Option("--stub-axon", help="Give an all-active Allen model an axon 1 µm wide.")
    ] = False,
    run: Annotated[
        list[str] | None, _option("STATEMENT", "Run this after the script, in its language. Repeatable.")
    ] = None,
    folder: Annotated[
        Path | None, _option("DIR", "Where the script's relative paths start.", "its own")
    ] = None,
    soma: Annotated[str | None, _option("NAME", "The soma's section.", "soma")] = None,
    v_init: Annotated[float | None, _option("MV", "The initial voltage.", _OWN)] = None,
    celsius: Annotated[float | None, _option("C", "The temperature.", _OWN)] = None,
    dt: Annotated[float | None, _option("MS", "The time step.", _OWN)] = None,
    leave_out: Annotated[list[str] | None, _option("NAME", "Do without this mechanism. Repeatable.")] = None,
    threshold: Annotated[float | None, _option("MV", "The voltage that a spike crosses.", _FOUND)] = None,
    block: Annotated[
        list[str] | None, _option("NAME", "A density that spike-blocking sets to 0. Repeatable.", _FOUND)
    ] = None,
    teaching_current: Annotated[float | None, _option("NA", "What plasticity rules inject.", _FOUND)] = None,
    settling_time: Annotated[
        float | None, _option("MS", "How long the cell takes to reach its rest.", _FOUND)
    ] = None,
    check_current: Annotated[
        float | None, _option("NA", "The step to compare with NEURON.", "1.5 × rheobase")
    ] = None,
    timeout: Annotated[float, _option("S", "How long the script may run.", True)] = 600.0,
) -> None:
    """Import a NEURON model as one file, for --cell.

    This compiles the model's mod files and RUNS ITS CODE, with your permissions. It ends by comparing a
    current step with NEURON.

    \b
    Examples:
      dendlearn import my_model.hoc --mechanisms mod --out cell.json
      dendlearn import fit.json --morphology cell.swc --mechanisms modfiles --out cell.json
      dendlearn import 473862496 --out cell.json
    """
    options: dict[str, Any] = locals() | {
        "run": run or (),
        "leave_out": leave_out or (),
        "block": block or None,
    }
    print(_summary(dl.import_model(**options)) + f"\nSaved {out}")


def _summary(cell: "dl.Cell") -> str:
    from dendlearn.importing.agreement import describe_agreement

    assert cell.biophysics.imported
    document, spiking = cell.biophysics.imported.document, cell.spiking
    regions = Counter(section.region for section in cell.morphology.sections)
    check = document["check"]
    lines = [
        f"{cell.morphology.label}: {len(cell.compartments)} compartments, at {document['globals']['celsius']:g} °C "
        f"and a step of {cell.biophysics.dt:g} ms.",
        "Sections: " + ", ".join(f"{count} {region}" for region, count in regions.items()) + ".",
        f"Mechanisms: {', '.join(one['name'] for one in document['mechanisms']) or 'none'}.",
        f"Left out: {', '.join(document['left_out']) or 'nothing'}. The cell gets dendlearn's own synapses.",
    ]
    if (rheobase := check["rheobase_nA"]) is not None:
        lines += [
            f"It settles in {spiking.settling_time:g} ms and fires from {rheobase:g} nA. A spike crosses "
            f"{spiking.threshold:g} mV, and the teaching current is {spiking.teaching_current:g} nA.",
            f"Blocking spikes sets {', '.join(spiking.block) or 'nothing'} to 0 in the "
            + ("whole cell." if spiking.block_dendrites else "soma and axon."),
        ]
    lines.append(f"Against NEURON, under a step of {check['current_nA']:g} nA:")
    return "\n".join(
        lines + [f"  {one}: {describe_agreement(check[one])}." for one in ("float64", "float32")]
    )
