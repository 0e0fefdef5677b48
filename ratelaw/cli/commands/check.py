from ratelaw.cli import options, output

EXAMPLES = ["ratelaw check model.kin", "ratelaw check problem.yaml --json"]


def check(file: options.File, settings: options.Set = None, as_json: options.Json = False) -> None:
    """Report every error in a model, or summarise it.

    The summary has its states, unknowns, experiments and conserved totals. Errors give status 2.
    """
    output.finish(options.load(file, settings).summary(), as_json)
