"""A problem as PEtab: version 1 where that can carry it, since it keeps scales, and otherwise version 2."""

import math
import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import yaml

from ratelaw.compiler import ir
from ratelaw.compiler.ir import Expr, Scale
from ratelaw.compiler.ir.numbers import number_text
from ratelaw.compiler.passes.start_values import StartValues, evolving
from ratelaw.compiler.writers.identifiers import Identifiers, names_of
from ratelaw.compiler.writers.petab_design import Condition, as_conditions, first_changes
from ratelaw.compiler.writers.petab_math import RESERVED, Formulas
from ratelaw.compiler.writers.sbml import sbml_text
from ratelaw.compiler.writers.sbml_export import written_anew
from ratelaw.errors import Diagnostic, InputError, Span, UnsupportedError

_Rows = list[dict[str, str]]

_V1_PRIORS = {
    **{(family, False): family for family in ("uniform", "normal", "laplace")},
    **{(f"log-{family}", False): f"log{family.title()}" for family in ("normal", "laplace")},
    **{(family, True): f"parameterScale{family.title()}" for family in ("uniform", "normal", "laplace")},
}
_PARAMETER_COLUMNS = ["parameterId", "parameterScale", "lowerBound", "upperBound", "nominalValue", "estimate"]
_SUM_OF_SQUARES = (
    "# The source has no noise model, so each standard deviation is given as 1. Its sum of squares is\n"
    "# chi2 here, and the negative log-likelihood is half of that plus a constant.\n"
)


@dataclass(frozen=True, slots=True)
class _Design:
    tables: dict[str, _Rows]  # of conditions and, in version 2, experiments
    cells: dict[str, dict[str, str]]  # by experiment, those that name it in a measurement


def petab_files(problem: ir.Problem, path: Path) -> dict[Path, str]:
    """`path` is the YAML file. The model and the tables go beside it, and start with its name."""
    _check(problem)
    writer = _Writer(_unknowns_as_constants(problem))
    tables = writer.tables()
    model = f"{path.stem}_model.xml"
    names = {kind: f"{path.stem}_{kind}s.tsv" for kind in tables}
    lists = {f"{kind}_files": [name] for kind, name in names.items()}
    if writer.version == 1:
        parameters = lists.pop("parameter_files")[0]
        index = {
            "format_version": 1,
            "parameter_file": parameters,
            "problems": [{"sbml_files": [model], **lists}],
        }
    else:
        index = {
            "format_version": "2.0.0",
            "model_files": {"model": {"location": model, "language": "sbml"}},
            **lists,
        }
    note = _SUM_OF_SQUARES if _is_sum_of_squares(problem) else ""
    texts = {path.parent / names[kind]: _tsv(rows) for kind, rows in tables.items()}
    texts[path.parent / model] = writer.sbml()
    texts[path] = note + yaml.safe_dump(index, sort_keys=False, allow_unicode=True)
    if (origin := problem.model.origin) and (loss := written_anew(problem.model)):
        warnings.warn(f"for PEtab, the model of `{origin.path.name}` is {loss}", stacklevel=4)
    return texts


def _is_sum_of_squares(problem: ir.Problem) -> bool:
    measured = {measurement.observable for measurement in problem.measurements}
    return all(o.noise is None for o in problem.observables if o.name in measured)


def _check(problem: ir.Problem) -> None:
    found: dict[str, list[Span | None]] = {
        "dataset units": [unit.feature.span for unit in problem.units],
        "predictions": [feature.span for feature in problem.predictions],
        "constraints": [constraint.span for constraint in problem.constraints],
        "several objectives": list({m.group: m.span for m in problem.measurements}.values())[1:],
        "priors beside a plain sum of squares": [
            unknown.span for unknown in problem.unknowns if unknown.prior and _is_sum_of_squares(problem)
        ],
    }
    if refusals := [
        Diagnostic(f"PEtab cannot carry {what}", spans[0]) for what, spans in found.items() if spans
    ]:
        raise UnsupportedError(*refusals)
    if not problem.measurements:
        raise InputError("PEtab needs measurements, and there are none; export the model alone as SBML")


def _targets(problem: ir.Problem) -> set[str]:
    return {name for e in problem.experiments for period in e.periods for name, _ in period.changes}


def _unknowns_as_constants(problem: ir.Problem) -> ir.Problem:
    """PEtab estimates only parameters that nothing else sets. Any other unknown `x` becomes `initial_x`."""
    variables = {variable.name: variable for variable in problem.model.variables}
    unfit = evolving(problem.model) | _targets(problem)
    ids = Identifiers(names_of(problem.model))
    unknowns = []
    for unknown in problem.unknowns:
        variable = variables[unknown.name]
        if variable.name in unfit or variable.role is not ir.Role.PARAMETER:
            unknown = replace(unknown, name=ids.fresh(f"initial_{variable.name}"))
            variables[variable.name] = replace(variable, initial=ir.symbol(unknown.name))
        nominal = None if unknown.nominal is None else ir.number(unknown.nominal)
        variables[unknown.name] = ir.Variable(
            unknown.name, initial=nominal, span=variable.span, label=variable.label
        )
        unknowns.append(unknown)
    model = replace(problem.model, variables=tuple(variables.values()))
    return replace(problem, model=model, unknowns=tuple(unknowns))


