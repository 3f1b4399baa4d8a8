"""The JSON Schema accepts every shipped file, and catches the slips that an editor should."""

import json
from pathlib import Path

import jsonschema
import pytest
import yaml

from tests.support.command import command
from tests.test_docs import PAGES, examples

ROOT = Path(__file__).parents[2]
SHIPPED = sorted(
    path
    for folder in ("nets", "layers", "examples", "benchmarks", "tests/cases/models")
    for path in (ROOT / folder).rglob("*.yaml")
)


@pytest.fixture(scope="module")
def validator():
    schema = json.loads(command("schema").out)
    jsonschema.Draft7Validator.check_schema(schema)
    return jsonschema.Draft7Validator(schema)


def test_every_shipped_file_is_valid(validator):
    assert len(SHIPPED) > 40
    assert [str(path) for path in SHIPPED if not validator.is_valid(yaml.safe_load(path.read_bytes()))] == []


def test_every_example_of_the_manual_is_valid(validator):
    shown = [body for page in PAGES for language, title, body in examples(page) if language == "yaml" and title]
    assert len(shown) > 20
    assert [body for body in shown if not validator.is_valid(yaml.safe_load(body))] == []


def test_an_editor_has_help_for_every_key_of_a_measure(validator):
    keys = [key for kind in validator.schema["definitions"]["measure"]["anyOf"] for key in kind["properties"].items()]
    assert [name for name, key in keys if "description" not in key] == []


def test_a_foreign_file_may_be_named_with_its_page(validator):
    assert validator.is_valid({"architecture": {"file": "net.PNPRO", "page": "main"}})


def test_the_laws_of_uncertain_params_are_known(validator):
    laws = "{a: 3 failures in 2e6 h, b.c: {uniform: [1, 2]}, d: {normal: {mean: 1, std: 1}, within: [0, inf]}}"
    assert validator.is_valid({"uncertain": yaml.safe_load(laws)})


@pytest.mark.parametrize(
    "text",
    [
        "plases: {up: 1}",
        "transitions: {t: {in: up, gaurd: up, rate: 1}}",
        "transitions: {t: {in: up}}",
        "transitions: {t: {rate: 1, weight: 1}}",
        "transitions: {t: {delay: {erlang: {mean: 1}}}}",
        "measures: {m: {instant: up}}",
        "measures: {m: {steady: up, at: 1}}",
        "parts: {p: {count: 2}}",
        "time_unit: fortnight",
        "uncertain: {a: {lognormal: {median: 1}}}",
        "uncertain: {a: {within: [0, 1]}}",
        "{architecture: a.yaml, places: {up: 1}}",
    ],
)
def test_slips_are_caught(validator, text):
    assert not validator.is_valid(yaml.safe_load(text))
