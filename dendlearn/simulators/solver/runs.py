"""What the time loop is asked to run, and where it leaves what it finds."""

from typing import NamedTuple

from dendlearn.support.arrays import Booleans, Floats, Integers


class Stretches(NamedTuple):
    """The stretch of a trial that each run covers. Step n leads from the state at n dt to that at (n + 1) dt."""

    trial: Integers
    first_step: Integers
    last_step: Integers
    first_event: Integers
    end_event: Integers
    own_electrodes: Integers
    current: Floats
    current_steps: Integers
    passive: Booleans
    fresh: bool  # whether step 0 is the first after NEURON's initialisation
    initial: Floats  # [run, state]; one state for all; or none, if the lanes hold them already
    final: Floats  # out: [run, state], unless empty
    diverged_at: Integers  # out


class Watch(NamedTuple):
    """Which somatic spikes to report, each with the checkpoint that precedes it by `lookback` or more."""

    after: int
    quiet: int  # steps without a spike that must come before one
    stop: bool  # whether a run ends at the first
    lookback: int
    checkpoints: Floats  # a ring of the states at recent blocks' starts; empty if none is wanted
    spacing: int  # blocks from one checkpoint to the next
    crossings: Integers  # out, by run: all spikes
    reported: Integers  # out, by run
    step: Integers  # out: [run, spike]
    state: Floats  # out: [run, spike, state]


class Probes(NamedTuple):
    rows: Integers  # of the state, whose first are the nodes' voltages
    voltage: Floats  # out: [run, row, sample from the run's first step]
    every: int = 1  # steps from one sample to the next


class Tape(NamedTuple):
    """What the adjoint needs of runs that start together, one per lane. Empty if it is not wanted."""

    voltage: Floats  # [step, node], of the loaded nodes or of all, the last state included
    earlier: Floats  # by loaded node: the voltage a step before the first, for second order
    gates: Floats  # [step, gate]
    amplitudes: Floats  # [block, amplitude], at the block's end
    overwritten: Floats  # [event, age, exponential], because subtracting a spike again would not be exact
    plan: Integers  # of the generated step that fills `gates`
