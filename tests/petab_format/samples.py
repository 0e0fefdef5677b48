"""A small PEtab problem in both versions. In its tables, `|` stands for a tab."""

from sbml.building import cell, document, initial, listed, parameters, reaction, rule, species

LOCAL = listed("LocalParameters", '<localParameter id="d" value="0.25"/>')
MODEL = document(
    cell()
    + listed("Species", species("A", ""), species("B", 'initialConcentration="1"'))
    + parameters(k=1, dose=2, a0=3, rate=0, total=None)
    + listed("InitialAssignments", initial("A", "a0"), initial("rate", "k * dose + A"))
    + listed("Rules", rule("total", "A + B"))
    + listed("Reactions", reaction("r", "A", "rate * A"), reaction("s", "B", "d * B", local=LOCAL))
)

V1 = {
    "problem.yaml": """format_version: 1
parameter_file: parameters.tsv
problems:
- sbml_files: [model.xml]
  condition_files: [conditions.tsv]
  observable_files: [observables.tsv]
  measurement_files: [measurements.tsv]
""",
    "model.xml": MODEL,
    "parameters.tsv": "parameterId|parameterScale|lowerBound|upperBound|nominalValue|estimate\n"
    "k|log10|0.01|100|0.5|1",
    "conditions.tsv": "conditionId|dose\nlow|1\nhigh|5",
    "observables.tsv": "observableId|observableFormula|noiseFormula\ny|A|0.5",
    "measurements.tsv": "observableId|simulationConditionId|time|measurement\ny|high|1|0.7\ny|low|0|3",
}

V2 = {
    "problem.yaml": """format_version: 2.0.0
model_files: {m: {location: model.xml, language: sbml}}
parameter_files: [parameters.tsv]
condition_files: [conditions.tsv]
experiment_files: [experiments.tsv]
observable_files: [observables.tsv]
measurement_files: [measurements.tsv]
mapping_files: [mapping.tsv]
""",
    "model.xml": MODEL,
    "parameters.tsv": "parameterId|lowerBound|upperBound|nominalValue|estimate\nk|0.01|100|0.5|true",
    "conditions.tsv": "conditionId|targetId|targetValue\nlow|dose|1\nbolus|A|A + 2 * k\nwash|B|0",
    "experiments.tsv": "experimentId|time|conditionId\ne|5|bolus\ne|-inf|low\ne|5|wash\ne|1|",
    "observables.tsv": V1["observables.tsv"],
    "measurements.tsv": "observableId|experimentId|time|measurement\ny|e|inf|0.7\ny||0|3",
    "mapping.tsv": "petabEntityId|modelEntityId\nlow|",
}


def files(base, **changes):
    """A change is named by the stem of its file."""
    texts = {
        **base,
        **{next((n for n in base if n.startswith(f"{k}.")), f"{k}.tsv"): v for k, v in changes.items()},
    }
    return {name: text.replace("|", "\t") if name.endswith(".tsv") else text for name, text in texts.items()}
