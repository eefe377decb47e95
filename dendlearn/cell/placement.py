"""Choosing the branches that carry synapses, and spreading synapses over them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated

import numpy as np

from dendlearn.cell.compartments import Compartments, canonical_compartments
from dendlearn.cell.synapses import MAX_SYNAPSES, Synapses
from dendlearn.morphology.catalog import published_branches, published_excitatory_weight
from dendlearn.morphology.tree import DENDRITES, SOMA, Morphology
from dendlearn.support.arguments import OneOf, Seed, Within, require_count, validated
from dendlearn.support.arrays import Integers
from dendlearn.support.errors import InputError, require_choice
from dendlearn.support.tables import read_table
from dendlearn.support.text import StrPath

SHORTEST_BRANCH = 50.0  # µm
AUTOMATIC = ("terminal", "tips", "all")  # from the narrowest choice of branches to the widest
FAIR_SHARE = 0.1  # of the dendrites' length, which an automatic choice must cover
FEWEST_BRANCHES = 3  # that it must have, unless it has a quarter of all tips
APICAL_FROM = 120.0  # µm along the tree
BARE_FRACTION = 0.1  # of each chosen section, at its start
EXCITATORY_WEIGHT = 0.6  # nS
PASSIVE_SCALE = 0.2  # without the magnesium block, the same weights would drive the cell far harder

_DOMAINS = {"basal": "basal", "oblique": "basal", "apical": "apical"}
_Automatic = Annotated[str, OneOf(AUTOMATIC, called="branches, unless a mapping from read_branches,")]


@validated
@dataclass(frozen=True, kw_only=True)
class Placement:
    """How many synapses a cell gets, where, and how strong they are at first.

    Args:
        branches: The sections that carry them: "terminal" for the paper's rule of tips that are 50 µm or longer,
            "tips" for tips of any length, "all" for every dendrite, or a mapping from section numbers to "basal"
            or "apical", as `read_branches` gives. The default is the first of the three that covers a fair share
            of the tree, or the paper's own choice for its Allen ids.
        somatic_inhibition: Whether the inhibitory synapses go on the soma.
        excitatory: The number of excitatory synapses.
        inhibitory: The number of inhibitory synapses.
        excitatory_weight: The mean initial weight of an excitatory synapse, in nS. The default is the published
            one, which is 0.6 for most cells. The "passive" model takes a fifth of it.
        inhibitory_weight: The mean initial weight of an inhibitory synapse, in nS.
        scale: A factor on all weights, on their upper limit and on their changes in training. Without it or an
            `excitatory_weight`, training finds it by `calibrate`, unless weights are published for this cell with
            these numbers of synapses.
        synapse_count: Another number of synapses in all. The share and the total weight of each kind stay the same,
            so more synapses are each weaker.
        matched_steps: Whether learning steps allow for the number of synapses, so that together they move the soma
            as far as the paper's 800 excitatory ones do. `calibrate` turns this on for any other number.
        seed: With a seed, the synapses' compartments are drawn at random, as in the paper. Without one, the
            synapses are spread evenly.

    Example:
        >>> spread = dl.Cell(cell.morphology, synapses=dl.Placement(branches="all"))
        >>> cell.placement.branches, len(set(cell.synapses.section)), len(set(spread.synapses.section))
        ('terminal', 31, 90)
        >>> many = dl.Cell(cell.morphology, synapses=dl.Placement(synapse_count=4000))
        >>> many.synapses, float(many.synapses.weight[0])
        (Synapses(3200 excitatory, 800 inhibitory), 0.15)
    """

    branches: _Automatic | Mapping[int, str] | None = None
    somatic_inhibition: bool = False
    excitatory: Annotated[int, Within(1, MAX_SYNAPSES, called="The number of excitatory synapses")] = 800
    inhibitory: Annotated[int, Within(0, MAX_SYNAPSES, called="The number of inhibitory synapses")] = 200
    excitatory_weight: Annotated[float, Within(0, 10, "nS", called="The excitatory weight")] | None = None
    inhibitory_weight: Annotated[float, Within(0, 10, "nS", called="The inhibitory weight")] = 0.8
    scale: Annotated[float, Within(1e-4, 1000, called="The scale of weights")] | None = None
    synapse_count: Annotated[int, Within(2, MAX_SYNAPSES)] | None = None
    seed: Seed | None = None
    matched_steps: bool = False

    def __post_init__(self) -> None:
        for domain in self.branches.values() if isinstance(self.branches, Mapping) else ():
            require_choice("A branch's domain", domain, _DOMAINS)


def weight_scale(placement: Placement | None) -> float:
    return placement.scale or 1.0 if placement else 1.0


def synapse_counts(placement: Placement) -> tuple[int, int]:
    """Of excitatory and of inhibitory synapses."""
    multiple = _count_ratio(placement)
    return round(multiple * placement.excitatory), round(multiple * placement.inhibitory)


def _count_ratio(placement: Placement) -> float:
    return (placement.synapse_count or 0) / (placement.excitatory + placement.inhibitory) or 1.0


def weight_unit(placement: Placement | None) -> float:
    """The size of one weight, against the paper's. Its steps are in proportion."""
    return weight_scale(placement) / (_count_ratio(placement) if placement and placement.matched_steps else 1)


