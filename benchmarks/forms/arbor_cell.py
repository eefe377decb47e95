"""What every benchmark in Arbor has in common: one cable cell on one thread, recorded at the soma."""

from collections.abc import Callable
from typing import Any

import arbor
from arbor import units

SOMA = "(on-components 0.5 (segment 0))"


class OneCell(arbor.recipe):
    def __init__(self, catalogue: Any) -> None:
        super().__init__()
        self.properties = arbor.neuron_cable_properties()
        self.properties.catalogue.extend(catalogue, "")

    def num_cells(self) -> int:
        return 1

    def cell_kind(self, gid: int) -> Any:
        return arbor.cell_kind.cable

    def global_properties(self, kind: Any) -> Any:
        return self.properties

    def probes(self, gid: int) -> list[Any]:
        return [arbor.cable_probe_membrane_voltage(SOMA, "soma")]


def runner(recipe: OneCell, duration: float, dt: float) -> Callable[[], Any]:
    simulation = arbor.simulation(recipe, arbor.context(threads=1))
    handle = simulation.sample((0, "soma"), arbor.regular_schedule(dt * units.ms))

    def run() -> Any:
        simulation.reset()
        simulation.run((duration + dt) * units.ms, dt * units.ms)
        return [simulation.samples(handle)[0][0][:, 1]]

    return run
