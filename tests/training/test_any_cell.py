import numpy as np
import pytest
from helpers import DATA, ROOT, TOY, cli, morphology_from_rows, shared

import dendlearn as dl
from dendlearn.plasticity.kernels import library
from dendlearn.plasticity.kernels.calibration import REFERENCE_RATE

TOY_ROWS = np.loadtxt(TOY)
NO_APICAL = TOY_ROWS[TOY_ROWS[:, 1] != 4]
CELLS = {
    "no apical tree": NO_APICAL,
    "a third of the size, with no long branch": TOY_ROWS * [1, 1, 1 / 3, 1 / 3, 1 / 3, 1 / 2, 1],
    "three times the size": TOY_ROWS * [1, 1, 3, 3, 3, 5, 1],
}


@pytest.mark.parametrize("name", CELLS)
def test_an_unknown_cell_is_calibrated_to_the_reference_rate_and_learns(name, tmp_path, monkeypatch):
    monkeypatch.setattr(library, "ON_THE_SPOT", 64)
    cell = dl.Cell(morphology_from_rows(tmp_path, CELLS[name]))
    run = dl.train(cell, dl.FeatureBinding(code="burst"), replicates=8, epochs=100)
    # The kernel's simulations are longer than the calibration's, and half are new.
    assert run.kernel.method["somatic_rate_Hz"] == pytest.approx(3.27, rel=0.3)
    assert run.kernel.method["integration"] == "adaptive"
    assert run.cell.synapses.weight[0] == pytest.approx(0.6 * run.cell.placement.scale)
    assert run.accuracy.mean() > 0.75


@pytest.mark.parametrize("model", REFERENCE_RATE)
def test_reference_rates_are_those_of_the_paper_s_cell_in_its_shipped_kernels(model):
    method = dl.load_kernel(ROOT / "kernels" / f"502359001-{model}.json").method
    tolerance = {"rel": 0.02} if method.get("integration", "reference") != "reference" else {"abs": 0.01}
    assert method["somatic_rate_Hz"] == pytest.approx(REFERENCE_RATE[model], **tolerance)


def test_reference_rates_are_those_that_the_reference_method_measured():
    # The `somatic_rate_Hz` of 5000 simulations each, in kernels/502359001-*.json of the first release (2b0697a).
    measured = {"active": 3.269, "passive": 1.65, "point": 4.752}
    assert measured == pytest.approx(REFERENCE_RATE, abs=0.01)


def test_given_and_published_weights_are_not_calibrated(toy_cell):
    for cell in (toy_cell, dl.Cell(dl.load_morphology())):
        assert dl.calibrate(cell) is cell


def test_a_bare_soma_is_calibrated_as_a_point_neuron():
    cell = dl.calibrate(dl.Cell(dl.load_morphology(DATA / "swc" / "soma-only.swc"), "point"))
    assert 0.05 < cell.placement.scale < 0.7


def test_a_cell_that_cannot_fire_is_refused_with_the_cure(toy):
    with pytest.raises(dl.InputError, match=r"No weights make clean fire.*--all-dendrites"):
        dl.calibrate(
            dl.Cell(
                toy, synapses=dl.Placement(excitatory=50, inhibitory=5), biophysics=dl.Biophysics(soma_na=0)
            )
        )


@pytest.mark.parametrize("specimen", [502359001, 521409057])
def test_smoothing_a_raw_cell_gives_the_paper_s_area_and_input_resistance(specimen):
    def measures(morphology):
        cell = dl.Cell(morphology)
        rest, step = (dl.simulate(cell, dl.Spikes([], []), 300, current=c).soma[-1] for c in (0, -0.01))
        return cell.compartments.area.sum(), rest - step, sorted(s.length for s in morphology.sections)

    area, resistance, lengths = measures(
        dl.load_morphology(shared(f"morphologies/{specimen}.swc"), smooth=True)
    )
    expected = measures(dl.load_morphology(shared(f"morphologies/{specimen}-smoothed.swc")))
    assert (area, resistance) == (pytest.approx(expected[0], rel=0.03), pytest.approx(expected[1], rel=0.05))
    assert lengths == pytest.approx(expected[2])


