"""The arrays that the phases of a step work on. A fixed step n leads from the state at n dt to that at (n + 1) dt."""

from typing import Any, NamedTuple

from dendlearn.simulators.solver.clock import HIGHEST_ORDER
from dendlearn.simulators.solver.inputs import Inputs, Runs
from dendlearn.simulators.solver.lanes import lane_rows
from dendlearn.simulators.solver.layout import Cable, Layout
from dendlearn.simulators.solver.model import FirstStep
from dendlearn.simulators.solver.receptors import Receptors
from dendlearn.support.arrays import Booleans, Floats, Integers

IDLE = -1
NEVER = 2**62


class State(NamedTuple):
    """The cell's variables, or derivatives of or by them, as `[row, lane]`. The others are views of `whole`."""

    whole: Floats
    voltage: Floats
    history: Floats  # of adaptive steps: the earlier voltages of each loaded node
    gates: Floats  # all that the mechanisms carry from step to step
    clock: Floats  # of adaptive steps
    amplitudes: Floats


def new_state(layout: Layout) -> State:
    whole = lane_rows(layout.size, dtype=layout.dtype)
    parts = layout.voltages, layout.history, layout.gates, layout.clock, layout.amplitudes
    return State(whole, *(whole[rows] for rows in parts))


class System(NamedTuple):
    """The step's linear system, (diag y + the axial conductances) v[n+1] = b."""

    y: Floats  # nS by node, and a last row of zeros that stands in for missing children
    b: Floats  # pA
    passive: Floats  # one row: 1 in lanes whose NMDA channels are always open, else 0
    predicted: Floats  # for adaptive steps: the voltage of each node that has channels
    scratch: Floats  # a few rows, from which single lanes are read


def new_system(layout: Layout) -> System:
    y, b, predicted = lane_rows(3, layout.voltages.stop + 1, dtype=layout.dtype)
    passive, scratch = (lane_rows(rows, dtype=layout.dtype) for rows in (1, HIGHEST_ORDER + 2))
    return System(y, b, passive, predicted, scratch)


class Plans(NamedTuple):
    """Of the mechanisms' generated routines."""

    step: Integers
    admittance: Integers
    derivative: Integers  # the tangent or the adjoint


class Clocks(NamedTuple):
    """By lane. Times are in steps of the loop, to which `offset` is added to give a trial's own."""

    run: Integers  # or IDLE
    offset: Integers
    end: Integers
    event: Integers  # the next to deliver
    end_event: Integers
    first_block: Integers
    last_crossing: Integers  # in the trial's own steps
    next_end: Integers  # in its first place: the earliest of any lane
    next_switch: Integers  # likewise, of a somatic current
    soma: Floats  # the voltage before the last step
    injected: Floats
    # For adaptive steps, in the trial's own:
    first: Floats
    last: Floats
    on: Floats  # of the somatic current
    off: Floats


class Ends(NamedTuple):
    """Out, by run."""

    step: Integers
    diverged: Booleans
    stalled: Booleans  # of those: the ones whose steps could not meet the tolerance
    state: Floats  # empty if it is not wanted


class SpikeDetection(NamedTuple):
    """Which somatic spikes to report, each with the checkpoint that precedes it by `lookback` steps or more."""

    crossings: Integers  # out, by run: all spikes
    reported: Integers  # out, by run
    step: Integers  # out: [run, spike]
    state: Floats  # out: [run, spike, state]
    after: int
    lookback: int
    quiet: int = 0  # steps without a spike that must come before one
    stop: bool = False  # whether a run ends at the first


class Checkpoints(NamedTuple):
    states: Floats  # out: a ring of [slot, state, lane], at the starts of blocks. Empty if none is wanted
    spacing: int = 1  # blocks from one to the next


class Probes(NamedTuple):
    rows: Integers  # of the state, whose first are the nodes' voltages
    values: Floats  # out: [run, row, sample from the run's first step]
    every: int = 1  # steps from one sample to the next


class Tape(NamedTuple):
    """What the adjoint needs of runs that start together, one per lane. Empty if it is not wanted."""

    voltage: Floats  # [step, node], of the loaded nodes or of all, the last state included
    gates: Floats  # [step, gate]
    amplitudes: Floats  # [block, amplitude], at the block's end
    overwritten: Floats  # [event, exponential], because subtracting a spike again would not be exact
    conductances: Floats  # of adaptive steps: [step, for each site the ohmic and the NMDA conductance]
    clock: Floats  # likewise: [step, row]


class Point(NamedTuple):
    """A step that has been taken, about which the equations are linearised."""

    old: Floats  # v[n]
    new: Floats  # v[n+1]
    old_gates: Floats
    new_gates: Floats
    amplitudes: Floats


class Slopes(NamedTuple):
    """Of the current b − y v[n+1] into a node, at a `Point`."""

    by_voltage: Floats  # by loaded node, without the mechanisms' part
    by_nmda: Floats  # by synaptic site: per nS of NMDA conductance


def new_slopes(layout: Layout) -> Slopes:
    return Slopes(*(lane_rows(rows, dtype=layout.dtype) for rows in (layout.loaded_count, layout.site_count)))


class Tangent(NamedTuple):
    """The derivative of one trial's state by one weight in each lane. Fixed steps only."""

    state: State
    before: State  # the cell's own state, a step ago
    lane: Integers  # by event: that whose weight it has, if any
    event: Integers  # in its first place: the next to deliver
    soma: Floats  # out: [step, lane]


class Loss(NamedTuple):
    """Its derivatives by what was recorded, and by what went in. Generated code sums those by parameters."""

    steps: int  # to go back over
    rows: Integers  # of the state
    seeds: Floats  # [step, row, lane]: by what the step leaves there. For adaptive steps, [lane, row, sample]
    final: Floats  # of adaptive steps: [lane, row], by the state in which each run ends. It may be empty
    last_event: Integers  # by lane: the latest that has not been gone back over
    weights: Floats  # out, by event
    nodes: Integers
    currents: Floats  # out: [step, one of those nodes, lane], per pA; for adaptive steps, per sum of pA
    axial: Floats  # out, by node: per logarithm of its resistance. Empty if it is not wanted
    leaves_first_step: bool  # whether step 0 is a `FirstStep`, whose mechanisms the caller goes back through


class Work(NamedTuple):
    """All that a loop is given. A part that is None leaves out the forms that name it."""

    cable: Cable
    receptors: Receptors
    control: Any  # an `ErrorControl`, or None for fixed steps
    first: FirstStep
    plans: Plans
    constants: tuple[Any, ...]  # each phase's own
    inputs: Inputs
    runs: Runs
    system: System
    tape: Tape
    # Forwards:
    state: Any = None
    clocks: Any = None
    ends: Any = None
    detection: Any = None
    checkpoints: Any = None
    probes: Any = None
    blocks: int = NEVER  # after which the loop returns, whether or not its runs have ended
    # For derivatives:
    slopes: Any = None
    tangent: Any = None
    point: Any = None  # of the tangent. The adjoint takes each from the tape
    # The derivative of a loss by the state. That by a loaded node's voltage waits in the system's b, and after the
    # cable solve its `voltage` holds λ, the derivative by a current into each node.
    adjoint: Any = None
    loss: Any = None


class Now(NamedTuple):
    step: int  # of the loop
    block: int
    tick: int  # the step's number within its block