class _Writer:
    def __init__(self, problem: ir.Problem) -> None:
        self._problem = problem
        self._ids = Identifiers(names_of(problem.model), RESERVED)
        self._variables = {variable.name: variable for variable in problem.model.variables}
        self._targets = _targets(problem)
        self._start = StartValues(
            problem.model, [unknown.name for unknown in problem.unknowns], self._targets
        )
        self._placeholders = {name for observable in problem.observables for name in observable.placeholders}
        self._formulas = Formulas(self._ids.__getitem__, self._outsource)
        self._outsourced: dict[Expr, str] = {}
        self._listed: set[str] = set()  # fixed parameters that the parameter table has to name
        measured = {measurement.experiment for measurement in problem.measurements}
        self._experiments = [experiment for experiment in problem.experiments if experiment.name in measured]
        pairs = {experiment.name: as_conditions(experiment, self._start) for experiment in self._experiments}
        self._pairs = {name: pair for name, pair in pairs.items() if pair}
        priors = [unknown.prior for unknown in problem.unknowns if unknown.prior]
        fits = all(not p.truncated and (p.family, p.on_search_scale) in _V1_PRIORS for p in priors)
        self.version = 1 if fits and all(pairs.values()) else 2

    def tables(self) -> dict[str, _Rows]:
        """By kind. The parameters come last, since the other tables decide which have to be listed."""
        design = self._wide_conditions() if self.version == 1 else self._long_conditions()
        tables = dict(design.tables)
        outputs = {observable.name: self._observable(observable) for observable in self._problem.observables}
        tables["observable"] = [row for row, _ in outputs.values()]
        tables["measurement"] = []
        for measurement in self._problem.measurements:
            observable, slots = outputs[measurement.observable]
            row = {"observableId": observable["observableId"], **design.cells[measurement.experiment]}
            row |= {"time": number_text(measurement.time), "measurement": number_text(measurement.value)}
            for column, indices in slots.items():
                row[column] = ";".join(self._override(measurement, index) for index in indices)
            tables["measurement"].append(row)
        tables["parameter"] = self._parameters()
        return {kind: rows for kind, rows in tables.items() if rows or kind == "parameter"}

    def sbml(self) -> str:
        model = self._problem.model
        variables = (
            *model.variables,
            *(ir.Variable(name, constant=False) for name in self._outsourced.values()),
        )
        rules = (*model.assignments, *(ir.Rule(name, value) for value, name in self._outsourced.items()))
        return sbml_text(replace(model, variables=variables, assignments=rules), self._ids)

    def _outsource(self, expression: Expr) -> str:
        """What a PEtab formula cannot say, a rule of the model can."""
        if not ir.names_in(expression).isdisjoint(self._placeholders):
            raise UnsupportedError(f"PEtab cannot carry `{expression}`, a function of a placeholder")
        if expression not in self._outsourced:
            self._outsourced[expression] = self._ids.add("term")
        return self._ids[self._outsourced[expression]]

    def _opening(self, value: Expr) -> str:
        """A formula that may use only the parameter table."""

        def refuse(part: Expr) -> str:
            raise UnsupportedError(f"PEtab cannot carry `{part}` in the changes that open an experiment")

        self._listed |= ir.names_in(value)
        return Formulas(self._ids.__getitem__, refuse).text(value)

    def _wide_conditions(self) -> _Design:
        """Version 1: a row for each condition, and a column for each target."""
        targets = sorted({name for pair in self._pairs.values() for condition in pair for name in condition})
        # The specification defines an empty cell only for species.
        initials = {name: self._variables[name].initial for name in self._start.followers(targets)}
        defaults = {name: value for name, value in initials.items() if value is not None and value.is_Number}
        conditions: _Rows = []
        known: dict[frozenset[tuple[str, Expr]], str] = {}

        def add(condition: Condition, name: str) -> str:
            if (key := frozenset(condition.items())) not in known:
                known[key] = self._ids.fresh(name)
                values = defaults | condition
                cells = {self._ids[t]: self._opening(values[t]) if t in values else "NaN" for t in targets}
                conditions.append({"conditionId": known[key], **cells})
            return known[key]

        columns = {}
        for name, pair in self._pairs.items():
            columns[name] = {"simulationConditionId": add(pair[-1], name)}
            if len(pair) == 2:
                columns[name]["preequilibrationConditionId"] = add(pair[0], f"before_{name}")
        return _Design({"condition": conditions}, columns)

    def _long_conditions(self) -> _Design:
        """Version 2: a row for each change, and in the table of experiments one for each period."""
        conditions, periods, columns = [], [], {}
        for experiment in self._experiments:
            name = self._ids.fresh(experiment.name)
            columns[experiment.name] = {"experimentId": name}
            for index, period in enumerate(experiment.periods):
                if index:
                    values = {target: self._formulas.text(value) for target, value in period.changes}
                else:
                    values = {t: self._opening(v) for t, v in first_changes(experiment, self._start).items()}
                condition = self._ids.fresh(f"{name}_period{index + 1}") if values else ""
                periods.append(
                    {"experimentId": name, "time": number_text(period.start), "conditionId": condition}
                )
                conditions += [
                    {"conditionId": condition, "targetId": self._ids[target], "targetValue": text}
                    for target, text in values.items()
                ]
        return _Design({"condition": conditions, "experiment": periods}, columns)

    def _observable(self, observable: ir.Observable) -> tuple[dict[str, str], dict[str, list[int]]]:
        """Its row, and which overrides go into each column of a measurement."""
        name = self._ids.fresh(observable.name)
        noise = ir.number(1) if observable.noise is None else observable.noise
        in_formula = ir.names_in(observable.formula)
        row, slots = {"observableId": name}, {}
        local: dict[str, str] = {}
        for kind, used in (("observable", in_formula), ("noise", ir.names_in(noise) - in_formula)):
            indices = slots[f"{kind}Parameters"] = [
                i for i, p in enumerate(observable.placeholders) if p in used
            ]
            own = [f"{kind}Parameter{n}_{name}" for n in range(1, len(indices) + 1)]
            if self.version == 2:
                own = [self._ids.fresh(placeholder) for placeholder in own]
                row[f"{kind}Placeholders"] = ";".join(own)
            local |= {observable.placeholders[index]: text for index, text in zip(indices, own, strict=True)}
        distribution, scale = observable.distribution.value, observable.transformation
        if self.version == 1:
            row["observableTransformation"] = scale.value
        elif scale is not Scale.LINEAR:
            # Version 2 has only the natural logarithm. With the noise rescaled, the likelihood is the same.
            distribution = f"log-{distribution}"
            noise = noise * ir.number(math.log(10)) if scale is Scale.LOG10 else noise
        row["observableFormula"] = self._formulas.text(observable.formula, local)
        row["noiseFormula"] = self._formulas.text(noise, local)
        return row | {"noiseDistribution": distribution}, slots

    def _override(self, measurement: ir.Measurement, index: int) -> str:
        value = measurement.overrides[index]
        if not isinstance(value, str):
            return number_text(value)
        if value in self._start.fixed:
            self._listed.add(value)
        elif value not in self._targets:
            message = (
                f"PEtab cannot carry `{value}` as the value of a placeholder, because a formula defines it"
            )
            raise UnsupportedError(Diagnostic(message, measurement.span))
        return self._ids[value]

    def _parameters(self) -> _Rows:
        unknowns = self._problem.unknowns
        yes, no = ("1", "0") if self.version == 1 else ("true", "false")
        rows = []
        for unknown in unknowns:
            nominal = "" if unknown.nominal is None else number_text(unknown.nominal)
            bounds = {"lowerBound": number_text(unknown.lower), "upperBound": number_text(unknown.upper)}
            rows.append(
                self._parameter(unknown.name, unknown.scale, nominal, yes) | bounds | self._prior(unknown)
            )
        for name in sorted(self._listed - {unknown.name for unknown in unknowns}):
            value = self._formulas.text(self._variables[name].initial)
            rows.append(self._parameter(name, Scale.LINEAR, value, no))
        priors = [unknown.prior for unknown in unknowns]
        if self.version == 2 and any(priors) and not all(prior and prior.truncated for prior in priors):
            message = "PEtab version 2 normalises all priors, which adds a constant to the objective"
            warnings.warn(message, stacklevel=1)
        return rows

    def _parameter(self, name: str, scale: Scale, nominal: str, estimate: str) -> dict[str, str]:
        row = {"parameterId": self._ids[name], "lowerBound": "", "upperBound": ""}
        row |= {"nominalValue": nominal, "estimate": estimate}
        return row | {"parameterScale": scale.value} if self.version == 1 else row

    def _prior(self, unknown: ir.Unknown) -> dict[str, str]:
        if (prior := unknown.prior) is None:
            return {}
        numbers = ";".join(map(number_text, prior.parameters))
        if self.version == 1:
            kind = _V1_PRIORS[prior.family, prior.on_search_scale]
            return {"objectivePriorType": kind, "objectivePriorParameters": numbers}
        if prior.on_search_scale and unknown.scale is not Scale.LINEAR:
            message = f"this problem needs PEtab version 2, which cannot carry the prior of `{unknown.name}`"
            raise UnsupportedError(Diagnostic(message, unknown.span, "it is a density on the search scale"))
        return {"priorDistribution": prior.family, "priorParameters": numbers}


def _tsv(rows: _Rows) -> str:
    """Only the parameter table can be empty."""
    columns = list(dict.fromkeys(column for row in rows for column in row)) or _PARAMETER_COLUMNS
    lines = [columns, *([row.get(column, "") for column in columns] for row in rows)]
    return "".join("\t".join(line) + "\n" for line in lines)