def conductance_scale(placement: Placement | None) -> float:
    """The sum of the weights, against the paper's. A synapse's effect on the soma per nS is in inverse proportion."""
    if placement and placement.matched_steps:
        return weight_scale(placement) * placement.excitatory / Placement.excitatory
    return weight_scale(placement)


def with_chosen_branches(placement: Placement, morphology: Morphology) -> Placement:
    if placement.branches is None:
        # Only for a cell asked for by id. A file gets the automatic choice, whatever it holds.
        published = published_branches(morphology) if morphology.specimen else None
        return replace(placement, branches=published or _fair_choice(morphology))
    return placement


def _fair_choice(morphology: Morphology) -> str:
    """The paper's rule suits pyramidal cells. In a bushy tree, it may find one long tip among hundreds."""
    fewest = min(FEWEST_BRANCHES, len(chosen_branches("tips", morphology)) / 4)
    for choice in AUTOMATIC[:-1]:
        chosen = chosen_branches(choice, morphology)
        if len(chosen) >= fewest and length_of(chosen, morphology) >= FAIR_SHARE * morphology.length:
            return choice
    return AUTOMATIC[-1]


def wider_choices(placement: Placement, morphology: Morphology) -> list[str]:
    """The automatic choices that add sections to this one."""
    if not isinstance(placement.branches, str):
        return []
    names = AUTOMATIC[AUTOMATIC.index(placement.branches) :]
    counts = [len(chosen_branches(name, morphology)) for name in names]
    return [names[k] for k in range(1, len(names)) if counts[k] > counts[k - 1]]


def length_of(sections: Iterable[int], morphology: Morphology) -> float:
    return sum(morphology.sections[number].length for number in sections)


@validated
def read_branches(path: StrPath, morphology: Morphology) -> dict[int, str]:
    """Read a table of the branches that are to carry synapses.

    Args:
        path: A CSV table with the columns `section` and `synaptic_domain`. A domain is basal, apical, oblique (which
            counts as basal), or empty for no synapses. A column `length_um` is checked against the morphology.
        morphology: The shape whose sections the table numbers.

    Returns:
        "basal" or "apical" for each chosen section, to give to `Placement` as its `branches`.

    Example:
        >>> with open("branches.csv", "w") as file:
        ...     _ = file.write("section,synaptic_domain\\n3,basal\\n4,\\n5,oblique")
        >>> dl.read_branches("branches.csv", cell.morphology)
        {3: 'basal', 5: 'basal'}
    """
    table = read_table(path, ("section", "synaptic_domain"))
    sections = table.integers("section")
    domains = table.words("synaptic_domain", (*_DOMAINS, ""))
    last = len(morphology.sections) - 1
    advice = "Check that the table and --morphology are of the same cell."
    table.require_unique("section", sections)
    lowest = np.array([1 if domain else 0 for domain in domains])  # the soma may be listed, but not chosen
    fault = f"is not a dendrite of {morphology.label}, which has sections 1 to {last}. {advice}"
    table.require("section", (sections >= lowest) & (sections <= last), fault)
    if all(table.cells.get("length_um", [""])):
        lengths = np.array([morphology.sections[section].length for section in sections])
        agrees = np.isclose(table.numbers("length_um"), lengths, rtol=0.02, atol=1.0) | (sections == SOMA)
        table.require("length_um", agrees, f"is not that section's length in {morphology.label}. {advice}")
    if not any(domains):
        raise InputError(f"{path}: no section has a synaptic_domain. Mark some as basal or apical.")
    return {number: _DOMAINS[one] for number, one in zip(sections.tolist(), domains, strict=True) if one}


