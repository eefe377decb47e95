"""The explorer, in a browser, against `simulate` and `gradient`."""

import json
import re
from dataclasses import dataclass, replace

import numpy as np
import pytest
from browsing import Visit, chromium
from helpers import DATA, morphology_from_rows

import dendlearn as dl
from dendlearn.analysis.explorer import exploring
from dendlearn.analysis.explorer.choosing import choose
from dendlearn.analysis.explorer.frames import Film, Frames
from dendlearn.analysis.explorer.responses import case_of
from dendlearn.inputs.tasks import stored_task
from dendlearn.simulators.backends import open_solver
from dendlearn.simulators.settings import Settings, Sites
from dendlearn.training.decoding import baselines

STORED = DATA / "stored"
MARKUP = '</script><img src=x onerror="document.title=1"><!--<b>&amp;'
LEFT, RIGHT, APICAL = 1, 2, 3  # sections
TREE, SOMA = 0.101, 0.051  # mV: half of what each is rounded to
EVERYTHING = {"replicates": range(2), "patterns": range(3)}


@dataclass
class Volleys:
    """The same spikes in every trial, so that a test knows the input."""

    name: str = MARKUP
    labels = (False, True, True)
    duration = 100.0
    stimulus = (10.0, 80.0)

    def draw(self, pattern, rng=None):
        own = np.random.default_rng(pattern)
        count = (15, 120, 60)[pattern]
        return dl.Spikes(own.integers(60, size=count), own.uniform(10, 50, count))


class Drift(dl.Rule):
    """Always changes the weights, so that no two replicates or stages look alike."""

    def update(self, lesson):
        return lesson.rng.normal(0.05, 0.1, len(lesson.weights))


@pytest.fixture(scope="module")
def browser():
    with chromium() as opened:
        yield opened