def test_smoothing_bridges_a_pinch_and_keeps_a_taper(tmp_path):
    taper = 1 - np.arange(60) / 100
    radii = np.where(abs(np.arange(60) - 30) <= 1, 0.1, taper)
    morphology_from_rows(
        tmp_path, [(1, 1, 0, 0, 0, 5, -1), *((n + 2, 3, n, 0, 0, r, n + 1) for n, r in enumerate(radii))]
    )
    np.testing.assert_allclose(
        dl.load_morphology(tmp_path / "cell.swc", smooth=True).sections[1].radii[5:-5], taper[5:-5]
    )


@pytest.mark.parametrize(
    ("changes", "added", "message"),
    [
        ({1: 29, 29: 30, 30: 31, 31: -1}, [], "turned round"),
        ({2: -1, 14: -1, 18: -1}, [], "3 dendrites start at the soma"),
        ({14: 40}, [(40, 1, -3, 0, 0, 7, -1)], "part of the soma"),
        ({}, [(40, 3, 200, 0, 0, 1, -1), (41, 3, 210, 0, 0, 1, 40)], "2 dendritic points .* left out"),
    ],
)
def test_loose_and_misrooted_trees_are_repaired_with_a_warning(toy, tmp_path, changes, added, message):
    rows = [(*row[:6], changes.get(row[0], row[6])) for row in TOY_ROWS.tolist()] + added
    with pytest.warns(dl.DendlearnWarning, match=message):
        assert morphology_from_rows(tmp_path, rows).digest == toy.digest


def test_an_axon_that_leaves_a_dendrite_under_a_fork_code_does_not_cut_it(toy, tmp_path):
    rows = [
        *TOY_ROWS.tolist(),
        (40, 5, -28, 5, 0, 1, 15),
        (41, 2, -28, 9, 0, 1, 40),
        (42, 6, -28, 19, 0, 1, 41),
    ]
    assert morphology_from_rows(tmp_path, rows).digest == toy.digest


@pytest.mark.parametrize("suffix", ["asc", "h5", "ASC"])
def test_neurolucida_and_hdf5_files_give_the_same_cell(toy, tmp_path, suffix):
    import morphio

    written = morphio.mut.Morphology(str(TOY))
    written.soma.points = [[7, 0, 0], [0, 7, 0], [-7, 0, 0], [0, -7, 0]]
    written.soma.diameters, written.soma.type = [0] * 4, morphio.SomaType.SOMA_SIMPLE_CONTOUR
    written.write(str(tmp_path / f"written.{suffix.lower()}"))
    path = (tmp_path / f"written.{suffix.lower()}").rename(tmp_path / f"cell.{suffix}")
    assert dl.load_morphology(path).digest == toy.digest
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(dl.InputError, match=f"cell.{suffix}: MorphIO cannot read it"):
        dl.load_morphology(path)


def test_a_very_long_branch_needs_no_recursion(tmp_path):
    rows = [(1, 1, 0, 0, 0, 5, -1), *((n, 3, n / 100, 0, 0, 1, n - 1) for n in range(2, 100_001))]
    assert morphology_from_rows(tmp_path, rows).length == pytest.approx(999.98)


def test_a_file_beyond_the_limit_is_refused(tmp_path):
    (tmp_path / "cell.swc").write_text("1\n" * 2_000_001)
    with pytest.raises(dl.InputError, match="limit of 2,000,000 lines"):
        dl.load_morphology(tmp_path / "cell.swc")


def test_a_plot_shows_each_synapse_at_its_branch_in_the_colour_of_its_weight(toy_run, tmp_path):
    run, folder = toy_run
    dots = dl.plot_cell(run.cell, run.weights[0]).axes[0].collections[-1]
    assert sorted(dots.get_array()) == sorted(run.weights[0, :200])
    assert (dots.get_offsets()[:, 1] > 130).sum() == (run.cell.synapses.section[:200] == 6).sum()
    cli("morphology", "plot", folder, "--out", tmp_path / "run.svg")
    assert "<svg" in (tmp_path / "run.svg").read_text()
