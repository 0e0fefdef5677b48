import math
import subprocess
import sys
import zipfile

import pytest
from petab_format.samples import V1, V2, files

from ratelaw import InputError, UnsupportedError
from ratelaw.compiler import ir
from ratelaw.compiler.ir import Period, Prior, Scale
from ratelaw.compiler.readers.petab import archive, read_petab

A, A0, DOSE, K = map(ir.symbol, ("A", "a0", "dose", "k"))
PAIRED = "observableId|preequilibrationConditionId|simulationConditionId|time|measurement\ny|first|second|1|1"
V1_HEAD, V2_HEAD = (base["parameters.tsv"].split("\n")[0] for base in (V1, V2))


def initials(problem):
    return {variable.name: variable.initial for variable in problem.model.variables}


def test_version_1(read, tmp_path):
    problem = read(V1)
    assert problem.unknowns == (ir.Unknown("k", 0.01, 100, 0.5, Scale.LOG10),)
    assert problem.experiments == tuple(
        ir.Experiment(n, (Period(0, (("dose", v),)),)) for n, v in [("high", 5), ("low", 1)]
    )
    assert problem.observables == (ir.Observable("y", A, ir.number(0.5)),)
    assert problem.measurements == (ir.Measurement("y", "high", 1, 0.7), ir.Measurement("y", "low", 0, 3))
    assert problem.sources[0] == str(tmp_path / "problem.yaml")
    assert set(problem.sources) == {str(tmp_path / name) for name in V1}


def test_the_parameter_table_replaces_an_initial_assignment(read):
    assert initials(read(V1, parameters=f"{V1_HEAD}\nrate|lin|||7|0"))["rate"] == 7


@pytest.mark.parametrize(
    ("conditions", "expected"),
    [
        # In the model, dose = 2, A = a0 = 3 and rate = k * dose + A.
        ("dose\nfirst|1\nsecond|5", {"dose": 5, "rate": 5 * K + A0}),
        ("dose\nfirst|1\nsecond|NaN", {"dose": 2, "rate": 2 * K + A0}),
        ("dose\nfirst|\nsecond|k", {"dose": K, "rate": K**2 + A0}),
        ("dose\nfirst|1\nsecond|1", {"dose": 1}),
        ("a0\nfirst|1\nsecond|4", {"a0": 4, "rate": DOSE * K + 4}),
        ("B\nfirst|1\nsecond|NaN", {}),
        ("A\nfirst|NaN\nsecond|7", {"A": 7, "rate": DOSE * K + 7}),
        ("dose|B\nfirst|1|NaN\nsecond|1|dose", {"dose": 1, "B": 2}),
    ],
)
def test_the_condition_after_a_pre_equilibration(read, conditions, expected):
    first, second = (
        read(V1, conditions=f"conditionId|{conditions}", measurements=PAIRED).experiments[0].periods
    )
    assert (first.start, second.start) == (-math.inf, 0)
    assert dict(second.changes) == expected


def test_placeholders_and_noise_of_version_1(read):
    problem = read(
        V1,
        observables="observableId|observableFormula|noiseFormula|observableTransformation|noiseDistribution\n"
        "y|observableParameter2_y * A + observableParameter1_y|noiseParameter1_y * y|log10|laplace",
        measurements="observableId|simulationConditionId|time|measurement|noiseParameters|observableParameters\n"
        "y|low|inf|3|sd|0.5; k",
        parameters=V1["parameters.tsv"] + "\nsd|lin|||0.2|0",
    )
    observable = problem.observables[0]
    offset, scale, noise = map(ir.symbol, observable.placeholders)
    assert (observable.formula, observable.noise) == (scale * A + offset, noise * (scale * A + offset))
    assert (observable.distribution, observable.transformation) == (ir.Distribution.LAPLACE, Scale.LOG10)
    assert problem.measurements == (ir.Measurement("y", "low", math.inf, 3, (0.5, "k", "sd")),)
    assert initials(problem)["sd"] == 0.2


@pytest.mark.parametrize(
    ("kind", "cells", "expected"),
    [
        ("objective", "logNormal|1;2", Prior("log-normal", (1, 2))),
        ("objective", "parameterScaleLaplace|1;2", Prior("laplace", (1, 2), on_search_scale=True)),
        ("objective", "parameterScaleUniform|", Prior("uniform", (-2, 2), on_search_scale=True)),
        ("objective", "|", None),
        ("initialization", "normal|1;2", None),
    ],
)
def test_priors_of_version_1(read, kind, cells, expected):
    table = f"{V1_HEAD}|{kind}PriorType|{kind}PriorParameters\nk|log10|0.01|100|0.5|1|{cells}"
    assert read(V1, parameters=table).unknowns[0].prior == expected


