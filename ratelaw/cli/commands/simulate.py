from typing import Annotated

from typer import Option

import ratelaw
from ratelaw.cli import options, output

EXAMPLES = [
    "ratelaw simulate model.xml --times 0:100:0.5 --select '[S1]' > course.csv",
    "ratelaw simulate run --times 0:10:1,inf --set dose=2",
    "ratelaw simulate model.kin --times 0:10:1 --sensitivity k1 --sensitivity k2",
]


def simulate(
    file: options.FileOrFit,
    times: options.Times,
    select: options.Select = None,
    experiment: options.Experiment = None,
    parameters: options.Parameters = None,
    settings: options.Set = None,
    by: Annotated[
        list[str] | None,
        Option(
            "--sensitivity",
            metavar="NAME",
            help="Add the derivatives by this value. Repeat, or join with commas.",
        ),
    ] = None,
    by_all: Annotated[
        bool,
        Option("--sensitivities", help="Add those by all unknowns, or if there are none all parameters."),
    ] = False,
    rtol: options.Rtol = 1e-8,
    atol: options.Atol = 1e-12,
    as_json: options.Json = False,
    out: options.Out = None,
) -> None:
    """Print time courses, and their sensitivities, as CSV.

    A time of inf gives the steady state.
    """
    from ratelaw.runtime.trajectories import TimeCourse

    if by and by_all:
        raise ratelaw.InputError("give either `--sensitivities` or names with `--sensitivity`")
    # `--set` is not applied to the problem, so that what it names can still have a sensitivity.
    problem, values = options.load_with_values(file, parameters, settings, set_as_values=True)
    output.prepare(out, problem)
    table = problem.simulate(
        options.times(times) or [],
        options.names(select, problem),
        rtol,
        atol,
        parameters=values,
        experiment=experiment,
        sensitivities=options.names(by, problem) or by_all,
    )
    output.finish(TimeCourse(table), as_json, out)
