"""What `--help` shows in a terminal of 80 columns, and what a shell completes."""

import inspect
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

import dendlearn as dl
from dendlearn.cli import completion
from dendlearn.cli.main import build_app
from dendlearn.cli.options import CELL_WITH_SYNAPSES
from manual.commands import command_reference

APP = build_app()
PROGRAM = typer.main.get_command(APP)
UNITS = {"MS": "ms", "HZ": "Hz", "NS": "nS", "NA": "nA", "MV": "mV", "C": "°C", "S": "seconds"}


def leaves(group, path=()):
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from leaves(command, (*path, name))
        else:
            yield " ".join((*path, name)), command


COMMANDS = dict(leaves(PROGRAM))


def shown_options(name):
    return [one for one in COMMANDS[name].params if one.param_type_name == "option" and not one.hidden]


def run(*arguments, **environment):
    done = CliRunner().invoke(APP, arguments, prog_name="dendlearn", env=environment, terminal_width=78)
    assert done.exit_code == 0, done.output
    return done.output


def help_of(name):
    return run(*name.split(), "--help")


def sections(text):
    """The flags or commands under each heading."""
    blocks = re.findall(r"^(\S.*):\n((?:  .*\n)+)", text, re.MULTILINE)
    return {heading: re.findall(r"^  ([^\s,]+)", rows, re.MULTILINE) for heading, rows in blocks}


def test_train_lists_first_the_options_that_a_newcomer_needs():
    assert sections(help_of("train"))["Options"][:5] == [
        "--out",
        "--morphology",
        "--cell",
        "--code",
        "--rule",
    ]


@pytest.mark.parametrize("name", COMMANDS)
def test_every_option_is_listed_once_with_all_its_help_in_80_columns(name):
    text = help_of(name)
    assert sections(text)["Options"] == [*(one.opts[0] for one in shown_options(name)), "-h"]
    assert max(map(len, text.splitlines())) <= 80
    for one in shown_options(name):
        assert "".join(one.help.split()) in "".join(text.split())


def test_every_required_option_is_among_the_first_and_every_quantity_has_its_unit():
    for name in COMMANDS:
        for place, one in enumerate(shown_options(name)):
            assert not one.required or place < 4, (name, one.opts)
            assert one.metavar not in UNITS or f"in {UNITS[one.metavar]}" in one.help, (name, one.opts)


def test_a_default_is_shown_as_one_would_type_it_or_in_words():
    text = " ".join(help_of("train").split())
    assert "in ms. [default: 400.0]" in text
    assert "do not depend on it. [default: (all)]" in text
    assert "--quiet Show no progress. --" in text


def test_an_argument_is_explained():
    assert re.search(r"\n  RUN\b.* The folder of a finished run. +\[required]\n", help_of("report"))


def test_the_commands_to_start_with_come_first_and_no_summary_is_cut_off():
    assert sections(help_of(""))["Commands"][:4] == ["train", "import", "fit", "report"]
    for name in COMMANDS:
        group, _, command = name.rpartition(" ")
        summary = help_of(name).splitlines()[2].strip()
        assert f" {command} {summary}" in " ".join(help_of(group).split()), name
        assert re.search(r"\w\.$", summary), name


def test_the_reference_has_every_command_argument_and_flag_that_help_shows():
    parts = dict(part.split("\n", 1) for part in f"\n{command_reference()}".split("\n## dendlearn")[1:])
    assert list(parts) == ["", *(f" {name}" for name in COMMANDS)]
    for title, text in parts.items():
        shown = sections(help_of(title))
        words = [*shown.get("Arguments", ()), *shown["Options"]]
        listed = re.findall(r"^\| `([^`]+)`", text, re.MULTILINE)
        assert listed == [word.strip("[]").split("|")[0] for word in words if word != "-h"], title
        assert {row.count("|") for row in text.splitlines() if row.startswith("|")} <= {5}, title
    assert "| `--epochs` | `N` | `1000` | The most passes over the patterns" in parts[" train"]
    assert "| `--code` | `rate`, `burst`, `temporal` | `rate` | How a feature" in parts[" train"]
    assert "| `RUN` |  | required | The folder of a finished run. |" in parts[" report"]
    assert "| `--out` | `DIR` | RUN/report |" in parts[" report"]
    assert "```text\ndendlearn report runs/first\n```" in parts[" report"]


@pytest.mark.parametrize(
    ("name", "functions", "own"),
    [
        ("train", "train FeatureBinding", ""),
        ("import", "import_model", ""),
        ("fit", "fit read_recording", "label_column"),
        ("predict", "predict read_recording", "out probabilities"),
        ("report", "report", ""),
        ("validate", "validate", ""),
        ("export", "export", ""),
        ("sweep", "sweep", "dry_run"),
        ("capacity", "capacity", ""),
        ("compare", "compare", ""),
        ("reproduce", "reproduce", "list"),
        ("simulate", "simulate", "out synapses dt seed"),
        ("gradient", "gradient", "out synapses dt seed workers backend precision"),
        ("morphology info", "load_morphology", "as_json"),
        ("morphology search", "search_morphologies", ""),
        ("kernel fit", "fit_kernel", ""),
    ],
)
def test_a_flag_has_the_name_and_the_default_of_its_python_argument(name, functions, own):
    arguments = {}
    for function in ("Placement", "Biophysics", "load_morphology", *functions.split()):
        arguments |= inspect.signature(getattr(dl, function)).parameters
    for one in COMMANDS[name].params:
        if one.name in own.split() or (one.name not in arguments and one.name in CELL_WITH_SYNAPSES):
            continue
        default = arguments[one.name].default
        assert one.required or one.default in (None, default), one.name


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_examples_that_it_accepts(name):
    examples = re.findall(
        rf"^    dendlearn {name}\b([^>\n]*)", help_of(name).replace("\\\n", ""), re.MULTILINE
    )
    assert examples
    for example in examples:
        COMMANDS[name].make_context(name, shlex.split(example))


