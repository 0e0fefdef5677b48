"""Time ratelaw beside AMICI and libRoadRunner, and write the tables and the plot of docs/performance.md.

    python benchmarks/performance.py [PART ...] [--problems NAME ...] [--peers FOLDER] [--docs]

The peers are installed from PyPI into an environment of their own, where AMICI's builds are kept. AMICI
needs a C++ compiler, swig and OpenBLAS (on Debian: swig libopenblas-dev). Run nothing else meanwhile.
"""

import json
import os
import platform
import re
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"  # before NumPy starts its threads

import numpy as np
import peer_speed
import scaling
import studies
from matplotlib.figure import Figure

import ratelaw
from ratelaw.compiler.backend.machine import host

PEERS = ["amici[petab]", "pypesto", "fides", "libroadrunner", "pymoo"]
DOCS = studies.ROOT / "docs"


def install_peers(folder):
    if not (folder / "bin" / "amici_import_petab").exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([folder / "bin" / "pip", "install", *PEERS], check=True)


def machine(options):
    listed = subprocess.run(
        [options.peers / "bin" / "pip", "list", "--format=json"], capture_output=True, check=True
    )
    peers = {package["name"].lower(): package["version"] for package in json.loads(listed.stdout)}
    yield "hardware", f"{os.cpu_count()} cores, {platform.machine()} ({host()[1]}), {platform.system()}"
    ours = [f"ratelaw {ratelaw.__version__}", f"Python {platform.python_version()}"]
    ours += [f"{name} {version(name)}" for name in ("llvmlite", "numba")]
    yield (
        "versions",
        ", ".join([*ours, *(f"{name} {peers[name]}" for name in ("amici", "libroadrunner", "pypesto"))]),
    )


def table(header, rows):
    return "\n".join(
        "| " + " | ".join(map(str, row)) + " |" for row in (header, ["---"] * len(header), *rows)
    )


def short(value):
    return f"{float(f'{value:.3g}'):g}"


def ratios(rows):
    """The geometric mean and the worst of the peer's time over ours."""
    found = {name.split("_")[0]: row["peer_ms"] / row["ms"] for name, row in rows.items()}
    worst = min(found, key=found.get)
    return short(np.exp(np.mean(np.log(list(found.values()))))), f"{short(found[worst])} ({worst})"


def show_speed(results):
    problems = {name: row for name, row in results.items() if name != "solver"}
    titles = {"value": "Objective value", "gradient": "Value and gradient", "load": "First load and compile"}
    summary = [(title, *ratios({n: r[key] for n, r in problems.items()})) for key, title in titles.items()]

    def cells(m):
        tightened = f" at {m['tolerance']:.0e}" if m["tolerance"] < peer_speed.TOLERANCE else ""
        method = f" {m['peer_method'][0]}" if "peer_method" in m else ""
        return (
            f"{short(m['ms'])} / {short(m['peer_ms'])}{method}",
            f"{m['error']:.0e}{tightened} / {m['peer_error']:.0e}",
        )

    rows = [
        (
            name.split("_")[0],
            r["states"],
            r["unknowns"],
            *cells(r["value"]),
            *cells(r["gradient"]),
            f"{r['load']['ms'] / 1e3:.1f} / {r['load']['peer_ms'] / 1e3:.0f}",
            f"{r['memory']:.0f}",
        )
        for name, r in problems.items()
    ]
    header = [
        "Problem",
        "States",
        "Unknowns",
        "Value, ms",
        "Error",
        "Gradient, ms",
        "Error",
        "Load, s",
        "MiB",
    ]
    return "\n\n".join(
        [
            table(
                [f"Times faster than AMICI, on {len(problems)} problems", "Geometric mean", "Worst"], summary
            ),
            f"The first evaluation on a machine compiles the solver, and takes {results['solver']:.0f} s.",
            table(header, rows),
        ]
    )


def show_work_precision(results):
    figure = Figure(figsize=(2.6 * len(results), 2.9), layout="constrained")
    for axes, (name, tools) in zip(
        figure.subplots(1, len(results), squeeze=False)[0], results.items(), strict=True
    ):
        for tool, runs in tools.items():
            axes.loglog([run["error"] for run in runs], [run["ms"] for run in runs], "o-", label=tool)
        axes.set(title=name.split("_")[0], xlabel="error")
    figure.axes[0].set_ylabel("ms for a value")
    figure.axes[0].legend()
    figure.savefig(DOCS / "work-precision.png", dpi=110)
    return "![Time against error, for tolerances from 1e-4 to 1e-10](work-precision.png)"


