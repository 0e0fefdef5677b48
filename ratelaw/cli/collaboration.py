"""What the commands of data collaboration share."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context, Option

from ratelaw.cli import output

if TYPE_CHECKING:
    from ratelaw.runtime.collaborate.claims import Certified

File = Annotated[Path, Argument(metavar="FILE", help="A .kin file, a PEtab problem or a dataset in JSON.")]
Measure = Annotated[str, Option(metavar="KIND", help="relative, absolute or vector.")]
Method = Annotated[str, Option(metavar="NAME", help="branch-and-bound, or trust-region for a point only.")]
Tolerance = Annotated[float | None, Option(metavar="GAP", help="Stop when the two bounds are this close.")]
SignOnly = Annotated[bool, Option("--sign-only", help="Stop as soon as there is a verdict.")]
Sigmas = Annotated[
    float | None, Option(metavar="K", help="Bounds of a table's data, in standard deviations. [default: 3]")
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

_PASSED_ON = (
    *("tolerance", "sigmas", "width", "relative_width", "model_errors", "degree", "order", "design", "norm"),
    *("max_boxes", "max_time", "seed", "rtol", "atol"),
)


@contextmanager
def arguments(context: Context) -> Iterator[dict[str, Any]]:
    """The shared options as the library takes them, with a display of the two bounds as they close."""
    given = context.params
    with output.progress(context.info_name or "") as update:
        shared = {name: given[name] for name in _PASSED_ON}
        yield shared | {"workers": given["scheduler"] or given["workers"], "progress": _display(update)}


def _display(update: Callable[..., None]) -> Callable[[str, float, float], None]:
    return lambda name, lower, upper: update(0, note=f"{lower:.6g} <= {name} <= {upper:.6g}")


def save_certificate(result: "Certified", out: Path | None, name: str = "") -> None:
    from ratelaw.runtime.collaborate.claims import FILE

    if out is not None:
        result.save_certificate(out / name / FILE)
