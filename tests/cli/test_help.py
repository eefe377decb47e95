"""What `--help` shows in a terminal of 80 columns, and what a shell completes."""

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

from dendlearn.cli import completion
from dendlearn.cli.main import build_app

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


def test_the_first_screen_of_train_has_the_options_that_a_newcomer_needs():
    screen = "".join(help_of("train").splitlines(keepends=True)[:24])
    assert sections(screen) == {"Common options": ["--out", "--morphology", "--cell", "--code", "--rule"]}


def test_the_other_options_of_train_stand_under_their_subjects():
    found = sections(help_of("train"))
    assert [found[heading][0] for heading in ("Cell", "Synapses", "Task", "Rule", "Running")] == [
        *("--model", "--excitatory", "--size", "--learning-factor", "--seed")
    ]


@pytest.mark.parametrize("name", COMMANDS)
def test_every_option_is_listed_once_in_a_short_section_that_fits_80_columns(name):
    text = help_of(name)
    found = sections(text)
    found.pop("Arguments", None)
    listed = [flag for flags in found.values() for flag in flags]
    assert sorted(listed) == sorted(["-h", *(one.opts[0] for one in shown_options(name))])
    assert len(listed) <= 6 or (next(iter(found)), found["Other"]) == ("Common options", ["-h"])
    assert max(map(len, found.values())) <= 12
    assert max(map(len, text.splitlines())) <= 80


def test_every_required_option_is_a_common_one_and_every_quantity_has_its_unit():
    for name in COMMANDS:
        first = sections(help_of(name)).get("Common options")
        for one in shown_options(name):
            assert not one.required or one.opts[0] in first, (name, one.opts)
            assert one.metavar not in UNITS or f"in {UNITS[one.metavar]}" in one.help, (name, one.opts)


def test_a_default_is_shown_as_one_would_type_it_or_in_words():
    text = " ".join(help_of("train").split())
    assert "in ms. [default: 400]" in text
    assert "do not depend on it. [default: all]" in text
    assert "--quiet Show no progress. --" in text


def test_an_argument_is_explained():
    assert re.search(r"\n  RUN +The folder of a finished run. \[required]\n", help_of("report"))


def test_the_commands_are_grouped_and_no_summary_is_cut_off():
    assert sections(help_of(""))["Start here"] == ["train", "import", "fit", "report"]
    for name in COMMANDS:
        group, _, command = name.rpartition(" ")
        summary = help_of(name).splitlines()[2].strip()
        assert re.search(rf"^  {command} +{re.escape(summary)}$", help_of(group), re.MULTILINE), name
        assert re.search(r"\w\.$", summary), name


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_examples_that_it_accepts(name):
    examples = re.findall(
        rf"^    dendlearn {name}\b([^>\n]*)", help_of(name).replace("\\\n", ""), re.MULTILINE
    )
    assert examples
    for example in examples:
        COMMANDS[name].make_context(name, shlex.split(example))


def test_help_imports_neither_a_numerical_library_nor_rich():
    script = (
        "import sys; from dendlearn.cli.main import build_app\n"
        "for words in ['--help'], ['train', '--help']: build_app()(words, standalone_mode=False)\n"
        "print(*sys.modules, file=sys.stderr)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert "Common options" in done.stdout
    assert "typer" in done.stderr.split()
    assert not {"numpy", "numba", "matplotlib", "neuron", "rich.console"} & set(done.stderr.split())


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
        ("train --m", "--morphology --model --max-rate --method"),
        ("train --code ", "rate burst temporal"),
        ("train --model p", "passive point"),
        ("train --backend ", "numba neuron"),
        ("train --method ", "fast reference"),
        ("gradient --method ", "adjoint fast forward"),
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
    for path in (tmp_path / "cache").rglob("*.json"):
        path.write_text("[")
    assert completion._remembered("rules", lambda: ["mended"]) == ["mended"]
    monkeypatch.setenv("DENDLEARN_CACHE", str(tmp_path / "rules" / "decay.py"))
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
