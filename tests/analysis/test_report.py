"""What a report says. test_explorer.py tries its explorer in a browser."""

import html
import io
import json
import os
import re
import shlex
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, ROOT, TOY, cli, command, read_csv
from matplotlib.patches import Rectangle
from PIL import Image

import dendlearn as dl
from dendlearn.analysis.reports import findings
from dendlearn.analysis.reports import sections as report_sections
from dendlearn.analysis.reports.captions import differences_in_words
from dendlearn.analysis.statistics import by_label
from dendlearn.plots.dark import INK, PAPER, picture
from dendlearn.plots.page import command_line
from dendlearn.plots.style import new_figure


def opening(page):
    return html.unescape(" ".join(re.findall(r'<p class="opening">(.*?)</p>', page)))


def test_a_report_explains_the_run_and_each_figure_and_a_cell_s_name_stays_text(toy_run, tmp_path):
    run = toy_run[0]
    few = {
        name: getattr(run, name)[:3]
        for name in ("weights", "initial_weights", "errors", "pattern_accuracy", "_patterns")
    }
    cell = dl.Cell(replace(run.cell.morphology, name="<script>$x^$"), synapses=run.cell.placement)
    few["pattern_accuracy"] = np.array([[1, 1, 1, 1], [1, 0.6, 0.6, 1], [0, 1, 1, 0]])
    done = dl.report(replace(run, cell=cell, **few), tmp_path)
    page = done.page.read_text(encoding="utf-8")
    assert "<script>" not in page and "&lt;script&gt;$x^$" in page
    assert page.count("data:image/png") == len(list(tmp_path.glob("*.svg"))) == 7
    assert page.count("<b>What it shows.") == page.count("<b>How to read it.") == 7 + 1  # the explorer too
    for words in (
        "200 excitatory and 50 inhibitory synapses",
        "feature binding (2×2 burst code)",
        "the rule “kernel”",
        "in 76.7% (SD 25.2; the replicates range from 50% to 100%)",
        "would score 50%, and 2 of the 3 replicates do better",
    ):
        assert words in opening(page)
    assert done.rows[0]["measured"] == pytest.approx(230 / 3, abs=1e-3)
    with pytest.raises(dl.InputError, match="already exists"):
        dl.report(run, tmp_path)


def test_a_recording_s_report_compares_it_with_its_baselines(tmp_path):
    cli("report", DATA / "stored" / "fit-v1", "--out", tmp_path)
    names = [row["name"] for row in json.loads((tmp_path / "result.json").read_text())["rows"]]
    assert "lead over the spike counts baseline (points)" in names
    words = opening((tmp_path / "index.html").read_text(encoding="utf-8"))
    assert "6 units, in 6 trials of 2 classes" in words and words.count("Nothing was learned") == 1
    with pytest.raises(dl.InputError, match="this run's task has none"):
        dl.summation(dl.load_run(DATA / "stored" / "fit-v1"))


def test_a_report_says_which_way_each_difference_goes_and_only_if_it_is_significant():
    rising = np.arange(1.0, 7)
    columns = {"up": rising, "down": -rising, "mixed": rising - 3.5, "also up": rising}
    assert differences_in_words(
        {name: findings.tested(name, values) for name, values in columns.items()}
    ) == (
        "The values of (+) patterns are higher in “up” and “also up” (p < 0.05). The values of (+) patterns are "
        "lower in “down” (p < 0.05). There is no clear difference between (+) and (−) patterns in “mixed”."
    )
    assert "too few replicates" in differences_in_words({"up": findings.tested("up", rising[:5])})


def test_a_report_s_differences_are_tested_together(toy_run):
    run, rng = toy_run[0], np.random.default_rng(0)
    noise = {f"noise {n}": rng.normal(size=run.labels.shape) for n in range(40)}
    alone = [dl.wilcoxon(*by_label(values, run.labels)) for values in noise.values()]
    real = {"real": run.labels + rng.normal(0, 0.1, run.labels.shape)}
    found = report_sections._contrasts(run, {"one": noise, "other": real})
    assert max(min(alone), found["other"]["real"].p) < 0.05 < min(one.p for one in found["one"].values())


