"""The equations of a patch of membrane: its mechanisms and ions, run in NEURON's order.

NEURON's step evaluates the currents, solves for the voltage, and then advances the states. A patch's step is
the part between two solves, so it first advances the states and then evaluates the currents.

Leaves are "given" (a parameter or initial value, by NEURON's name), "old" (a variable that the last step
left), and "v". An implicit patch has those of `implicit.py` too, and its whole step is at the step's end.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import NamedTuple

from dendlearn.nmodl.implicit import ImplicitIntegrator
from dendlearn.nmodl.interpreter import Global
from dendlearn.nmodl.mechanism import Mechanism
from dendlearn.nmodl.methods import Integrator
from dendlearn.nmodl.phases import Ion, PatchState, watch_key
from dendlearn.nmodl.terms import Graph, Term, Value, leaves, ordered, rewritten
from dendlearn.nmodl.text import refusal

INITIAL_VOLTAGE = "v_init"  # at which INITIAL runs
START_VOLTAGE = "start v"  # from which the first step is taken


def start_key(name: str) -> str:
    """The given value that a variable takes after INITIAL has run."""
    return f"start {name}"


class Step(NamedTuple):
    carried: dict[str, Value]  # the variables that the next step needs, and those that are watched
    current: Value  # mA/cm², outwards
    conductance: Value  # S/cm²

    def values(self) -> list[Value]:
        return [*self.carried.values(), self.current, self.conductance]


@dataclass(frozen=True, eq=False)
class Patch:
    graph: Graph
    initial: dict[str, Value]  # the carried variables as INITIAL and the start leave them
    first: Step  # from there. It does not advance the states
    step: Step
    currents: dict[str, Value]  # each mechanism's, in `step`
    alike: list[tuple[Global, list[Term]]]  # leaves that must be the same wherever a mechanism is
    has_nonlinear_derivimplicit: bool  # which NEURON solves only to a tolerance
    solved: frozenset[str]  # as in `Integrator`. One that CONSERVE gives has no origin of its own


def in_neuron_order(mechanisms: list[Mechanism]) -> tuple[Mechanism, ...]:
    """From the order of loading: each that writes a concentration is moved to the front."""
    writers = [one for one in mechanisms if any(ion.written_concentrations for ion in one.ions)]
    return (*reversed(writers), *(one for one in mechanisms if one not in writers))


@lru_cache(128)
def patch_equations(
    mechanisms: tuple[Mechanism, ...],
    ions: tuple[Ion, ...],
    untabled: frozenset[str],
    watched: tuple[str, ...],
    started: frozenset[str] = frozenset(),
    is_implicit: bool = False,
) -> Patch:
    """`untabled` names the mechanisms whose TABLEs are switched off, and `started` the variables with a start."""
    graph = Graph()
    given, old = partial(graph.leaf, "given"), partial(graph.leaf, "old")
    variables = partial(PatchState, graph, mechanisms, {ion.name: ion for ion in ions}, untabled)

    def stepped(inherited: Callable[[str], Value]) -> tuple[PatchState, Value, Value]:
        state = variables(inherited, integrator=ImplicitIntegrator if is_implicit else Integrator)
        state.advance(graph.leaf("v"))
        state.watch(watched)
        current, conductance = state.evaluate_currents(graph.leaf("v"))
        state.watch(watched if is_implicit else ())
        return state, current, conductance

    start, v_init = variables(given), given(INITIAL_VOLTAGE)
    start.initialise(v_init)
    start.evaluate_currents(v_init)
    start.values |= {name: given(start_key(name)) for name in sorted(started)}
    start.watch(watched)
    initial = dict(start.values)
    first_current, first_conductance = start.evaluate_currents(given(START_VOLTAGE))

    # A variable that no step changes stays a formula in the given values.
    changing = {name for name, value in stepped(old)[0].values.items() if value is not old(name)}
    state, current, conductance = stepped(lambda name: old(name) if name in changing else start.read(name))
    needed = dict.fromkeys(map(watch_key, watched))
    found = [current, conductance, *map(state.read, needed)]
    while new := [name for name in _carried_in(found) if name not in needed]:
        needed |= dict.fromkeys(new)
        found = [state.read(name) for name in new]
    step = Step({name: state.read(name) for name in needed}, current, conductance)
    first = Step({name: start.read(name) for name in needed}, first_current, first_conductance)
    currents = [key for one in mechanisms for name in one.currents for key in one.keys(name)]

    def plain(values: dict[str, Value]) -> dict[str, Value]:
        return dict(zip(values, _unmarked(list(values.values())), strict=True))

    def plain_step(one: Step) -> Step:
        return Step(plain(one.carried), *_unmarked([one.current, one.conductance]))

    return Patch(
        graph,
        plain({name: initial.get(name, given(name)) for name in needed}),
        plain_step(first),
        plain_step(step),
        currents=plain({key: state.read(key) for key in currents}),
        alike=_globals(mechanisms, step.values() + first.values()),
        has_nonlinear_derivimplicit=state.has_nonlinear_derivimplicit,
        solved=state.solved,
    )


def _carried_in(values: list[Value], kinds: tuple[str, ...] = ("old", "origin")) -> list[str]:
    return [one.label for one in leaves(values) if one.operation in kinds]


@lru_cache(128)
def step_counters(patch: Patch) -> tuple[str, ...]:
    """Of an implicit patch: the variables that remember their own last value, but follow no differential equation."""
    carried = patch.step.carried
    integrated = {
        value
        for name, value in carried.items()
        if name in (*patch.solved, *_carried_in([value], ("origin",)))
    }
    sources = {
        name: {one.label for one in ordered(changes, integrated.__contains__) if one.operation == "old"}
        for name, value in carried.items()
        for changes in [_changes(value, patch.graph.leaf("old", name))]
    }
    for through in sources:
        for own in sources.values():
            own |= sources[through] if through in own else set()
    return tuple(name for name, own in sources.items() if name in own)


def _changes(value: Value, old: Term) -> list[Value]:
    """What a variable may be set to. One that parameters alone tell to stay as it is, stays so for ever."""
    if isinstance(value, Term) and value.operation == "where":
        condition, *choices = value.operands
        if all(one.operation == "given" for one in leaves([condition])):
            return [change for one in choices for change in _changes(one, old)]
    return [] if value is old else [value]


def _unmarked(values: list[Value]) -> list[Value]:
    return rewritten(values, lambda term, operands: operands[0] if term.operation == "mark" else None)


def _globals(mechanisms: tuple[Mechanism, ...], values: list[Value]) -> list[tuple[Global, list[Term]]]:
    """Those that these values depend on, each with its inputs. A dependence on the time t is refused."""
    found = {}
    for term in ordered(values):
        if term.operation == "time":
            name, line = term.label
            file = next(one.file for one in mechanisms if one.name == name)
            raise refusal(file, line, "a current depends on the time t, as an electrode's does", name)
        if term.operation == "mark" and isinstance(term.label[0], Global):
            found[term.label] = term.label[0], list(term.label[1])
    return list(found.values())
