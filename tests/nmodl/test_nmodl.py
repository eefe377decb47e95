"""Reading NMODL, without NEURON: what is refused, the limits, and damaged text."""

import itertools
import math
import re

import numpy as np
import pytest
from helpers import DATA, EXAMPLE_MODEL
from hypothesis import given, settings
from hypothesis import strategies as st

import dendlearn as dl
from dendlearn.nmodl.calculus import adjoints, derivative
from dendlearn.nmodl.mechanism import parse_mechanism, require_methods
from dendlearn.nmodl.patch import patch_equations
from dendlearn.nmodl.phases import Ion
from dendlearn.nmodl.table_rows import row_arguments
from dendlearn.nmodl.terms import OPERATIONS, Graph, apply, evaluate
from dendlearn.nmodl.text import for_neuron

SOURCES = [
    path.read_text() for path in sorted([*(DATA / "nmodl").iterdir(), *(EXAMPLE_MODEL / "mod").iterdir()])
]
WORDS = sorted({word for source in SOURCES for word in re.findall(r"\w+|\S", source)})


def equations(source):
    mechanism = parse_mechanism(source, "x.mod")
    return patch_equations(
        (mechanism,), tuple(Ion(ion.name, 2, 247) for ion in mechanism.ions), frozenset(), ()
    )


def with_current(statements, more=""):
    """The statements are on line 4, and `more` on line 6."""
    return f"NEURON {{ SUFFIX x NONSPECIFIC_CURRENT i }}\nSTATE {{ a b[2] }}\nBREAKPOINT {{\n{statements}\n}}\n{more}"


def current(source, v):
    return evaluate([equations(source).step.current], lambda leaf: v)[0]


@pytest.mark.parametrize(
    ("statements", "more", "line", "cause"),
    [
        ("VERBATIM\nsystem(0);\nENDVERBATIM", "", 4, "VERBATIM holds C code"),
        ("i = 0", "VERBATIM /* */ #define exp(x) 1 ENDVERBATIM", 6, "VERBATIM holds C code"),
        ("if (v > 0) { VERBATIM return 0; ENDVERBATIM }", "", 4, "returns under a condition"),
        ("i = 0", "NEURON { POINTER p }", 6, "POINTER"),
        ("i = 0", "NEURON { RANDOM r }", 6, "RANDOM draws random numbers"),
        ("i = 0", "NEURON { NONSPECIFIC_CURRENT v }", 6, "a current cannot be called v"),
        ("i = normrand(0, 1)", "", 4, "normrand draws random numbers"),
        ("i = 0", "AFTER SOLVE { a = 1 }", 6, "AFTER"),
        ("i = sin(t)", "", 4, "depends on the time t"),
        ("i = erf(v)", "", 4, "erf is not a function"),
        ("i = unknown", "", 4, "unknown is not a variable"),
        ("i = exp(v, 2)", "", 4, "exp takes 1 arguments"),
        ("i = b[2]", "", 4, "index from 0 to 1"),
        ("i = b[v]", "", 4, "index must follow from numbers"),
        ("celsius = 30", "", 4, "assigns to celsius"),
        ("while (v > 0) { i = 1 }", "", 4, "while loop"),
        ("SOLVE s METHOD runge", "DERIVATIVE s { a' = -a }", 4, "METHOD runge"),
        ("SOLVE s", "LINEAR s { ~ a * a = 1 }", 4, "one linear equation"),
        ("SOLVE s METHOD cnexp", "DERIVATIVE s { b'[0] = 1 }", 6, "array by cnexp"),
        ("CONDUCTANCE a i = f()", "FUNCTION f() { f = v }", 4, "does not update v"),
        ("i = b[1 / 0]", "", 4, "index must follow from numbers"),
        ("a' = 1", "", 4, "cannot stand in this block"),
        ("SOLVE s METHOD sparse", "KINETIC s { a' = 1 }", 6, "a rate cannot stand"),
        ("SOLVE s METHOD cnexp", "DERIVATIVE s { CONSERVE a = 1 }", 6, "a conserve cannot stand"),
        ("SOLVE s METHOD sparse", "KINETIC s { ~ a = 1 }", 6, "equation cannot stand"),
        ("i = 3 $ 4", "", 4, "'$ 4' is not NMODL"),
        ("i = 0", "PROCEDURE p() {", 6, "ends inside a block"),
        ("i = 0", "UNITS { c = (furlong) (1) }", 6, "(furlong) (1) is unknown"),
        ("i = f(v)", "FUNCTION f(x) { f = f(x) }", 6, "recursive"),
        ("i = " + "-" * 200 + "v", "", 4, "limit of 100 levels"),
        ("if (v) {" * 60 + "}" * 60, "", 4, "limit of 100 levels"),
        ("i = 0", "ASSIGNED { c[1001] }", 6, "1 to 1,000"),
        ("FROM k = 0 TO 999999999 { }", "", 4, "limit of 300,000 operations"),
    ],
)
def test_what_cannot_be_simulated_is_refused_by_file_line_and_construct(statements, more, line, cause):
    with pytest.raises(dl.InputError, match=rf"^x\.mod, line {line}: .*{re.escape(cause)}"):
        equations(with_current(statements, more))


