"""Tables with the headers that people write give the same problem as the plain table, or an error."""

import math

import openpyxl
import pytest

import ratelaw
from ratelaw.compiler.readers.kin import read_kin
from ratelaw.errors import InputError

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

MODEL = "species A = A0, M\nparameter A0 = 1, I = 0, sigma = 1\nA -> M @ 1\nobservable y = 2 * A\n"
DATA = 'data "d.csv"'
PLAIN = "experiment,A0,time,y\nA0=5,5,1,0.1\nA0=5,5,1,0.2\nA0=7.5,7.5,1,0.3\n"
ROWS = [[5, 1, 0.1, 0.2], [7.5, 1, 0.3, ""]]


def rows(problem):
    return [(m.observable, m.experiment, m.time, m.value) for m in problem.measurements]


@pytest.mark.parametrize(
    ("header", "options"),
    [
        ("A0 (µM),Time (min),y rep 1 (AU),y rep 2 (a.u.)", ""),
        ("A0,time,y,y", ""),
        ("[A0] [mmol/l],TIME(s),y (RFU),y (RFU)", ""),
        ("A0 (mol L⁻¹),time [Hours],y (%) #1,y (%) #2", ""),
        ("A0,time,y_rep1,Y (Replicate 2)", ""),
        ("A,t,left,right well", "columns A as A0, t as time, left as y,\n `right well` as y"),
        ("A0,as,columns,y", "columns as as time, columns as y"),
    ],
)
def test_same_as_the_plain_table(read, header, options):
    plain = read(MODEL + DATA, d=PLAIN)
    table = "\n".join(["Plate 1", header, *(",".join(map(str, row)) for row in ROWS)])
    assert read(f"{MODEL}{DATA} {options}", d=table) == plain


def test_a_workbook(read):
    plain, book = read(MODEL + DATA, d=PLAIN), openpyxl.Workbook()
    for row in [[], ["A0 (µM)", "Time\n(min)", "y rep 1", "y rep 2"], *ROWS]:
        book.active.append([None, *row])
    book.save("d.xlsx")
    assert read(f'{MODEL}data "d.xlsx"') == plain
    book.active["E4"] = "OVRFLW"
    book.save("d.xlsx")
    with pytest.raises(InputError, match=r"d.xlsx:4:5 \(cell E4\): error: `OVRFLW`.*\n.*empty the cell"):
        read_kin("m.kin")


@pytest.mark.parametrize(
    "header",
    [
        *(f"A ({word})" for word in ("sd", "SD", "SEM", "CV", "log10", "ln", "log mM", "mM, sd", "n", "-")),
        *(f"A ({word})" for word in ("min", "max", "control", "M2 x", "d2", "24 h", "mM/s", "x1000")),
        *("A (mM) (sd)", "A (sd) (mM)", "A sd (mM)", "y (min)", "y (mM min)", "sd(A)", "log(A)", "sigma(M)"),
        *("A 1", "A.1", "Arep1", "A0 rep 1", "I (log10)"),
    ],
)
def test_a_header_that_may_mean_something_else_is_refused(read, header):
    with pytest.raises(InputError, match="is not a state") as caught:
        read(MODEL + DATA, d=f"time\t{header}\n1\t2\n")
    assert ("skip" in str(caught.value)) == (header == "Arep1")


def test_names_as_they_stand_come_first(read):
    model = f"{MODEL}observable `A (mM)` = 1000 * A\nobservable y_rep1 = y\n{DATA}"
    problem = read(model, d="time,A (mM),y_rep1 (AU)\n1,2,3\n")
    assert [each.observable for each in problem.measurements] == ["A (mM)", "y_rep1"]
    with pytest.raises(InputError, match="`y_rep2` is not a state"):
        read(model, d="time,y_rep1,y_rep2\n1,2,3\n")


def test_plain_names_win_over_a_title_with_units(read):
    problem = read(MODEL + DATA, d="Time (min),A (mM),M (mM)\ntime,y\n1,2\n")
    assert rows(problem) == [("y", "default", 1, 2)]


