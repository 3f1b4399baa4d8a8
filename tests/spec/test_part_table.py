"""Parts from a CSV table."""

import csv
import io
import math
import pickle

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spn
from spn.spec.csv_reader import NumberFormat
from spn.study.sweep.checkpoint import Checkpoint
from tests.support.command import command, solve, write

TABLE = """\
name,count,group,lambda (per h),repair time (min),notes
psu,2,power,0.5,30,"hot, swap"
fan-tray,1,air,0.25,2 h,
2.5in disk é,3,"air, store",1.5,,
"""
PSU, FAN, DISK = 1 / 1.25, 1 / 1.5, 1 / 4
ALL = PSU**2 * FAN * DISK**3


def model(measure="all(bom.working)", keys="use: component"):
    return f"parts:\n  bom: {{table: bom.csv, {keys}}}\nmeasures:\n  v:\n    steady: '{measure}'\n"


def value(folder, table=TABLE, *options, **how):
    write(folder, table, "bom.csv")
    return solve(folder, model(**how), *options).values["v"]


@pytest.mark.parametrize(
    ("measure", "expected"),
    [
        ("all(bom.working)", ALL),
        ("sum(bom.up)", 2 * PSU + FAN + 3 * DISK),
        ("any(air.working)", 1 - (1 - FAN) * (1 - DISK) ** 3),
        ("atleast(2, store.working)", 3 * DISK**2 - 2 * DISK**3),
        ("psu[2].working and `fan-tray`.working", PSU * FAN),
        ("count(`fan-tray`.working) + `fan-tray`[1].up", 2 * FAN),
        ("count(psu.working and `fan-tray`.working)", 2 * PSU * FAN),
    ],
)
def test_aggregates_run_over_rows_and_groups(tmp_path, measure, expected):
    assert value(tmp_path, measure=measure) == pytest.approx(expected, rel=1e-10)


def resaved(separator, decimal="."):
    stream = io.StringIO()
    rows = [[row[0], *(cell.replace(".", decimal) for cell in row[1:])] for row in csv.reader(TABLE.splitlines())]
    csv.writer(stream, delimiter=separator).writerows(rows)
    return stream.getvalue()


SAVED = {
    "mark and CRLF": resaved(",").encode("utf-8-sig"),
    "UTF-16 with tabs": resaved("\t").encode("utf-16"),
    "German": ("sep=;\r\n" + resaved(";", ",")).encode("cp1252"),
    "quoted decimal commas": resaved(",", ",").encode(),
    "old Mac": TABLE.replace("\n", "\r").encode(),
    "titles and gaps": ("Rack 7,,\n\n" + TABLE.replace("\n", "\n,,,,,\n\n# spare,9\n")).encode(),
    "trailing separators": TABLE.replace("\n", ",\n").encode(),
    "row numbers": "".join(f"{at or ''},{line}\n" for at, line in enumerate(TABLE.splitlines())).encode(),
    "other units": TABLE.replace("(per h)", "[1e-2/h]")
    .replace("0.5,", "50,")
    .replace("0.25", "6/d")
    .replace("1.5,", "150,")
    .encode(),
}


@pytest.mark.parametrize("data", SAVED.values(), ids=SAVED)
def test_tables_as_they_are_saved(tmp_path, data):
    assert value(tmp_path, data) == pytest.approx(ALL, rel=1e-10)


def test_rows_choose_their_blocks_and_headings_are_mapped(tmp_path):
    table = 'Item,Block,MTBF (h),n,Price\na,,"1,000",,3 EUR\nb,k_of_n,0.5,3,\n'
    keys = "use: component, with: {k: 3, repair_time: 1}, columns: {Item: name, MTBF: 1 / lambda}, ignore: price"
    assert value(tmp_path, table, keys=keys) == pytest.approx(1000 / 1001 / 27, rel=1e-10)


def test_cells_read_the_model_and_may_be_named_like_a_role(tmp_path):
    write(tmp_path, "name,count,share (%)\na,2 * base,50\nb,,25\n", "bom.csv")
    text = """\
        blocks: {box: {params: {count: 1, share: , base: }, places: {p: count}, define: {x: p * share * base}}}
        params: {base: 3}
        parts: {bom: {table: bom.csv, use: box, inherit: true, columns: {count: with.count}}}
        measures: {v: {steady: sum(bom.x)}}
        """
    assert solve(tmp_path, text).values == {"v": 6 * 0.5 * 3 + 0.25 * 3}
    solve(tmp_path, text.replace(", columns: {count: with.count}", "")).assert_refused("bom.csv:1", "with.count")


