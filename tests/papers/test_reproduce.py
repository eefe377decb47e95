import html
import json
from dataclasses import asdict
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import TOY, cli, write_mnist

import dendlearn as dl
from dendlearn.analysis.reports import findings
from dendlearn.papers.bench import EFFORTS, Bench
from dendlearn.papers.bh2021.compression import STRATEGIES, strategy_rows
from dendlearn.papers.bh2021.examples import exclusive_or
from dendlearn.papers.catalog import PARTS, parts_of
from dendlearn.plots.page import format_page
from dendlearn.training import execution
from dendlearn.training.execution import Resources

TINY = {"scale": "tiny", "morphology": TOY, "second_morphology": TOY}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    write_mnist(folder := tmp_path_factory.mktemp("figures"))
    return folder


@pytest.mark.parametrize("name", PARTS)
def test_every_experiment_runs_and_is_labelled_as_reduced(name, folder):
    options = (
        TINY if PARTS[name].needs_cell else {"scale": "tiny", "mnist": folder if "mnist" in name else None}
    )
    done = dl.reproduce(name, folder, **options)
    result = json.loads((folder / "result.json").read_text(), parse_constant=pytest.fail)
    assert done.rows == [row for row in result["rows"] if row["figure"] == name]
    assert any(row["measured"] is not None for row in done.rows)
    is_whole = name in ("bh2021-fig1", "schiess2016-s1")  # they train nothing
    assert ("reduced" in result["figures"][name]["title"]) != is_whole
    judged = [row for row in done.rows if row["verdict"] not in (None, "reduced")]
    assert is_whole or all(row["p"] is not None and row["verdict"] != "differs" for row in judged)
    assert result["figures"][name]["title"] in html.unescape(done.page.read_text(encoding="utf-8"))
    assert b"<svg" in (folder / f"{name}.svg").read_bytes()


def test_figures_share_their_conditions_and_another_scale_is_refused(tmp_path, monkeypatch):
    dl.reproduce("bh2021-fig5-codes", tmp_path, **TINY)
    monkeypatch.setattr(execution, "execute", lambda *_: pytest.fail("a condition was trained again"))
    dl.reproduce("bh2021-fig6", tmp_path, **TINY)
    before = (tmp_path / "result.json").read_text()
    assert list(json.loads(before)["figures"]) == ["bh2021-fig5-codes", "bh2021-fig6"]
    refusal = cli("reproduce", "bh2021-fig6", "--morphology", TOY, "--out", tmp_path, status=2).stderr
    assert "another scale" in refusal
    assert (tmp_path / "result.json").read_text() == before


@pytest.mark.parametrize("order", [1, -1])
def test_asking_for_the_usual_number_of_synapses_shares_the_usual_condition(tmp_path, order):
    bench = Bench(
        dl.load_morphology(TOY), None, EFFORTS["tiny"], 0, tmp_path, Resources(1, None, False), False
    )
    plan = bench.plan({"usual": {"rule": "exact"}, "counted": {"rule": "exact", "synapse_count": 1000}})
    first, second = (bench.train({key: plan[key]})[key] for key in list(plan)[::order])
    assert np.array_equal(first.weights, second.weights)
    assert len(list((tmp_path / "conditions").glob("active-*"))) == 1


def test_a_reproduction_keeps_its_weight_scale_and_kernel_without_the_cache(toy, tmp_path, monkeypatch):
    def train(**settings):
        bench = Bench(toy, None, EFFORTS["tiny"], 0, tmp_path, Resources(1, None, False), False)
        return bench.train(bench.plan({"": {"model": "point", **settings}}))[""]

    first = train()
    for name in ("calibrate", "stored_kernel", "fit_kernel"):
        monkeypatch.setattr(f"dendlearn.papers.bench.{name}", None)
    assert np.array_equal(train().weights, first.weights)
    assert train(code="burst").cell.placement == first.cell.placement
    assert len(list((tmp_path / "conditions").iterdir())) == 2


def test_replicates_from_processes_are_kept_and_a_lost_one_is_made_again(tmp_path):
    rows = dl.reproduce("us2014-s2", tmp_path, workers=2).rows
    lost, *kept = sorted((tmp_path / "replicates").iterdir())
    lost.unlink()
    (tmp_path / "result.json").unlink()
    (tmp_path / "index.html").unlink()
    times = [path.stat().st_mtime_ns for path in kept]
    assert dl.reproduce("us2014-s2", tmp_path, workers=1).rows == rows
    assert [path.stat().st_mtime_ns for path in kept] == times


