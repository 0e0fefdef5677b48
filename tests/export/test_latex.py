import re
import shutil
import string
import subprocess

import pytest

import ratelaw
from benchmarks.small_models import problem_of
from ratelaw.compiler import ir
from ratelaw.compiler.ir.expressions import FUNCTIONS
from ratelaw.compiler.writers.latex import latex_text
from ratelaw.compiler.writers.latex_math import Typesetter

A, B, C = map(ir.symbol, "abc")

needs_tex = pytest.mark.skipif(
    not shutil.which("pdflatex"), reason="pdflatex is not installed; Debian has it in texlive-latex-base"
)


def test_equations():
    text = """
    parameter k1 = 2 in [1e-7, 10]
    parameter K_m = 0.5, σ = 1.5
    compartment V = 2
    species S = 3, P in V
    variable z
    v: 2 S -> P rate k1 * S^σ / (K_m + S)
    z' = piecewise(sqrt(z)^3, time < 1, exp(-z))
    when S < 1 after 2: S = 3
    """
    found = " ".join(latex_text(problem_of(text).ir).split())
    for line in (
        r"v\colon\quad\allowbreak 2\,S \longrightarrow P",
        r"v = \frac{k_{\mathrm{1}} \cdot S^{{\sigma}}}{K_{\mathrm{m}} + S}",
        r"\frac{d\,(V \cdot S)}{dt} = -2 \cdot v",
        r"{\left( \sqrt{z} \right)^{3}} & \text{if } \left[ t < 1 \right]",
        r"\text{when } \left[ S < 1 \right],\quad\allowbreak \text{after } 2",
        r"k_{\mathrm{1}} = 2 \in [10^{-7}, 10]",
    ):
        assert line in found


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        (A - B * (A + C), r"a -b \cdot \left( a + c \right)"),
        (-2 * A / (3 * B * C**2), r"-\frac{2 \cdot a}{3 \cdot b \cdot c^{2}}"),
        (1 / (A + B) ** 2, r"\frac{1}{\left( a + b \right)^{2}}"),
        (ir.call("pow", ir.number(-2), -A), r"\left( -2 \right)^{-a}"),
        (ir.number(2.5e-9) * A, r"2.5 {\times} 10^{-9} \cdot a"),
    ],
)
def test_signs_and_brackets(expression, expected):
    assert Typesetter("abc").formula(expression).tex == expected


def test_a_fraction_with_no_bar_keeps_its_brackets():
    long = "w" * 70
    found = Typesetter([long, *"abc"]).formula((A + ir.symbol(long)) / (B * C)).tex
    assert re.fullmatch(r"\\Bigl\( a \+ .* \\Bigr\) \\mathbin\{\\Big/\} \\left\( b \\cdot c \\right\)", found)


def test_different_names_look_different():
    names = ["k1", "k_1", "k__1", "t", "σ", "sigma"]
    typesetter = Typesetter(names)
    assert len({typesetter.formula(e).tex for e in (*map(ir.symbol, names), ir.TIME)}) == len(names) + 1


def test_names_never_become_commands():
    found = latex_text(problem_of("variable `\\input{x}$%^~&#` = 1\n`\\input{x}$%^~&#`' = 1").ir)
    body = found.partition(r"\begin{document}")[2]
    assert "\\input" not in body
    assert not re.search(r"(?<!\\)[$%#~]", body)


def assert_compiles_and_fits(text, folder):
    (folder / "model.tex").write_text(text, encoding="ascii")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", "model.tex"]
    run = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    assert run.returncode == 0, run.stdout[-1000:]
    assert not re.findall("Overfull.*|Missing character.*", (folder / "model.log").read_text("latin-1"))


def model_of(names, formulas):
    variables = [ir.Variable(n, initial=ir.number(1), label=f"{n} {n}") for n in names]
    rules = tuple(ir.Rule(f"y{k}", formula) for k, formula in enumerate(formulas))
    return ir.Problem(
        ir.Model(
            " ".join(names[:60]), (*variables, *(ir.Variable(r.target) for r in rules)), assignments=rules
        )
    )


@needs_tex
@pytest.mark.parametrize("name", ["pinene", "drug", "cell-division", "spring"])
def test_an_example_compiles(name, examples, tmp_path):
    assert_compiles_and_fits(latex_text(ratelaw.load(examples / f"{name}.kin").ir), tmp_path)


@needs_tex
def test_any_name_or_label_compiles(tmp_path):
    signs = [*string.punctuation, *map(chr, range(0x391, 0x3CA)), *"µéÅçñßø°²反 \t"]
    names = [name for sign in signs for name in (sign, f"a{sign}b", f"{sign}_{sign}")]
    names += ["\\input{x}", "^^41", "x" * 300]
    assert_compiles_and_fits(latex_text(model_of(names, [ir.symbol(n) ** 2 for n in names])), tmp_path)


@needs_tex
def test_every_function_fits_the_page_around_a_long_formula(tmp_path):
    names = [f"Protein_{k}_phosphorylated" for k in range(12)]
    short, long = ir.symbol(names[0]), sum(map(ir.symbol, names))
    formulas = [ir.call(f, *[x] * (count or 3)) for f, count in FUNCTIONS.items() for x in (short, long)]
    formulas += [long / (1 + long**2), ir.call("piecewise", *[short] * 201)]
    assert_compiles_and_fits(latex_text(model_of(names, formulas)), tmp_path)
