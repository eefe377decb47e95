"""Every public name says what it takes, in the form that the manual's reference reads, and its examples hold."""

import dataclasses
import doctest
import inspect
import shutil
from functools import cached_property
from importlib import import_module, util

import griffe
import numpy as np
import pytest
from helpers import DATA
from matplotlib import pyplot

import dendlearn as dl
from dendlearn.training.decoding import baselines

PUBLIC = {name: getattr(dl, name) for name in dir(dl) if callable(getattr(dl, name))}
if util.find_spec("torch"):
    layers = import_module("dendlearn.torch")
    PUBLIC |= {f"torch.{name}": getattr(layers, name) for name in layers.__all__}


def described(thing):
    """The names that have a description under Args or Attributes."""
    sections = griffe.Docstring(own_docstring(thing)).parse("google", warnings=False)
    lists = [one.value for one in sections if one.kind.value in ("parameters", "attributes")]
    return {entry.name.lstrip("*") for entries in lists for entry in entries if entry.description.strip()}


def own_docstring(thing):
    text = inspect.cleandoc(thing.__doc__ or "")
    is_made_up = dataclasses.is_dataclass(thing) and text.startswith(f"{thing.__name__}(")
    return "" if is_made_up else text


def parameters(thing):
    if inspect.isclass(thing) and issubclass(thing, BaseException):
        return set()
    return {name for name in inspect.signature(thing).parameters if name[0] != "_"} - {"self", "cls"}


def members(kind):
    """The public methods and properties that dendlearn gives a class."""
    found = {}
    for base in reversed(kind.__mro__):
        if base.__module__ == kind.__module__ or base.__module__.startswith("dendlearn"):
            found |= {name: one for name, one in vars(base).items() if name[0] != "_" or name == "__call__"}
    found = {name: getattr(one, "__func__", one) for name, one in found.items()}
    return {
        name: one
        for name, one in found.items()
        if isinstance(one, property | cached_property)
        or (inspect.isfunction(one) and not one.__module__.startswith(("collections", "sklearn", "torch")))
    }


def faults(name, thing):
    found = [] if own_docstring(thing) else [f"{name} has no docstring"]
    if callable(thing):
        found += [f"{name} does not describe {one}" for one in sorted(parameters(thing) - described(thing))]
    if inspect.isfunction(thing):
        found += [f"{name} has no {one}" for one in sorted(described(thing) - parameters(thing))]
    if inspect.isclass(thing):
        found += [one for key, member in members(thing).items() for one in faults(f"{name}.{key}", member)]
    return found


def test_the_check_notices_each_kind_of_gap():
    @dataclasses.dataclass
    class Pulse:
        """A pulse.

        Args:
            start: In ms.
            stop:
        """

        start: float
        stop: float

        @property
        def length(self):
            return self.stop - self.start

        def scaled(self, factor, *, offset=0):
            """Another pulse.

            Args:
                factor: Of its amplitude.
                shift: In ms.
            """

    assert faults("Pulse", Pulse) == [
        "Pulse does not describe stop",
        "Pulse.length has no docstring",
        "Pulse.scaled does not describe offset",
        "Pulse.scaled has no shift",
    ]


@pytest.mark.parametrize("name", PUBLIC)
def test_every_parameter_method_and_property_is_described(name):
    assert faults(name, PUBLIC[name]) == []


@pytest.fixture(scope="module")
def bundled():
    return dl.Cell(dl.load_morphology())


@pytest.mark.parametrize("name", PUBLIC)
def test_it_has_an_example_that_holds(name, bundled, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(baselines, "_INNER_FOLDS", 0)  # no example shows their accuracy
    shutil.copy(DATA / "stored" / "cell-v1.json", "cell.json")
    assert ">>>" in own_docstring(PUBLIC[name])
    found = doctest.DocTestFinder().find(PUBLIC[name], globs={"dl": dl, "np": np, "cell": bundled})
    results = [doctest.DocTestRunner().run(one) for one in found]
    pyplot.close("all")
    assert sum(one.failed for one in results) == 0 < sum(one.attempted for one in results)
