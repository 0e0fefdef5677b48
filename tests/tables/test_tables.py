"""A table gives the same result however it was saved, or a message that names the cause."""

import io
import os
import zipfile

import numpy as np
import openpyxl
import pytest

from ratelaw.compiler.readers import text, workbooks
from ratelaw.compiler.readers.tables import parse_table, read_table
from ratelaw.errors import InputError, Span

EXPECTED = ["time", "K4", "k4", "µg"]
CLEAN = "time,K4,µg\n0,1.5,-2e-3\n10,1.234,\n"
VALUES = [[0, 1.5, -0.002], [10, 1.234, ""]]


def values(content):
    table = parse_table(content.encode() if isinstance(content, str) else content, "t.csv", expected=EXPECTED)
    table.require("time")
    return table.columns, [[table.number_or_text(r, c) for c in table.columns] for r in range(len(table))]


def workbook(**sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


SAME = {
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32", "utf-32-be", "cp1252")
    },
    "tabs": CLEAN.replace(",", "\t") + "\t\t\n",
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": 'time,K4,µg\n0,"1,5","-2e-3"\n10, "1,234" ,\n',
    "line ends": "time,K4,µg\r\n0,1.5,-2e-3\r10,1.234,",
    "title": 'Run 3, "time, K4\n\ntime; 2024\n' + CLEAN,
    "separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "headers": CLEAN.replace("time,K4,µg", " Time , K4\u00a0,µ G"),
    "comments": "# " + CLEAN + "# checked, twice\n",
    "empty rows and columns": ",,,,\n,time,,K4,µg\n,0,,1.5,−2e-3,,\n\n,,\n,10,,1.234\n",
    "row numbers": ",time,K4,µg\n0,0,1.5,-2e-3\n1,10,1.234,\n",
    "workbook": workbook(notes=[["by me"]], data=[["Run 3"], [], ["TIME", "K4", "µg"], *VALUES]),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_same_as_the_clean_file(content):
    assert values(content) == (("time", "K4", "µg"), VALUES)


def test_columns_lined_up_with_blanks():
    assert values("time   K4\n   0  1.5\n  10    2\n") == (("time", "K4"), [[0, 1.5], [10, 2]])


@pytest.mark.parametrize("separator", [" ", ",", "\t"])
def test_as_numpy_saves_it(separator):
    content = io.BytesIO()
    np.savetxt(content, [[0, 1.5], [10, 2]], delimiter=separator, header=f"time{separator}K4")
    assert values(content.getvalue()) == (("time", "K4"), [[0, 1.5], [10, 2]])


def test_exact_case_wins():
    assert values("k4,K4,time,Time\n1,2,3,4\n")[0] == ("k4", "K4", "time", "Time")


def test_lists_and_formulas_stay_whole():
    assert values("time\tK4\tk4\n1\ta;b;c;d\tpow(x, 2), y\n")[1] == [[1, "a;b;c;d", "pow(x, 2), y"]]
    table = parse_table(b'time;K4\n1;"0,5;2,125"\n', "t.csv", expected=EXPECTED)
    assert [table.number(0, "K4", part) for part in table.cell(0, "K4").split(";")] == [0.5, 2.125]


def test_a_cell_has_a_place():
    table = parse_table(b'Title\ntime,k4,K4\n\n1,"a,b", oops\n', "t.csv", expected=EXPECTED)
    with pytest.raises(InputError) as caught:
        table.number(0, "K4")
    assert str(caught.value) == (
        't.csv:4:10: error: `oops` in column `K4` is not a number\n  4 | 1,"a,b", oops\n    |          ^^^^'
    )


REFUSED = {
    "t.csv:2:3: error: `1.234` in column `K4` could mean 1.234 or 1234": "time;K4\n1;1.234\n2;5\n",
    "t.csv:3:3: error: `1.234` in column `K4` could mean": "time\tK4\n1\t0,5\n2\t1.234\n",
    "t.csv:2:3: error: `1,234` in column `K4` could mean": "time\tK4\n1\t1,234\n",
    "t.csv:2:3: error: `1,5` in column `K4` has a comma, but other": "time;K4\n1;1,5\n2;2.5\n",
    "t.csv:2:3: error: `1e999` in column `K4` is too large": "time,K4\n1,1e999\n",
    "t.csv:2:5: error: `5` is in a column with no header": "time,K4\n1,1,5\n",
    "t.csv:1:9: error: there are two columns `K4`": "time,K4,K4\n1,2,3\n",
    "t.csv:1:6: error: the header `K 4` could mean `K4` or `k4`": "time,K 4\n1,2\n",
    "t.csv:1: error: this row looks like data": "1,2\ntime,K4\n3,4\n",
    "t.csv:2: error: a cell that starts in this row has an unmatched": 'time,K4\n1,"2\n3,4\n',
    "t.csv:2: error: this row has 2 cells and the header has 3": "time K4 k4\n1    3\n",
    "t.csv:1: error: the table has no column `time`": "t,x\n1,2\n",
    "t.csv: error: the table is empty": "\n,,\n".replace(",", "\t"),
    "t.csv: error: this is not a text file": b"\x89PNG\0\0\1",
    "t.csv: error: the file begins as UTF-16": CLEAN.encode("utf-16")[:-1],
    "t.csv: error: this is an old or password-protected": b"\xd0\xcf\x11\xe0",
    "t.csv: error: this is not a readable xlsx": workbook(a=[["time"]])[:200],
    "t.csv: error: several sheets could hold the table: `a`, `b`": workbook(a=[["time"]], b=[["time"]]),
}


@pytest.mark.parametrize(("message", "content"), REFUSED.items(), ids=range(len(REFUSED)))
def test_refusals(message, content):
    with pytest.raises(InputError) as caught:
        values(content)
    assert str(caught.value).startswith(message)


@pytest.mark.parametrize("cell", ["1_000", "1 234", "1.234,5", "5%", "١٢", "0x10"])
def test_not_numbers(cell):
    with pytest.raises(InputError, match="is not a number"):
        parse_table(f"time\tK4\n1\t{cell}\n".encode(), "t.csv", expected=EXPECTED).number(0, "K4")


def test_a_formula_that_was_never_calculated_is_not_empty():
    assert values(workbook(a=[["time", "K4"], [1 / 3, "=A2*2"]]))[1] == [[1 / 3, "=A2*2"]]


def test_limits(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "MAX_FILE_BYTES", 2**20)
    monkeypatch.setattr(workbooks, "MAX_FILE_BYTES", 2**20)
    (tmp_path / "large.csv").write_bytes(b" " * 2**21)
    with zipfile.ZipFile(tmp_path / "bomb.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(tmp_path / "large.csv")
    for name in ("large.csv", "bomb.xlsx"):
        with pytest.raises(InputError, match="the limit of 1 MiB"):
            read_table(tmp_path / name, expected=EXPECTED)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="no named pipes")
def test_a_pipe_is_refused_at_the_place_that_names_it(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match=r"^m\.kin:3: error: .* not an ordinary file"):
        read_table(tmp_path / "pipe", expected=EXPECTED, referred_from=Span("m.kin", 3))


def test_many_rows():
    content = "time;K4;k4\n" + "".join(f"{n};{n},5;name\n" for n in range(30_000))
    rows = values(content)[1]
    assert (len(rows), rows[-1]) == (30_000, [29_999, 29_999.5, "name"])
