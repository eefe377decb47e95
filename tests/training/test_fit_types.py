"""A fit and its decoders answer for themselves, and its options are declared once."""

import ast
import inspect
import pickle
import re
from dataclasses import fields

import numpy as np
import pytest
from helpers import DATA, ROOT

import dendlearn as dl
from dendlearn.training.decoding.options import DecoderOptions, FitOptions

STORED = DATA / "stored"
KINDS = re.compile(
    r"per_class|PER_CLASS|SINGLE|\b(Fit|SingleNeuron|NeuronPerClass)\b|\.decod(ing|er)\b(?!\.)"
)


def questions(source):
    """The conditions and type checks that ask whether a run is a fit, or which decoder it has."""
    asked = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.If | ast.IfExp | ast.While | ast.Assert):
            asked.append(node.test)
        elif isinstance(node, ast.Compare | ast.BoolOp) or (
            isinstance(node, ast.Call) and ast.unparse(node.func) in ("isinstance", "bool")
        ):
            asked.append(node)
    return {text for text in map(ast.unparse, asked) if KINDS.search(text)}


@pytest.mark.parametrize(
    "source",
    [
        "a if run._per_class else b",
        "run.decoding is None",
        "if report := run.decoding: pass",
        "isinstance(run, Fit)",
        "plan.decoder == PER_CLASS",
    ],
)
def test_the_check_notices_each_way_of_asking(source):
    assert questions(source) and not questions("if run.decoding.doubts: print(run.decoding)")


def test_only_the_choice_of_a_decoder_asks_which_it_is():
    sources = (ROOT / "dendlearn").rglob("*.py")
    asking = {path.name for path in sources if questions(path.read_text(encoding="utf-8"))}
    assert asking <= {"cross_validation.py", "classifier.py", "migrate.py"}


@pytest.mark.parametrize(("name", "neurons"), [("fit-v1", 1), ("fit-v2", 3)])
def test_a_stored_fit_opens_as_a_fit_that_is_a_run_and_can_be_pickled(name, neurons):
    fitted = dl.load_run(STORED / name)
    assert type(fitted) is dl.Fit and isinstance(fitted, dl.Run) and repr(fitted).startswith("Fit(")
    assert fitted.decoding.weights.shape == (3, neurons, 15)
    copy = pickle.loads(pickle.dumps(fitted))
    assert str(copy.decoding) == str(fitted.decoding)
    np.testing.assert_array_equal(*(dl.predict(one, fitted.task.recording).peak for one in (copy, fitted)))


def test_a_run_of_train_is_no_fit_and_cannot_predict():
    run = dl.load_run(STORED / "run-v1")
    assert (type(run), run.decoding, run.baselines) == (dl.Run, None, {})
    with pytest.raises(dl.InputError, match="learned no recording"):
        dl.predict(run, dl.read_recording([{0: [5]}]))
    with pytest.raises(
        dl.InputError, match="table must be one of replicates, epochs, patterns, weights, not"
    ):
        run.to_dataframe("confusion")


@pytest.mark.parametrize(("entry", "options"), [("fit", FitOptions), ("DendriticClassifier", DecoderOptions)])
def test_each_declared_option_is_a_keyword_with_its_default(entry, options):
    parameters = inspect.signature(getattr(dl, entry)).parameters
    assert [parameters[one.name].default for one in fields(options)] == [
        one.default for one in fields(options)
    ]
