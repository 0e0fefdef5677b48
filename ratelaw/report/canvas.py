"""What all pictures share: the figure, grids of panels, and users' names as plain text."""

import io
import math
import re
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter
from numpy.typing import ArrayLike

STYLE: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-3, 5),
    "axes.formatter.useoffset": False,
    "legend.fontsize": 7,
    "legend.framealpha": 0.6,
    "legend.edgecolor": "none",
    "lines.markersize": 4,
    "lines.linewidth": 1.3,
    "text.parse_math": True,  # `label` relies on it to turn its escapes back into dollar signs
    "text.usetex": False,
}
GOOD, BAD, PALE, GUIDE = "#1f6fb2", "#d95f02", "#b5d0e8", "#777777"
MOST_PANELS = 200
DPI = 110

_COLUMNS = 4
_ROWS_IN_COLUMN = 50
_LEGEND_CHARACTERS = 40
_CHARACTER_INCHES = 0.64 * STYLE["font.size"] / 72  # the width of a digit


class Picture(Figure):
    """A notebook shows it without pyplot having been imported."""

    def _repr_png_(self) -> bytes:
        return encoded(self, "png")


def encoded(figure: Figure, file_format: str) -> bytes:
    with rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # it shows as a box
        figure.savefig(content := io.BytesIO(), format=file_format, dpi=DPI)
    return content.getvalue()


def _characters_across(axes: Axes) -> float:
    return axes.bbox.width / axes.figure.dpi / _CHARACTER_INCHES


class _SpacedTicks(MaxNLocator):
    """As many round ticks as have room for their labels, which are long where the range is narrow."""

    def __init__(self, axes: Axes) -> None:
        super().__init__(steps=[1, 2, 2.5, 5, 10])
        self._axes = axes

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        room = _characters_across(self._axes)
        for intervals in range(5, 0, -1):
            self.set_params(nbins=intervals)
            ticks = super().tick_values(vmin, vmax)
            longest = max(map(len, self._axes.xaxis.get_major_formatter().format_ticks(list(ticks))))
            if room * (ticks[1] - ticks[0]) >= (longest + 1) * abs(vmax - vmin):
                break
        return ticks


def label(name: object, most: int = 40) -> str:
    """Never read as mathematics."""
    return labels([name], most)[0]


def labels(names: Iterable[object], most: int) -> list[str]:
    """As `label`. Long names lose a part of their middle or end, but only one that keeps them distinct."""
    whole = [re.sub(r"[\x00-\x1f\x7f-\x9f]", "?", str(name)) for name in names]
    heads = (2 * most // 3, most - 1, most // 3, 0)
    cuts = ([_shortened(text, most, head) for text in whole] for head in heads)
    shown = next((cut for cut in cuts if len(set(cut)) == len(set(whole))), whole)
    return [text.replace("$", r"\$") for text in shown]


def _shortened(text: str, most: int, head: int) -> str:
    tail = most - head - 1
    return text if len(text) <= most else f"{text[:head]}…{text[len(text) - tail :]}"


def panels(
    count: int, size: tuple[float, float] = (3.1, 2.4), columns: int = _COLUMNS
) -> tuple[Picture, list[Axes]]:
    """Each keeps its size, so the figure grows. Beyond `MOST_PANELS` its title says how many are left out."""
    shown = min(count, MOST_PANELS)
    columns = math.ceil(shown / math.ceil(shown / columns))
    rows = math.ceil(shown / columns)
    zoom = 1.7 if count == 1 and size[0] < 4 else 1  # a small panel that is alone
    figure = Picture((zoom * size[0] * columns, zoom * size[1] * rows), layout="tight")
    grid = figure.add_gridspec(rows, columns)
    made = [figure.add_subplot(grid[k]) for k in range(shown)]
    for axes in made:
        axes.xaxis.set_major_locator(_SpacedTicks(axes))
    if shown < count:
        figure.suptitle(f"The first {shown} of {count} panels", y=1)
    return figure, made


def named_rows(
    names: Sequence[object], xlabel: str, longest: int = 30
) -> tuple[Picture, list[tuple[Axes, slice]]]:
    """A line for each name, at heights 0, 1, ... in columns that share their scale; and the names of each."""
    columns = math.ceil(len(names) / _ROWS_IN_COLUMN)
    height = math.ceil(len(names) / columns)
    figure, made = panels(columns, (6 if columns == 1 else 4.2, 1 + 0.17 * height))
    parts = [slice(k * height, (k + 1) * height) for k in range(len(made))]
    shown = labels(names, longest)
    for axes, part in zip(made, parts, strict=True):
        axes.set_yticks(range(len(names[part])), shown[part])
        axes.set(ylim=(height - 0.4, -0.6), xlabel=xlabel)
        axes.grid(axis="y", color="#eeeeee")
        axes.set_axisbelow(True)
        if axes is not made[0]:
            axes.sharex(made[0])
    return figure, list(zip(made, parts, strict=True))


def legend(axes: Axes, handles: Iterable[Any], names: Iterable[object], **place: Any) -> None:
    # Matplotlib hides an entry that starts with an underscore.
    axes.legend(
        list(handles),
        [f" {name}" for name in labels(names, _LEGEND_CHARACTERS)],
        handlelength=1.2,
        handletextpad=0.2,
        **place,
    )


def legend_above(axes: Axes, handles: Iterable[Any], names: Iterable[object]) -> None:
    """For axes that are full, and have no title. It has as many columns as their width allows."""
    names = list(names)
    entry = 4 + max(map(len, labels(names, _LEGEND_CHARACTERS)))  # with its mark
    columns = max(1, int(_characters_across(axes) // entry))
    place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.2, "columnspacing": 1}
    legend(axes, handles, names, ncols=columns, **place)
    axes.yaxis.get_offset_text().set_horizontalalignment("right")  # a factor such as 1e-3 would lie under it


def _spans_decades(values: ArrayLike) -> bool:
    finite = np.asarray(values, dtype=float)
    finite = finite[np.isfinite(finite)]
    return bool(finite.size and finite.min() > 0 and finite.max() > 50 * finite.min())


def scale_to(axes: Axes, which: str, values: ArrayLike) -> None:
    """Make the axis `x` or `y` logarithmic if the values call for it."""
    if _spans_decades(values):
        axes.set(**{f"{which}scale": "log"})
        axis = getattr(axes, f"{which}axis")
        axis.get_major_locator().set_params(numticks=5)
        axis.set_minor_formatter(NullFormatter())
        axes.minorticks_off()  # they take most of the time of a large figure