def test_every_published_figure_has_a_name_and_a_mistyped_one_is_refused(tmp_path):
    listed = cli("reproduce", "--list").stdout.split()
    names = [f"bh2021-{kind}{number}" for kind in ("fig", "s") for number in range(1, 8)]
    assert set(names) <= set(listed)
    assert [part for name in names for part in parts_of(name)] == list(parts_of("bh2021"))
    with pytest.raises(dl.InputError, match="Did you mean 'bh2021-fig3'"):
        dl.reproduce("bh2021fig3", tmp_path)


def test_verdicts_follow_the_stated_rules():
    spread = (
        np.array([-1.0, 1.0] * 5) * 3 * np.sqrt(0.9)
    )  # an SD of 3; Welch's limit is 2.1 × 3 × √0.2 = 2.82
    assert [findings.compared("", 80 + gap + spread, (80, 3)).verdict for gap in (2.7, -2.9)] == [
        "agrees",
        "differs",
    ]
    rising = np.arange(1.0, 11)
    assert [findings.claimed("", rising, side).verdict for side in "><"] == ["agrees", "differs"]
    assert findings.claimed("", rising, ">", 5).verdict == "inconclusive"
    assert [findings.bounded("", value, 0, 1).verdict for value in (0.5, 2)] == ["agrees", "differs"]


def test_a_shortened_experiment_can_show_an_effect_but_neither_refutes_one_nor_judges_a_number():
    rising = np.arange(1.0, 11)
    rows = {
        "agrees": [findings.claimed("", rising, ">")],
        "inconclusive": [findings.claimed("", rising, ">", 5)],
        "reduced": [
            findings.claimed("", rising, "<"),
            findings.compared("", rising, (5.5, 3)),
            *(findings.bounded("", value, 0, 1) for value in (0.5, 2)),
            findings.at_least("", rising > 5, 0.7),
        ],
        None: [findings.tested("", rising)],
    }
    for verdict, own in rows.items():
        assert {findings.shortened(row).verdict for row in own} == {verdict}


def test_rounding_error_does_not_win_a_tie():
    for tie in (0.1 + 0.2 - 0.3, 0.3 - 0.2 - 0.1):
        rows = [findings.bounded("", tie, low=0), findings.bounded("", tie, high=0)]
        assert [(str(row.measured), row.verdict) for row in rows] == [("0.0", "differs")] * 2


def test_many_replicates_are_judged_by_the_spread_of_their_means_of_ten():
    values = 75 + np.array([-1.0, 1.0] * 32) * 8 * np.sqrt(
        63 / 64
    )  # the limit is 1.998 × 8 × √(1/10 + 1/64) = 5.44
    rows = [findings.compared("", values, (75 + gap, 1)) for gap in (5.3, -5.3, 5.6, -5.6)]
    assert [row.verdict for row in rows] == ["agrees", "agrees", "differs", "differs"]
    assert rows[0].claim.endswith("69.6 to 80.4")


def test_a_count_of_replicates_agrees_from_its_share_on():
    assert [findings.at_least("", np.arange(10) < n, 0.7).verdict for n in (6, 7)] == ["differs", "agrees"]


def test_a_page_shows_the_range_that_gave_a_verdict():
    row = asdict(findings.bounded("peak", 0.8, 0.7, 0.9, published=0.79))
    assert "0.79 (0.7 to 0.9)" in format_page("", "", "", [{"title": "", "figures": [], "rows": [row]}])


def test_the_patterns_shown_as_an_example_are_an_exclusive_or():
    labels = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 0]], bool)
    assert exclusive_or(labels) == [4, 5, 7, 8]
    assert exclusive_or(np.tri(3, dtype=bool)) == [0, 1, 3, 4]


def test_patterns_are_sorted_by_the_correlations_that_give_their_labels_away():
    found = {"temporal": np.array([[1, 1, 1, 0, 0]]), "spatial": np.array([[0, 0, 1, 1, 0]])}
    point = SimpleNamespace(pattern_accuracy=np.array([[0.9, 0.7, 0.0, 0.6, 0.0]]))
    right = {(model, profile): found[profile] for model in ("active", "passive") for profile in found}
    rows = {row.name[7:-4]: row for row in strategy_rows(right, point, STRATEGIES)}
    assert rows.keys() == STRATEGIES.keys()
    assert [rows[name].measured for name in STRATEGIES] == [40, 20, 20, 40, 20, 20, 80, 60]
    far = [name for name in STRATEGIES if "temporal correlations" in name or "both" in name]
    assert [name for name in STRATEGIES if rows[name].verdict == "differs"] == far