def section_domains(morphology: Morphology, placement: Placement | None) -> list[str]:
    """Each section's domain, which decides the plasticity kernel of its synapses."""
    domains = []
    for section, start in zip(morphology.sections, morphology.start_distance, strict=True):
        is_oblique = section.region == "apical" and start < APICAL_FROM
        domains.append("basal" if is_oblique or section.region in ("axon", "other") else section.region)
    if placement is not None and isinstance(placement.branches, Mapping):
        for number, domain in placement.branches.items():
            require_count(f"A branch of {morphology.label}", number, 1, len(domains) - 1)
            domains[number] = _DOMAINS[domain]
    return domains


def chosen_branches(branches: str | Mapping[int, str] | None, morphology: Morphology) -> list[int]:
    """In a cell without a long tip, "terminal" means all tips."""
    if isinstance(branches, Mapping):
        return list(branches)
    dendrites = [number for number, one in enumerate(morphology.sections) if one.region in DENDRITES]
    if branches == "all":
        return dendrites
    parents = {morphology.sections[number].parent for number in dendrites}
    tips = [number for number in dendrites if number not in parents]
    long = [tip for tip in tips if round(morphology.sections[tip].length, 6) >= SHORTEST_BRANCH]
    return long if long and branches != "tips" else tips


def place(placement: Placement, morphology: Morphology, compartments: Compartments, model: str) -> Synapses:
    soma = np.array([SOMA])
    sites = soma if model == "point" else _dendritic_sites(placement, morphology, compartments)
    counts = synapse_counts(placement)
    deal = _spread if placement.seed is None else partial(_draw, rng=np.random.default_rng(placement.seed))
    inhibited = soma if placement.somatic_inhibition else sites
    compartment = np.concatenate((deal(counts[0], sites), deal(counts[1], inhibited)))
    excitatory = np.arange(len(compartment)) < counts[0]
    weight = placement.excitatory_weight
    if weight is None:
        weight = published_excitatory_weight(morphology) or EXCITATORY_WEIGHT
    weights = np.where(excitatory, weight * excitatory_scale(model), placement.inhibitory_weight)
    weights = weight_scale(placement) / _count_ratio(placement) * weights
    section, x = compartments.section[compartment], compartments.x[compartment]
    return Synapses(excitatory=excitatory, section=section, x=x, weight=weights)


def excitatory_scale(model: str) -> float:
    """The factor on initial excitatory weights and on their updates."""
    return PASSIVE_SCALE if model == "passive" else 1.0


def _dendritic_sites(placement: Placement, morphology: Morphology, compartments: Compartments) -> Integers:
    dendritic = np.isin(compartments.region, DENDRITES)
    if not dendritic.any():
        if morphology.sections[SOMA].name:  # an imported model of a soma
            return np.array([SOMA])
        raise InputError(f"{morphology.label} has no dendrites, so only --model point can be built on it.")
    if placement.branches == "all":
        eligible = dendritic
    else:
        chosen = chosen_branches(placement.branches, morphology)
        eligible = np.isin(compartments.section, chosen) & (compartments.x > BARE_FRACTION)
    if not eligible.any():
        raise InputError("branches is empty. Choose at least one section.")
    order = canonical_compartments(morphology, compartments)
    return order[eligible[order]]


def _spread(count: int, sites: Integers) -> Integers:
    """Sites for so many synapses, whose counts differ by at most one."""
    return sites[(2 * np.arange(count) + 1) * len(sites) // (2 * max(count, 1))]


def _draw(count: int, sites: Integers, rng: np.random.Generator) -> Integers:
    """Without replacement, from a list that holds each site once more than an even share."""
    copies = count // len(sites) + 1
    return sites[np.sort(rng.choice(copies * len(sites), count, replace=False)) // copies]
