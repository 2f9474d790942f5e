import json
import re
import subprocess
import sys
from pathlib import Path

import jsonschema_rs
import pytest
import yaml
from pydantic import BaseModel

from rinp.formats import dump, load, names
from rinp.formats.schema import json_schema
from rinp.model.errors import InputError
from rinp.model.scenario import Scenario
from tests.formats.samples import FILES, links

DOCS = Path(__file__).parents[2] / "docs"
SCHEMA = json.loads(json_schema())
FIELDS = {
    (model, key) for model, part in [("Scenario", SCHEMA), *SCHEMA["$defs"].items()] for key in part["properties"]
}


def problems(read, content, name="net.yaml"):
    with pytest.raises(InputError) as caught:
        read(content, name)
    return [line.removeprefix(str(read.folder / name)).lstrip(",: ") for line in str(caught.value).splitlines()]


def test_a_version_1_file_means_what_it_always_has():
    stored = json.loads((FILES / "version-1.expected.json").read_text())
    assert json.loads(dump(load(FILES / "version-1.yaml"), as_json=True)) == stored


def test_the_version_1_file_uses_every_field():
    def given(value):
        if isinstance(value, BaseModel):
            for name in value.model_fields_set:
                yield type(value).__name__, type(value).model_fields[name].alias or name
                yield from given(getattr(value, name))
        elif isinstance(value, dict | tuple):
            for item in value.values() if isinstance(value, dict) else value:
                yield from given(item)

    assert FIELDS - set(given(load(FILES / "version-1.yaml"))) == set()


def test_the_reference_page_lists_every_field():
    listed = set(
        re.findall(r"`(\w+)`", " ".join(re.findall(r"(?m)^\| ([^|]*) \|", (DOCS / "scenario.md").read_text())))
    )
    assert {key for _, key in FIELDS} - listed == set()


def test_the_examples_on_the_reference_page_load(read):
    examples = re.findall(r"```yaml\n(version: 1.*?)```", (DOCS / "scenario.md").read_text(), re.DOTALL)
    assert [bool(read(example).links) for example in examples] == [True] * max(len(examples), 1)


def test_the_stored_schema_is_current():
    assert json.loads((DOCS / "scenario.schema.json").read_text()) == SCHEMA, "rinp check --schema writes it"


@pytest.mark.parametrize("path", [FILES / "version-1.yaml", *names.bundled().values()], ids=lambda path: path.stem)
def test_the_schema_accepts_good_files(path):
    assert list(jsonschema_rs.iter_errors(SCHEMA, yaml.safe_load(path.read_text("utf-8")))) == []


@pytest.mark.parametrize(
    "wrong", [{"link": []}, {"links": [{"from": "a", "to": "b"}]}, {"compute": [{"at": "a", "capacity": -1}]}]
)
def test_the_schema_refuses_bad_files(wrong):
    assert not jsonschema_rs.is_valid(SCHEMA, {"version": 1, **wrong})


@pytest.mark.parametrize(
    "name", ["NO", "on", "010", "1e3", "1.10", "null", "~", "0x1F", "2024-01-01", "12:30", "1_000"]
)
def test_yaml_keeps_names_as_typed(read, name):
    scenario = read(f"version: 1\nswitches:\n  {name}:\n  b:\nlinks:\n- from: {name}\n  to: b\n  capacity: 010\n")
    assert list(scenario.switches) == [name, "b"]
    assert links(scenario) == [(name, "b", 10)]


def test_anchors_and_merges_work_and_each_copy_gets_a_name(read):
    scenario = read("version: 1\ndemands:\n- &one {from: a, to: b, rate: 1}\n- *one\n- {<<: *one, rate: 2, name: d0}")
    assert [(demand.name, demand.rate) for demand in scenario.demands] == [("d0_", 1), ("d1", 1), ("d0", 2)]


def test_every_problem_is_reported_at_once_with_its_line_and_mend(read):
    content = """version: 1
switches: [paris, lyon]
links:
  - {from: paris, to: lyon, capacty: 1}
  - from: paris
    to: lion
    capacity: -1
    to: nice
compute:
  - {at: paris, capacity: {firewall: lots}}
demands:
  - {from: Paris, to: lyon, rate: 1, chain: [{function: a, wrk: 3}]}
controller: {admission: primal}
"""
    assert problems(read, content) == [
        "line 4: links[0].capacty: unknown key 'capacty'; did you mean 'capacity'?",
        "line 6: links[1].to: unknown switch 'lion'; did you mean 'lyon'?",
        "line 7: links[1].capacity: must be greater than 0, not -1.0",
        "line 8: the key 'to' is repeated; keep one",
        "line 10: compute[0].capacity.firewall: expected a number, not 'lots'",
        "line 12: demands[0].chain[0].wrk: unknown key 'wrk'; did you mean 'work'?",
        "line 12: demands[0].from: unknown switch 'Paris'; did you mean 'paris'?",
        "line 13: controller.admission: unknown policy 'primal'; did you mean 'primal-dual'?",
    ]


@pytest.mark.parametrize(
    ("name", "content", "expected"),
    [
        ("net.json", '{"version": 1,\n"links": [],\n"links": []}', "line 3: the key 'links' is repeated"),
        ("net.json", '{"version": 1,\n"links": [\n{"from": "a"}]}', "line 3: links[0].to: is missing"),
        ("net.json", '{"version": 1,\n"links": [}', "line 2: not valid JSON"),
        ("net.yaml", "version: 1\nlinks:\n\t- a", "line 3: not valid YAML: found character"),
        ("net.yaml", "version:\u00a01\nlinks: []", "line 1: not valid YAML: a no-break space"),
        ("net.yaml", "links: []", "version: is missing; add 'version: 1'"),
        ("net.yaml", "version: 2\nwormholes: []", "version: this rinp reads version 1, not 2"),
        ("net.yaml", "version: 1\n---\nversion: 1", "holds several YAML documents"),
        ("net.yaml", "version: 1\nlinks: &a [*a]", "line 2: *a names no complete anchor"),
        ("net.yaml", "- a\n- b", "a scenario is a mapping"),
        ("net.yaml", "\n \n", "the file is empty"),
    ],
)
def test_a_malformed_file_is_explained(read, name, content, expected):
    assert problems(read, content, name)[0].startswith(expected)


def test_a_file_that_is_wrong_throughout_gets_a_bounded_message(read):
    found = problems(read, json.dumps({"version": 1, "links": [{"from": "a", "to": "b", "capacity": 0}] * 5000}))
    assert (len(found), found[-1]) == (101, "... and 4,900 more")


def test_messages_cannot_steer_a_terminal(read):
    (message,) = problems(read, json.dumps({"version": 1, "switches": {"\x1b[2J\nx": {"dpid": 0}}}))
    assert message.startswith(r"switches.\x1b[2J\nx.dpid: ")


def test_an_empty_scenario_is_written_as_its_version_alone():
    assert dump(Scenario(version=1)) == "version: 1\n"


def test_reading_a_scenario_imports_nothing_heavy():
    code = "import sys; from rinp.formats import load; load('abilene'); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"numpy", "networkx", "topohub", "ortools", "matplotlib"} & set(modules)
