"""The values from which NEURON makes a TABLE only once in a process, since its DEPEND list leaves them out."""

from dendlearn.cell.cell import Cell, membrane_of
from dendlearn.nmodl.grammar import line_of
from dendlearn.nmodl.mechanism import names_in
from dendlearn.simulators.neuron.mechanisms import import_neuron
from dendlearn.support.errors import DendlearnError

# By mechanism and name. Like NEURON's tables, it lasts with the process.
_taken: dict[tuple[str, str], float] = {}


def read_once(cell: Cell) -> dict[tuple[str, str], float]:
    """By mechanism and by NEURON's name."""
    membrane, found = membrane_of(cell), {}
    for group in membrane.groups:
        for alike, inputs in group.equations().alike:
            mechanism = membrane.mechanism(alike.mechanism)
            for table in (one for one in mechanism.find("table") if line_of(one) == alike.line):
                # The variables in a TABLE's own line are those of its FROM and TO.
                limits = {f"{one.children[0]}_{mechanism.name}" for one in table.find_data("variable")}
                depends = names_in(table.children[1])
                watched = {*depends, *(f"{one}_{mechanism.name}" for one in depends)}
                for name in ({leaf.label for leaf in inputs} | limits) & cell.parameters.keys() - watched:
                    found[mechanism.name, name] = float(cell.parameters[name][group.compartments[0]])
    return found


def claim_tables(cell: Cell) -> None:
    """Before the cell's mechanisms are loaded: that no earlier run has made their tables from other values."""
    h, wanted = import_neuron(), read_once(cell)
    for (mechanism, name), value in wanted.items():
        has_run = h.t != 0 and hasattr(h, f"usetable_{mechanism}")
        if (earlier := _taken.get((mechanism, name), getattr(h, name, value) if has_run else value)) != value:
            raise DendlearnError(
                f"This NEURON has run {mechanism} with {name} = {earlier:g}, and its TABLE would keep that in place "
                f"of {value:g}. Start a new process."
            )
    _taken.update(wanted)