@pytest.mark.parametrize(
    ("setting", "ratio"),
    [("fan-tray.lambda=0", 1 / FAN), ("psu[1].lambda=0", 1 / PSU), ("2.5in disk é.lambda=0", DISK**-3)],
)
def test_a_row_can_be_set(tmp_path, setting, ratio):
    assert value(tmp_path, TABLE, "--set", setting) == pytest.approx(ALL * ratio, rel=1e-10)


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("repair time", "repiar time", 1, "Did you mean 'repair_time'?"),
        ("notes", "Lambda", 1, "both give 'lambda'"),
        ("(min)", "(m)", 1, "'m' is no unit"),
        ("name,", "item,", 1, "no heading row"),
        ("0.25", "n/a", 3, "column 'lambda (per h)': 'n/a' is not a number"),
        ("0.25", "#DIV/0!", 3, "spreadsheet's error"),
        ("0.25", "0,25", 3, "has 7 cells"),
        ("0.25", "1.2.3", 3, "not a number"),
        ("0.25", "", 3, "'lambda' has no value"),
        ("0.25", '"0.25', 3, "not valid CSV"),
        ("tray,1", "tray,1.5", 3, "count of 'fan-tray'"),
        ("tray,1", "tray,1 h", 3, "has a unit"),
        ("fan-tray", "psu", 3, "bom.csv:2"),
        ("fan-tray", "air", 3, "already the name of a part"),
        ("fan-tray", "", 3, "no name"),
        ("fan-tray", "fan[1]", 3, "not a valid name"),
        ("fan-tray", "Total", 3, "totals"),
        ("fan-tray", "Cooling\nfan", 3, "holds only 'Cooling'"),
        (",air,", ",Power,", 3, "spelt 'power'"),
    ],
)
def test_a_slip_is_named_with_its_line(tmp_path, old, new, line, words):
    write(tmp_path, TABLE.replace(old, new, 1), "bom.csv")
    solve(tmp_path, model()).assert_refused(f"bom.csv:{line}:", words)


@pytest.mark.parametrize(
    ("table", "how", "words"),
    [
        (TABLE, {"measure": "fan-tray.up"}, "`fan-tray` with its backticks"),
        (TABLE, {"measure": "all(bom.workin)"}, "for the row 'psu'"),
        (TABLE, {"keys": "use: component, with: {lamda: 1}"}, "Did you mean 'lambda'?"),
        (TABLE, {"keys": "use: component, columns: {note: name}"}, "no column 'note'"),
        (TABLE, {"keys": "use: component, decimal: comma"}, "The decimal mark is ','"),
        (TABLE, {"keys": "count: 2"}, "names no block"),
        ("name,use,lambda,n\na,k_of_n,1,2\nb,component,1,2\n", {}, "block 'component' has no param"),
        ("name,lambda\n", {}, "no rows"),
        (b"PK\x03\x04", {}, "Save the sheet as CSV"),
    ],
)
def test_other_slips(tmp_path, table, how, words):
    write(tmp_path, table, "bom.csv")
    solve(tmp_path, model(**how)).assert_refused(words)


def test_an_ambiguous_number_needs_a_decimal_mark(tmp_path):
    write(tmp_path, table := "name;lambda\na;1.500\n", "bom.csv")
    solve(tmp_path, model()).assert_refused("bom.csv:2", "1.500 or 1500", "decimal: comma")
    for mark, rate in (("point", 1.5), ("comma", 1500)):
        found = value(tmp_path, table, keys=f"use: component, decimal: {mark}")
        assert found == pytest.approx(1 / (1 + 2 * rate), rel=1e-10)


@settings(max_examples=100)
@given(st.lists(st.tuples(st.integers(0, 10**8), st.integers(0, 4)), min_size=1, max_size=3), st.data())
def test_a_number_is_read_right_or_refused(numbers, data):
    separator, thousands, mark = data.draw(st.sampled_from([",,.", ";.,", "; ,", ";'.", "\t,.", "\t.,"]))
    cells = [f"{n / 10**d:,.{d}f}".translate({ord(","): thousands, ord("."): mark}) for n, d in numbers]
    for cell, (n, digits) in zip(cells, numbers, strict=True):
        assert float(NumberFormat(cells, separator, mark).read(cell)[0]) == n / 10**digits
        try:
            found = NumberFormat(cells, separator, None).read(cell)
        except spn.ModelError as error:
            found = (n / 10**digits if "may mean" in error.cause else math.nan,)
        assert float(found[0]) == n / 10**digits


@pytest.mark.parametrize("slip", ["powr", "\uff50\uff4f\uff57\uff45\uff52"])
def test_a_misspelt_group_gets_a_warning(tmp_path, slip):
    write(tmp_path, f"name,lambda,group\na,1,power\nb,1,{slip}\nc,1,power2\n", "bom.csv")
    (warning,) = solve(tmp_path, model("any(power.working)")).runs[0]["warnings"]
    assert f"bom.csv:3: nothing reads the group '{slip}'. Did you mean 'power'?" in warning


def test_the_table_is_an_input_file(tmp_path):
    table, path = write(tmp_path, TABLE, "bom.csv"), write(tmp_path, model())
    command("solve", path, "--format", "csv", "-o", table).assert_refused("would overwrite")
    assert table.read_text("utf-8") == TABLE
    assert "2.5in disk é × 3" in command("draw", path).out
    # Workers get the model as a pickle, and may not see its files.
    sent = pickle.dumps(spn.load(path))
    table.unlink()
    assert pickle.loads(sent).solve()["v"].value == pytest.approx(ALL, rel=1e-10)


@pytest.mark.parametrize(
    ("old", "new", "resumes"), [("hot", "cold", True), ("0.25", "0.3", False), (",air,", ",power,", False)]
)
def test_a_checkpoint_holds_while_the_table_says_the_same(tmp_path, monkeypatch, old, new, resumes):
    write(tmp_path, TABLE, "bom.csv")
    arguments = "solve", write(tmp_path, model()), "--sweep", "psu.lambda=1,2", "-o", tmp_path / "out.csv"
    add = Checkpoint.add

    def add_and_stop(*given):
        add(*given)
        raise spn.LimitError("stopped")

    with monkeypatch.context() as patch:
        patch.setattr(Checkpoint, "add", add_and_stop)
        assert command(*arguments).status == 3
    write(tmp_path, TABLE.replace(old, new), "bom.csv")
    assert ("Resuming" if resumes else "starting afresh") in command(*arguments).err
