"""`dendlearn morphology ...`."""

import io
import json
import sys
from itertools import groupby
from pathlib import Path
from typing import Any

import dendlearn as dl
from dendlearn.cli.flags import Argument, Flag, Values, switch, takes
from dendlearn.cli.options import CELL_WITH_SYNAPSES, MORPHOLOGY, MORPHOLOGY_FILE
from dendlearn.support.output import print_table, require_free, write_new


@takes(
    source=Argument(**vars(MORPHOLOGY)),
    as_json=switch("Print JSON in place of text.", name="--json"),
    **MORPHOLOGY_FILE,
)
def info(as_json: bool, **options: Any) -> None:
    """Show a cell's size, and the branches that would carry synapses.

    It also says what was left out of the file, such as the axon.

    \b
    Example:
      dendlearn morphology info my_cell.swc
    """
    from dendlearn.cell.summary import left_out_in_words, placement_in_words

    morphology = dl.load_morphology(**options)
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
            carry = "branch carries" if len(numbers) == 1 else "branches carry"
            print(
                f"  {len(numbers)} {domain} {carry} synapses (section{'s' * (len(numbers) > 1)} {_as_ranges(numbers)})"
            )


def _as_ranges(numbers: list[int]) -> str:
    runs = [[n for _, n in run] for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])]
    return ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 2 else ", ".join(map(str, run)) for run in runs)


@takes(
    species=Flag(str, "mouse|human", "The donor's species."),
    layer=Flag(str, "NAME", "The cortical layer, such as 2/3."),
    area=Flag(str, "NAME", "The brain area, such as VISp."),
    dendrites=Flag(str, "spiny|aspiny", "The type of dendrite."),
)
def search(**options: Any) -> None:
    """List reconstructed cells of the Allen Cell Types Database, as CSV.

    This needs a network. Give a specimen id from the list as --morphology.

    \b
    Example:
      dendlearn morphology search --species mouse --layer 2/3 --area VISp
    """
    from dendlearn.support.tables import as_text, format_table

    cells = dl.search_morphologies(**options)
    if cells:
        print_table(format_table(list(cells[0]), (map(as_text, cell.values()) for cell in cells)))
    print(f"{len(cells)} cells match. Pass a specimen id as --morphology.", file=sys.stderr)


@takes(
    source=Argument(str, "CELL|RUN", "A cell, as for --morphology, or the folder of a run."),
    out=Flag(Path, "FILE", "A new .png, .svg or .pdf file.", Path("cell.png")),
    replicate=Flag(
        int, "N", "For a run, the replicate whose weights to show, counted from 0.", unset="the last"
    ),
    cell=CELL_WITH_SYNAPSES,
)
def plot(out: Path, cell: Values, source: str = "", replicate: int | None = None) -> None:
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
    from dendlearn.training.studies.recipes import cell_from

    require_choice("The suffix of --out", out.suffix.lower(), (".png", ".svg", ".pdf"))
    require_free(out.parent, [out.name])
    matplotlib.use("agg")
    if source and Path(source).is_dir():
        run = dl.load_run(source)
        if replicate is not None:
            require_count("replicate", replicate, 0, len(run.weights) - 1)
        figure = dl.plot_cell(detailed(run.cell), run.weights[-1 if replicate is None else replicate])
    else:
        figure = dl.plot_cell(cell_from(cell | {"morphology": source or cell["morphology"]}))
    image = io.BytesIO()
    figure.savefig(image, format=out.suffix[1:].lower(), dpi=150)
    write_new(out.parent, {out.name: image.getvalue()})
    print(f"Saved {out}")
