import json
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import TOY_OPTIONS, cli

import dendlearn as dl
from dendlearn.training.studies.conditions import Conditions


def test_sizes_grow_until_two_in_a_row_are_unsolved(toy_cell, toy, monkeypatch):
    means = {
        "active": [0.95, 0.9, 0.8, 0.7, 0.99],
        "passive": [0.5, 0.93, 0.6, 0.6, 1],
        "point": [0.5, 0.6, 1, 1, 1],
    }

    def scripted(_, setups, title):
        return {
            name: SimpleNamespace(accuracy=means[one.cell.model][one.task.size - 2] + np.array([-0.01, 0.01]))
            for name, one in setups.items()
        }

    monkeypatch.setattr(Conditions, "train", scripted)
    found = dl.capacity({model: dl.Cell(toy, model, synapses=toy_cell.placement) for model in means})
    assert found.largest == {"active": 3, "passive": 3, "point": None}
    assert [max(sizes) for sizes in found.accuracy.values()] == [5, 5, 3]


def test_the_command_compares_models_carries_on_and_keeps_what_is_there(toy_cell, tmp_path):
    options = (
        "capacity",
        *TOY_OPTIONS,
        "--code",
        "burst",
        "--epochs",
        3,
        "--replicates",
        2,
        "--out",
        tmp_path,
    )
    cli(*options, "--max-size", 2)
    printed = cli(*options, "--max-size", 3, "--model", "active", "--model", "point").stdout
    assert printed.count("largest task solved at 90% within 3 epochs: none") == 2
    result = json.loads((tmp_path / "result.json").read_text())
    alone = dl.train(toy_cell, dl.FeatureBinding(3, "burst"), rule="gradient", epochs=3, replicates=2)
    assert result["accuracy"]["clean, active"]["3"] == alone.accuracy.tolist()
    assert len((tmp_path / "capacity.csv").read_text().splitlines()) == 1 + 2 * 2 * 2
    assert (tmp_path / "capacity.png").read_bytes().startswith(b"\x89PNG")
    assert "clean, point" in cli(*options, "--max-size", 3, status=2).stderr
    assert json.loads((tmp_path / "result.json").read_text()) == result


def test_sizes_that_are_added_later_get_the_method_that_the_folder_began_with(toy_cell, tmp_path):
    options = {"rule": "exact", "replicates": 1, "epochs": 0, "test_trials": 1, "out": tmp_path}
    dl.capacity(toy_cell, max_size=2, method="reference", **options)
    dl.capacity(toy_cell, max_size=3, **options)
    runs = map(dl.load_run, (tmp_path / "conditions").iterdir())
    assert [run.settings["training"]["method"] for run in runs] == ["reference"] * 2
    with pytest.raises(dl.InputError, match="begun with the reference method"):
        dl.capacity(toy_cell, max_size=3, method="adaptive", **options)


@pytest.mark.parametrize("options", [{"target": 90}, {"max_size": 1}, {"code": "bursts"}, {"rule": "adam"}])
def test_impossible_settings_are_refused(toy_cell, options):
    with pytest.raises(dl.InputError, match=next(iter(options))):
        dl.capacity(toy_cell, **options)
