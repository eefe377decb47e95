"""The user's own model, initialised and run as its script would. This changes the process's NEURON."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from dendlearn.simulators.importing.point_processes import (
    current_meter,
    current_pointers,
    cut_off_outside_events,
    kind_of,
)
from dendlearn.simulators.importing.processes import ScriptFailure, on_a_copy
from dendlearn.simulators.importing.scripts import succeeds
from dendlearn.simulators.importing.settings import DURATION, START, STOP, ImportSettings
from dendlearn.simulators.neuron.mechanisms import import_neuron
from dendlearn.simulators.neuron.standalone.imported_cell import from_the_soma
from dendlearn.support.arrays import Booleans
from dendlearn.support.errors import require_choice

DEFAULT_VOLTAGE, DEFAULT_CELSIUS, _DEFAULT_STEP = -65.0, 6.3, 0.025  # NEURON's: mV, °C and ms
_FOR_EVER = 1e15  # ms
_NOTICE = 10.0  # ms, since a script's advance() may take several steps
_RIGID = 1e20  # µF/cm²: no current moves the voltage
_OFF_ANY_COMMAND = 0.123  # mV, so that a clamp at the initial voltage shows its current

# The soma's mV, and the kinds of point process that carried a current.
_Response = tuple[list[float], list[str]]
_Onlooker = Callable[[Any], bool]  # it gets NEURON's vector of the soma's voltage so far


class Original:
    """Its experiment's inputs are taken away, and everything else stays."""

    def __init__(self, soma: Any, settings: ImportSettings) -> None:
        self.h, self.soma, self.sections = import_neuron(), soma, from_the_soma(soma)
        self.settings, self.leave_out = settings, settings.leave_out
        self.holding: list[Any] = []
        self.left_out: list[str] = []
        self._kinds: Counter[str] = Counter()
        self._others = sum(1 for _ in self.h.allsec()) - len(self.sections)
        self._trace = self.h.Vector().record(soma(0.5)._ref_v, sec=soma)
        known = [*self.mechanisms(), *{*map(kind_of, self.processes())}]
        for name in self.leave_out:
            require_choice("A mechanism to leave out", name, known)
        self._take_away([one for one in self.processes() if kind_of(one) in self.leave_out])

    def processes(self) -> list[Any]:
        """Its point processes, also those on the node that a section's end shares with another."""
        nodes = (segment for section in self.sections for segment in section.allseg())
        return list({one.hname(): one for node in nodes for one in node.point_processes()}.values())

    def mechanisms(self) -> list[str]:
        names = (one.name() for section in self.sections for one in section(0.5) if not one.is_ion())
        return list(dict.fromkeys(names))

    def initialise(self, before: Callable[[], None]) -> None:
        """Run the script's `init`. `before` is called whenever that is about to run the INITIAL blocks."""
        h, segments = self.h, [segment for section in self.sections for segment in section]
        v_init, celsius, dt = self.settings.v_init, self.settings.celsius, self.settings.dt
        own = [segment.v for segment in segments] if h.t == 0 else []
        methods, calls = [], 0

        def settle_conditions() -> None:
            if h.CVode().active():
                methods.append("CVode")
                h.CVode().active(False)
                h.dt = _DEFAULT_STEP  # under CVode, dt is only the last step that it took
            if h.secondorder:
                methods.append("secondorder")
                h.secondorder = 0
            h.celsius, h.dt = h.celsius if celsius is None else celsius, dt or h.dt

        def on_finitialize() -> None:
            nonlocal calls
            calls += 1
            h.celsius = h.celsius if celsius is None else celsius
            if v_init is not None or all(segment.v == DEFAULT_VOLTAGE for segment in segments):
                voltages = own if v_init is None else [v_init] * len(segments)
                for segment, v in zip(segments, voltages, strict=False):
                    segment.v = v
            before()

        settle_conditions()
        if v_init is not None and hasattr(h, "v_init"):
            h.v_init = v_init
        cut_off_outside_events(self.sections, self.processes())
        handler = h.FInitializeHandler(0, on_finitialize)
        if hasattr(h, "init") and not succeeds(h, "init()"):
            raise ScriptFailure("The script's init() stopped with an error.")
        if not calls and not succeeds(h.finitialize, getattr(h, "v_init", DEFAULT_VOLTAGE)):
            raise ScriptFailure("NEURON cannot initialise the model.")
        del handler
        settle_conditions()
        inserted = [name for name in self.leave_out if name in self.mechanisms()]
        self._uninsert(inserted)
        self._take_away_inputs()
        self._kinds.update(kind_of(one) for one in self.processes() if one not in self.holding)
        self.left_out = [
            *(f"the mechanism {name}" for name in inserted),
            *(f"{count:,} × {kind}" for kind, count in sorted(self._kinds.items())),
            *[f"{self._others:,} × a section that is not joined to the cell"] * bool(self._others),
            *methods[:1],
        ]

    def _uninsert(self, names: Sequence[str]) -> None:
        for section in self.sections:
            for name in filter(section.has_membrane, names):
                section.uninsert(name)

    @cached_property
    def _aside(self) -> Any:
        """Made only when it is needed, and with what every section has, since a script's `forall` finds it."""
        aside = self.h.Section(name="aside")
        for name in self.mechanisms():
            if all(section.has_membrane(name) for section in self.sections):
                aside.insert(name)
        return aside

    def _take_away(self, processes: Sequence[Any]) -> None:
        self._kinds.update(map(kind_of, processes))
        for one in processes:
            one.loc(self._aside(0.5))

    def _take_away_inputs(self) -> None:
        """An input switches on or off by the clock. A current clamp that never does is a holding current."""
        h, end = self.h, getattr(self.h, "tstop", 0)
        end = end if end > h.t + 5 else h.t + DURATION  # 5 ms is NEURON's default
        clamps = [one for one in self.processes() if kind_of(one) == "IClamp"]
        self._take_away([one for one in clamps if one.delay > h.t or one.delay + one.dur < end])
        for one in clamps:
            one.dur = _FOR_EVER
        if processes := list(filter(current_pointers, self.processes())):
            self._take_away([processes[number] for number in on_a_copy(lambda: self._switching(processes))])
        self.holding = [one for one in self.processes() if one in clamps and one.amp]

    def _switching(self, processes: Sequence[Any]) -> list[int]:
        """With the voltage held, so that nothing answers to the cell."""
        for segment in (segment for section in self.sections for segment in section):
            segment.cm, segment.v = _RIGID, segment.v + _OFF_ANY_COMMAND
        _, ever, always = self._run(processes)
        return np.flatnonzero(ever & ~always).tolist()

    def respond(
        self,
        current: Callable[[], float],
        nudge: float = 0.0,
        without: Sequence[str] = (),
        is_enough: _Onlooker = lambda trace: False,
    ) -> _Response:
        """The soma under the check's step and a constant `nudge`, in nA.

        The step's current is asked for only just before it starts. `is_enough` sees each step, and may end the run.
        """

        def response() -> _Response:
            self._uninsert(without)
            others = self.processes()
            step, constant = (self.h.IClamp(self.soma(0.5)) for _ in range(2))
            step.delay, step.dur, step.amp = self.h.t + START, STOP - START, 0
            constant.delay, constant.dur, constant.amp = self.h.t, _FOR_EVER, nudge
            asking = [current]

            def look_on(trace: Any) -> bool:
                if asking and self.h.t > step.delay - _NOTICE:
                    step.amp = asking.pop()()
                return is_enough(trace)

            soma, ever, _ = self._run(others, look_on)
            return soma, sorted({kind_of(one) for one in compress(others, ever) if one not in self.holding})

        return on_a_copy(response)

    def _run(
        self, watched: Sequence[Any], is_enough: _Onlooker = lambda trace: False
    ) -> tuple[list[float], Booleans, Booleans]:
        """The soma's voltage, and which of the point processes carried a current ever and always."""
        h, count = self.h, round(DURATION / self.h.dt) + 1
        # frecord_init would crash after a change of structure.
        trace = self._trace.resize(1).fill(self.soma(0.5).v)
        step = h.fadvance
        if hasattr(h, "stdinit"):  # NEURON's run system, whose step() calls advance(). Scripts replace both.
            step, h.nstep_steprun = h.step, 1
        carrying = current_meter(watched)
        ever, always = np.zeros(len(watched), bool), np.ones(len(watched), bool)
        while (before := len(trace)) < count and not is_enough(trace):
            step()
            if len(trace) == before:
                raise ScriptFailure("The script's step() or advance() does not advance the time.")
            now = carrying()
            ever, always = ever | now, always & now
        return list(trace)[:count], ever, always
