"""Hodgkin-Huxley-type channels, declared once for every simulator."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property

import numpy as np

from dendlearn.cell.formulas import denominator_zeros, evaluate, parse
from dendlearn.support.arguments import public
from dendlearn.support.arrays import Floats
from dendlearn.support.errors import InputError, require_choice, require_count, require_number

VOLTAGE_RANGE = (-150.0, 100.0)  # mV; beyond it the kinetics are those at its ends
SINGULARITY_MARGIN = 1e-4  # mV; this close to a 0/0, a rate is taken just beside it
REGIONS = ("soma", "basal", "apical", "dendrites")


def _require_name(kind: str, name: str) -> None:
    if not (isinstance(name, str) and re.fullmatch(r"[a-z][a-z0-9_]{0,23}", name)):
        raise InputError(f"A {kind}'s name must be a short lower-case identifier such as 'ka', not {name!r}.")


@public
@dataclass(frozen=True)
class Gate:
    """A gating variable: give `alpha` and `beta` (per ms), or `steady` and `tau` (ms), as formulas in `v`."""

    name: str
    _: KW_ONLY
    power: int = 1
    alpha: str | float | None = None
    beta: str | float | None = None
    steady: str | float | None = None
    tau: str | float | None = None

    def __post_init__(self) -> None:
        _require_name("gate", self.name)
        require_count(f"The power of gate {self.name}", self.power, 1, 8)
        if set(self._formulas) not in ({"alpha", "beta"}, {"steady", "tau"}):
            raise InputError(f"Gate {self.name} needs either alpha and beta, or steady and tau.")
        for pole in self._singularities:
            for key, formula in self._formulas.items():
                sides = evaluate(parse(formula, "v"), pole + np.array([-1, 1]) * SINGULARITY_MARGIN)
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

    @property
    def _formulas(self) -> dict[str, str | float]:
        given = {"alpha": self.alpha, "beta": self.beta, "steady": self.steady, "tau": self.tau}
        return {key: formula for key, formula in given.items() if formula is not None}

    @cached_property
    def _singularities(self) -> list[float]:
        grid = np.arange(VOLTAGE_RANGE[0] - 1, VOLTAGE_RANGE[1] + 1, 0.25)
        return sorted({z for f in self._formulas.values() for z in denominator_zeros(parse(f, "v"), grid)})

    def kinetics(self, voltage: Floats) -> tuple[Floats, Floats]:
        """The steady state and the time constant in ms, at voltages in mV."""
        voltage = np.clip(np.asarray(voltage, dtype=float), *VOLTAGE_RANGE)
        for pole in self._singularities:
            voltage = np.where(
                np.abs(voltage - pole) < SINGULARITY_MARGIN, pole + SINGULARITY_MARGIN, voltage
            )
        value = {key: evaluate(parse(formula, "v"), voltage) for key, formula in self._formulas.items()}
        if "tau" in value:
            return value["steady"], value["tau"]
        with np.errstate(all="ignore"):
            tau = 1 / (value["alpha"] + value["beta"])
            return value["alpha"] / (value["alpha"] + value["beta"]), tau


@public
@dataclass(frozen=True)
class Channel:
    """A current of density × (product of gates) × (v − reversal).

    `density` maps soma, basal, apical or dendrites (both) to mS/cm²: a number, or a formula in `distance`,
    the path length from the soma in µm.
    """

    name: str
    _: KW_ONLY
    reversal: float
    gates: Sequence[Gate]
    density: Mapping[str, str | float]

    def __post_init__(self) -> None:
        _require_name("channel", self.name)
        require_number(f"The reversal of channel {self.name}", self.reversal, -150, 150, "mV")
        object.__setattr__(self, "gates", tuple(self.gates))
        if not 1 <= len({gate.name for gate in self.gates}) == len(self.gates) <= 8:
            raise InputError(f"Channel {self.name} needs one to eight gates, each with its own name.")
        if not isinstance(self.density, Mapping):
            raise InputError(f"The density of channel {self.name} must be by region, as in {{'soma': 5}}.")
        object.__setattr__(self, "density", dict(self.density))
        for region, formula in self.density.items():
            require_choice(f"A region of channel {self.name}", region, REGIONS)
            parse(formula, "distance")


def density_profile(
    name: str, by_region: Mapping[str, str | float], regions: np.ndarray, distance: Floats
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
