import subprocess
import sys
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import rc_context

import ratelaw
from ratelaw.report import courses, uncertainty
from ratelaw.report.canvas import STYLE, labels, panels
from ratelaw.report.equations import equations


def test_the_curve_is_the_solution_and_the_points_are_the_data(examples):
    fit = ratelaw.fit(ratelaw.load(examples / "drug.kin"))
    points, curve = fit.plot().axes[0].lines
    assert points.get_xydata() == pytest.approx(pd.read_csv(examples / "drug.csv").to_numpy())
    t, a, b = curve.get_xdata(), fit.parameters["k_abs"], fit.parameters["clearance"] / 20
    assert len(t) > 80
    assert curve.get_ydata() == pytest.approx(5 * a / (a - b) * (np.exp(-b * t) - np.exp(-a * t)), abs=1e-5)
    assert sum(len(line.get_xdata()) for line in fit.plot("waterfall").axes[0].lines) == fit.searches
    assert fit.plot()._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(ratelaw.InputError, match="pass `problem`"):
        type(fit).from_dict(fit.to_dict()).plot("fit")
    with pytest.raises(ratelaw.InputError, match="takes the name of a view"):
        fit.plot(ratelaw.load(examples / "drug.kin"))


def test_a_search_is_drawn_alike_in_any_unit():
    def heights(unit):
        fit = ratelaw.minimize(lambda x: 2 + x @ x, [-9, -9], [9, 9], "dds", max_evaluations=50)
        history = fit.history.assign(value=unit * fit.history["value"])
        axes = replace(fit, value=unit * fit.value, history=history).plot("convergence").axes[0]
        return (axes.transScale + axes.transLimits).transform(axes.lines[0].get_xydata())[:, 1]

    assert np.ptp(heights(1)) > 0.5 and heights(1e-12) == pytest.approx(heights(1))


@pytest.mark.parametrize("limits", [(2.3321e-5, 2.3428e-5), (2599.6, 2610.2), (5.3925, 5.4161), (0, 1)])
def test_tick_labels_keep_apart_in_small_panels(limits):
    with rc_context(STYLE):
        figure, made = panels(5, (2.4, 2.0), 5)
        made[0].set_xlim(limits)
        figure.draw_without_rendering()
        shown = [t for t in made[0].get_xticklabels() if limits[0] <= t.get_position()[0] <= limits[1]]
        boxes = [text.get_window_extent() for text in shown]
    assert len(boxes) >= 2 and all(left.x1 + 2 < right.x0 for left, right in pairwise(boxes))


def test_an_interval_says_which_end_is_missing():
    ends = pd.DataFrame({"lower": [np.nan, 1, 0], "upper": [3, np.nan, 1]})
    (axes,) = uncertainty.intervals(pd.Series([2.0, 2.0, 0.0]), ends, 0.95).axes
    remarks = [(t.get_position()[1], t.get_text().strip(), t.get_ha()) for t in axes.texts]
    assert remarks == [(0, "not known", "right"), (1, "not known", "left"), (2, "the value is 0", "left")]


def test_the_feasible_set_is_the_disc(tmp_path):
    (tmp_path / "disc.kin").write_text("parameter x, y in [-4, 4]\nmeasure r: x^2 + y^2 = 0.5 in [-1, 1]")
    problem = ratelaw.load(tmp_path / "disc.kin")
    mesh = ratelaw.consistency(problem, sign_only=True).plot("feasible", problem).axes[0].collections[0]
    corners = mesh.get_coordinates()
    assert mesh.get_array().sum() * np.prod(corners[1, 1] - corners[0, 0]) == pytest.approx(np.pi, rel=0.03)


def test_every_one_of_150_intervals_is_named_and_placed():
    values = pd.Series(2.0, [f"k{k}" for k in range(150)])
    figure = uncertainty.intervals(
        values, pd.DataFrame({"lower": 0.5 * values, "upper": 1.25 * values}), 0.95
    )
    assert [tick.get_text() for axes in figure.axes for tick in axes.get_yticklabels()] == list(values.index)
    assert figure.axes[2].collections[0].get_segments()[49].tolist() == [[-50, 49], [25, 49]]


@pytest.mark.parametrize("pattern", ["{}" + "x" * 50, "x" * 50 + "{}", "x" * 40 + "{}" + "x" * 40])
def test_shortened_names_stay_distinct(pattern):
    assert len(set(labels(map(pattern.format, range(20)), 20))) == 20


@pytest.mark.parametrize(("ending", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("PDF", b"%PDF")])
def test_formats(run, ending, start):
    assert run(f"simulate drug.xml --times 0:5:1,inf --plot course.{ending}")[0] == 0
    assert Path(f"course.{ending}").read_bytes().startswith(start)


def test_a_bad_request_costs_no_result(run):
    status, out, err = run("fit drug.kin --plot fit.gif --out run")
    assert (status, out) == (2, "") and "must end in one of .png" in err and not Path("run").exists()
    status, out, err = run("identify drug.kin --plot a.png --view corelation --out run")
    assert status == 2 and "did you mean `correlation`?" in err
    assert Path("run/result.txt").read_text() == out


def test_matplotlib_is_loaded_only_to_draw_and_pyplot_never(run):
    code = """import sys, ratelaw
result = ratelaw.identify(ratelaw.load("drug.kin"))
assert "matplotlib" not in sys.modules
result.plot().savefig("a.png")
assert "matplotlib.pyplot" not in sys.modules"""
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.fixture
def doses(tmp_path):
    """Three experiments, in which x doubles when it has fallen to half of its start, at time ln 2."""
    rows = [f"{x0},{t},{x0 * np.exp(-(t % np.log(2)))}" for x0 in (1, 2, 3) for t in (0.1, 0.5, 0.9, 1.3)]
    (tmp_path / "data.csv").write_text("\n".join(["x0,time,x", *rows]))
    (tmp_path / "doses.kin").write_text(
        "parameter k = 1 in [0.9, 1.1]\nparameter x0 = 1\nspecies x = x0\nx -> @ k\n"
        'when x < x0 / 2: x = x0\ndata "data.csv"'
    )
    return ratelaw.load(tmp_path / "doses.kin")


def test_a_jump_is_upright_and_the_axis_is_named_and_filled(doses):
    (axes,) = courses.data_and_fit(doses, pd.Series({"k": 1.0})).axes
    assert axes.get_ylabel() == "x" and 3 < axes.get_ylim()[1] < 3.2
    for curve in axes.lines[1::2]:
        t, x = curve.get_xydata().T
        jump = np.diff(x).argmax()
        assert t[jump] <= np.log(2) <= t[jump + 1] < t[jump] + 1.3 / 1000


def test_residuals_have_the_colours_of_their_experiments(doses):
    by_time = courses.residuals(doses, pd.Series({"k": 1.0})).axes[1]
    assert [(line.get_color(), len(line.get_xdata())) for line in by_time.lines[:3]] == [
        (f"C{k}", 4) for k in range(3)
    ]
    assert [text.get_text().strip() for text in by_time.get_legend().texts] == ["x0=1", "x0=2", "x0=3"]


def test_an_unnamed_reaction_has_a_numbered_rate(doses):
    shown = equations(doses.ir)
    for (line,) in (shown["Reactions and their rates"], shown["Differential equations"]):
        assert "rate₁" in line and "_r1" not in line
