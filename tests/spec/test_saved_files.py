"""One model, as different editors save it and as people paste it."""

import codecs
import unicodedata

import pytest

from tests.support.command import command, solve, write

CLEAN = """\
name: café  # naïve
params: {défaut: 1e-3, mttr: 2 h}
ports: null
places: {up: 2, down: 0}
transitions:
  fail:
    in:
      - up
    out: down
    rate: 2 * défaut - 1e-3
    servers: inf
    guard: true and up >= 1
  repair: {in: down, out: up, mean: mttr, servers: inf}
measures:
  u: {steady: up <= 0}
"""
EXACT = (2e-3 / 1.002) ** 2
TYPED = {
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "document marks": f"%YAML 1.1\n---\n{CLEAN}...\n",
    "non-breaking spaces": CLEAN.replace(" ", "\u00a0"),
    "zero-width spaces": CLEAN.replace(": ", ": \u200b"),
    "typeset signs": CLEAN.replace("1e-3", "1e−3").replace(" - ", " – ").replace("*", "×").replace("<=", "≤"),
    "capitals": CLEAN.replace("true", "True").replace("inf", "INF").replace("2 h", "2 Hours"),
    "decomposed accents": CLEAN.replace("2 * défaut", unicodedata.normalize("NFD", "2 * défaut")),
    "anchors": "x-shared: &each {servers: .inf}\n" + CLEAN.replace("servers: inf", "<<: *each"),
    "Ctrl-Z": CLEAN + "\x1a",
}
SAVED = {
    **{name: text.encode() for name, text in TYPED.items()},
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "utf-16-be with mark": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "cp1253": CLEAN.replace("défaut", "λ").encode("cp1253", "replace"),
    "cp1252 dash": CLEAN.replace("1e-3", "1e–3").encode("cp1252"),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_copy_gives_the_same_result(tmp_path, name):
    outcome = solve(tmp_path, SAVED[name])
    assert outcome.values == {"u": pytest.approx(EXACT, rel=1e-12, abs=0)}
    assert ("Windows-1252" in outcome.err) == name.startswith("cp")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("    out", "\tout", ("model.yaml:9", "tab")),
        ("mttr: 2 h", "mttr: 1,5 h", ("model.yaml:2", "decimal comma")),
        ("- 1e-3", "- 0,001", ("model.yaml:10", "decimal comma")),
        ("- 1e-3", "- 10−3", ("model.yaml:10", "power of ten")),
        ("down: 0", "down: 0, null: 0", ("model.yaml:4", "null")),
    ],
)
def test_what_is_ambiguous_is_refused_by_name(tmp_path, old, new, words):
    solve(tmp_path, CLEAN.replace(old, new)).assert_refused(*words)


def test_folders_with_spaces_accents_and_backslashes_from_any_working_folder(tmp_path, monkeypatch):
    write(tmp_path, CLEAN, unicodedata.normalize("NFD", "mes études/modèles/unit.yaml"))
    folder = next(tmp_path.iterdir())
    study = write(folder, "architecture: modèles\\unit.yaml\nmeasures: {u: {steady: up == 0}}\n")
    monkeypatch.chdir(tmp_path.parent)
    assert command("solve", study, "--format", "json").values == {"u": pytest.approx(EXACT, rel=1e-12, abs=0)}
