import numpy as np
import pytest
from helpers import DATA, read_csv, shared

import dendlearn as dl
from dendlearn.cell.cell import fingerprint

# In the toy cell, sections 2, 3 and 4 are basal tips of 60 µm, and 6 and 7 apical tips of 60 and 40 µm
# that start 130 µm from the soma.


def test_automatic_placement_takes_long_terminal_sections_and_spreads_synapses_evenly(toy):
    cell = dl.Cell(toy, synapses=dl.Placement(excitatory_weight=0.6))
    synapses = cell.synapses
    assert set(zip(synapses.section.tolist(), cell.synapse_domain.tolist(), strict=True)) == {
        (2, "basal"),
        (3, "basal"),
        (4, "basal"),
        (6, "apical"),
    }
    assert synapses.x.min() > 0.1
    # Seven compartments each, of which the first is bare.
    assert set(np.unique(cell.synapse_compartment[:800], return_counts=True)[1]) == {800 // 24, 800 // 24 + 1}
    assert set(np.unique(cell.synapse_compartment[800:], return_counts=True)[1]) == {200 // 24, 200 // 24 + 1}
    assert (synapses.excitatory.sum(), synapses.weight[0], synapses.weight[-1]) == (800, 0.6, 0.8)


def test_the_other_placements_and_models(toy):
    def synapses(model="active", **options):
        return dl.Cell(toy, model, synapses=dl.Placement(excitatory_weight=0.6, **options)).synapses

    assert set(synapses(branches="all").section) == set(range(1, 8))
    assert set(synapses(branches={5: "apical", 7: "oblique"}).section) == {5, 7}
    assert ((synapses(somatic_inhibition=True).section == 0) == (np.arange(1000) >= 800)).all()
    assert not synapses("point").section.any()
    assert synapses("passive").weight[[0, -1]] == pytest.approx([0.12, 0.8])


def test_the_paper_s_branches_give_the_compartments_of_its_trial(allen):
    branches = dl.read_branches(shared("reference/sections-502359001.csv"), allen)
    cell, trial = dl.Cell(allen, synapses=dl.Placement(branches=branches)), shared("reference/trial-active")
    theirs = read_csv(trial / "synapses.csv")
    assert set(cell.synapse_compartment) == set(cell.compartments.at(theirs["section"], theirs["x"]))


def test_the_second_allen_cell_gets_its_published_weight():
    cell = dl.Cell(dl.load_morphology(shared("morphologies/521409057-smoothed.swc")))
    assert cell.synapses.weight[0] == 0.525


def test_another_cell_s_branch_table_is_refused(allen):
    with pytest.raises(dl.InputError, match=r"sections-521409057.csv, line \d+: .*same cell"):
        dl.read_branches(shared("reference/sections-521409057.csv"), allen)


def test_a_bare_soma_takes_only_the_point_model():
    soma = dl.load_morphology(DATA / "swc" / "soma-only.swc")
    assert len(dl.Cell(soma, "point").compartments) == 1
    with pytest.raises(dl.InputError, match="--model point"):
        dl.Cell(soma)


def test_any_change_to_a_cell_changes_its_fingerprint(toy):
    def cell(model="active", biophysics=None, **options):
        placement = dl.Placement(**{"excitatory_weight": 0.6} | options)
        return dl.Cell(toy, model, synapses=placement, biophysics=biophysics)

    cells = [
        cell(),
        cell("passive"),
        cell(excitatory_weight=0.5),
        cell(inhibitory=199),
        cell(branches={2: "basal", 3: "basal", 4: "basal", 6: "basal"}),
        cell(biophysics=dl.Biophysics(spines=True)),
        cell(biophysics=dl.Biophysics(gaba=dl.Receptor(1, 6, -75))),
    ]
    assert len({fingerprint(one) for one in cells}) == len(cells)
    assert fingerprint(cell(biophysics=dl.Biophysics(resistivity=150))) == fingerprint(cells[0])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: dl.Biophysics(resistivity=-1), "resistivity must be"),
        (lambda: dl.Biophysics(dt=float("nan")), "dt must be"),
        (lambda: dl.Receptor(2, 2, 0), "slower than its rise"),
        (lambda: dl.Placement(excitatory=10**7), "200,000"),
        (lambda: dl.Cell(dl.load_morphology(), "actve"), "Did you mean 'active'"),
        (lambda: dl.Synapses(excitatory=[True], section=[1.5], x=[0], weight=[1]), "whole numbers"),
        (lambda: dl.Synapses(excitatory=[False], section=[1], x=[0], weight=[-1]), "inhibitory ones too"),
        (lambda: dl.Spikes([0], [-1]), "start from 0"),
        (lambda: dl.Gate("m", alpha="1"), "either alpha and beta"),
        (lambda: dl.Gate("m", steady="open('x')", tau=1), "cannot be used"),
        (lambda: dl.Gate("m", steady="0.5", tau="v ^ 2"), r"\*\*"),
        (lambda: dl.Gate("m", steady="0.5", tau="v"), "time constant -150"),
        (lambda: dl.Gate("m", alpha="1 / (v + 20.1)", beta=1), "divides by zero at -20.1"),
    ],
)
def test_impossible_parameters_are_refused_by_name(build, message):
    with pytest.raises(dl.InputError, match=message):
        build()