def show_robustness(results):
    rows = [
        (name.split("_")[0], *(len(r[tool]) for tool in r), *(short(max(r[tool], default=0)) for tool in r))
        for name, r in results.items()
        if any(r.values())
    ]
    header = ["Problem", "Our failures", "AMICI's", "Our slowest failure, ms", "AMICI's"]
    return f"{table(header, rows)}\n\nOn the other {len(results) - len(rows)} problems neither fails."


def show_biomodels(results):
    slower = sum(row["ms"] > row["peer_ms"] for row in results.values())
    tightened = sum(row["tolerance"] < peer_speed.TOLERANCE for row in results.values())
    header = [
        "Models",
        "Times faster than libRoadRunner, geometric mean",
        "Worst",
        "Slower on",
        "Tightened on",
    ]
    return table(header, [(len(results), *ratios(results), slower, tightened)])


def show_pairs(*header, invert=False):
    return lambda results: table(
        header,
        [(name, short(a), short(b), f"{a / b if invert else b / a:.2f}") for name, (a, b) in results.items()],
    )


def show_size(results):
    small, large = results.values()
    rows = [(name, *map(short, row.values())) for name, row in results.items()]
    rows.append(("Ratio", *(f"{large[key] / small[key]:.1f}" for key in small)))
    return table(["Species", "Load and compile, s", "One step, µs", "Memory, MiB"], rows)


def show_large(results):
    yeast = results["yeast"]
    return (
        f"CHO B4 gives J = {results['CHO']:.4f} at its nominal point.\n\n"
        f"Yeast B1, with {yeast['unknowns']} unknowns and its data up to time 13, loads in "
        f"{yeast['seconds']:.0f} s. A value takes {short(yeast['value'])} ms and a gradient\n"
        f"{short(yeast['gradient'])} ms. In a random direction the gradient is within "
        f"{yeast['error']:.0e} of a central difference."
    )


#: How to measure each part, and how to show it.
PARTS = {
    "machine": (machine, lambda results: f"Measured on {results['hardware']}, with {results['versions']}."),
    "speed": (peer_speed.speed, show_speed),
    "work-precision": (peer_speed.work_precision, show_work_precision),
    "biomodels": (peer_speed.biomodels, show_biomodels),
    "robustness": (peer_speed.robustness, show_robustness),
    "adjoint": (scaling.adjoint, show_pairs("Problem", "Value, ms", "Value and gradient, ms", "Ratio")),
    "threads": (scaling.threads, show_pairs("Work", "One thread, ms", "Two, ms", "Ratio", invert=True)),
    "size": (scaling.size, show_size),
    "memory": (
        scaling.memory,
        lambda r: table(["Evaluations", "Peak, MiB"], [(n, f"{m:.1f}") for n, m in r.items()]),
    ),
    "large": (scaling.large, show_large),
}


def main():
    parser = studies.parser(__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; by default all")
    parser.add_argument("--problems", nargs="+", metavar="NAME", help="only those that start with these")
    parser.add_argument("--peers", type=Path, default=studies.ROOT / ".peers", help="the peers' environment")
    parser.add_argument("--docs", action="store_true", help="put the tables into docs/performance.md")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {', '.join(unknown)}")
    if options.docs and options.problems:
        parser.error("the tables in the docs are for all problems")
    for part in options.parts or PARTS:
        measure, show = PARTS[part]
        if measure.__module__ != scaling.__name__:
            install_peers(options.peers)
        results = {}
        for name, result in measure(options):
            results[name] = result
            print(json.dumps([part, name, result]), file=sys.stderr, flush=True)
        text = show(results)
        print(f"{text}\n", flush=True)
        if options.docs:
            page = (DOCS / "performance.md").read_text(encoding="utf-8")
            old = re.search(f"<!-- {part} -->\n(.*?)<!-- end -->", page, re.DOTALL)
            page = f"{page[: old.start(1)]}{text}\n{page[old.end(1) :]}"
            (DOCS / "performance.md").write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main()