def test_help_imports_no_numerical_library_nor_pydantic_nor_rich():
    script = (
        "import sys; from dendlearn.cli.main import build_app\n"
        "for words in ['--help'], ['train', '--help']: build_app()(words, standalone_mode=False)\n"
        "print(*sys.modules, file=sys.stderr)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert "--epochs" in done.stdout
    assert "typer" in done.stderr.split()
    assert not {"numpy", "numba", "matplotlib", "neuron", "pydantic", "rich.console"} & set(
        done.stderr.split()
    )


def offered(line):
    """By the protocol of Typer's script for fish: a word on each line, with its summary after a tab."""
    asked = {"_TYPER_COMPLETE_FISH_ACTION": "get-args", "_TYPER_COMPLETE_ARGS": f"dendlearn {line}"}
    output = run(_DENDLEARN_COMPLETE="complete_fish", **asked)
    return [row.partition("\t")[0] for row in output.splitlines() if row]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("re", "report reproduce"),
        ("kernel ", "fit table"),
        ("train --m", "--morphology --method --max-rate --model"),
        ("train --code ", "rate burst temporal"),
        ("train --model p", "passive point"),
        ("train --backend ", "numba neuron"),
        ("train --method ", "adaptive reference"),
        ("gradient --method ", "adjoint adaptive forward"),
        ("train --rule e", "exact extended-kernel"),
        ("train --rule o", "online"),
        ("fit --rule o", ""),
        ("train --model urbanczik-senn --rule ", "prediction reward-prediction"),
        ("capacity --model active --model point --rule g", "gradient"),
        ("reproduce us2014-f", "us2014-fig1 us2014-fig2 us2014-fig3"),
        ("reproduce --list --sca", "--scale"),
        ("--version tr", "train"),
        # With nothing offered, the shell turns to the names of files.
        ("train --morphology ", ""),
        ("train --out ru", ""),
        ("report ru", ""),
        ("reproduce --mnist ", ""),
    ],
)
def test_a_shell_is_offered_the_words_that_fit(line, words):
    assert offered(line) == words.split()


def test_no_summary_spills_into_the_words_that_are_offered():
    flags = {flag for one in shown_options("train") for flag in (*one.opts, *one.secondary_opts)}
    assert set(offered("train --")) == flags | {"--help"}


def test_the_choices_that_are_offered_are_those_that_the_library_accepts():
    from dendlearn.cell.cell import MODELS
    from dendlearn.inputs.tasks.binding import CODES
    from dendlearn.papers.bench import EFFORTS
    from dendlearn.simulators.derivatives import METHODS
    from dendlearn.training.cell_kinds import ALL_MODELS

    for line, accepted in {
        "train --model ": ALL_MODELS,
        "fit --model ": MODELS,
        "train --code ": CODES,
        "gradient --method ": set(METHODS) - {"reference"},  # another name for adjoint
        "reproduce --scale ": EFFORTS,
    }.items():
        assert set(offered(line)) == set(accepted), line


def test_names_are_remembered_until_their_package_changes_or_the_cache_is_damaged(tmp_path, monkeypatch):
    monkeypatch.setenv("DENDLEARN_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(completion, "__file__", str(tmp_path / "cli" / "completion.py"))
    (tmp_path / "rules").mkdir()
    assert completion._remembered("rules", lambda: ["old"]) == ["old"]
    assert completion._remembered("rules", lambda: ["unasked"]) == ["old"]
    (tmp_path / "rules" / "decay.py").write_text("# a new rule")
    assert completion._remembered("rules", lambda: ["new"]) == ["new"]
    for path in (tmp_path / "cache").glob("completion/*"):
        path.write_text("[")
    assert completion._remembered("rules", lambda: ["mended"]) == ["mended"]
    monkeypatch.setenv("DENDLEARN_CACHE", str(tmp_path / "rules" / "decay.py"))
    with pytest.warns(dl.DendlearnWarning, match="cannot be written"):
        assert completion._remembered("rules", lambda: ["unsaved"]) == ["unsaved"]


@pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")
def test_bash_completes_a_value_once_completion_is_installed(tmp_path):
    script = (
        "dendlearn --install-completion && source ~/.bashrc && complete -p dendlearn\n"
        "COMP_WORDS=(dendlearn train --code b) COMP_CWORD=3\n"
        '_dendlearn_completion dendlearn; echo "${COMPREPLY[@]}"'
    )
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"HOME": str(tmp_path), "PATH": path}
    done = subprocess.run(["bash", "-c", script], env=environment, capture_output=True, text=True)
    # "-o default" is what makes bash fall back on the names of files.
    assert done.stdout.splitlines()[-2:] == [
        "complete -o default -F _dendlearn_completion dendlearn",
        "burst",
    ]
