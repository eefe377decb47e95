"""The promises of docs/architecture.md."""

import ast
import graphlib
import pkgutil
import re
import shutil
import subprocess
import sys

import pytest
from helpers import NO_CHANNELS, ROOT, TOY

import dendlearn as dl

PACKAGE = ROOT / "dendlearn"
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): ast.parse(path.read_text())
    for path in PACKAGE.rglob("*.py")
}
PAGE = (ROOT / "docs" / "architecture.md").read_text()
LAYERS = re.findall(r"^\| `(\w+)` \|", PAGE, re.MULTILINE)


def package_of(module):
    return module.split(".")[1]


def imports(module):
    """Also those inside functions, and those for type checking alone."""
    nodes = [node for node in ast.walk(MODULES[module]) if isinstance(node, ast.ImportFrom)]
    named = {
        name for node in nodes for one in node.names for name in (node.module, f"{node.module}.{one.name}")
    }
    return named & MODULES.keys() - {"dendlearn.version"}


def test_every_file_and_name_that_the_page_points_to_exists():
    places = re.findall(r"`(\w+/[\w/]+)\.py(?::([\w.]+))?`", PAGE)
    assert ("simulators/solver/step/cable", "solve") in places
    for path, name in places:
        pkgutil.resolve_name(f"dendlearn.{path.replace('/', '.')}:{name}")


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


def test_a_new_rule_is_one_file_and_its_new_option_one_more(tmp_path):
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
    options, before = copy / "training" / "options.py", "    learning_factor:"
    declaration = "    loss: Annotated[float, Within(0, 1)] = option(0.0, 'F', 'The share that is lost.')\n"
    options.write_text(options.read_text().replace(before, declaration + before, 1))
    assert "The share that is lost." in run_in_copy(tmp_path, "-m", "dendlearn", "train", "--help")
    assert "Forgets." in run_in_copy(tmp_path, "-m", "dendlearn", "rules")
    options = "--model schiess --rule decay --loss 0.5 --replicates 1 --epochs 1 --test-trials 1 --out run"
    run_in_copy(tmp_path, "-m", "dendlearn", "train", *options.split())
    script = (
        "import inspect, dendlearn as dl; run = dl.load_run('run');"
        "print(run.settings['training']['loss'], run.weights.sum() / run.initial_weights.sum());"
        "print(inspect.signature(dl.train).parameters['loss'].default, 'loss: The share' in dl.train.__doc__);"
        "dl.sweep(run.settings['training'] | {'model': 'schiess', 'loss': [0.1, 0.2]}, 'sweep')"
    )
    assert run_in_copy(tmp_path, "-c", script).split() == ["0.5", str(0.5**4), "0.0", "True"]
    assert len(list(tmp_path.glob("sweep/conditions/loss=*/result.json"))) == 2


SHUNT = """
from dendlearn.simulators.solver.lanes import add
from dendlearn.simulators.solver.step.phase import Phase
from dendlearn.support.compiling import inlined

@inlined
def _shunt(cable, system):
    add(system.y, cable.soma, 5.0)  # nS, which reverses at rest

SHUNT = Phase(_shunt, linearise=_shunt)
"""


def test_a_new_phase_is_its_file_and_its_place_in_the_list_and_acts_on_gradients_too(tmp_path):
    step = shutil.copytree(PACKAGE, tmp_path / "dendlearn") / "simulators" / "solver" / "step"
    for data in ("mechanisms", "morphologies"):
        (tmp_path / data).symlink_to(ROOT / data)
    (step / "shunt.py").write_text(SHUNT)
    loop = (step / "loop.py").read_text().replace("    synapses,\n", "    shunt,\n    synapses,\n", 1)
    (step / "loop.py").write_text(loop.replace("cable.CABLE_SOLVE", "shunt.SHUNT, cable.CABLE_SOLVE", 1))
    script = f"""
import dendlearn as dl
cell = dl.Cell(dl.load_morphology({str(TOY)!r}), biophysics=dl.Biophysics(**{NO_CHANNELS}))
soma = dl.simulate(cell, duration=500, current=0.01).soma
spike, weights = dl.Spikes([0], [1.0]), cell.synapses.weight
low, high = (dl.simulate(cell, spike, 10, weights=k * weights, block_spikes=True).soma[-1] for k in (0.9, 1.1))
print(10 / (soma[-1] - soma[0]), (high - low) / (0.2 * weights[0]), dl.gradient(cell, spike, at=10).per_spike[0])
"""
    (usual, *_), (shunted, difference, gradient) = (
        map(float, run_in_copy(folder, "-c", script).split()) for folder in (ROOT, tmp_path)
    )
    assert shunted == pytest.approx(usual + 5, rel=1e-3)  # the input conductance, in nS
    assert gradient == pytest.approx(difference, rel=2e-3)


def test_the_options_need_neither_numpy_nor_pydantic():
    script = "import sys, dendlearn.training.options; print({'numpy', 'pydantic'} & sys.modules.keys())"
    assert run_in_copy(ROOT, "-c", script) == "set()\n"


def test_train_refuses_an_unknown_option_as_any_function_does():
    with pytest.raises(TypeError, match=r"train\(\) got an unexpected keyword argument 'epoch'"):
        dl.train(dl.ReducedCell("schiess"), dl.FeatureBinding(), epoch=1)


def long_signatures(tree, prefix=""):
    """The names of the functions and methods with ten or more parameters."""
    for node in ast.iter_child_nodes(tree):
        if isinstance(node, ast.FunctionDef):
            names = [one.arg for one in ast.walk(node.args) if isinstance(one, ast.arg)]
            if len(set(names) - {"self", "cls"}) >= 10:
                yield prefix + node.name
        is_named = isinstance(node, ast.FunctionDef | ast.ClassDef)
        yield from long_signatures(node, f"{prefix}{node.name}." if is_named else prefix)


def test_only_public_entry_points_have_ten_or_more_parameters():
    public = set(re.findall(r"from (\S+) import (\w+)", (PACKAGE / "__init__.pyi").read_text()))
    public |= {(".torch.neuron", "Neuron")}

    def is_entry_point(module, name):
        first, _, method = name.partition(".")
        is_public = (module.removeprefix("dendlearn"), first) in public
        is_command = package_of(module) == "cli" and not method and first[0] != "_"
        return is_command or (is_public and not re.match("_[a-z]", method))

    found = [(module, name) for module, tree in MODULES.items() for name in long_signatures(tree)]
    assert ("dendlearn.training.studies.capacities", "capacity") in found
    assert [(module, name) for module, name in found if not is_entry_point(module, name)] == []