def test_a_classifier_s_run_is_reported_and_displayed_although_it_was_never_tested(tmp_path):
    trials = [np.array([[n % 2, 5.0], [n % 2, 20.0 + n]]) for n in range(4)]
    run = dl.DendriticClassifier(model="point", epochs=1).fit(trials, [0, 1] * 2).run_
    assert "none was left to test it" in opening(dl.report(run, tmp_path).page.read_text(encoding="utf-8"))
    assert "none was left to test it" in run._repr_html_()


def footer(page):
    return html.unescape(re.search(r"<pre>(.*)</pre>", page.read_text(encoding="utf-8"), re.DOTALL)[1])


def test_a_comparison_s_command_names_files_in_full_and_an_allen_id_as_it_is(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("tips.csv").touch()
    words = shlex.split(command_line("compare", morphology=502359001, branches="tips.csv", out="new"))
    assert words[3::2] == ["502359001", str(tmp_path / "tips.csv"), str(tmp_path / "new")]


def test_the_footer_s_command_makes_the_page_again_from_any_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folder = Path(os.fsdecode("-it's $HOME & <b>*ü\r\n".encode() + b"\xe9"))
    cell = dl.ReducedCell("schiess")
    run = dl.train(cell, dl.FeatureBinding(), replicates=1, epochs=1, test_trials=1, out=folder)
    done = dl.report(folder, folder / "report")
    before = done.page.read_bytes()
    script = f'dendlearn() {{ {shlex.join(command())} "$@"; }}\n{footer(done.page)}'
    subprocess.run(["sh", "-c", script], cwd=ROOT, check=True, capture_output=True)
    assert json.loads((folder / "report" / "again-1" / "result.json").read_text())["rows"] == done.rows
    assert done.page.read_bytes() == before
    exec(footer(dl.report(run, folder / "in memory").page), {"run": run})
    assert (folder / "in memory" / "again-1" / "index.html").exists()


def test_a_figure_for_dark_mode_turns_its_greys_round_and_keeps_its_colours():
    figure, (lines, matrix) = new_figure("", [2, 2], managed=False, height=2)
    lines.axhline(0.8, color="black", linewidth=8)
    lines.hlines(0.5, 0, 1, color="#D55E00", linewidth=8)
    lines.add_patch(Rectangle((0, 0), 1, 0.3, fill=False, alpha=0.5, facecolor="black"))
    lines.set(xlim=(0, 1), ylim=(0, 1))
    matrix.imshow([[1.0]], cmap="viridis", vmin=0, vmax=1)
    count = matrix.text(0, 0, "7", color="black")
    light, dark = (Image.open(io.BytesIO(one)).convert("RGB") for one in picture(figure))
    figure.set_dpi(150)

    def seen(panel, place):
        x, y = panel.transAxes.transform(place)
        return ["#" + bytes(one.getpixel((x, one.height - y))).hex() for one in (light, dark)]

    assert seen(lines, (0.5, 0.8)) == ["#000000", INK]
    assert seen(lines, (0.5, 0.5)) == ["#d55e00"] * 2
    assert seen(lines, (0.5, 0.15)) == ["#ffffff", PAPER]
    assert seen(matrix, (0.2, 0.2)) == ["#fde724"] * 2 and count.get_color() == "black"


def test_each_replicate_s_initial_weights_are_written_like_its_learned_ones(tmp_path):
    class Creep(dl.Rule):
        def update(self, lesson):
            seen.append(lesson.weights.tolist())
            return np.full(len(lesson.weights), 0.01)

    seen, cell = [], dl.Cell(dl.load_morphology(TOY), synapses=dl.Placement(excitatory=20, inhibitory=5))
    dl.train(cell, dl.FeatureBinding(), rule=Creep(), replicates=2, epochs=1, test_trials=1, out=tmp_path)
    initial, learned = (read_csv(tmp_path / name) for name in ("initial_weights.csv", "weights.csv"))
    assert initial["synapse"].tolist() == learned["synapse"].tolist()
    first, second = (initial[f"replicate_{number}_nS"].tolist() for number in range(2))
    assert first in seen and second in seen and first != second
    for name in ("replicate_0_nS", "replicate_1_nS"):
        assert learned[name] - initial[name] == pytest.approx(4 * 0.01)
