"""The convergence plots of a benchmark."""

import io
import math
from collections.abc import Mapping

from matplotlib.figure import Figure

from ratelaw.runtime.estimate.result import Fit

COLUMNS = 4


def convergence_svg(
    fits: Mapping[tuple[str, str, int], Fit], targets: Mapping[str, float], margin: float
) -> bytes:
    """A panel for each problem and a line for each fit: its gap to the best known value over time."""
    names = list(dict.fromkeys(name for name, _, _ in fits))
    methods = list(dict.fromkeys(method for _, method, _ in fits))
    columns, rows = min(len(names), COLUMNS), math.ceil(len(names) / COLUMNS)
    figure, lines = Figure((3.6 * columns, 2.8 * rows + 0.4), layout="constrained"), {}
    for place, name in enumerate(names, 1):
        own = {key: found for key, found in fits.items() if key[0] == name}
        best = targets.get(name, min(found.value for found in own.values()))
        axes = figure.add_subplot(
            rows, columns, place, xlabel="seconds", ylabel="gap to best known", xscale="log"
        )
        axes.set_title(name, parse_math=False)
        axes.set_yscale("symlog", linthresh=margin or 1e-6)
        axes.axhline(margin, color="grey", linestyle=":")
        for (_, method, _), found in own.items():
            seconds = [*found.history["seconds"].cummax(), found.seconds]
            gaps = [*(found.history["value"] - best), found.value - best]
            colour = f"C{methods.index(method)}"
            (lines[method],) = axes.step(seconds, gaps, ".-", where="post", color=colour, alpha=0.7)
    figure.legend(lines.values(), lines.keys(), loc="outside upper center", ncols=len(lines))
    figure.savefig(content := io.BytesIO(), format="svg")
    return content.getvalue()
