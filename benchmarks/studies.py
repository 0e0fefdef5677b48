"""The case studies as problems, built from the tables in the data folder, and what their scripts share."""

import argparse
import json
import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import ratelaw

ROOT = Path(__file__).resolve().parents[1]


def parser(description: str) -> argparse.ArgumentParser:
    found = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    found.add_argument("--data", type=Path, default=ROOT.parent / "shared" / "data", help="the public data")
    found.add_argument("--workers", type=int, default=1, help="threads")
    return found


def table(data: Path, study: str, name: str) -> pd.DataFrame:
    return pd.read_csv(data / "case-studies" / study / f"{name}.tsv", sep="\t")


def load(lines: list[str], **tables: pd.DataFrame):
    with tempfile.TemporaryDirectory() as folder:
        for name, frame in tables.items():
            frame.to_csv(Path(folder, f"{name}.csv"), index=False)
        path = Path(folder, "study.kin")
        path.write_text("\n".join([*lines, *(f'data "{name}.csv"' for name in tables), ""]))
        return ratelaw.load(path)


def _unknown(name: str, nominal: float, lower: float, upper: float) -> str:
    return f"parameter {name} = {nominal!r} in [{lower!r}, {upper!r}]"


def hiv(data: Path):
    """Irreversible inhibition of HIV proteinase (Kuzmic 1996)."""
    lines = [
        "parameter inhibitor = 0",
        "parameter k22, k3, k42, k52, k6 in [1e-6, 1e6]",
        "parameter S0 in [12.5, 37.5] per experiment",
        "parameter E0 in [0.002, 0.006] per experiment",
        "parameter offset in [-0.1, 0.1] per experiment",
        "species S = S0, E = E0, I = inhibitor, M, P, ES, EP, EI, EJ",
        *("2 M <-> E @ 0.1, 0.001", "S + E <-> ES @ 100, k22", "ES -> E + P @ k3"),
        *("P + E <-> EP @ 100, k42", "I + E <-> EI @ 100, k52", "EI -> EJ @ k6"),
        "observable signal = 0.024 * P + offset",
    ]
    return load(lines, measurements=table(data, "hiv-proteinase", "measurements"))


def three_step(data: Path):
    """The model of examples/three-step.kin with the published data."""
    lines = (ROOT / "examples" / "three-step.kin").read_text().splitlines()
    tables = {name: table(data, "three-step-pathway", name) for name in ("experiments", "measurements")}
    return load([line for line in lines if not line.startswith("data")], **tables)


def coagulation(data: Path, experiments: list[str]):
    """Its objective is the sum of squares: for E1 and E5, twice the paper's J."""
    species = table(data, "coagulation", "species")
    surface = set(species["species"][species["surface"] == 1])
    lines = [f"species {row.species} = {row.initial!r}" for row in species.itertuples()]
    for row in table(data, "coagulation", "reactions").itertuples():
        factors = [
            f"2 * AP_Psub * {name}" if name in surface else name for name in row.reactants.split(" + ")
        ]
        lines.append(_unknown(f"k{row.reaction}", row.k_nominal, row.lower, row.upper))
        lines.append(f"{row.reactants} -> {row.products} rate k{row.reaction} * {' * '.join(factors)}")
    lines.append("observable thrombin = IIa")
    for row in table(data, "coagulation", "experiments").query("experiment in @experiments").itertuples():
        lines += [f"experiment {row.experiment} from 1 {{", f"set VIIa_TF = {row.VIIa_TF!r}", "}"]
    measured = table(data, "coagulation", "measurements").query("experiment in @experiments")
    return load(lines, measurements=measured.assign(time=measured["time"].clip(lower=1)))


def cho(data: Path):
    """BioPreDyn-bench B4, and the constant c for which its J is 2 (value - c)."""
    lines = [f'import "{(data / "case-studies" / "cho-b4" / "b4.xml").resolve().as_posix()}"']
    lines += [
        _unknown(p.parameter, p.nominal, p.lower, p.upper)
        for p in table(data, "cho-b4", "parameters").itertuples()
    ]
    measured = table(data, "cho-b4", "measurements")
    wide = measured.pivot(columns="observable", values="value").join(measured[["time", "sigma"]])
    constant = np.log(measured["sigma"] * np.sqrt(2 * np.pi)).sum()
    return load([*lines, "noise ~ normal(column(sigma))"], measurements=wide), float(constant)


def hcm_data(data: Path) -> pd.DataFrame:
    """Each of the four sets at the 20 times that its objective uses."""
    times = np.linspace(0, 100, 20)
    return pd.concat(
        pd.DataFrame({name: np.interp(times, rows["time"], rows[name]) for name in "ABCX"}).assign(
            time=times, experiment=f"set{number}"
        )
        for number, rows in table(data, "hcm-network", "measurements").groupby("set")
    )


def hcm(data: Path):
    """The hybrid cybernetic network. The factor of A that all uptakes share is cancelled in u and v."""
    z, modes = table(data, "hcm-network", "modes").set_index("flux"), range(1, 7)

    def flux(row: int) -> str:
        return " + ".join(f"{z.loc[row, f'mode{i}']} * r{i} * v{i}" for i in modes)

    lines = [
        f"{_unknown(*row)} linear" for row in table(data, "hcm-network", "parameters").itertuples(index=False)
    ]
    lines += ["variable A = 2, B, C, X = 0.01", "let food = max(A, 1e-9)", f"let mu = {flux(9)}"]
    for i in modes:
        lines += [
            f"variable e{i} = 0.5",
            f"let s{i} = food / (K{i} + food)",
            f"let r{i} = k{i} * e{i} * s{i}",
            f"let c{i} = {z.loc[1, f'mode{i}']} * k{i} * e{i} / (K{i} + food)",
            f"let v{i} = c{i} / max(c2, c3, c4, c5, c6)",
            f"e{i}' = 0.004 + ke * s{i} * c{i} / (c2 + c3 + c4 + c5 + c6) - (0.05 + mu) * e{i}",
        ]
    lines += [f"A' = -X * ({flux(1)})", f"B' = X * ({flux(6)})", f"C' = X * ({flux(7)})", "X' = mu * X"]
    return load(lines, measurements=hcm_data(data))


def run_peer(peers: Path, script: str, *arguments: object, request: object = None):
    """The JSON on the last line that a script in benchmarks/peers prints, run in the peers' environment."""
    environment = os.environ | {"PATH": f"{peers / 'bin'}{os.pathsep}{os.environ['PATH']}"}
    command = [peers / "bin" / "python", ROOT / "benchmarks" / "peers" / script, *map(str, arguments)]
    given = json.dumps(request)  # on its standard input
    done = subprocess.run(command, env=environment, input=given, capture_output=True, text=True, check=False)
    if done.returncode:
        raise SystemExit(f"{script} failed:\n{done.stderr[-3000:]}")
    return json.loads(done.stdout.splitlines()[-1])
