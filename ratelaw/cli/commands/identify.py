from typing import Annotated

from typer import Option

import ratelaw
from ratelaw.cli import options, output

EXAMPLES = [
    "ratelaw identify model.kin --parameters run",
    "ratelaw identify run --residuals",
    "ratelaw identify model.kin --times 1:10:1 --noise 0.05    # before any data exist",
]


def identify(
    file: options.FileOrFit,
    parameters: options.Parameters = None,
    level: options.Level = 0.95,
    times: options.Times = None,
    observables: options.Observables = None,
    noise: options.Noise = None,
    residuals: Annotated[
        bool, Option("--residuals", help="Instead, check the residuals and give chi-square, AIC and BIC.")
    ] = False,
    settings: options.Set = None,
    rtol: options.Rtol = 1e-10,
    atol: options.Atol = 1e-12,
    as_json: options.Json = False,
    out: options.Out = None,
) -> None:
    """Standard errors, and which unknowns the data cannot tell apart.

    From the Fisher information at --parameters, or else at the nominal values. With --times, for planned
    measurements instead of the data.
    """
    from ratelaw.runtime.identify.diagnostics import diagnose

    if residuals and (times or observables or noise):
        raise ratelaw.InputError("`--residuals` checks the data as they are: it takes no plan or noise")
    problem, values = options.load_with_values(file, parameters, settings)
    output.prepare(out, problem)
    if residuals:
        return output.finish(diagnose(problem, values, rtol=rtol, atol=atol), as_json, out)
    result = ratelaw.identify(
        problem,
        values,
        level=level,
        times=options.times(times),
        observables=options.names(observables, problem),
        noise=noise,
        rtol=rtol,
        atol=atol,
    )
    output.finish(result, as_json, out)