def test_version_2(read):
    problem = read(V2)
    assert problem.unknowns == (ir.Unknown("k", 0.01, 100, 0.5, Scale.LOG10),)
    periods = Period(-math.inf, (("dose", 1),)), Period(1), Period(5, (("A", A + 2 * K), ("B", 0)))
    assert problem.experiments == (ir.Experiment("e", periods), ir.Experiment("default"))


def test_one_prior_of_version_2_makes_the_others_uniform(read):
    table = f"{V2_HEAD}|priorDistribution|priorParameters\nk|0|9|1|true|gamma|3;5\na0|1|4|2|true||"
    priors = [unknown.prior for unknown in read(V2, parameters=table).unknowns]
    assert priors == [Prior("gamma", (3, 5), truncated=True), Prior("uniform", (1, 4), truncated=True)]


def test_mapping_reaches_a_local_parameter(read):
    problem = read(
        V2, mapping="petabEntityId|modelEntityId\ndecay|s.d", parameters=f"{V2_HEAD}\ndecay|0|1|0.5|true"
    )
    assert problem.model.reactions[1].rate == ir.symbol("decay") * ir.symbol("B")
    assert initials(problem)["decay"] == 0.5


def test_placeholders_stay_apart_when_one_gives_way_to_the_model(read):
    problem = read(
        V2,
        observables="observableId|observableFormula|noiseFormula|observablePlaceholders\n"
        "y|a0 + 9 * a0_|1|a0;a0_",
        measurements="observableId|time|measurement|observableParameters\ny|0|3|1;2",
    )
    first, second = map(ir.symbol, problem.observables[0].placeholders)
    assert first != second
    assert problem.observables[0].formula == first + 9 * second


def test_an_observable_may_use_another(read):
    problem = read(V2, observables="observableId|observableFormula|noiseFormula\ny|2 * z|z\nz|A + time|1")
    assert ir.Rule("z", A + ir.TIME) in problem.model.assignments


def test_several_files_keep_their_order(read):
    index = V1["problem.yaml"].replace("[measurements.tsv]", "[more.tsv, measurements.tsv]")
    problem = read(V1, problem=index, more="Time;measurement;observableId;simulationConditionId\n2,5;9;y;low")
    assert [(m.time, m.value) for m in problem.measurements] == [(2.5, 9), (1, 0.7), (0, 3)]


def edit(base, stem, old, new):
    text = next(text for name, text in base.items() if name.startswith(f"{stem}."))
    assert old in text
    return {**base, **{name: text.replace(old, new) for name in base if name.startswith(f"{stem}.")}}


