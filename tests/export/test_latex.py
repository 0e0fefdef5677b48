import re

from benchmarks.small_models import problem_of


def latex(text, folder):
    problem_of(text).export(folder / "model.tex")
    return (folder / "model.tex").read_text(encoding="ascii")


def test_equations(tmp_path):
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
    found = latex(text, tmp_path)
    for line in (
        r"2\,S &\xrightarrow{v} P",
        r"v &= \frac{k_{\mathrm{1}}\,{S}^{{\sigma}}}{K_{\mathrm{m}} + S}",
        r"\frac{d\,(V\,S)}{dt} &= - 2\,v",
        r"{\left(\sqrt{z}\right)^{3}} & \text{if } \left[t < 1\right]",
        r"\text{when } \left[S < 1\right],\ \text{after } 2",
        r"k_{\mathrm{1}} &= 2 \in [1 \cdot 10^{-7}, 10]",
    ):
        assert line in found


def test_names_never_become_commands(tmp_path):
    found = latex("variable `\\input{x}$%^~&#` = 1\n`\\input{x}$%^~&#`' = 1", tmp_path)
    assert "\\input" not in found
    assert not re.search(r"(?<!\\)[$%#~]", found)
    assert len(re.findall(r"(?<!\\){", found)) == len(re.findall(r"(?<!\\)}", found))
