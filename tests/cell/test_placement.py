"""Where synapses go in trees that are not pyramids."""

import re
from dataclasses import replace

import numpy as np
import pytest
from helpers import DATA, NO_CHANNELS, cli, morphology_from_rows, shared, swc_rows
from hypothesis import given

import dendlearn as dl
from dendlearn.plasticity.kernels import library

TWIGS = DATA / "morphologies" / "short-twigs-one-long-tip.swc"
BRIEF = {"replicates": 1, "epochs": 1, "test_trials": 1}
SOMA = (1, 1, 0, 0, 0, 5, -1)


def star(folder, lengths, trunk=1.0):
    """Tips of these lengths, at the end of one trunk."""
    tips = [
        (4 + n, 3, 5 + trunk, length * np.cos(n), length * np.sin(n), 0.5, 3)
        for n, length in enumerate(lengths)
    ]
    return morphology_from_rows(folder, [SOMA, (2, 3, 5, 0, 0, 1, 1), (3, 3, 5 + trunk, 0, 0, 1, 2), *tips])


@pytest.mark.parametrize(
    ("lengths", "trunk", "placement", "sections"),
    [
        ([60, 60, 60, 20, 20], 1, "terminal", 3),
        ([80, 40], 1, "terminal", 1),
        ([20] * 5, 1, "terminal", 5),
        ([400] + [15] * 30, 1, "tips", 31),
        ([55] * 3 + [30] * 60, 1, "tips", 63),
        ([3, 3], 300, "all", 3),
    ],
)
def test_the_paper_s_rule_is_kept_unless_it_covers_little_of_the_tree(
    tmp_path, lengths, trunk, placement, sections
):
    cell = dl.Cell(star(tmp_path, lengths, trunk))
    assert (cell.placement.branches, len(set(cell.synapses.section))) == (placement, sections)
    assert dl.morphology_info(cell.morphology)["placement"] == placement


@pytest.mark.filterwarnings("ignore::dendlearn.DendlearnWarning")
@given(swc_rows(mixed=True))
def test_synapses_cover_a_tenth_of_any_tree_and_never_its_axon(tmp_path_factory, rows):
    morphology = morphology_from_rows(tmp_path_factory.mktemp("swc"), rows)
    carrying = [morphology.sections[number] for number in set(dl.Cell(morphology).synapses.section)]
    assert sum(section.length for section in carrying) >= morphology.length / 10
    assert {section.region for section in carrying} <= {"basal", "apical"}


def test_a_bushy_cell_with_one_long_tip_trains_by_default_and_train_says_what_was_chosen(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(library, "ON_THE_SPOT", 64)
    task = dl.FeatureBinding(code="burst")
    run = dl.train(dl.Cell(dl.load_morphology(TWIGS)), task, replicates=8, epochs=60, out=tmp_path)
    assert len(set(run.cell.synapses.section)) == 18
    assert run.accuracy.mean() > 0.8
    printed = cli(
        "train",
        "--morphology",
        TWIGS,
        "--code",
        "burst",
        "--replicates",
        8,
        "--epochs",
        60,
        "--out",
        tmp_path,
    )
    assert re.search(r"all 18 tips: 310 µm \(38%\).*only 1 tip, with 60 µm \(7%\)", printed.stdout)
    assert f"weight scale is {run.cell.placement.scale}" in printed.stdout
    assert f"R² is {run.kernel.r2:.2f}" in printed.stdout


def test_synapses_from_which_the_cell_cannot_fire_are_spread_more_widely():
    far = dl.Cell(
        dl.load_morphology(TWIGS), synapses=dl.Placement(branches="terminal", excitatory=200, inhibitory=50)
    )
    with pytest.warns(dl.DendlearnWarning, match="No weights make .* so its synapses lie on all 18 tips"):
        assert dl.calibrate(far).placement.branches == "tips"


def test_a_seed_draws_the_synapses_as_unevenly_as_the_paper_s_table_has_them(allen):
    branches = dl.read_branches(shared("reference/sections-502359001.csv"), allen)
    table = dl.read_synapses(shared("reference/trial-active/synapses.csv"), allen)
    theirs, ours, again, other = (
        dl.Cell(allen, synapses=synapses)
        for synapses in (table, *(dl.Placement(branches=branches, seed=seed) for seed in (0, 0, 1)))
    )
    for is_excitatory in (True, False):
        published, drawn = (
            np.bincount(np.bincount(cell.synapse_compartment[cell.synapses.excitatory == is_excitatory]))[1:]
            for cell in (theirs, ours)
        )
        np.testing.assert_allclose(drawn, published, atol=20)  # compartments with 1, 2, ... synapses
    assert ours.synapses.x.tolist() == again.synapses.x.tolist() != other.synapses.x.tolist()
    with pytest.raises(dl.InputError, match="seed"):
        dl.Placement(seed=-1)


def test_a_poor_kernel_is_warned_of(toy_cell, toy_kernel):
    with pytest.warns(dl.DendlearnWarning, match="kernel is poor: .* only 0.31"):
        dl.train(toy_cell, dl.FeatureBinding(), kernel=replace(toy_kernel, r2=0.31), replicates=1, epochs=0)


def test_the_teaching_current_lifts_a_large_cell_as_far_as_the_paper_s(allen):
    def lift(cell, **options):
        run = dl.train(
            cell, dl.FeatureBinding(), rule="gradient", replicates=1, epochs=0, test_trials=1, **options
        )
        current = 0.01 * run.settings["training"]["teaching_factor"]
        return dl.simulate(cell, duration=150, current=current).soma[-1] - cell.biophysics.rest

    passive, given = dl.Biophysics(**NO_CHANNELS), dl.Placement(excitatory_weight=0.6)
    larger = dl.load_morphology(shared("morphologies/502359001-smoothed.swc"), scale=1.5)
    paper_s, large = (dl.Cell(one, synapses=given, biophysics=passive) for one in (allen, larger))
    assert lift(large) == pytest.approx(lift(paper_s), rel=0.01)
    assert lift(large, teaching_factor=1) < 0.6 * lift(paper_s)


def test_the_teaching_factor_scales_the_current_that_a_silent_cell_is_helped_with(toy_cell, toy_kernel):
    weak = dl.Cell(toy_cell.morphology, synapses=replace(toy_cell.placement, excitatory_weight=0.01))
    for rule in ("kernel", "current-error"):
        with pytest.warns(dl.DendlearnWarning, match="kernel was fitted for"):
            runs = [
                dl.train(
                    weak, dl.FeatureBinding(), rule=rule, kernel=toy_kernel, teaching_factor=factor, **BRIEF
                )
                for factor in (0, 10)
            ]
        assert [(run.weights != run.initial_weights).any() for run in runs] == [False, True]
