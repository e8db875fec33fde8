"""What the report's figures share: each method's look, the legend, and their two forms, for a page and for a paper."""

import io
import math
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from ccil_rllib.reports.palette import COLOURS, places_of
from ccil_rllib.settings.methods import EXPERT

# In grey, the markers and dashes tell the methods apart.
_MARKERS = "svD+o^x<>1p"
_DASHES = [(1, 1), (4, 1.5), (1, 2.5), (5, 1, 1, 1), (), (2.5, 1), (6, 1, 1, 1, 1, 1), (8, 2), (3, 3)]
EXPERT_LINE: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 0.8, "label": "Demonstrations"}
STYLE: Any = {
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "font.size": 9,
    "axes.titley": 1.0,
}
_IN_A_PAPER: Any = {"font.size": 7.5, "axes.titlesize": 8, "lines.markersize": 3.5, "pdf.fonttype": 42}
COLUMN_INCHES = 3.3
Panel = Callable[[Axes], None]


def looks_of(labels: Sequence[str], lines: bool = True) -> dict[str, dict[str, Any]]:
    """Return each label's arguments for `plot`. A built-in method looks the same in every report."""
    looks = {
        label: {
            "color": COLOURS[place % len(COLOURS)],
            "marker": _MARKERS[place % len(_MARKERS)],
            "linestyle": (0, _DASHES[place % len(_DASHES)]) if lines else "none",
        }
        for label, place in places_of(labels).items()
    }
    return looks | {EXPERT.title: {"color": "black", "marker": "*", "linestyle": "-" if lines else "none"}}


def wrapped(name: str, width: int) -> str:
    """Return a long name on several lines, broken after its punctuation where it has no spaces."""
    marked = name.translate({ord(mark): f"{mark}\0 " for mark in ",/:_"})
    return "\n".join(line.replace("\0 ", "").replace("\0", "") for line in textwrap.wrap(marked, width))


def band(axes: Axes, x: Any, y: Any, bounds: Any, label: str, look: dict[str, Any]) -> None:
    """Draw a method's line, with a few markers, between its lower and upper `bounds` if it has any."""
    every = max(len(x) // 5, 1)
    axes.plot(x, y, label=label, linewidth=1.2, markevery=(len(axes.lines) % every, every), **look)
    if bounds is not None:
        axes.fill_between(x, *bounds, color=look["color"], alpha=0.12, linewidth=0)


def _finish(figure: Figure) -> None:
    """Put the legend above the panels, which keep their height, and lay the figure out."""
    entries = {text: mark for axes in figure.axes for mark, text in zip(*axes.get_legend_handles_labels(), strict=True)}
    if entries:
        points = matplotlib.rcParams["font.size"]
        letters = int(figure.get_figwidth() * 72 / (0.6 * points))
        texts = [wrapped(text, letters - 8) for text in entries]
        lines = "\n".join(texts).splitlines()
        columns = max(letters // (6 + max(map(len, lines))), 1)
        figure.set_figheight(figure.get_figheight() + math.ceil(len(lines) / columns) * 1.6 * points / 72)
        figure.legend(
            entries.values(), texts, loc="outside upper center", ncols=columns, frameon=False, columnspacing=1
        )
    ConstrainedLayoutEngine().execute(figure)
    figure.set_layout_engine(None)  # or saving it would draw it twice


def as_png(figure: Figure) -> bytes:
    _finish(figure)
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=120)
    return buffer.getvalue()


def _drawn(panels: Sequence[Panel], columns: int, width: float, height: float) -> Figure:
    rows = math.ceil(len(panels) / columns)
    figure = Figure((width, rows * height), layout="constrained")
    for place, panel in enumerate(panels, 1):
        panel(figure.add_subplot(rows, columns, place))
    return figure


@dataclass(frozen=True)
class Plot:
    """A figure that is yet to be drawn. One with panels for each task has a page for each."""

    key: str
    title: str
    note: str
    pages: Sequence[Sequence[Panel]]
    height: float = 2.3
    """A panel's height in a paper, in inches."""

    def png(self) -> bytes:
        """Draw all the pages' panels in one grid."""
        panels = [panel for page in self.pages for panel in page]
        columns = min(len(panels), 3)
        with matplotlib.rc_context(STYLE):
            return as_png(_drawn(panels, columns, (6.5, 9.5, 11)[columns - 1], 1.25 * self.height))

    def pdf(self) -> bytes:
        """Draw each page at the width of a paper's column."""
        buffer = io.BytesIO()
        with matplotlib.rc_context(STYLE | _IN_A_PAPER), PdfPages(buffer, metadata={"CreationDate": None}) as file:
            for page in self.pages:
                figure = _drawn(page, 1, COLUMN_INCHES, self.height)
                _finish(figure)
                file.savefig(figure)
        return buffer.getvalue()
