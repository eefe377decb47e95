"""Hodgkin-Huxley-type channels, declared once for every simulator."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Annotated

import numpy as np

from dendlearn.cell.formulas import Formula, Tree, denominator_zeros, evaluate, parse
from dendlearn.support.arguments import Within, validated
from dendlearn.support.arrays import Floats
from dendlearn.support.errors import InputError, require_choice

VOLTAGE_RANGE = (-150.0, 100.0)  # mV; beyond it the kinetics are those at its ends
SINGULARITY_MARGIN = 1e-4  # mV; this close to a 0/0, a rate is taken just beside it
REGIONS = ("soma", "basal", "apical", "dendrites")


def _require_name(kind: str, name: str) -> None:
    if not re.fullmatch(r"[a-z][a-z0-9_]{0,23}", name):
        raise InputError(f"A {kind}'s name must be a short lower-case identifier such as 'ka', not {name!r}.")


@validated
@dataclass(frozen=True)
class Gate:
    """A gating variable of a `Channel`, which relaxes to a steady state that depends on the voltage.

    Give either `alpha` and `beta`, or `steady` and `tau`. Each is a number, or a formula in the voltage `v` in mV.
    Formulas may use `+ - * / **`, `exp`, `log`, `sqrt`, `tanh`, `cosh`, `abs`, `min` and `max`. A rate that is 0/0
    at some voltage may be written as published.

    Args:
        name: A short lower-case name, such as "m".
        power: The power to which the gate is raised in the conductance, from 1 to 8.
        alpha: The rate of opening, per ms.
        beta: The rate of closing, per ms.
        steady: The steady state, from 0 to 1.
        tau: The time constant, in ms.

    Example:
        The potassium gate of Hodgkin and Huxley, at rest:

        >>> n = dl.Gate(
        ...     "n", power=4, alpha="0.01 * (v + 55) / (1 - exp(-(v + 55) / 10))", beta="0.125 * exp(-(v + 65) / 80)"
        ... )
        >>> steady, tau = n.kinetics(np.array([-65.0]))
        >>> steady.round(2), tau.round(1)
        (array([0.32]), array([5.5]))
    """

    name: str
    _: KW_ONLY
    power: Annotated[int, Within(1, 8, called="A gate's power")] = 1
    alpha: Formula | None = None
    beta: Formula | None = None
    steady: Formula | None = None
    tau: Formula | None = None

    def __post_init__(self) -> None:
        _require_name("gate", self.name)
        if set(self._trees) not in ({"alpha", "beta"}, {"steady", "tau"}):
            raise InputError(f"Gate {self.name} needs either alpha and beta, or steady and tau.")
        for pole in self._singularities:
            for key, tree in self._trees.items():
                sides = evaluate(tree, pole + np.array([-1, 1]) * SINGULARITY_MARGIN)
                if not np.isclose(sides[0], sides[1], rtol=0.01, atol=1e-3):
                    raise InputError(f"{key} of gate {self.name} divides by zero at {pole:g} mV.")
        voltage = np.arange(VOLTAGE_RANGE[0], VOLTAGE_RANGE[1] + 0.1, 0.125)
        steady, tau = self.kinetics(voltage)
        if not (valid := (steady >= 0) & (steady <= 1) & (tau > 0) & np.isfinite(tau)).all():
            bad = np.argmin(valid)
            raise InputError(
                f"At {voltage[bad]:g} mV gate {self.name} has the steady state {steady[bad]:.3g} and the time "
                f"constant {tau[bad]:.3g} ms. They must be within 0 to 1 and positive; min and max can help."
            )

    @cached_property
    def _trees(self) -> dict[str, Tree]:
        given = {"alpha": self.alpha, "beta": self.beta, "steady": self.steady, "tau": self.tau}
        return {key: parse(formula, "v") for key, formula in given.items() if formula is not None}

    @cached_property
    def _singularities(self) -> list[float]:
        grid = np.arange(VOLTAGE_RANGE[0] - 1, VOLTAGE_RANGE[1] + 1, 0.25)
        return sorted({zero for tree in self._trees.values() for zero in denominator_zeros(tree, grid)})

    def kinetics(self, voltage: Floats) -> tuple[Floats, Floats]:
        """The gate's steady state and time constant. Beyond −150 and 100 mV, they stay as they are there.

        Args:
            voltage: The voltages to evaluate them at, in mV.

        Returns:
            The steady state from 0 to 1, and the time constant in ms, each in the shape of `voltage`.
        """
        voltage = np.clip(np.asarray(voltage, dtype=float), *VOLTAGE_RANGE)
        for pole in self._singularities:
            is_near = np.abs(voltage - pole) < SINGULARITY_MARGIN
            voltage = np.where(is_near, pole + SINGULARITY_MARGIN, voltage)
        value = {key: evaluate(tree, voltage) for key, tree in self._trees.items()}
        if "tau" in value:
            return value["steady"], value["tau"]
        with np.errstate(all="ignore"):
            tau = 1 / (value["alpha"] + value["beta"])
            return value["alpha"] / (value["alpha"] + value["beta"]), tau


@validated
@dataclass(frozen=True)
class Channel:
    """A voltage-gated channel of your own, of the Hodgkin-Huxley type.

    Its current is density × (the product of its gates, each to its power) × (v − reversal). Give it to `Biophysics`,
    and it runs in both simulators and is differentiated like any other.

    Args:
        name: A short lower-case name, such as "ka". In NEURON and in `cell.parameters`, the channel goes by
            "dl_ka_" and a digest of its equations.
        reversal: The reversal potential, in mV.
        gates: One to eight `Gate` objects.
        density: The mS/cm² in each of "soma", "basal", "apical" or "dendrites", which stands for whichever of those
            two is not given. Each is a number, or a formula in `distance`, the path length from the soma in µm.

    Example:
        An A-type potassium channel whose density rises along the dendrites:

        >>> m = dl.Gate("m", power=4, steady="1 / (1 + exp(-(v + 45) / 15))", tau=0.2)
        >>> h = dl.Gate("h", steady="1 / (1 + exp((v + 56) / 8))", tau=5)
        >>> ka = dl.Channel("ka", reversal=-80, gates=[m, h], density={"soma": 5, "dendrites": "5 + distance / 20"})
        >>> with_ka = dl.Cell(cell.morphology, biophysics=dl.Biophysics(channels=[ka]))
        >>> (density,) = (values for name, values in with_ka.parameters.items() if name.startswith("gbar_dl_ka_"))
        >>> float(density[0]), bool(density.max() > 0.01)  # S/cm²; compartment 0 is the soma
        (0.005, True)
    """

    name: str
    _: KW_ONLY
    reversal: Annotated[float, Within(-150, 150, "mV", called="A channel's reversal")]
    gates: Sequence[Gate]
    density: Mapping[str, Formula]

    def __post_init__(self) -> None:
        _require_name("channel", self.name)
        vars(self).update(gates=tuple(self.gates), density=dict(self.density))
        if not 1 <= len({gate.name for gate in self.gates}) == len(self.gates) <= 8:
            raise InputError(f"Channel {self.name} needs one to eight gates, each with its own name.")
        for region, formula in self.density.items():
            require_choice(f"A region of channel {self.name}", region, REGIONS)
            parse(formula, "distance")


def density_profile(
    name: str, by_region: Mapping[str, Formula], regions: np.ndarray, distance: Floats
) -> Floats:
    """mS/cm² in each compartment. A density for basal or apical overrides one for all dendrites."""
    density = np.zeros(len(regions))
    for region in ("dendrites", "soma", "basal", "apical"):
        if region in by_region:
            inside = regions != "soma" if region == "dendrites" else regions == region
            density[inside] = evaluate(parse(by_region[region], "distance"), distance[inside])
    if not (valid := np.isfinite(density) & (density >= 0)).all():
        bad = np.argmin(valid)
        raise InputError(
            f"Channel {name} has the density {density[bad]:.3g} mS/cm² at {distance[bad]:.0f} µm "
            "from the soma. It must be finite and not negative; max(0, ...) can help."
        )
    return density
