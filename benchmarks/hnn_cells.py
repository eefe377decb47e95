"""A script for `dendlearn import`, to be followed by a statement such as --run 'cell = build("L5")'."""

from hnn_core import cells_default

CELLS = {
    "L2": lambda: cells_default.pyramidal("L2_pyramidal"),
    "L5": lambda: cells_default.pyramidal("L5_pyramidal"),
    "L5-calcium": lambda: cells_default.pyramidal_ca("L5_pyramidal", (0, 0, 0)),
    "human-L23": lambda: cells_default.pyramidal_humanL23("L2Pyr"),
    "human-L5": lambda: cells_default.pyramidal_humanL5ET("L5Pyr"),
}


def build(name):
    cell = CELLS[name]()
    cell.build()
    return cell