def test_a_derivative_block_without_a_method_is_refused_with_the_cure():
    source = with_current("SOLVE move i = a", "DERIVATIVE move { a' = 1 }")
    with pytest.raises(dl.InputError, match=r"line 4: SOLVE move has no METHOD.*SOLVE move METHOD cnexp"):
        require_methods(parse_mechanism(source, "x.mod"))
    require_methods(parse_mechanism(source.replace("SOLVE move", "SOLVE move METHOD cnexp"), "x.mod"))


@given(st.integers(-2000, 100), st.integers(1, 4000), st.integers(1, 5000), st.booleans())
def test_a_table_s_rows_are_where_adding_the_spacing_leads(low, span, intervals, is_given):
    graph, first, spacing = Graph(), low / 10, span / 10 / intervals
    expected = list(itertools.accumulate([first, *[spacing] * intervals]))
    values = {"first": first, "row": np.arange(intervals, dtype=float)}
    rows = row_arguments(graph.leaf("first") if is_given else first, spacing, intervals, graph.leaf("row"))
    found = evaluate(rows, lambda leaf: values[leaf.operation])
    np.testing.assert_allclose(found, [expected[:-1], expected[1:]], rtol=0, atol=1e-25)


def test_a_huge_file_is_refused():
    with pytest.raises(dl.InputError, match="200,000 characters"):
        equations(with_current("i = 0\n" * 40_000))


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_comments_units_and_line_endings_change_nothing(ending):
    source = "TITLE POINTER: µ\nCOMMENT\nVERBATIM i = 5\nENDCOMMENT\n" + with_current(
        'i = 2 (mA/cm2) * v : i = 3\n? i = 4\nprintf("a: %g?", v) i = i + 1e1(mV)'
    )
    assert current(source.replace("\n", ending), 3.0) == 16


def test_the_constants_of_a_units_block_are_codata_s():
    for definition, expected in {
        "(faraday) (coulombs)": 96485.33212,
        "(faraday) (10000 coulomb)": 9.648533212,
        "(faraday) (kilocoulombs)": 96.48533212,
        "(k-mole) (joule/degC)": 8.314462618,
        "(pi) (1)": math.pi,
        "8.3 (joule/degC)": 8.3,
    }.items():
        assert current(with_current("i = c", f"UNITS {{ c = {definition} }}"), 0) == pytest.approx(
            expected, rel=1e-9
        )


def test_nothing_that_was_taken_for_a_comment_is_handed_to_a_compiler():
    hidden = ': x\rCOMMENT VERBATIM system("a"); ENDVERBATIM ENDCOMMENT VERBATIM /* system */ return 0; ENDVERBATIM'
    text = for_neuron(with_current("i = 0", f"PROCEDURE p() {{ {hidden} }}"), "x.mod")
    assert "system" not in text
    assert text.split().count("VERBATIM") == text.count("return 0;") == 1


@settings(max_examples=400)
@given(
    st.sampled_from(SOURCES),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 3), st.sampled_from(WORDS)), min_size=1, max_size=3),
)
def test_a_damaged_file_gives_equations_or_a_refusal_with_its_line(source, edits):
    words = re.findall(r"\w+\s*|\S\s*", source)
    for place, removed, word in edits:
        first = int(place * len(words))
        words[first : first + removed] = [f"{word} "] * (removed != 2)
    try:
        patch = equations("".join(words))
    except dl.InputError as error:
        assert re.match(r"x\.mod, line \d+: ", str(error))
    else:
        assert len(evaluate(patch.step.values(), lambda leaf: 0.5)) == len(patch.initial) + 2


@given(st.integers(0, 10**6))
def test_both_kinds_of_derivative_are_the_finite_difference_of_any_formula(seed):
    rng, graph = np.random.default_rng(seed), Graph()
    terms = [x := graph.leaf("x"), 0.7]
    for name in rng.permutation(
        [name for name in OPERATIONS if name not in ("floor", "equal", "rounding", "piece")]
    )[:8]:
        count = {"where": 3}.get(
            name, getattr(OPERATIONS[name], "nin", 2 if name in ("less", "at_most") else 1)
        )
        operands = [terms[-1], *(terms[k] for k in rng.integers(len(terms), size=count - 1))]
        terms.append(2.0 + apply("sin", apply(name, *operands) + x))
    at = rng.uniform(1, 2)
    low, high = (evaluate(terms[-1:], lambda _, step=step: at + step)[0] for step in (-1e-7, 1e-7))
    found = evaluate([derivative(terms[-1], x), *adjoints([(terms[-1], 1.0)], [x])], lambda _: at)
    assert found == pytest.approx([(high - low) / 2e-7] * 2, rel=1e-4, abs=1e-6)


def test_a_branch_that_is_not_taken_cannot_spoil_a_derivative():
    patch = equations(with_current("if (v == 0) { i = 3 * v } else { i = sin(v) / v }"))
    found = adjoints([(patch.step.current, 1.0)], [patch.graph.leaf("v")])
    assert evaluate(found, lambda _: 0.0) == [3]


@pytest.mark.parametrize(
    ("statements", "more", "reads", "declared"),
    [
        ("i = v", "PARAMETER { celsius = 34 (degC) }", False, 34),
        ("i = f()", "PARAMETER { celsius (degC) } FUNCTION f() { f = celsius }", True, None),
        ("i = nrn_ghk(v, 1, 2, 2)", "", True, None),
    ],
)
def test_a_mechanism_tells_what_it_expects_of_the_temperature(statements, more, reads, declared):
    mechanism = parse_mechanism(with_current(statements, more), "x.mod")
    assert (mechanism.reads_celsius, mechanism.declared_celsius) == (reads, declared)
