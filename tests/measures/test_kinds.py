"""The table of measures agrees with the algorithms and the rest of the code."""

import ast
from pathlib import Path

import pytest

import spn
from spn.errors import Position
from spn.expr import tree
from spn.measures.algorithms import Algorithms, algorithms_of
from spn.net.kinds import KINDS
from spn.net.measure import Measure, Series

PACKAGE = Path(spn.__file__).parent


@pytest.mark.parametrize("name", KINDS)
def test_a_kind_has_algorithms_for_each_form_that_its_keys_allow(name):
    kind = KINDS[name]
    is_solved = kind.subject != "measures" and not kind.needs_modules
    assert bool(kind.with_at) == (is_solved and "at" in kind.keys.all)
    assert bool(kind.without_at) == (is_solved and ("at",) not in kind.keys.needs)
    for path, series in ((kind.with_at, {"at": Series((1.0,), False)}), (kind.without_at, {})):
        if path:
            assert isinstance(algorithms_of(Measure("m", name, tree.ONE, Position(""), series=series)), Algorithms)


def test_no_code_compares_the_name_of_a_kind():
    def compares_kind(node):
        reads_kind = any(isinstance(each, ast.Attribute) and each.attr == "kind" for each in ast.walk(node))
        return reads_kind and any(isinstance(each, ast.Constant) and each.value in KINDS for each in ast.walk(node))

    found = [
        f"{path.name}:{node.lineno}"
        for path in PACKAGE.rglob("*.py")
        if ".kind" in (source := path.read_text("utf-8"))
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Compare) and compares_kind(node)
    ]
    assert not found
