"""The programs in the docs of the release 09b512a still run. `data/released` holds their code, page by page.

A program that today's docs show unchanged is run by the tests of those docs. `make test-released` runs it here too,
and also runs the commands and examples that take long.
"""

import os
import re
import runpy
import shlex
import shutil
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import typer
from helpers import DATA, ROOT, TOY, cli
from matplotlib import pyplot

import dendlearn as dl
from dendlearn.cli.main import build_app

RELEASED = DATA / "released"
EVERYTHING = bool(os.environ.get("DENDLEARN_TEST_RELEASED"))

TUTORIALS = ("own-cell.md", "own-model.md", "own-spikes.md", "own-task-and-rule.md", "parameters.md")
GUIDES = ("how-it-works.md", "neuron.md", "pytorch.md", "recordings.md", "reduced-models.md", "stimuli.md")
NEEDS_MORE = re.compile(
    r"\.nwb|kilosort|tcp://|\d{9}|search|allensdk|fit\.json|Purkinje|completion|--scale paper"
)
BRIEF = {
    "train": "--epochs 2 --replicates 2 --test-trials 2",
    "capacity": "--epochs 2 --replicates 2 --test-trials 2 --max-size 2",
    "compare": "--epochs 2 --replicates 2 --test-trials 2",
    "reproduce": "--scale tiny",
    "bh2021-fig3": f"--morphology {shlex.quote(str(TOY))}",  # in place of the Allen cell
}
EXAMPLES = {
    "a_type_potassium": "",
    "digits": "--epochs 1 --images 30",
    "feature_binding": "--epochs 2 --replicates 2",
    "hebbian_rule": "",
    "reduced_neurons": "--epochs 2",
    "refit_densities": "cell.json --names gbar_slowk --fitted 0.4 --held-out 0.3 --methods gradients --starts 1",
    "sweep_direction": "--epochs 2",
    "target_waveform": "--steps 2",
}


def blocks(path, *languages):
    text = path.read_text(encoding="utf-8") if path.exists() else ""
    found = re.findall(r"^```(\w*)\n(.*?)^```$", text, re.DOTALL | re.MULTILINE)
    return [code for language, code in found if language in languages]


def commands(page):
    lines = "".join(blocks(RELEASED / page, "sh", "bash")).replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("dendlearn ")]


def guides():
    for page in TUTORIALS + GUIDES:
        if EVERYTHING or blocks(RELEASED / page, "sh", "python") != blocks(
            ROOT / "docs" / page, "sh", "python"
        ):
            yield page


def runnable(code):
    """Without blank lines, comments, and what an example skips since it needs the Allen database or many minutes."""
    return re.sub(r"^( *#.*|.*doctest: \+SKIP|)\n", "", code, flags=re.MULTILINE)


def docstring_examples():
    today = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "dendlearn").rglob("*.py"))
    today = runnable("".join(re.findall(r"^ *(?:>>>|\.\.\.) (.*\n)", today, re.MULTILINE)))
    text = (RELEASED / "docstrings.md").read_text(encoding="utf-8")
    for name, code in re.findall(r"^## (\S+)\n\n```python\n(.*?)^```$", text, re.DOTALL | re.MULTILINE):
        if EVERYTHING or runnable(code) not in today:
            yield pytest.param(runnable(code), id=name)


def examples():
    today = {path.read_text(encoding="utf-8") for path in (ROOT / "examples").glob("*.py")}
    for name in EXAMPLES:
        (code,) = blocks(RELEASED / "examples" / f"{name}.md", "python")
        if EVERYTHING or code not in today:
            yield pytest.param(name, code, id=name)


def require_torch_for(code):
    if re.search(r"^(import|from) (dendlearn\.)?torch", code, re.MULTILINE):
        pytest.importorskip("torch")


def execute(code, names):
    require_torch_for(code)
    exec(compile(code, "released", "exec"), names)
    return names


@pytest.fixture(autouse=True)
def clone(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    shutil.copy(DATA / "stored" / "cell-v1.json", tmp_path / "cell.json")
    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


PAGES = sorted(path.name for path in RELEASED.glob("*.md"))


def test_every_command_is_understood():
    every = [words for page in PAGES for words in commands(page) if not words[-1].startswith("--")]
    assert len(every) > 30
    for words in every:
        command = typer.main.get_command(build_app())
        context = command.context_class(command)
        while hasattr(command, "resolve_command"):
            _, command, words = command.resolve_command(context, words)
        command.make_context(command.name, words)


@pytest.mark.parametrize("page", list(guides()))
def test_a_tutorial_or_guide_runs_as_written(page):
    for words in commands(page) * (page in TUTORIALS):
        cli(*words)
    assert "dl" in execute("\n".join(blocks(RELEASED / page, "python")), {})


def test_the_readme_and_the_snippets_that_carry_on_from_it_run(monkeypatch):
    brief = partial(dl.train, epochs=1, test_trials=1, out="runs/first")
    monkeypatch.setattr(dl, "train", brief)
    names = {"spikes": dl.Spikes([0, 1], [10, 12])}
    for page in ("api.md", "readme.md", "analysis.md", "methods.md"):
        execute("\n".join(blocks(RELEASED / page, "python")), names)
    assert names["run"].accuracy.shape == (10,)
    assert names["found"].per_spike.min() > 0


@pytest.mark.parametrize("code", list(docstring_examples()))
def test_a_docstring_s_example_runs(code):
    execute(code, {"dl": dl, "np": np, "cell": dl.Cell(dl.load_morphology())})


@pytest.mark.parametrize(("name", "code"), list(examples()))
def test_an_example_runs(name, code, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [name, *EXAMPLES[name].split()])
    (script := Path("examples", f"{name}.py")).write_text(code, encoding="utf-8")
    require_torch_for(code)
    if name == "digits":
        pytest.importorskip(
            "sklearn", "1.6.1", "its baseline gives tensors to scikit-learn, which 1.6.0 refuses"
        )
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out


@pytest.mark.skipif(not EVERYTHING, reason="'make test-released' runs these, which take long")
def test_the_commands_that_need_nothing_from_outside_run():
    pages = [page for page in ("readme.md", *PAGES) if page not in TUTORIALS]
    for words in dict.fromkeys(tuple(words) for page in pages for words in commands(page)):
        if not NEEDS_MORE.search(" ".join(words)):
            brief = " ".join(BRIEF.get(word, "") for word in words[:2]) * ("--out" in words)
            cli(*words, *shlex.split(brief))
