"""Smaller circuits load the kept nodes as the whole cable does."""

import numpy as np
import pytest
from helpers import morphology_from_rows, swc_rows
from hypothesis import given
from hypothesis import strategies as st

import dendlearn as dl
from dendlearn.cell.synapses import NO_SYNAPSES
from dendlearn.simulators.solver.circuit import DROPPED, Circuit, condensed, whole_circuit


def impedances(circuit, compartments, hertz):
    """In GΩ between these compartments, from a dense solve."""
    size = len(circuit.links) + 1
    matrix = np.zeros((size, size), complex)
    own = circuit.leak + 2j * np.pi * hertz / 1000 * circuit.capacitance
    matrix[np.diag_indices(len(own))] = own
    for one, other, resistance in circuit.links:
        matrix[np.ix_([one, other], [one, other])] += np.array([[1, -1], [-1, 1]]) / max(resistance, 1e-8)
    nodes = circuit.node_of[compartments]
    return np.linalg.inv(matrix)[np.ix_(nodes, nodes)]


@given(swc_rows(), st.integers(0, 100))
def test_condensing_keeps_steady_responses_exactly_and_slow_ones_nearly(tmp_path_factory, rows, seed):
    cell = dl.Cell(morphology_from_rows(tmp_path_factory.mktemp("tree"), rows), synapses=NO_SYNAPSES)
    wanted = np.random.default_rng(seed).random(len(cell.compartments)) < 0.1
    wanted[0] = True
    whole, kept = whole_circuit(cell), np.flatnonzero(wanted)
    small = condensed(whole, wanted, np.arange(len(wanted)) == 0)
    assert (small.node_of[kept] != DROPPED).all()
    for hertz, tolerance in ((0, 1e-5), (20, 0.01)):
        expected = impedances(whole, kept, hertz)
        np.testing.assert_allclose(
            impedances(small, kept, hertz), expected, atol=tolerance * abs(expected).max()
        )


def uniform_cable(count, resistance):
    """A soma and a row of compartments, each of 1 pF with a time constant of 10 ms."""
    links = [(node, node + 1, resistance) for node in range(count)]
    return Circuit(links, np.ones(count + 1), np.full(count + 1, 0.1), np.arange(count + 1))


@pytest.mark.parametrize("hertz", [0, 10, 100, 300])
def test_a_few_modes_have_the_admittance_of_a_sealed_cable(hertz):
    small = condensed(uniform_cable(400, 1e-4), (soma := np.arange(401) == 0), soma)
    membrane = 0.1 + 2j * np.pi * hertz / 1000
    cable = np.sqrt(membrane / 1e-4) * np.tanh(400.5 * np.sqrt(membrane * 1e-4))  # from the soma's centre
    assert len(small.capacitance) == 7
    assert 1 / impedances(small, [0], hertz).item() == pytest.approx(membrane / 2 + cable, rel=2e-3)


def test_a_long_cable_is_cut_until_no_stretch_is_slow():
    # Clamped at both ends, n compartments of a cable with little leak lag by n² RC / 8 in the middle.
    wanted = np.isin(np.arange(50_000), (0, 49_999))
    gaps = np.diff(
        np.flatnonzero(condensed(uniform_cable(49_999, 1e-4), wanted, wanted & False).node_of != DROPPED)
    )
    assert 0.5 / 4 < gaps.max() ** 2 * 1e-4 / 8 < 0.53
    assert len(gaps) < 1000