def test_units_agree_across_tables(read):
    model = f'{MODEL}{DATA}\ndata "e.csv" columns `t (h)` as time'
    assert len(read(model, d="time (hours),A (uM)\n1,2\n", e="t (h),A (µM)\n2,1\n").measurements) == 2
    with pytest.raises(InputError, match=r"`time` is in h here, but in min at d\.csv:1:1"):
        read(model, d="time (min),A\n1,2\n", e="t (h),A\n2,1\n")


def test_noise_columns(read):
    model = f"{MODEL}noise ~ normal(column(sd))\n{DATA}"
    problem = read(model, d="time,A #1 (mM),A #2 (mM),sd (mM)\n1,2,3,0.5\n")
    assert [each.overrides for each in problem.measurements] == [(0.5,), (0.5,)]
    with pytest.raises(InputError, match="this column is in %"):
        read(model, d="time,A (mM),sd (%)\n1,2,5\n")
    with pytest.raises(InputError, match="two columns `sd`"):
        read(model, d="time,A,sd,A,sd\n1,2,0.1,3,0.2\n")


def test_conditions_make_experiments(read):
    lines = "M -> @ I\nparameter b in [0, 1] per experiment\nexperiment `A0=1 I=0` { set M = 3 }"
    problem = read(
        f'{MODEL}{lines}\n{DATA}\ndata "e.csv"',
        d="A0,I,sigma,time,A\n1,0,9,1,4\n1,0.5,9,1,5\n1.0,-0,9,2,6\n",
        e="I,A0,sigma,time,y\n0,2,9,1,7\n0.5,1,9,1,8\n",
    )
    assert {each.name: dict(each.periods[0].changes).keys() - {"b"} for each in problem.experiments} == {
        "A0=1 I=0": {"A0", "I", "sigma", "M"},
        "A0=1 I=0.5": {"A0", "I", "sigma"},
        "A0=2 I=0": {"A0", "I", "sigma"},
    }
    starts = {each.name: dict(each.periods[0].changes) for each in problem.experiments}
    found = [
        (m.value, float(starts[m.experiment]["A0"]), float(starts[m.experiment]["I"]))
        for m in problem.measurements
    ]
    assert found == [(4, 1, 0), (5, 1, 0.5), (6, 1, 0), (7, 2, 0), (8, 1, 0.5)]
    assert problem.unknowns[0].name == "b_A0_1_I_0"


def test_conditions_that_agree_stay_one_experiment(read):
    problem = read(f'{MODEL}{DATA}\ndata "e.csv"', d="A0,time,A\n5,1,2\n,2,3\n", e="I\n4\n")
    assert [(e.name, e.periods[0].changes) for e in problem.experiments] == [
        ("default", (("A0", 5), ("I", 4)))
    ]


@pytest.mark.parametrize(
    "lines", [f"experiment e {{ {DATA} }}", f"experiment default {{ set I = 1 }}\n{DATA}"]
)
def test_the_rows_of_a_block_are_not_split(read, lines):
    with pytest.raises(InputError, match="`A0` is 2 here, but 1"):
        read(MODEL + lines, d="A0,time,A\n1,1,1\n2,1,1\n")


def test_square_brackets_are_concentrations(save):
    model = f"compartment c = 4\nspecies A = 3 in c\nspecies N = 8 in c amount\nA -> @ 1\nN -> @ 1\n{DATA}\n"
    table = "time,[A],[N],N\n1,1,1,1\n"
    problem = ratelaw.load(save(model, d=table))
    problem.export("out.kin")
    for each in (problem, ratelaw.load("out.kin")):
        simulated = each.evaluate().simulations["simulation"]
        assert list(simulated) == pytest.approx([3 / math.e, 2 / math.e, 8 / math.e], rel=1e-6)
    with pytest.raises(InputError, match="the noise is given for the amount `N`"):
        ratelaw.load(save(model + "noise N ~ normal(1)\nnoise ~ normal(2)", d="time,[N]\n1,1\n"))
    assert read_kin(save(model + "noise `[N]` ~ normal(3)")).observables[0].noise == 3