@pytest.fixture
def visit(browser):
    visits = []

    def open_page(path, **options):
        visits.append(Visit(browser, path, **options))
        return visits[-1]

    yield open_page
    for one in visits:
        one.tab.close()
        assert (one.errors, [url for url in one.requests[1:] if not url.startswith("data:")]) == ([], [])


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Its cell is flat, with a basal dendrite to either side and an apical one that points down in the file."""
    rows = [(1, 1, 0, 0, 0, 8, -1)]
    for kind, x, y in ((3, 9, 4), (3, -7, 4), (4, 0, -12)):
        rows += [
            (len(rows) + 1, kind, x, y, 0, 0.5, 1),
            (len(rows) + 2, kind, 17 * x, 17 * y, 0, 0.5, len(rows) + 1),
        ]
    morphology = replace(morphology_from_rows(tmp_path_factory.mktemp("cell"), rows), name=MARKUP)
    number = np.arange(60)
    synapses = dl.Synapses(
        excitatory=number < 48, section=1 + number % 3, x=(number + 0.5) / 60, weight=[1.0] * 60
    )
    cell = dl.Cell(morphology, synapses=synapses)
    return dl.train(cell, Volleys(), rule=Drift(), replicates=2, epochs=4, test_trials=1)


@pytest.fixture(scope="module")
def report(run, tmp_path_factory):
    return dl.report(run, tmp_path_factory.mktemp("report")).page


def chosen_site(page):
    section, x = re.search(r"section (\d+) .* x = ([\d.]+),", page.text("picked")).groups()
    return int(section), float(x)


def assert_shows(page, cell, spikes, weights, duration, start=0.0):
    """At the moment and on the branch that the page names."""
    site = chosen_site(page)
    trace = dl.simulate(cell, spikes, duration, weights=weights, record=[site], settled=True)
    step = round((page.number("clock") - start) / cell.biophysics.dt)
    assert page.number("soma-voltage") == pytest.approx(trace.soma[step], abs=SOMA)
    assert page.number("site-voltage") == pytest.approx(trace.recorded[site][step], abs=TREE)
    return trace


def test_a_chosen_pattern_moment_and_branch_show_the_voltage_that_simulate_gives(visit, run, report):
    page, seen = visit(report), set()
    for replicate, pattern, stage, share, way, section in (
        (1, 2, "after", 0.4, (-1, 0), LEFT),
        (0, 2, "after", 0.4, (-1, 0), LEFT),
        (0, 2, "before", 0.4, (-1, 0), LEFT),
        (1, 0, "before", 0.3, (0, -1), APICAL),
        (0, 1, "after", 0.7, (1, 0), RIGHT),
    ):
        page.choose(replicate=replicate, pattern=pattern, stage=stage)
        page.drag_slider(share)
        page.click_outermost(*way)
        assert page.number("clock") == pytest.approx(100 * share, abs=2)
        assert chosen_site(page) == (section, pytest.approx(1, abs=0.05))
        weights = (run.weights if stage == "after" else run.initial_weights)[replicate]
        trace = assert_shows(page, run.cell, Volleys().draw(pattern), weights, 100)
        is_right = (len(trace.spike_times) > 0) == Volleys.labels[pattern]
        assert ("right answer" if is_right else "wrong answer") in page.text("outcome")
        seen.add((page.text("soma-voltage"), page.text("site-voltage")))
    assert len(seen) == 5


def test_synapses_are_coloured_by_their_weight_its_change_or_their_gradient(visit, run, report):
    page, spikes, weights = visit(report), Volleys().draw(1), run.weights[1]
    page.choose(replicate=1, pattern=1, branch=RIGHT)
    at = dl.simulate(run.cell, spikes, 100, weights=weights).spike_times[0] - 2
    gradient = dl.gradient(run.cell, spikes, at, weights=weights).per_synapse
    synapses = run.cell.synapses
    for colour, values in (
        ("weight", weights),
        ("change", weights - run.initial_weights[1]),
        ("gradient", gradient),
    ):
        page.choose(colour=colour)
        shown = [float(one) for one in re.findall(r"\(mean [a-z ]+ (\S+) ", page.text("picked"))]
        means = [
            values[(synapses.section == RIGHT) & (synapses.excitatory == kind)].mean() for kind in (1, 0)
        ]
        assert shown == pytest.approx(means, rel=0.01, abs=1e-5)
    assert f"at {at:.1f} ms, 2 ms before the spike" in page.text("legend-title")


def test_branches_are_ranked_and_coloured_by_how_much_their_weights_changed(visit, run, tmp_path):
    synapses = run.cell.synapses
    change = np.zeros((2, 60))
    # On the left, 10 synapses grow and 10 shrink. On the right only the 4 inhibitory ones grow.
    change[0, synapses.section == LEFT] = [0.2, -0.2] * 10
    change[0, (synapses.section == RIGHT) & ~synapses.excitatory] = 0.5
    change[1, synapses.section == APICAL] = -0.1
    changed = replace(run, weights=run.initial_weights + change)
    page = visit(dl.explore(changed, patterns=[0]).save(tmp_path / "ranked.html"))

    def table():
        return [row.split() for row in page.page.locator("#ranked tr").all_inner_texts()]

    page.choose(colour="branches", branch=0)
    assert table() == [
        ["1", "1", "(basal)", "20", "4.00", "0.00", "0.00"],
        ["2", "2", "(basal)", "20", "2.00", "0.00", "+2.00"],
        ["3", "3", "(apical)", "20", "0.00", "0.00", "0.00"],
    ]
    # The top, the middle and the bottom of the colour scale.
    for way, colour in (((-1, 0), [255, 250, 190]), ((1, 0), [225, 80, 120]), ((0, -1), [52, 72, 150])):
        assert page.colour_at(page.outermost(*way)) == pytest.approx(colour, abs=3)
    page.choose(kind=0)
    assert [row[1] for row in table()] == ["2", "1", "3"]
    page.choose(kind="both", replicate=1)
    assert table()[0] == ["1", "3", "(apical)", "20", "2.00", "−1.60", "−0.40"]
    assert page.page.input_value("#branch") == "0"
    page.page.click("#ranked tr")
    assert chosen_site(page)[0] == APICAL and "by 2 nS in all, which ranks 1 of 3" in page.text("picked")


def test_on_a_phone_a_pinch_zooms_about_the_fingers_and_two_fingers_pan(visit, report):
    page = visit(report, on_phone=True)
    page.choose(kind="none", branch=0)
    page.page.tap("#zoom-out")  # clear of the scale bar
    page.settle()

    def tips():
        return np.array([list(page.outermost(*way).values()) for way in ((-1, 0), (1, 0), (0, -1))])

    before, scrolled, middle = tips(), page.page.evaluate("scrollY"), np.array([120, 150])
    page.touch(((40, 150), (80, 150)), ((200, 150), (160, 150)))
    assert tips() == pytest.approx(middle + (before - middle) / 2, abs=2)
    halved = tips()
    page.touch(((100, 200), (130, 160)), ((180, 200), (210, 160)))
    assert tips() == pytest.approx(np.add(halved, (30, -40)), abs=2)
    assert page.page.evaluate("[scrollY, visualViewport.scale]") == [scrolled, 1]
    assert page.page.input_value("#branch") == "0" and page.page.is_visible(".by-touch")


def test_on_a_phone_a_tapped_branch_s_trace_and_numbers_are_in_view_with_the_cell(visit, report):
    page = visit(report, on_phone=True)
    page.choose(kind="none", colour="change")
    page.page.evaluate("document.getElementById('scene').scrollIntoView(false)")
    assert not page.is_in_view("site")
    place = tuple(page.outermost(1, 0).values())
    page.touch((place, place))
    assert chosen_site(page)[0] == RIGHT
    assert all(map(page.is_in_view, ("scene", "site", "site-voltage", "picked")))
    page.page.tap("#ranked tr:last-child")
    assert all(map(page.is_in_view, ("scene", "site", "site-voltage", "picked")))


def test_text_charts_and_figures_follow_dark_mode_while_the_page_is_open(visit, report):
    page = visit(report)
    for scheme, ground in (("dark", 30), ("light", 255)):
        page.tab.emulate_media(color_scheme=scheme)
        page.settle()
        page.page.locator("picture img").first.evaluate("(image) => image.decode()")
        for part in ("h1", "#raster", "picture img", "pre"):
            pixels = page.brightness(part).astype(int)
            assert np.median(pixels) == pytest.approx(ground, abs=20), part
            assert np.abs(pixels - ground).max() > 150, part


def test_playing_lights_up_the_tree_and_stops_at_the_end(visit, report):
    page = visit(report)
    page.choose(pattern=1, kind="none", speed=1000)
    page.page.press("#time", "Home")
    at_rest = page.redness()
    page.page.press("#time", "ArrowRight")
    assert page.number("clock") == 1
    page.page.click("#play")
    page.page.wait_for_selector("#clock:text-is('100.0 ms')")
    assert page.text("play") == "Play"
    page.drag_slider(0.45)
    assert page.redness() > at_rest + 50


def test_dragging_turns_the_cell_and_a_click_still_finds_its_branch(visit, report):
    page = visit(report)
    page.page.locator("#scene").scroll_into_view_if_needed()
    box, mouse = page.page.locator("#scene").bounding_box(), page.tab.mouse
    mouse.move(box["x"] + 30, box["y"] + 60)
    mouse.down()
    mouse.move(box["x"] + 30 + 314, box["y"] + 60, steps=3)  # half a turn
    mouse.up()
    page.choose(kind="none")
    page.click_outermost(-1, 0)
    assert chosen_site(page)[0] == RIGHT


@pytest.mark.parametrize("width", [1200, 360])
def test_names_stay_text_and_nothing_sticks_out_of_the_page(visit, report, width):
    page = visit(report, width=width).page
    assert page.title() == page.text_content("h1") == f"{MARKUP}, active model: {MARKUP}"
    assert page.locator("img:not([src^='data:']), .opening *").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") == width


def test_a_fit_shows_each_class_s_neuron_on_a_held_out_trial_in_the_recording_s_time(
    visit, tmp_path, monkeypatch
):
    monkeypatch.setattr(baselines, "_INNER_FOLDS", 0)
    labels = [MARKUP, "b", "c"] * 4
    trials = [{label: [-20.0 + n, 5.0, 12.0]} for n, label in enumerate(labels)]
    run = dl.fit(dl.read_recording(trials, labels, time_unit="ms"), folds=2, epochs=1)
    page = visit(dl.explore(run).save(tmp_path / "fit.html"))
    assert page.choices("neuron") == [MARKUP, "b", "c"]
    held_out = np.flatnonzero(run.task.fold == 1).tolist()
    page.choose(pattern=(trial := held_out[-1]), neuron=2)
    assert "learned from this trial. Replicate 1 held it out." in page.text("outcome")
    page.choose(replicate=1)
    assert page.page.input_value("#pattern") == str(trial)
    assert page.choices("pattern") == [f"{run.task.recording.trials[n]}: {labels[n]}" for n in range(12)]
    assert f"decoded as “{run.decoding.predictions[trial]}”" in page.text("outcome")
    page.page.press("#time", "Home")
    start = page.number("clock")
    assert start == -20
    page.page.press("#time", "End")
    duration = page.number("clock") - start
    page.drag_slider(0.6)
    unit = run.task.recording.units.tolist().index(labels[trial])
    wired, times = run.cell.synapses.ids[run.task.unit_of_synapse == unit], trials[trial][labels[trial]]
    spikes = dl.Spikes(np.repeat(wired, 3), np.tile(times, len(wired)) - start)
    assert_shows(page, run.cell, spikes, run.decoding.weights[1, 2], duration, start)


def test_an_imported_cell_is_shown_from_its_settled_rest_under_its_own_section_names(visit, tmp_path):
    cell = dl.load_cell(STORED / "cell-v1.json")
    run = dl.train(cell, Volleys(), rule=Drift(), replicates=1, epochs=1, test_trials=1, method="reference")
    page = visit(dl.explore(run, replicates=[0], patterns=[2]).save(tmp_path / "imported.html"))
    assert page.choices("branch") == [f"{n} ({one.name})" for n, one in enumerate(cell.morphology.sections)]
    for share in (0.02, 0.4):
        page.drag_slider(share)
        assert_shows(page, run.cell, Volleys().draw(2), run.weights[0], 100)


def test_a_cell_a_run_and_an_explorer_display_themselves_side_by_side_in_a_notebook(visit, run, tmp_path):
    shown = [thing._repr_html_() for thing in (run.cell, run, dl.explore(run, patterns=[1]))]
    notebook = tmp_path / "notebook.html"
    notebook.write_text(
        '<meta charset="utf-8"><link rel="icon" href="data:,">' + "".join(shown), encoding="utf-8"
    )
    page = visit(notebook, in_frame=True)
    colours = []
    for frame in page.tab.frames[1:]:
        page.page = frame
        page.choose(branch=APICAL)
        assert "16 excitatory synapses" in page.text("picked") and MARKUP in page.page.title()
        colours.append(page.choices("colour"))
    assert colours == [
        ["region", "weight"],
        ["weight", "change in weight", "change by branch"],
        ["voltage", "weight", "change in weight", "change by branch", "gradient at the spike"],
    ]
    assert f"The cell is “{MARKUP}”" in page.tab.text_content("p")


def kept_steps(voltage, dt):
    frames = Frames(voltage.shape[1] - 1, dt)
    for first, stretch in zip((0, 44), np.split(voltage[None], [44], axis=2), strict=True):
        frames.add(first, stretch)
    return sorted(frames.of(0))


def test_trials_that_are_filmed_a_stretch_at_a_time_have_the_voltages_of_one_run(run, monkeypatch):
    monkeypatch.setattr("dendlearn.analysis.explorer.frames._SAMPLES_AT_ONCE", 1)
    simulator = open_solver(run.cell, Settings(sites=Sites.voltages(range(len(run.cell.compartments)))))
    trials = [replace(one, current=0.5, current_window=(0, 300)) for one in case_of(run, 0, 0, 1e3).trials]
    film, whole, moments = Film(simulator, trials), simulator.traces(trials).values, np.array([1, 333])
    assert np.array_equal(film.somata, whole[:, 0]) and film.somata.max() > 0
    for (steps, voltage), own, moment in zip(film.frames(moments), whole, moments, strict=True):
        assert moment in steps and np.array_equal(voltage, own[:, steps].T)


def test_frames_are_added_where_a_spike_would_fall_between_them():
    voltage = np.full((2, 101), -70.0)
    voltage[1, 43:47] = 20
    assert kept_steps(voltage, 0.1) == sorted([*range(0, 101, 10), 41, 43, 45, 47, 49])
    assert len(kept_steps(np.random.default_rng(0).normal(0, 50, (1, 600_001)), 0.1)) <= 2001


def test_a_page_keeps_to_its_size_and_says_what_it_leaves_out(visit, run, tmp_path, monkeypatch):
    whole = len(dl.explore(run).html)
    bare = len(run.cell._repr_html_())
    monkeypatch.setattr(exploring, "PAGE_BYTES", (whole - bare) * 4 // 5)
    monkeypatch.setattr(exploring, "_FEWEST_BYTES", 0)
    explorer = dl.explore(run)
    assert len(explorer.html) <= bare + exploring.PAGE_BYTES
    assert "This page holds" in explorer.html and "This page holds" not in dl.explore(run, **EVERYTHING).html
    monkeypatch.setattr(exploring, "MOST_SAMPLES", 300 * len(run.cell.compartments))
    page = visit(dl.explore(run).save(tmp_path / "short.html"))
    page.page.press("#time", "End")
    assert page.number("clock") == 30 and "Only the first 30 ms" in page.page.text_content(".hint")
    monkeypatch.setattr(exploring, "MOST_BYTES", 1000)
    with pytest.raises(dl.InputError, match="fewer replicates or patterns"):
        dl.explore(run, **EVERYTHING)


def patterns_on(explorer):
    data = json.loads(re.search(r'id="viewer-data">(.*?)</script>', explorer.html)[1])
    return [[pattern["number"] for pattern in one["patterns"]] for one in data["replicates"]]


def test_a_2x2_task_keeps_all_its_patterns_in_every_replicate_however_small_the_page(toy_run, monkeypatch):
    monkeypatch.setattr(exploring, "_FEWEST_BYTES", 0)
    monkeypatch.setattr(exploring, "PAGE_BYTES", 1)
    one = dl.explore(toy_run[0])
    assert patterns_on(one) == [[0, 1, 2, 3]]
    # Room runs out within the second replicate, although more were expected to fit.
    monkeypatch.setattr(exploring, "_BYTES_PER_VOLTAGE", 0.01)
    monkeypatch.setattr(exploring, "PAGE_BYTES", 1.5 * (len(one.html) - len(toy_run[0].cell._repr_html_())))
    assert patterns_on(dl.explore(toy_run[0], workers=1)) == [[0, 1, 2, 3]]


def test_the_patterns_that_replicates_share_have_both_labels_in_each_of_them():
    task = dl.FeatureBinding(size=5)
    run = dl.train(dl.ReducedCell("schiess"), task, replicates=4, epochs=1, test_trials=1)
    replicates, patterns = choose(run, None, None, room=13)
    assert (replicates, len(set(patterns))) == ([0, 1, 2], 4)
    assert run.labels[0, patterns[0]] and run.labels[:3, patterns].sum(axis=1).tolist() == [2, 2, 2]


def test_a_stored_run_that_kept_no_trial_of_its_task_still_shows_its_weights(
    visit, run, tmp_path, monkeypatch
):
    monkeypatch.setattr(stored_task, "MAX_KEPT_SPIKES", 5)
    dl.train(run.cell, Volleys(), rule=Drift(), replicates=1, epochs=1, test_trials=1, out=tmp_path / "run")
    page = visit(dl.explore(tmp_path / "run").save(tmp_path / "weights.html"))
    assert page.choices("colour") == ["weight", "change in weight", "change by branch"]
    with pytest.raises(dl.InputError, match="needs the code of the task"):
        dl.explore(tmp_path / "run", replicates=[0], patterns=[0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"replicates": [2]}, "from 0 to 1"),
        ({"patterns": 1}, r"such as \[0\]"),
        ({"patterns": []}, "one or more"),
    ],
)
def test_a_replicate_or_pattern_that_the_run_lacks_is_refused(run, options, message):
    with pytest.raises(dl.InputError, match=message):
        dl.explore(run, **options)


def test_saving_never_replaces_a_file(run, tmp_path):
    (tmp_path / "mine.html").write_text("mine")
    with pytest.raises(dl.InputError, match="already exists"):
        dl.explore(run, replicates=[0], patterns=[0]).save(tmp_path / "mine.html")
    assert (tmp_path / "mine.html").read_text() == "mine"
