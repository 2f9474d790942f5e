import os
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rinp.formats import dump
from rinp.model.errors import InputError
from rinp.model.scenario import Scenario
from tests.formats.samples import DEMANDS, FILES, NETWORKS, OTHERS, text_of

EXAMPLES = int(os.environ.get("RINP_EXAMPLES", "60"))
ODD = [
    *"[]{}()<>\"',;:#&*-\n\t0",
    "",
    "nan",
    "1e999",
    "-1",
    "1e-400",
    "null",
    "true",
    "[]",
    "{}",
    "[[1]]",
    "<<",
    "é",
    "²",
]
ODD += [
    "9" * 400,
    "x" * 300,
    '"\\ud800"',
    "&#0;",
    "!!set",
    "{a: {b: c}}",
    "1,234",
    "5 Gbit/s",
    "Bern",
    "1e15",
    "1e-300",
]
AWKWARD = [
    "NO",
    "on",
    "010",
    "null",
    "~",
    "<<",
    "a: b",
    " x ",
    "#",
    "e\u0301",
    "a\r\nb",
    "\x85",
    "\ufeffa",
    "graph [",
    "-",
]


@st.composite
def damaged(draw, text):
    """The text with a few of its words replaced, repeated or removed."""
    pieces = re.findall(r"\w+|\s+|.", text)
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(pieces) - 1))
        replacement = draw(st.sampled_from(ODD) | st.sampled_from(pieces) | st.text(max_size=3))
        pieces[start : start + draw(st.sampled_from([0, 1, 1, 1, 3, 12]))] = [replacement]
    return "".join(pieces)


def assert_survives_conversion(read, scenario):
    for as_json in (False, True):
        again = read(dump(scenario, as_json))
        assert again == scenario
        assert list(again.switches) == list(scenario.switches)


@pytest.mark.parametrize("name", [*NETWORKS, *OTHERS, *DEMANDS, "version-1.yaml", "version-1.expected.json"])
@settings(max_examples=EXAMPLES)
@given(data=st.data())
def test_a_damaged_file_gives_a_valid_scenario_or_an_input_error(read, name, data):
    content = data.draw(damaged(text_of(name)))
    try:
        scenario = read(text_of("alps.csv"), demands=content) if name in DEMANDS else read(content, name)
    except InputError:
        return
    assert_survives_conversion(read, scenario)


@settings(max_examples=EXAMPLES)
@given(
    st.binary(max_size=60), st.sampled_from([b"", b"<", b"{", b"version: 1\n", b"from,to\n", b"\x1f\x8b", b"\xff\xfe"])
)
def test_any_bytes_give_a_valid_scenario_or_an_input_error(read, rest, start):
    try:
        scenario = read(start + rest)
    except InputError:
        return
    assert_survives_conversion(read, scenario)


@settings(max_examples=2 * EXAMPLES)
@given(
    st.lists(st.sampled_from(AWKWARD) | st.text(min_size=1, max_size=8), min_size=2, max_size=2, unique=True),
    st.floats(1e-300, 1e15),
    st.booleans(),
)
def test_any_name_and_number_survives_conversion(read, names, number, placed):
    a, b = names
    scenario = Scenario.model_validate(
        {
            "version": 1,
            "description": a,
            "switches": {a: {"position": (number, -number)} if placed else {}, b: {}},
            "links": [{"from": a, "to": b, "capacity": number}],
            "compute": [
                {"name": a, "at": a, "capacity": {b: number}},
                {"name": b, "at": b, "capacity": 0, "functions": [a]},
            ],
            "functions": {a: {}},
            "demands": [{"name": b, "from": b, "to": a, "rate": number, "chain": [{"function": a, "work": number}]}],
        }
    )
    assert_survives_conversion(read, scenario)


@pytest.mark.parametrize("name", [*NETWORKS, "version-1.yaml"])
def test_converting_and_reading_again_changes_nothing(read, name):
    assert_survives_conversion(read, read.load(FILES / name))
