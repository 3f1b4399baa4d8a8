"""A SURE file, as editors save it and as it is pasted from the manual."""

import math

import pytest

import spn

TEXT = "(* Un seul défaut *)\nL = 1E-4;\n1,2 = 3*L - 2*L;\n"
COPIES = {
    **{encoding: TEXT.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "cp1252")},
    "non-breaking spaces": TEXT.replace(" ", "\u00a0").encode(),
    "typeset minus": TEXT.replace("-", "−").encode(),
}


@pytest.mark.parametrize("name", COPIES)
def test_a_copy_gives_the_same_bounds(tmp_path, name):
    (tmp_path / "one.mod").write_bytes(COPIES[name])
    (run,) = spn.solve_sure(tmp_path / "one.mod")
    assert run["failure"].value == pytest.approx(-math.expm1(-1e-3), rel=1e-8, abs=0)


def test_a_power_of_ten_that_has_lost_its_shape_is_refused(tmp_path):
    (tmp_path / "one.mod").write_bytes(TEXT.replace("1E-4", "10−4").encode())
    with pytest.raises(spn.ModelError, match=r"one\.mod:2"):
        spn.solve_sure(tmp_path / "one.mod")
