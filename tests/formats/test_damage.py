"""XML as people save it, and damaged: always a result, or a message with the file and the line."""

import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spn
from tests.formats.files import arc, labelled, machines, mean_of, mined, project, queue, solve, tag
from tests.support.command import write
from tests.support.random_nets import randoms

PAGE = tag(
    "measures",
    tag("assignments", tag("assignment", varname="n", bind_model="RANGE", range_from=1, range_to=2, range_step=1)),
    tag("greatspn", sol_time="TRANSIENT", time_T=2),
    tag("formulas", tag("formula", expr="2 P{#up>0} - X{fail / #up>1}", language="PERFORMANCE_INDEX")),
    gspn_name="net",
)
SAMPLES = [
    project(machines({"delay": "Min[#up, n]", "guard": "#up>0"}, tag("template", name="n", type="INTEGER")), PAGE),
    project(machines({"type": "GEN", "delay": "Erlang[2, 3]"}, tag("transition", name="i", type="IMM", priority=2))),
    queue(tag("definition", name="r", expression="#(q)"), tag("referencePlace", id="p", ref="q"), arc("p", "arrive")),
    queue(mined("m", "DETERMINISTIC", "2"), mined("i", "IMMEDIATE"), arc("q", "m", arctype="reset")),
]
WORDS = """( ) [ ] { } , ; : # @ ` - + * / ! < > = == && || -> <-> . " & 0 1 2.5 1e999 1e-999 n r q up #up #(q) cap(q)
    inf True when ever If[ Min[ Mod[ Pow[ Factorial[ Binomial[ Asin[ I[ floor( P{ E{ X{ Default, EXP IMM GEN λ ٣ ²"""
SCRAPS = [*WORDS.split(), "", " ", "\n", "9" * 400, "9" * 5000]
expressions = st.lists(st.sampled_from(SCRAPS), max_size=9).map("".join)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("damage")


def assert_clean(folder, content):
    path = write(folder, content if isinstance(content, bytes) else content.encode(), "net.xml")
    try:
        assert isinstance(spn.load(path), spn.Model)
    except spn.ModelError as error:
        assert error.position.file == str(path) and error.position.line > 0, error
        assert error.cure and len(str(error)) < 1000, error


@settings(max_examples=300)
@given(randoms, expressions)
def test_damaged_files(folder, random, scraps):
    text = random.choice(SAMPLES)
    values = [found.span(found.lastindex) for found in re.finditer(r'="([^"]*)"|>([^<>\n]+)<', text)]
    lines = [found.span() for found in re.finditer(".*\n", text)]
    start, end = random.choice(random.choice([values, values, values, lines, [(random.randrange(len(text)),) * 2]]))
    borrowed = text[slice(*random.choice(random.choice([values, lines])))]
    escaped = scraps.replace("&", "&amp;").replace("<", "&lt;")
    assert_clean(folder, text[:start] + random.choice([escaped, escaped, scraps, borrowed, ""]) + text[end:])


def files_with(text):
    escaped = text.replace("&", "&amp;").replace("<", "&lt;")
    yield from (project(machines({key: text})) for key in ("delay", "guard"))
    yield project(machines({"type": "GEN", "delay": text}))
    yield project(machines(tokens=text))
    yield project(machines(), tag("measures", tag("formulas", tag("formula", expr=text)), gspn_name="net"))
    yield queue(serve=labelled("transition", "serve", rate=escaped, timed="true"))
    yield queue(place={"initialMarking": escaped})


@settings(max_examples=60)
@given(expressions)
def test_damaged_expressions(folder, text):
    for content in files_with(text):
        assert_clean(folder, content)


@pytest.mark.parametrize(
    ("before", "after", "times"),
    [
        ("(", ")", 3000),
        ("-", "", 3000),
        ("1", "", 90_000),
        ("1+", "", 60_000),
        ("(0-1)/", "", 300),
        ("If[1.0>", ",1,0]", 35),
        ("Mod[-", ",2]", 35),
        ("Factorial[", "]", 30),
        ("when 1>2:1;", "", 1000),
        ("<1", "", 1000),
    ],
)
def test_deep_and_long_expressions(folder, before, after, times):
    for content in files_with(before * times + "9" + after * times):
        assert_clean(folder, content)


BOMB = "".join(f'<!ENTITY e{level + 1} "{f"&e{level};" * 10}">' for level in range(12))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f'<!DOCTYPE pnml [<!ENTITY e0 "x">{BOMB}]>\n' + queue(place={"name": "&e12;"}), "never expanded"),
        ('<!DOCTYPE pnml [<!ENTITY e SYSTEM "own.txt">]>\n' + queue(place={"name": "&e;"}), "never expanded"),
        ('<!DOCTYPE project SYSTEM "own.dtd">\n' + project(machines()).replace('"3"', '"3&e;"'), "never expanded"),
        (queue(place={"name": "&e;"}), "undefined entity"),
        (queue("<page>" * 5000 + "</page>" * 5000), "nested"),
        (queue(*(tag("referencePlace", id=n, ref=(n + 1) % 3000) for n in range(3000))), "itself"),
        (queue()[:-20], "not valid XML"),
        ("", "empty"),
        ("<html/>", "<html>"),
    ],
    ids=range(9),
)
def test_hostile_xml_is_refused(tmp_path, text, words):
    write(tmp_path, "1", "own.txt")
    write(tmp_path, '<!ENTITY e "0">', "own.dtd")
    solve(tmp_path, text).assert_refused("net.xml:", words)


@pytest.mark.parametrize(
    ("declared", "encoding", "name"),
    [
        ("UTF-8", "utf-8-sig", "é"),
        ("UTF-8", "utf-16", "é"),
        ("UTF-16", "utf-16-be", "é"),
        ("UTF-16", "utf-8", "é"),
        ("UTF-8", "cp1252", "é"),
        ("iso-8859-1", "utf-8", "é"),
        ("windows-1251", "cp1251", "очередь"),
        ("no-such", "cp1252", "é"),
    ],
)
def test_encodings_whatever_is_declared(tmp_path, declared, encoding, name):
    body = queue(place={"name": f"\n {name} \n"}, serve=labelled("transition", "serve", rate="\xa02E0", timed="TRUE"))
    text = f'\n<?xml version="1.0" encoding="{declared}"?>\n<!DOCTYPE pnml>\n{body}'.replace("\n", "\r\n")
    values = solve(tmp_path, text.encode(encoding), name="saved as.txt").values
    assert values[name] == pytest.approx(mean_of(4, 2, 1), rel=1e-9, abs=0)
