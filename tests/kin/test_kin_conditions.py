"""Which columns are conditions, in the layouts that people use, and conditions that do nothing."""

import openpyxl
import pytest

from ratelaw.errors import InputError

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

DECAY = 'parameter k in [0.01, 10]\nspecies A = 1\ndata "d.csv"\n'
LEVELS = "X,time,A\n1,1,0.6\n1,2,0.4\n3,1,0.2\n3,2,0.1\n"
BINDING = "parameter k in [0.01, 10]\nparameter L0\nspecies R = 1, L = L0, C\nR + L -> C @ k\n"
LONG = "L0,time,C\n0.5,1,0.1\n0.5,2,0.2\n5,1,0.6\n5,2,0.8\n"


def openings(problem):
    return {e.name: {name: float(value) for name, value in e.periods[0].changes} for e in problem.experiments}


def measured(problem):
    return {each.observable for each in problem.measurements}


@pytest.mark.parametrize(
    "lines",
    [
        "species X = 1 boundary\nA + X -> @ k",
        "species X = 1 constant\nA + X -> @ k",
        "species X = 1\nA + X -> X @ k",
        "species X = 2 * A\nA -> @ k * X",
        "variable X = 1\nA -> @ k * X",
        "compartment X = 1 varying\nA -> @ k * X",
    ],
)
def test_a_state_that_nothing_changes_is_a_condition(read, lines):
    problem = read(DECAY + lines, d=LEVELS)
    assert openings(problem) == {"X=1": {"X": 1}, "X=3": {"X": 3}}
    assert measured(problem) == {"A"}


@pytest.mark.parametrize(
    "lines",
    [
        "species X = k",
        "function f(x) = k * x\nlet z = f(2)\nspecies X = z",
        "species X\nexperiment default { set X = k }",
        "species X\nexperiment default { at 1: X = 2 }",
        "species X\nwhen A < 0.5: X = 2",
        "species X boundary\nX' = 1",
        "variable X\nX := time",
        "variable X\nalgebraic X = A",
        "compartment c = 1\nc' = 1\nspecies X = 1 in c",
        "species X\n-> (2 * 1) X @ 1",
    ],
)
def test_what_changes_or_follows_an_unknown_is_measured(read, lines):
    assert measured(read(f"{DECAY}A -> @ k\n{lines}", d=LEVELS)) == {"A", "X"}


def test_the_noise_line_makes_it_a_measurement(read):
    with pytest.warns(match="is read as measurements"):
        problem = read(f"{DECAY}species X = 1\nA -> @ k\nnoise A, X ~ normal(1)", d=LEVELS)
    assert measured(problem) == {"A", "X"}


@pytest.mark.parametrize(
    ("lines", "table"),
    [
        ("parameter p = 1\nobservable X = 2 * p", LEVELS),
        ("compartment c = 2\nspecies X = 1 in c amount", LEVELS.replace("X", "[X]")),
        ("species X = 1", "X,time,A\n1.1,1,0.6\n0.9,2,0.4\n"),
        ("species X = 1", "X,time,A\n2,1,0.6\n2,2,0.4\n"),
        ("species X = 1", "X,time,A\n2,1,0.6\n2,2,0.4\nNA,3,0.2\nNA,4,0.1\n"),
        ("species X = 1", "X,time\n1,1\n1,2\n3,1\n3,2\n"),
        ("species X = 1", "experiment,X,time,A\ne,1,1,0.6\ne,1,2,0.4\ne,3,1,0.2\ne,3,2,0.1\n"),
    ],
)
def test_what_is_not_clearly_a_condition_is_measured_with_a_warning(read, lines, table):
    with pytest.warns(match="is read as measurements, but nothing changes"):
        problem = read(f"{DECAY}A -> @ k\n{lines}", d=table)
    assert measured(problem) & {"X", "[X]"} and len(problem.experiments) == 1