BAD = {
    r"problem.yaml:\d+: error: not valid YAML": edit(V1, "problem", "[model.xml]", "[model.xml"),
    "problem.yaml:5: error: cannot read": edit(V1, "problem", "conditions.tsv", "condition.tsv"),
    "unknown key `experiments_files`": edit(V2, "problem", "experiment_files", "experiments_files"),
    "listed twice": edit(V1, "problem", "measurements.tsv", "measurements.tsv, ./measurements.tsv"),
    "no column `noiseFormula`": edit(V1, "observables", "noiseFormula", "noise"),
    "parameters.tsv:2:9: error: the lower bound": edit(V1, "parameters", "0.01", "200"),
    "a normal prior needs a mean and a positive": edit(
        V2,
        "parameters",
        "\nk|0.01|100|0.5|true",
        "|priorDistribution|priorParameters\nk|0|1|1|true|normal|1;0",
    ),
    "cannot be negative": edit(V1, "parameters", "0.01", "-2"),
    "`kk` is not in the model.*\n.*\n.*did you mean `k`": edit(V1, "parameters", "\nk", "\nkk"),
    "`s_d` is not in the model": edit(V1, "parameters", "\nk", "\ns_d"),
    "`dos` is not in the model": edit(V1, "conditions", "dose", "dos"),
    "both a condition and the parameter table": edit(V1, "conditions", "dose", "k"),
    "`total` is determined by an assignment rule": edit(V1, "conditions", "dose", "total"),
    "`low` is given twice": edit(V1, "conditions", "high|5", "high|5\nlow|2"),
    "observables.tsv:2:7: error: unknown name `totl`": edit(V1, "observables", "|A|", "|2 * totl|"),
    "numbered from 1": edit(V1, "observables", "|A|", "|observableParameter2_y|"),
    "has 0 value.*1 placeholder": edit(V1, "observables", "0.5", "noiseParameter1_y"),
    "unknown column `noiseDistributon`": edit(
        V1, "observables", "\ny|A|0.5", "|noiseDistributon\ny|A|1|laplace"
    ),
    "no meaning in PEtab version 2": edit(
        V2, "observables", "\ny|A|0.5", "|observableTransformation\ny|A|1|log"
    ),
    "`n.d.` in column `measurement`": edit(V1, "measurements", "0.7", "n.d."),
    "column `measurement` needs a number": edit(V1, "measurements", "0.7", "NaN"),
    "unknown condition `hihg`": edit(V1, "measurements", "high", "hihg"),
    "before the start of its experiment, at time 1": edit(V2, "measurements", "inf", "0.5"),
    "two conditions set `A`": edit(V2, "conditions", "wash|B", "wash|A"),
    "nothing with the id `s.x`": edit(V2, "mapping", "low|", "x|s.x"),
    "`a0` is also the alias of something else": edit(V2, "mapping", "low|", "a0|s.d"),
    "`k` is also the alias of something else": edit(V2, "mapping", "low|", "k|absent"),
    "`inf` is a reserved word": edit(edit(V1, "model", "total", "inf"), "observables", "|A|", "|2 * inf|"),
}
UNSUPPORTED = {
    "extension `sciml`": edit(
        V2, "problem", "model_files", "extensions: {sciml: {required: true}}\nmodel_files"
    ),
    "several models": edit(V1, "problem", "model.xml", "model.xml, other.xml"),
    "language `pysb`": edit(V2, "problem", "sbml", "pysb"),
    "version `3`": edit(V1, "problem", ": 1", ": 3"),
    "never opens the network": edit(V1, "problem", "model.xml", "'https://example.invalid/model.xml'"),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_problem(read, message):
    with pytest.raises(InputError, match=message):
        read(BAD[message])


@pytest.mark.parametrize("message", UNSUPPORTED)
def test_refused_by_name(read, message):
    with pytest.raises(UnsupportedError, match=message):
        read(UNSUPPORTED[message])


def test_errors_of_all_tables_come_at_once(read):
    broken = edit(
        edit(edit(V1, "parameters", "log10", "lg"), "observables", "|A|", "|u + v|"),
        "measurements",
        "low",
        "x",
    )
    with pytest.raises(InputError) as caught:
        read(broken)
    messages = [diagnostic.message for diagnostic in caught.value.diagnostics]
    assert messages == ["unknown scale `lg`", "unknown name `u`", "unknown name `v`", "unknown condition `x`"]


def pack(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as packed:
        for name, text in members.items():
            packed.writestr(name, text)
    return path


def test_archive(read, tmp_path):
    manifest = '<omexManifest><content location="./in/problem.yaml" master="true"/></omexManifest>'
    members = {f"in/{name}": text for name, text in files(V2).items()}
    path = pack(
        tmp_path / "p.omex", {"other.yaml": "", "../stray.txt": "", "manifest.xml": manifest, **members}
    )
    problem = read_petab(path)
    assert list(tmp_path.iterdir()) == [path]
    assert problem == read(V2)
    assert problem.sources == (str(path),)
    assert problem.measurements[0].span.file == str(path / "in" / "measurements.tsv")


def test_an_archive_cannot_name_files_outside_itself(read, tmp_path):
    read(V1)
    with pytest.raises(InputError, match=r"has no member `\.\./model\.xml`"):
        read_petab(pack(tmp_path / "p.omex", files(edit(V1, "problem", "model.xml", "../model.xml"))))


def test_limit_on_expansion(tmp_path, monkeypatch):
    monkeypatch.setattr(archive, "MAX_FILE_BYTES", 2**20)
    with pytest.raises(InputError, match="expands to more than the limit of 1 MiB"):
        read_petab(pack(tmp_path / "p.omex", files(V1, model=" " * 2**21)))


def test_damaged_archive(tmp_path):
    path = pack(tmp_path / "p.omex", files(V1))
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(InputError, match="the archive is damaged"):
        read_petab(path)


def test_the_petab_library_is_not_imported():
    modules = "ratelaw.compiler.readers.petab, ratelaw.compiler.writers.petab"
    subprocess.run(
        [sys.executable, "-c", f"import sys, {modules}; assert 'petab' not in sys.modules"], check=True
    )
