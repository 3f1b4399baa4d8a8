"""The parser's tables, kept in the cache folder."""

import pytest

from spn.expr import syntax


def parsed():
    return repr(syntax._parser.__wrapped__().parse("not a.b + 2 h * min(c, 3) > 1"))


@pytest.mark.parametrize("fate", ["kept", "damaged", "unwritable"])
def test_the_parser_is_the_same_whatever_becomes_of_its_file(tmp_path, monkeypatch, fate):
    monkeypatch.setenv("SPN_CACHE_DIR", str(tmp_path))
    built = parsed()
    (file,) = tmp_path.iterdir()
    if fate == "kept":
        monkeypatch.setattr(syntax.Lark, "__init__", lambda *_, **__: pytest.fail("the tables were built again"))
    elif fate == "damaged":
        file.write_bytes(file.read_bytes().replace(b"negate", b"ignore"))
    else:
        monkeypatch.setenv("SPN_CACHE_DIR", str(file))
    assert parsed() == built
