"""`dendlearn morphology ...`."""

import json
from typing import Annotated

from typer import Argument, Option

import dendlearn as dl
from dendlearn.cli.options import CELL_HELP, Scale


def info(
    cell: Annotated[str, Argument(metavar="CELL", help=CELL_HELP)] = "synthetic-l23",
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
    scale: Scale = 1.0,
) -> None:
    """Show a cell's size, and the branches that would carry synapses."""
    facts = dl.morphology_info(dl.load_morphology(cell, scale=scale))
    if as_json:
        print(json.dumps(facts))
        return
    print(facts["name"] + (": grown by a program, not a reconstruction" if facts["synthetic"] else ""))
    print(f"  dendritic sections  {facts['sections']}")
    print(f"  compartments        {facts['compartments']}, with the soma")
    print(f"  dendritic length    {facts['length_um']:.1f} µm")
    print(f"  membrane area       {facts['area_um2']:.1f} µm², with the soma")
    for domain in ("basal", "apical"):
        print(f"  {domain + ' branches':<20}{', '.join(map(str, facts[f'{domain}_branches'])) or 'none'}")
