"""A built and an imported membrane each answer for themselves."""

import ast

from helpers import ROOT

PACKAGE = ROOT / "dendlearn"


def nodes_of(paths):
    """Each with its file and the name of the function or class that it is in."""
    for path in paths:
        for statement in ast.parse(path.read_text()).body:
            place = path.relative_to(PACKAGE).as_posix(), getattr(statement, "name", "")
            yield from ((place, node) for node in ast.walk(statement))


def test_no_caller_asks_whether_a_cell_is_imported():
    asking = {
        place for place, node in nodes_of(PACKAGE.rglob("*.py")) if getattr(node, "attr", "") == "imported"
    }
    assert asking == {
        ("cell/biophysics.py", "Biophysics"),  # checks its own field
        ("cell/biophysics.py", "biophysics_as_dict"),  # stores it
        ("cell/cell.py", "_kind_for"),  # chooses the kind
        ("cell/cell.py", "imported_model"),  # gives the model or refuses
    }


def test_a_cell_reaches_the_simulators_only_to_measure_its_spiking():
    calls = [node for _, node in nodes_of(PACKAGE.glob("cell/*.py")) if isinstance(node, ast.Call)]
    by_name = [
        ast.unparse(call.args[0]) for call in calls if ast.unparse(call.func).endswith("import_module")
    ]
    assert by_name == ["'dendlearn.simulators.firing'"]
