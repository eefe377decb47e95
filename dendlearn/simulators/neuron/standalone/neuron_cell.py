"""Builds a cell in NEURON from its description, and runs trials on it. Load the mechanisms first."""

from collections.abc import Iterable, Mapping
from importlib import import_module
from typing import Any

from neuron import h

_US_PER_NS = 1e-3


class NeuronCell:
    """`sections[n]` is section n, and `netcons[i]` the NetCons of the i-th synapse.

    Synapses are linear, so those of a segment share one point process per receptor.
    """

    def __init__(
        self, description: Mapping[str, Any], synapses: Iterable[tuple[bool, int, float, float]]
    ) -> None:
        """Each synapse is: whether it is excitatory, its section, its x and its weight in nS."""
        self.description = description
        self.sections: list[Any] = []
        # Segments, each with a density that is zero during a run.
        self.blocked: list[tuple[Any, str]] = []
        self._imported, self._has_rest = None, False
        if "imported" in description:
            # Found beside this file, in dendlearn and in an exported folder alike.
            module = import_module(f"{__package__}.imported_cell".removeprefix("."))
            self._imported = module.ImportedSections(h, description["imported"])
            self.sections = self._imported.sections
        for section in description.get("sections", ()):
            self.sections.append(self._section(section))
        self.soma = self.sections[0]
        self.receptors: dict[tuple[str, int, int], Any] = {}
        self.netcons: list[list[Any]] = []
        self._shares: list[list[float]] = []
        weights = []
        for excitatory, section, x, weight in synapses:
            shares = self._shares_of(excitatory)
            self.netcons.append([h.NetCon(None, self._receptor(name, section, x)) for name in shares])
            self._shares.append(list(shares.values()))
            weights.append(weight)
        self.set_weights(weights)
        self._context = h.ParallelContext()

    def segment(self, section: int, x: float) -> Any:
        """The segment that holds x. Unlike in NEURON, 0 and 1 mean the end segments, not the nodes beyond."""
        count = self.sections[section].nseg
        return self.sections[section]((min(int(x * count), count - 1) + 0.5) / count)

    def set_weights(self, weights: Iterable[float]) -> None:
        """In nS, one per synapse."""
        for netcons, shares, weight in zip(self.netcons, self._shares, weights, strict=True):
            for netcon, share in zip(netcons, shares, strict=True):
                netcon.weight[0] = weight * share * _US_PER_NS

    def settle(self) -> None:
        """Find an imported cell's rest, once. No electrode may be on."""
        if self._imported and not self._has_rest:
            self.run((), self.description["spiking"]["settling_time"], settled=False)
            self._imported.keep_as_rest()
            self._has_rest = True

    def run(self, spikes: Iterable[tuple[int, float]], duration: float, *, settled: bool = True) -> None:
        """From rest, with presynaptic spikes given as a synapse's position in `netcons` and a time in ms.

        Unless `settled`, an imported cell starts as its own script would start it.
        """
        if settled:
            self.settle()
        h.CVode().active(False)
        h.secondorder = 0
        h.dt = self.description["dt"]
        self._context.set_maxstep(10)
        densities = [(segment, name, getattr(segment, name)) for segment, name in self.blocked]
        if self._imported:
            self._imported.initialise(settled, self.blocked)
        else:
            self._initialise(self.description["spiking"]["settling_time"] * settled)
        for synapse, time in spikes:  # only now, because finitialize empties the event queue
            for netcon in self.netcons[synapse]:
                netcon.event(time)
        self._context.psolve(round(duration / h.dt) * h.dt + h.dt / 4)
        for density in densities:
            setattr(*density)

    def _initialise(self, settling_time: float) -> None:
        """It settles before time 0, when no electrode is on and nothing is blocked yet."""
        h.finitialize(self.description["rest"])
        h.t = -round(settling_time / h.dt) * h.dt
        while h.t < -h.dt / 2:
            h.fadvance()
        h.t = 0.0
        for segment, name in self.blocked:
            setattr(segment, name, 0.0)
        h.fcurrent()
        h.frecord_init()

    def _section(self, stored: Mapping[str, Any]) -> Any:
        section = h.Section(name=f"{stored['region']}_{len(self.sections)}")
        section.nseg, section.L = len(stored["diam"]), stored["L"]
        section.Ra, section.cm = self.description["Ra"], stored["cm"]
        if stored["parent"] >= 0:
            section.connect(self.sections[stored["parent"]](1))
        for mechanism in ("pas", *stored["gbar"]):
            section.insert(mechanism)
        section.g_pas, section.e_pas = stored["g_pas"], self.description["rest"]
        densities = {f"gbar_{mechanism}": values for mechanism, values in stored["gbar"].items()}
        for name, values in {"diam": stored["diam"], **densities, **stored.get("values", {})}.items():
            for segment, value in zip(section, values, strict=True):
                setattr(section if name == "Ra" else segment, name, value)
        return section

    def _shares_of(self, excitatory: bool) -> dict[str, float]:
        """Of a synapse's weight, by receptor."""
        receptors = self.description["receptors"]
        if "joined" in receptors:
            return {"joined": 1.0 if excitatory else -1.0}
        return {name: receptors[name]["share"] for name in (("ampa", "nmda") if excitatory else ("gaba",))}

    def _receptor(self, name: str, section: int, x: float) -> Any:
        segment = self.segment(section, x)
        key = (name, section, int(segment.x * segment.sec.nseg))
        if key not in self.receptors:
            stored = self.description["receptors"][name]
            self.receptors[key] = getattr(h, stored["mechanism"])(segment)
            for parameter, value in stored["parameters"].items():
                if isinstance(value, list):
                    for position, number in enumerate(value):
                        getattr(self.receptors[key], parameter)[position] = number
                else:
                    setattr(self.receptors[key], parameter, value)
        return self.receptors[key]
