"""A cell's biophysical parameters by compartment, under NEURON's names."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from dendlearn.cell.compartments import Compartments
from dendlearn.cell.imported import REGIONS
from dendlearn.cell.membrane import Membrane
from dendlearn.morphology.tree import DENDRITES
from dendlearn.nmodl.mechanism import SIMULATOR_NAMES
from dendlearn.nmodl.patch import INITIAL_VOLTAGE
from dendlearn.nmodl.terms import leaves
from dendlearn.support.arguments import validated
from dendlearn.support.arrays import Booleans, Floats, Integers, read_only
from dendlearn.support.errors import InputError, nearest_hint, require_choice, shown

NewValue = ArrayLike | Mapping[str, float]  # one number, one per compartment, or one per region

_FIXED = {INITIAL_VOLTAGE, *SIMULATOR_NAMES} - {"celsius"}
_SAME = 1e-9  # relative; arithmetic on equal values may round them apart


class UnknownParameter(InputError, KeyError):
    __str__ = InputError.__str__  # a KeyError would put its message in quotes


@validated
class Parameters(Mapping[str, Floats]):
    """A cell's channel densities and other parameters, as `cell.parameters` gives them.

    It is a read-only mapping from NEURON's names, such as "gbar_Ih", "ek", "cm" and "Ra", to an array with a value
    per compartment in NEURON's unit. The value is 0 in a compartment that has no such parameter.
    `cell.compartments` has each one's `section`, `x` and `region`. `Cell.with_parameters` makes a changed cell.

    Args:
        membrane: The mechanisms and their values. A `Cell` supplies this and the next, so you never build one.
        compartments: The compartments that the values belong to.

    Example:
        >>> float(cell.parameters["gbar_dl_na"][0])  # S/cm² at the soma
        0.08
    """

    def __init__(self, membrane: Membrane, compartments: Compartments) -> None:
        self._membrane, self._compartments = membrane, compartments

    def __getitem__(self, name: str) -> Floats:
        # Read-only, so that assigning to it does not seem to change the cell.
        return read_only(np.where(self.present(name), self._membrane.values[name], 0.0))

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)

    def __repr__(self) -> str:
        return f"Parameters({', '.join(self)})"

    def present(self, name: str) -> Booleans:
        """Whether each compartment has this parameter, as an array of truth values.

        Args:
            name: NEURON's name for it.

        Example:
            >>> int(cell.parameters.present("gbar_dl_na").sum())
            1
        """
        if not (isinstance(name, str) and name in self._places):
            raise UnknownParameter(self._why_unknown(name))
        return self._places[name].copy()

    def scope(self, name: str) -> str:
        """How finely this parameter may vary: by "compartment", by "section", or with one value for the "cell".

        That follows NEURON, so that a changed cell can always be exported to it.

        Args:
            name: NEURON's name for it.

        Example:
            >>> cell.parameters.scope("Ra")
            'section'
        """
        self.present(name)
        if np.ndim(self._membrane.values[name]) == 0 or name in self._in_shared_terms:
            return "cell"
        return "section" if name == "Ra" else "compartment"

    @cached_property
    def _places(self) -> dict[str, Booleans]:
        """A parameter is whatever the equations read and the cell has a value for."""
        membrane, everywhere = self._membrane, np.ones(len(self._compartments), bool)
        places = {"cm": everywhere, "Ra": everywhere}
        if membrane.leaks_in_cable.any():
            places |= {name: membrane.leaks_in_cable.copy() for name in ("g_pas", "e_pas")}
        for group in membrane.groups:
            patch = group.equations()
            for leaf in leaves(patch.first.values() + patch.step.values()):
                if leaf.operation == "given" and leaf.label in membrane.values and leaf.label not in _FIXED:
                    places.setdefault(leaf.label, ~everywhere)[group.compartments] = True
        return dict(sorted(places.items(), key=lambda item: item[0].lower()))

    @cached_property
    def _in_shared_terms(self) -> set[str]:
        """Those from which NEURON makes a TABLE or a GLOBAL variable."""
        conditions = (one for group in self._membrane.groups for one in group.equations().alike)
        return {leaf.label for _, inputs in conditions for leaf in inputs}

    def _why_unknown(self, name: object) -> str:
        start = f"This cell has no parameter {shown(name)}."
        if not isinstance(name, str):
            return f"{start} A name is text, such as 'cm'."
        if name in _FIXED:
            return f"{start} Its shape, its initial voltage and its time step are not parameters."
        if any(name in group.variables() for group in self._membrane.groups):
            return f"{start} That variable is worked out as the cell runs, or no mechanism reads it."
        without_suffix = [one for one in self if one.lower().startswith(f"{name.lower()}_")]
        by_lower_case = {one.lower(): one for one in self}
        hint = nearest_hint(by_lower_case.get(name.lower(), name), self)
        if without_suffix:
            hint = f" Did you mean {' or '.join(map(repr, without_suffix))}?"
        return start + (hint or f" It has {', '.join(self)}.")


def units_of(parameters: Parameters, scope: str) -> Integers:
    """For each compartment, the number of its "cell", "region", "section" or "compartment"."""
    compartments = parameters._compartments
    return {
        "cell": np.zeros(len(compartments), int),
        "region": np.unique(compartments.region, return_inverse=True)[1],
        "section": compartments.section,
        "compartment": np.arange(len(compartments)),
    }[scope]


def checked_changes(parameters: Parameters, changes: Mapping[str, NewValue]) -> dict[str, Floats]:
    """Each by compartment, as `parameters` would give it."""
    if not isinstance(changes, Mapping):
        raise InputError(f"New values are given as a dict, such as {{'cm': 1.2}}, not as {shown(changes)}.")
    return {name: _checked(parameters, name, value) for name, value in changes.items()}


def _checked(parameters: Parameters, name: str, given: NewValue) -> Floats:
    present, compartments = parameters.present(name), parameters._compartments
    values = _by_region(parameters, name, given) if isinstance(given, Mapping) else _numbers(name, given)
    if values.shape not in ((), present.shape):
        raise InputError(
            f"{name} needs one number, a dict by region, or a value for each of the {len(present)} compartments; "
            f"the shape is {values.shape}. Values for each trial go in a list of dicts."
        )
    if values.ndim and len(extra := np.flatnonzero((values != 0) & ~present)):
        raise InputError(
            f"Compartment {extra[0]}, in section {compartments.section[extra[0]]}, has no {name}, and a mechanism "
            f"cannot be added. Give 0 wherever cell.parameters.present({name!r}) is False."
        )
    values = np.where(present, values, 0.0)
    if (name == "Ra" and values.min() <= 0) or (name == "cm" and values.min() < 0):
        raise InputError(f"{name} must be positive, not {values.min():g}.")
    if (scope := parameters.scope(name)) != "compartment":
        units = units_of(parameters, scope)[present]
        _, first, unit = np.unique(units, return_index=True, return_inverse=True)
        if not np.allclose(values[present], shared := values[present][first][unit], rtol=_SAME, atol=0):
            where = "each section" if scope == "section" else "the whole cell"
            raise InputError(f"NEURON keeps one {name} for {where}, so it must be the same throughout that.")
        values[present] = shared
    return values


def _numbers(name: str, given: object) -> Floats:
    try:
        values = np.asarray(given)
    except (ValueError, TypeError):
        values = np.asarray(None)
    if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        raise InputError(f"{name} must be finite numbers, not {shown(given)}.")
    return values.astype(float)


def _by_region(parameters: Parameters, name: str, given: Mapping[str, float]) -> Floats:
    regions, present = parameters._compartments.region, parameters.present(name)
    values = parameters[name].copy()
    # First, so that basal or apical can make an exception to it.
    for region in sorted(given, key=lambda region: region != "dendrites"):
        require_choice("A region", region, (*REGIONS, "dendrites"))
        if not isinstance(given[region], Real):
            raise InputError(f"{name} in the {region} must be one number, not {shown(given[region])}.")
        if not (chosen := present & np.isin(regions, DENDRITES if region == "dendrites" else region)).any():
            raise InputError(
                f"This cell has no {name} in the region {region!r}, and a mechanism cannot be added. "
                f"It is in: {', '.join(np.unique(regions[present]))}."
            )
        values[chosen] = _numbers(name, given[region])
    return values
