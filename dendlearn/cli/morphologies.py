"""`dendlearn morphology ...`."""

import io
import json
import sys
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Annotated

from typer import Argument

import dendlearn as dl
from dendlearn.cli.help import common
from dendlearn.cli.options import (
    CELL_HELP,
    AllowLoss,
    AllowSize,
    LengthScale,
    PlacedCellOptions,
    Smooth,
    TypeCodes,
    flag,
    switch,
    with_option_groups,
)


@common("--json")
def info(
    cell: Annotated[str, Argument(metavar="CELL", help=CELL_HELP)] = "synthetic-l23",
    as_json: Annotated[bool, switch("--json", "Print JSON in place of text.")] = False,
    scale: LengthScale = 1.0,
    smooth: Smooth = None,
    types: TypeCodes = None,
    allow_loss: AllowLoss = False,
    allow_size: AllowSize = False,
) -> None:
    """Show a cell's size, and the branches that would carry synapses.

    It also says what was left out of the file, such as the axon.

    \b
    Example:
      dendlearn morphology info my_cell.swc
    """
    from dendlearn.cell.summary import left_out_in_words, placement_in_words

    morphology = dl.load_morphology(
        cell, scale=scale, smooth=smooth, types=types, allow_loss=allow_loss, allow_size=allow_size
    )
    facts = dl.morphology_info(morphology)
    if as_json:
        print(json.dumps(facts))
        return
    print(facts["name"] + (": grown by a program, not a reconstruction" if facts["synthetic"] else ""))
    print(f"  dendritic sections  {facts['sections']}")
    print(f"  compartments        {facts['compartments']}, with the soma")
    print(f"  dendritic length    {facts['length_um']:.1f} µm")
    print(f"  membrane area       {facts['area_um2']:.1f} µm², with the soma")
    print(f"  left out            {left_out_in_words(morphology) or 'nothing'}")
    print(f"Synapses would lie {placement_in_words(dl.Placement(), morphology)}.")
    for domain in ("basal", "apical"):
        if numbers := facts[f"{domain}_branches"]:
            carry = (
                "branch carries synapses (section"
                if len(numbers) == 1
                else "branches carry synapses (sections"
            )
            print(f"  {len(numbers)} {domain} {carry} {_as_ranges(numbers)})")


def _as_ranges(numbers: list[int]) -> str:
    runs = [[n for _, n in run] for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])]
    return ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 2 else ", ".join(map(str, run)) for run in runs)


def search(
    species: Annotated[str | None, flag("mouse|human", "The donor's species.")] = None,
    layer: Annotated[str | None, flag("NAME", "The cortical layer, such as 2/3.")] = None,
    area: Annotated[str | None, flag("NAME", "The brain area, such as VISp.")] = None,
    dendrites: Annotated[str | None, flag("spiny|aspiny", "The type of dendrite.")] = None,
) -> None:
    """List reconstructed cells of the Allen Cell Types Database, as CSV.

    This needs a network. Give a specimen id from the list as --morphology.

    \b
    Example:
      dendlearn morphology search --species mouse --layer 2/3 --area VISp
    """
    from dendlearn.support.output import print_table
    from dendlearn.support.tables import as_text, format_table

    cells = dl.search_morphologies(species=species, layer=layer, area=area, dendrites=dendrites)
    if cells:
        print_table(format_table(list(cells[0]), (map(as_text, cell.values()) for cell in cells)))
    print(f"{len(cells)} cells match. Pass a specimen id as --morphology.", file=sys.stderr)


@common("--out", "--replicate")
@with_option_groups
def plot(
    *,
    source: Annotated[
        str | None,
        Argument(metavar="CELL|RUN", help="A cell, as for --morphology, or the folder of a run."),
    ] = None,
    out: Annotated[Path, flag("FILE", "A new .png, .svg or .pdf file.")] = Path("cell.png"),
    replicate: Annotated[
        int | None,
        flag("N", "For a run, the replicate whose weights to show, counted from 0.", default="the last"),
    ] = None,
    cell: PlacedCellOptions,
) -> None:
    """Draw a cell with its synapses, or a run's learned weights.

    \b
    Examples:
      dendlearn morphology plot my_cell.swc --out cell.png
      dendlearn morphology plot runs/first --out weights.png
    """
    import matplotlib

    from dendlearn.cell.cell import detailed
    from dendlearn.support.arguments import require_count
    from dendlearn.support.errors import require_choice
    from dendlearn.support.output import require_free, write_new

    require_choice("The suffix of --out", out.suffix.lower(), (".png", ".svg", ".pdf"))
    require_free(out.parent, [out.name])
    matplotlib.use("agg")
    if source and Path(source).is_dir():
        run = dl.load_run(source)
        if replicate is not None:
            require_count("replicate", replicate, 0, len(run.weights) - 1)
        figure = dl.plot_cell(detailed(run.cell), run.weights[-1 if replicate is None else replicate])
    else:
        figure = dl.plot_cell(replace(cell, morphology=source or cell.morphology).build())
    image = io.BytesIO()
    figure.savefig(image, format=out.suffix[1:].lower(), dpi=150)
    write_new(out.parent, {out.name: image.getvalue()})
    print(f"Saved {out}")
