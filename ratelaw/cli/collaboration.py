"""What the commands of data collaboration share."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from ratelaw.cli import options, output
from ratelaw.runtime.collaborate.settings import MAX_TIME, SIGMAS, Question, Settings, Status

if TYPE_CHECKING:
    from ratelaw.runtime.collaborate.claims import Certified

File = Annotated[Path, Argument(metavar="FILE", help="A .kin file, a PEtab problem or a dataset in JSON.")]
Measure = Annotated[str, Option(metavar="KIND", help="relative, absolute or vector.")]
Method = Annotated[str, Option(metavar="NAME", help="branch-and-bound, or trust-region for a point only.")]
Tolerance = Annotated[float | None, Option(metavar="GAP", help="Stop when the two bounds are this close.")]
SignOnly = Annotated[bool, Option("--sign-only", help="Stop as soon as there is a verdict.")]
Sigmas = Annotated[
    float | None,
    Option(metavar="K", help=f"Bounds of a table's data, in standard deviations. [default: {SIGMAS:g}]"),
]
Width = Annotated[float | None, Option(metavar="U", help="Instead, bounds of value +- U.")]
RelativeWidth = Annotated[float | None, Option(metavar="F", help="Instead, bounds of value +- F |value|.")]
ModelErrors = Annotated[bool, Option(help="Widen the bounds by the fit errors that a JSON dataset states.")]
Degree = Annotated[int, Option(metavar="N", help="Degree of the surrogates.")]
Order = Annotated[
    int | None,
    Option(metavar="N", help="Order of the relaxation: 1 is the S-procedure, more is sums of squares."),
]
Design = Annotated[str, Option(metavar="NAME", help="composite, factorial or space-filling.")]
Norm = Annotated[str, Option(metavar="2|max", help="Norm in which the surrogates are fitted.")]
MaxBoxes = Annotated[int | None, Option(metavar="N", help="Stop after this many boxes; 1 for no branching.")]


@dataclass(frozen=True)
class MeasureOptions:
    """Of the commands that bound a consistency measure."""

    measure: Measure = Question.measure
    method: Method = Question.method
    sign_only: SignOnly = Question.sign_only


@dataclass(frozen=True)
class SearchOptions:
    """Of all three commands. But for `scheduler`, the library takes them by the same names."""

    tolerance: Tolerance = Question.tolerance
    sigmas: Sigmas = Settings.sigmas
    width: Width = Settings.width
    relative_width: RelativeWidth = Settings.relative_width
    model_errors: ModelErrors = Settings.model_errors
    degree: Degree = Settings.degree
    order: Order = Settings.order
    design: Design = Settings.design
    norm: Norm = Settings.norm
    max_boxes: MaxBoxes = Settings.max_boxes
    max_time: options.MaxTime = MAX_TIME
    workers: options.Workers = None
    scheduler: options.Scheduler = None
    seed: options.Seed = Settings.seed
    rtol: options.Rtol = Settings.rtol
    atol: options.Atol = Settings.atol

    @contextmanager
    def arguments(self) -> Iterator[dict[str, Any]]:
        """As the library takes them, with a display of the two bounds as they close."""
        given = asdict(self)
        given["workers"] = options.workers(self.workers, given.pop("scheduler"))
        with output.progress("Bounding") as update:

            def show(name: str, lower: float, upper: float) -> None:
                update(0, note=f"{lower:.6g} <= {name} <= {upper:.6g}")

            yield given | {"progress": show}


def save_certificate(result: "Certified", out: Path | None, name: str = "") -> None:
    from ratelaw.runtime.collaborate.claims import FILE

    if out is not None:
        result.save_certificate(out / name / FILE)


def exit_if_interrupted(statuses: Iterable[Status]) -> None:
    if Status.INTERRUPTED in statuses:
        raise Exit(output.INTERRUPTED)
