"""The promises of docs/architecture.md."""

import ast
import graphlib
import re
import shutil
import subprocess
import sys

from helpers import ROOT

PACKAGE = ROOT / "dendlearn"
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): ast.parse(path.read_text())
    for path in PACKAGE.rglob("*.py")
}
LAYERS = re.findall(r"^\| `(\w+)` \|", (ROOT / "docs" / "architecture.md").read_text(), re.MULTILINE)


def package_of(module):
    return module.split(".")[1]


def imports(module):
    """Also those inside functions, and those for type checking alone."""
    nodes = [node for node in ast.walk(MODULES[module]) if isinstance(node, ast.ImportFrom)]
    named = {
        name for node in nodes for one in node.names for name in (node.module, f"{node.module}.{one.name}")
    }
    return named & MODULES.keys() - {"dendlearn.version"}


def test_a_package_imports_only_from_those_above_it():
    assert set(LAYERS) == {path.parent.name for path in PACKAGE.glob("*/__init__.py")}
    upward = [
        (module, used)
        for module in MODULES
        for used in imports(module)
        if package_of(module) in LAYERS and LAYERS.index(package_of(used)) > LAYERS.index(package_of(module))
    ]
    assert upward == []


def test_no_modules_import_each_other_in_a_circle():
    order = graphlib.TopologicalSorter({module: imports(module) for module in MODULES}).static_order()
    assert set(order) == set(MODULES)


def test_only_its_own_package_asks_for_the_kind_of_a_task_cell_rule_or_simulator():
    classes = {
        node.name: package_of(module)
        for module, tree in MODULES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.ClassDef)
    }
    kinds = (
        r"(Any|Reduced)?Cell|FeatureBinding|Schiess|UrbanczikSenn|\w*(Task|Patterns|Adapter|Rule|Simulator)"
    )
    asked = {
        (module, name)
        for module, tree in MODULES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Call) and ast.unparse(node.func) in ("isinstance", "issubclass")
        for name in re.findall(rf"\b(?:{kinds.replace('(', '(?:')})\b", ast.unparse(node.args[1]))
    }
    assert ("dendlearn.inputs.tasks.catalog", "FeatureBinding") in asked
    assert [(module, name) for module, name in asked if classes.get(name) != package_of(module)] == []


def run_in_copy(folder, *arguments):
    done = subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_new_rule_is_one_file_and_its_new_option_two_more(tmp_path):
    copy = shutil.copytree(PACKAGE, tmp_path / "dendlearn")
    (copy / "plasticity" / "rules" / "decay.py").write_text(
        "from dataclasses import dataclass\n"
        "from dendlearn.plasticity.rules.catalog import BuiltIn\n"
        "@dataclass(frozen=True, kw_only=True)\n"
        "class Decay(BuiltIn):\n"
        "    names, models = {'decay': 'Forgets.'}, ('schiess',)\n"
        "    loss: float\n"
        "    def update(self, lesson):\n"
        "        return -self.loss * lesson.weights\n"
    )
    for name, old, new in (
        (
            "training/options.py",
            "    learning_factor:",
            "    loss: float = option(0.0, 'F', 'Lost.', _number(0, 1))\n",
        ),
        ("training/train.py", "    learning_factor: float", "    loss: float = Training.loss,\n"),
        ("training/train.py", "        learning_factor=", "        loss=loss,\n"),
    ):
        (copy / name).write_text((copy / name).read_text().replace(old, new + old, 1))
    assert "Forgets." in run_in_copy(tmp_path, "-m", "dendlearn", "rules")
    options = "--model schiess --rule decay --loss 0.5 --replicates 1 --epochs 1 --test-trials 1 --out run"
    run_in_copy(tmp_path, "-m", "dendlearn", "train", *options.split())
    script = (
        "import dendlearn as dl; run = dl.load_run('run'); from dendlearn.training.studies.study import KEYS;"
        "print(run.settings['training']['loss'], 'loss' in KEYS, run.weights.sum() / run.initial_weights.sum())"
    )
    assert run_in_copy(tmp_path, "-c", script).split() == ["0.5", "True", str(0.5**4)]