@pytest.mark.parametrize(
    "lines",
    [
        "parameter X = 1",
        "parameter X = 1\nlet unused = 2 * X",
        "species X = 1 boundary",
        "parameter X = 1\nparameter Y = X",
    ],
)
def test_a_condition_without_effect(read, lines):
    with pytest.warns(match="`X` differs between the experiments, but has no effect"):
        read(f"{DECAY}A -> @ k\n{lines}", d=LEVELS)


def test_a_set_line_without_effect(read):
    model = "parameter a = 1, b = 1\nspecies A = 1\nA -> @ b\nexperiment one {}\n"
    read(model + "experiment two { set a = 2, b = 3 * a }")
    with pytest.warns(match="`a` differs"):
        read(model + "experiment two { set a = 2 }")


@pytest.mark.parametrize("headers", ["0.5 µM,5 uM", "0.5,5", '"0,5µM",5e0 (µM)', "0.5 µM rep 1,5 µM #1"])
def test_a_wide_table_is_the_long_one(read, headers):
    long = read(BINDING + 'data "d.csv"', d=LONG)
    assert read(BINDING + 'data "d.csv" wide C by L0', d=f"Time (s),{headers}\n1,0.1,0.6\n2,0.2,0.8") == long


def test_a_wide_table_with_replicates_and_another_condition(read):
    text = BINDING + 'parameter T\nC -> @ T\ndata "d.csv" wide C by L0'
    problem = read(text, d="T,time,1 nM,1 nM,2 nM\n20,1,0.1,0.2,0.3\n30,1,0.4,,0.5")
    assert [(m.experiment, m.value) for m in problem.measurements] == [
        ("T=20 L0=1", 0.1),
        ("T=20 L0=1", 0.2),
        ("T=30 L0=1", 0.4),
        ("T=20 L0=2", 0.3),
        ("T=30 L0=2", 0.5),
    ]


@pytest.mark.parametrize(
    ("line", "headers", "message"),
    [
        ('data "d.csv"', "1 µM,2 µM", "wide MEASURED by L0"),
        ('data "d.csv" wide C by L0', "500 nM,2 µM", "units are not converted"),
        ('data "d.csv" wide C by L0', '"1,000",2', "1,000"),
        ('data "d.csv" wide C by L0', "1,R", "not for the column `R`"),
        ('data "d.csv" wide C by L0', "C,R", "no header is a value"),
        ('data "d.csv" wide C by k', "1,2", "cannot set `k`"),
        ('data "d.csv" wide k by L0', "1,2", "are measurements"),
        ('experiment e { data "d.csv" wide C by L0 }', "1,2", "an experiment of its own"),
    ],
)
def test_faulty_wide_tables(read, line, headers, message):
    with pytest.raises(InputError, match=message):
        read(BINDING + line, d=f"time,{headers}\n1,0.1,0.6")


def test_concentrations_read_as_replicates(read):
    with pytest.warns(match="wide C by L0"):
        read(BINDING + 'data "d.csv" columns `1 µM` as C, `2 µM` as C', d="time,1 µM,2 µM\n1,0.1,0.6")


@pytest.mark.parametrize("hidden", [False, True])
def test_merged_cells(read, hidden):
    """Some programs keep the values that a merged cell hides."""
    table = "experiment,L0,time,C\na,0.5,1,0.1\na,0.5,2,0.2\nb,5,1,0.6\nb,5,1,0.7\nb,5,2,"
    plain, book = read(BINDING + 'data "d.csv"', d=table), openpyxl.Workbook()
    for row in ["Title", *table.replace("b,5,2,", "b,5,2,0.7").split("\n")]:
        book.active.append([None, *row.split(",")])
    for cells in ("B1:E1", "B3:B4", "C3:C4", "B5:B7", "C5:C7", "D5:D6", "E6:E7"):
        (book.active.merged_cells.add if hidden else book.active.merge_cells)(cells)
    book.save("d.xlsx")
    assert read(BINDING + 'data "d.xlsx"') == plain
